"""Raw text into pieces, words and sentences, and back."""

import numpy as np
import pytest
import regex
from hypothesis import given, settings
from hypothesis import strategies as st

from scripts.benchmarks.round_trip import round_trip
from tts_torch.formats.languages import LanguagePair
from tts_torch.text import protected, tokenizers
from tts_torch.text.analysis import Analyzer
from tts_torch.text.conventions import learn_conventions
from tts_torch.text.protected import find_pieces
from tts_torch.text.raw_corpus import measured, open_bitexts, wanted_sides, worth_learning
from tts_torch.text.sentence_splitting import LONGEST_SENTENCE

ENGLISH = Analyzer("en", "moses")
PIECES = [
    *("%s", "%1$S", "%(name)s", "%-5.2f", "%@", "%lld", "%1", "%{count}", "{0}", "{}", "{ $name }", "{{user}}"),
    *("${HOME}", "$BrandName", "&amp;", "&brand.name;", "#1", "\\n", "<br/>", '<img alt="a > b" src="x.png">'),
    *("`a b`", "``a `b` c``", ":c:func:`free() <x>`", "`site <https://example.org/>`_", "<code>a <b>b</b></code>"),
    *("https://example.org/a_(b)?c=d&e=%20", "www.example.org", "tom.o+x@mail.example.org", "os.path", "snake_case"),
    *("open=True", "x86", "7", "-3", "1,000.50", "10:30", "2024-01-31", "３", "٤٢"),
]


def sentences(text, analyzer=ENGLISH):
    line = analyzer.analyze(text)
    return [" ".join(line.words(sentence)) for sentence in line.sentences]


@pytest.mark.parametrize("around", ["{}", "See {}.", "({}), then", "これは「{}」です。"])
def test_each_kind_of_piece_is_found_whole(around):
    for piece in PIECES:
        text = around.replace("{}", piece)
        expected = "3" if piece == "-3" and "「" in around else piece
        assert [text[start:end] for start, end, _ in find_pieces(text)] == [expected]


def test_plain_words_are_no_pieces():
    assert not find_pieces("Well-known, e.g. U.S. or i.e. R&D: a < b > c, % of it, and/or $ *so* it's…")


@given(st.lists(st.sampled_from([*PIECES, *"aZé'’ ,.;:!?-_@(=1日\xa0", "word ", "www", "mailto", "ab"])).map("".join))
def test_passing_over_plain_words_loses_no_piece(text):
    matches = regex.finditer(protected._ANY_PIECE, text, regex.DOTALL | regex.V1)
    assert find_pieces(text) == [(*match.span(), match.lastgroup) for match in matches]


@pytest.mark.parametrize("language", ["en", "fr", "fi"])
def test_a_plain_word_is_cut_as_moses_cuts_it(language, monkeypatch):
    words = ["word", "Mr", "M", "No", "etc", "esim", "ÀÖØöøłſ"]
    texts = [before + word + after for before in ("", "(") for word in words for after in ("", *".,;:!?)")]
    split = tokenizers._moses(language)
    quick = list(map(split, texts))
    monkeypatch.setattr(tokenizers, "_PLAIN_WORD", lambda _: None)
    assert quick == list(map(split, texts))


def test_sentences():
    assert sentences("Mr. Smith didn’t go. Did he?  No!") == ["Mr. Smith did n’t go .", "Did he ?", "No !"]
    assert sentences("the dogs' food") == ["the dogs ' food"]
    assert sentences("<p>One <b>two</b></p><li>Three\\nFour\tFive") == ["One two", "Three", "Four", "Five"]
    assert sentences("Use ``a. B`` in 2024. It is 3.5") == ["Use ⟦code⟧ in ⟦year⟧ .", "It is ⟦number⟧"]
    assert sentences("好的。你呢？", Analyzer("zh", "characters")) == ["好 的 。", "你 呢 ？"]
    lengths = list(map(len, ENGLISH.analyze("so, and on " * 500).sentences))
    assert max(lengths) <= LONGEST_SENTENCE and sum(lengths) == 2000


def test_enclosures():
    line = ENGLISH.analyze("""Tom's <a href="x"> "big" **old** one</a> [is](a.html) the dogs' <i>""")
    found = [(one.opening, [line.tokens[at].text for at in one.tokens], one.closing) for one in line.enclosures]
    assert found == [
        ('<a href="x"> ', ["big", "old", "one"], "</a>"),
        ('"', ["big"], '"'),
        ("**", ["old"], "**"),
        ("[", ["is"], "](a.html)"),
    ]


@pytest.mark.parametrize(
    ("language", "module", "text", "expected"),
    [
        ("zh-CN", "rjieba", "我们喜欢学习Python。", "我们 喜欢 学习 Python 。"),
        ("ja", "MeCab", "私は学生です。", "私 は 学生 です 。"),
        ("th", "pythainlp", "ฉันชอบแมว", "ฉัน ชอบ แมว"),
        ("fr", "sacremoses", "L’été d'M. Roy", "L’ été d' M. Roy"),
        ("hi", "regex", "यह किताब है।", "यह किताब है ।"),
        ("sw", "regex", "Ng'ombe, je?", "Ng'ombe , je ?"),
        ("my", "regex", "မင်္ဂလာပါ", "မ င်္ဂ လ ာ ပ ါ"),
        ("lo", "regex", "ສະບາຍດີຕອນເຊົ້າ", "ສ ະ ບ າ ຍ ດີ ຕ ອ ນ ເ ຊົ້ າ"),
    ],
)
def test_each_language_gets_its_tokenizer(language, module, text, expected):
    pytest.importorskip(module) if module != "pythainlp" else tokenizers.find_spec(module) or pytest.skip(
        "no pythainlp"
    )
    assert sentences(text, Analyzer(language, tokenizers.choose_tokenizer(language, [text]))) == [expected]


def test_without_its_segmenter_a_language_is_cut_into_characters(monkeypatch, caplog):
    monkeypatch.setattr(tokenizers, "find_spec", lambda _: None)
    assert sentences("私のカメラ", Analyzer("ja", tokenizers.choose_tokenizer("ja", []))) == ["私 の カメラ"]
    assert "mecab is better: install tts-torch[ja]" in caplog.text


def test_dropped_pairs_are_counted(caplog):
    pairs = [("One", "Un"), ("Two", " "), ("Cafe\u0301", "café"), ("No", "Non, " * 20), ("Three", "Trois"), ("", "")]
    (bitext,) = open_bitexts(None, None, pairs, wanted_sides("en,fr", None), None)
    assert worth_learning(bitext, np.array(list(map(measured, bitext.pairs)))).nonzero()[0].tolist() == [0, 4]
    causes = "2 empty (first at line 2), 1 untranslated (first at line 3), 1 wildly unequal in length (first at line 4)"
    assert f"dropped 4 of 6 pairs: {causes}" in caplog.text


FRENCH = [("Is the “file” open?", "Le «\xa0fichier\xa0» est-il ouvert\xa0?"), ("In Paris: it", "À Paris\xa0: l'été")]
PARTS = [*PIECES, *"Le le PARIS Paris İ ß été l' - . , ? : « » \" ' * <b> </b> <p> 好 ⟦ ⁆ ␣".split(), *"    \xa0\t"]


@settings(max_examples=400)
@given(st.lists(st.sampled_from(PARTS), max_size=12).map("".join))
def test_any_sentence_comes_back_from_its_words(text):
    conventions = learn_conventions(FRENCH * 3, LanguagePair("en", "fr"), True)
    back = round_trip(conventions, text)
    if len(conventions.read_target(text, text).sentences) > 1:  # The gap between two is the language's own.
        back, text = "".join(back.split()), "".join(text.split())
    assert back == text or not text.strip()


def test_usual_capitals_and_gaps_are_not_in_the_words():
    conventions = learn_conventions(FRENCH * 3, LanguagePair("en", "fr"), True)
    for text, expected in [("L'été\xa0?", ["l'", "été", "?"]), ("Paris - le?", ["Paris", "␣⁅-⁆␣", "le", "⁅?"])]:
        line = conventions.read_target(text, "")
        assert conventions.target_words(line, line.sentences[0]) == (expected, "sentence")


@pytest.mark.parametrize("corpus", ["mozilla-ensw", "pydocs-enfr", "kyoto-enja"])
def test_real_targets_come_back_from_their_words(shared, corpus):
    languages = LanguagePair("en", corpus[-2:])
    sources, targets = (
        (shared / "data" / corpus / f"test.{code}").read_text("utf-8").splitlines() for code in languages
    )
    conventions = learn_conventions(list(zip(sources, targets))[::2], languages, True)
    assert sum(round_trip(conventions, target) == target for target in targets) >= 0.99 * len(targets)
