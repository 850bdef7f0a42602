"""No template drops a negator or adds one. All the corpora here are model-written."""

import logging
import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tts_torch
from tts_torch.runtime.vocabulary import Vocabulary
from tts_torch.templates.negation import Negation, is_in_a_tag
from tts_torch.templates.negators import listed, listed_languages, matcher, recognised_language

QUICK = {"tune": False, "rerank": 0, "lm_order": 2, "device": "cpu", "threads": 1}
VERBS = {"delete": "futa", "open": "fungua", "send": "tuma", "save": "hifadhi"}
NEGATED = {"open": "usifungue", "send": "usitume", "save": "usihifadhi"}
NOUNS = {"file": "faili", "account": "akaunti", "message": "ujumbe"}


def sides(model):
    """Each template's source words and target words."""
    table = model._system.templates
    return [[re.findall('"(.+?)"', side) for side in table.format(row).split("|||")] for row in range(len(table))]


def flat(words):
    return f"(S {' '.join(f'(T {word})' for word in words)})"


def test_at_least_twenty_languages_have_lists_and_are_recognised():
    assert len(listed_languages()) >= 20
    for language in listed_languages():
        assert listed(language, "negators") and set(listed(language, "homographs")) <= {*listed(language, "negators")}
        assert recognised_language(Vocabulary(["x", *listed(language, "common"), "the", "of"]).find) == language
    assert recognised_language(Vocabulary(["the", "x"]).find) is None
    assert listed("pt-BR", "negators") == listed("pt", "negators") and listed("nb", "negators")


@pytest.mark.parametrize("word", ["not", "NOT", "n’t", "don't", "␣⁅not⁆␣"])
def test_a_word_is_matched_however_it_is_written(word):
    assert matcher(listed("en", "negators"))(word) and not matcher(listed("en", "negators"))(
        word.replace("n", "kn").replace("N", "KN") + "s"
    )


def test_a_list_can_have_exceptions():
    assert list(map(matcher(["usi*", "!usiku"]), ["usifute", "usiku", "usikumbuke"])) == [True, False, True]


@pytest.mark.parametrize(
    ("sentence", "expected"),
    [("it is , is n't it ?", True), ("tom , is n't it late ?", False), ("is n't it ?", False), ("a , n't b .", False)],
)
def test_a_question_s_tag_negates_nothing(sentence, expected):
    assert is_in_a_tag(sentence.split(), sentence.split().index("n't")) == expected


@st.composite
def badly_linked_pairs(draw):
    source = draw(st.lists(st.sampled_from(["not", "a", "b", "c"]), min_size=1, max_size=4))
    target = draw(st.lists(st.sampled_from(["nicht", "u", "v"]), min_size=1, max_size=4))
    links = draw(st.sets(st.tuples(st.integers(0, len(source) - 1), st.integers(0, len(target) - 1)), min_size=1))
    return flat(source), " ".join(target), " ".join(f"{i}-{j}" for i, j in sorted(links))


@settings(max_examples=15)
@given(st.lists(badly_linked_pairs(), min_size=1, max_size=6))
def test_whatever_the_links_no_template_drops_or_adds_a_negator(pairs):
    pairs = [*pairs, *[(flat("abc"), "u v u", "0-0 1-1 2-2")] * 9]
    model = tts_torch.train(*map(list, zip(*pairs)), negators="not", target_negators="nicht", **QUICK)
    learned = Negation(**model._system.negation)
    for source, target in sides(model):
        assert "not" not in source or "nicht" in target or {*learned.bearers} & {*target}
        assert "nicht" not in target or "not" in source or {*learned.causes} & {*source}


@pytest.mark.parametrize("target_language", ["sw", "zu"], ids=["with a list", "with none"])
def test_a_negator_inside_a_verb_is_learned_with_that_verb(target_language):
    pairs = [(f"{v} the {n}", f"{VERBS[v]} {NOUNS[n]}") for v in VERBS for n in NOUNS]
    pairs += [(f"do not {v} the {n}", f"{NEGATED[v]} {NOUNS[n]}") for v in NEGATED for n in ("file", "message")]
    model = tts_torch.train(corpus=pairs, languages=("en", target_language), parser="none", **QUICK)
    for source, target in sides(model):
        for verb, negated in NEGATED.items():
            assert (negated in target) == ({"not", verb} <= {*source})
    known, new = model.translate(["do not send the account", "do not delete the account"])
    assert known.text == "usitume akaunti" and new.text.endswith("not futa akaunti")


def test_a_word_that_implies_a_negation_keeps_it():
    """The links leave out the target's negator, so `unsafe` alone would be learned as `sicher`."""
    pairs = [(flat(["it", "unsafe"]), "es nicht sicher", "0-0 1-2")] * 2 + [(flat(["it"]), "es", "0-0")] * 20
    model = tts_torch.train(*map(list, zip(*pairs)), target_negators="nicht", **QUICK)
    assert all(("unsafe" in source) == ("nicht" in target) for source, target in sides(model))


def test_a_homograph_that_seldom_negates_may_be_left_out():
    names = [(flat(["taira", "no", "kiyomori", "the", "of"]), "平 清盛 の は", "0-0 2-1 3-3 4-2")] * 20
    model = tts_torch.train(*map(list, zip(*names)), **QUICK)
    assert model.translate([flat(["taira", "no", "kiyomori"])])[0].text == "平 清盛"


@pytest.mark.parametrize(("options", "warns"), [({}, True), ({"negators": "nie"}, False)])
def test_training_says_so_when_it_has_no_list(caplog, options, warns):
    with caplog.at_level(logging.WARNING):
        tts_torch.train(
            corpus=[("ek is", "i am"), ("ek", "i"), ("is", "am")] * 5,
            languages="af,en",
            parser="none",
            **QUICK | options,
        )
    assert ("no list of negators for af" in caplog.text) == warns


@pytest.mark.parametrize("words", ["not at all", "*"])
def test_a_negator_is_one_word(words):
    with pytest.raises(tts_torch.TtsError, match="negators takes single words"):
        tts_torch.train(["(T a)"], ["u"], negators=words)
