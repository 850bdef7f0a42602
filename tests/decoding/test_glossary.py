import pytest
from hypothesis import given
from hypothesis import strategies as st

import tts_torch
from tts_torch.apps.demo import toy_corpus
from tts_torch.formats.glossary import read_glossary
from tts_torch.formats.trees import read_trees

TREE = "(ROOT (S (NP (NNP tom)) (VP (VBD bought) (NP (DT the) (JJ new) (NN car))) (. .)))"


@pytest.fixture(scope="module")
def model(toy_model, backend):
    return tts_torch.load(toy_model, backend.device, backend=backend.name)


@given(st.sampled_from(toy_corpus("train").trees[:30]), st.integers(0, 4), st.integers(1, 4))
def test_any_forced_stretch_of_words_appears_in_every_translation(model, tree, start, size):
    phrase = " ".join(next(read_trees(tree)).words[start : start + size])
    (listed,) = model.nbest(tree, 3, glossary={phrase: "甲 乙"}, search="fast")
    assert all("甲 乙" in one.text for one in listed)
    assert f'glossary ( "{phrase}" ) ||| "甲" "乙"' in [step.template for step in listed[0].derivation]


def test_overlapping_forced_terms_are_reported(model, caplog):
    (best,) = model.translate(TREE, glossary={"new car": "甲", "bought the New": "乙"})
    assert "乙" in best.text and "甲" not in best.text
    assert "sentence 1: the forced term 'new car' could not be placed" in caplog.text


@pytest.mark.parametrize("phrase", ["car", "new car", "tom bought"])
def test_an_offered_term_competes_with_the_templates(model, phrase):
    (listed,) = model.nbest(TREE, 3000, glossary={phrase: "电脑 电脑"}, glossary_mode="offered")
    assert {"电脑 电脑" in one.text for one in listed} == {True, False}
    for one in listed:
        assert sum(model.weights[name] * value for name, value in one.features.items()) == pytest.approx(
            one.score, abs=1e-3
        )


def test_an_offered_term_translates_an_unknown_word(model):
    assert "飞机" in model.translate(TREE.replace("car", "plane"), glossary=["plane\t飞机\toffered"])[0].text


@pytest.mark.parametrize("line", ["new\xa0car\t甲", '"New car"\t"甲"\t\r', "new  car ||| 甲"])
def test_ordinary_glossary_lines_give_the_clean_term(model, line):
    assert model.translate(TREE, glossary=[line]) == model.translate(TREE, glossary={"new car": "甲"})


def test_numbers_can_be_copied_through():
    model = tts_torch.train(["(NP (CD 10) (NN cars))"], ["十 车"], ["0-0 1-1"])
    assert [model.translate("(NP (CD 10) (NN cars))", copy_numbers=copy)[0].text for copy in (False, True)] == [
        "十 车",
        "10 车",
    ]


def test_a_bad_glossary_line_is_named(cli, toy_model, tmp_path):
    (tmp_path / "terms").write_text("car\t车\nno tab here\n", "utf-8")
    cli(
        "translate",
        toy_model,
        "--glossary",
        tmp_path / "terms",
        stdin=TREE,
        fails="terms:2: expected a source phrase, a tab",
    )


@pytest.fixture(scope="module")
def one_model(toy_model):
    return tts_torch.load(toy_model)


def with_nouns(words):
    return TREE.replace("(NN car)", " ".join(f"(NN {word})" for word in words.split(" ")))


@pytest.mark.parametrize("mode", ["forced", "offered"])
@pytest.mark.parametrize(
    ("term", "words", "matches"),
    [
        ("Wi-Fi", "Wi - Fi", True),
        ("Wi - Fi", "wi-fi", True),
        ("Mary’s (old) U.S.", "mary 's -LRB- old -RRB- u.s .", True),
        ("don't, cannot", "do n't , can not", True),
        ("10km", "10 km", True),
        ("cafe\u0301 & co", "café &amp; co", True),
        ("人工智能", "人工 智能", True),
        ("away", "a way", False),
        ("A4", "a 4", False),
        ("12", "1 2", False),
        ("Wi-F", "Wi - Fi", False),
    ],
)
def test_a_term_matches_however_the_input_was_tokenised(one_model, caplog, term, words, matches, mode):
    (listed,) = one_model.nbest(with_nouns(words), 30, glossary={term: "甲"}, glossary_mode=mode)
    assert any("甲" in one.text for one in listed) == matches
    assert ("no term of the glossary matched" in caplog.text) != matches


def test_swapped_columns_are_suspected(one_model, caplog):
    one_model.translate(TREE, glossary={"轿车": "car"})
    assert "'car' is one of its translations: are its columns swapped?" in caplog.text


@pytest.mark.parametrize(
    "lines", [["source\ttarget\tmode", "new car\t甲\t"], ['"new car", 甲,Forced'], ["new car;甲"], [("new car", "甲")]]
)
def test_other_layouts_give_the_clean_term(lines):
    assert list(read_glossary(lines, None, "forced")) == [(("new", "car"), ("甲",), True)]


@pytest.mark.parametrize(
    ("glossary", "message"),
    [
        (["car\t车\tchecked"], ":1: the third column is 'checked', but it is for a mode: forced or offered"),
        (["car\t车", "new, car"], ":2: expected a source phrase"),
        ({"car": ["a", "b"]}, r":1: a term maps one text to one text, and not 'car' to \['a', 'b'\]"),
        ({"car": "a", ("new", "car"): "b"}, ":2: a term maps one text"),
        ({"car": None}, ":1: a term maps one text"),
    ],
)
def test_bad_terms_are_named(glossary, message):
    with pytest.raises(tts_torch.TtsError, match=f"<glossary>{message}"):
        list(read_glossary(glossary, None, "forced"))
