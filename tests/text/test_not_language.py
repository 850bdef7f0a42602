"""What is not language stays whole, and marks inside words hide nothing. All the pairs here are model-written."""

import numpy as np
import pytest
import regex
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.text.imitation import finished, released, word_for_word
from tts_torch.formats.languages import LanguagePair
from tts_torch.formats.pairs.tables import TextPair
from tts_torch.text import protected
from tts_torch.text.conventions import learn_conventions
from tts_torch.text.raw_corpus import measured, open_bitexts, wanted_sides, with_merged_verses, worth_learning

FRENCH = learn_conventions([("Open the file.", "Ouvrez le fichier.")], LanguagePair("en", "fr"), True)
WORDS = {"open": "ouvrir", "the": "le", "file": "fichier", "new": "neuf", "home": "accueil", "s": "o", "print": "tirer"}
WHOLES = [
    *(
        "/home/new/file",
        "~/new",
        "./file",
        "new/file.txt",
        "C:\\new\\file.txt",
        "C:\\Program Files\\new",
        "\\\\new\\file",
    ),
    *(
        "example.org/new",
        "about:home",
        "localhost:80/new",
        "@new",
        "#new",
        ":home:",
        ":-(",
        "Ctrl+S",
        "Ctrl + Shift + S",
    ),
    *("⌘S", '<span translate="no">the <b>file</b></span>', "555-0100", "+254 700 123 456", "(555) 123-4567", "10-15"),
    *("4111 2222 3333 4444", "-5 °C", "100 km/h", "9:00-17:00"),
]


def words_of(text, conventions=FRENCH):
    return " ".join(token.source_word.lower() for token in conventions.read_source(text).tokens)


@pytest.mark.parametrize("conventions", [FRENCH, released(FRENCH)], ids=["new", "released"])
def test_a_whole_survives_a_model_that_reverses_and_translates_all(conventions):
    for whole in WHOLES:
        text = finished(conventions, f"open {whole} file", word_for_word(-1, **WORDS)).text
        assert text == f"fichier {whole} ouvrir"


@pytest.mark.parametrize("conventions", [FRENCH, released(FRENCH)], ids=["new", "released"])
def test_a_marker_stays_at_the_start(conventions):
    for marker in ["# ", "- ", "  * ", "> > ", "- [x] ", "1. ", "A) ", "{\\an8}", "\\p \\v 3 "]:
        assert finished(conventions, f"{marker}File open", word_for_word(-1, **WORDS)).text == f"{marker}Ouvrir fichier"


def test_a_released_model_keeps_a_translation_whose_marker_still_leads():
    for_each_reading = iter(["iPhone", "second"])

    def translate(words):
        return word_for_word(file=next(for_each_reading) if "File" in words else "")(words)

    assert finished(released(FRENCH), "3. File", translate).text == "3. iPhone"


def test_language_that_looks_like_markup_is_left_to_the_model():
    for text in ["and/or", "Note: this", "R&D & more", "I am - so", "in control of it", "門/お米", "well...so"]:
        assert not any(token.kind for token in FRENCH.read_source(text).tokens), text


@settings(max_examples=200)
@given(st.lists(st.sampled_from([*WHOLES, *WORDS, "ctrl", "`a/b.c`", *"   \n+.,:-/"])).map("".join))
def test_passing_over_plain_words_misses_no_whole(text):
    everywhere = regex.compile(protected._ANY_WHOLE, regex.MULTILINE | regex.V1).finditer(text)
    pieces = protected.find_pieces(text)
    expected = protected.joined_pieces(
        pieces, (protected.ProtectedPiece(*one.span(), one.lastgroup) for one in everywhere)
    )
    assert protected.joined_pieces(pieces, protected.find_wholes(text, pieces)) == expected


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        ("&Open the file", "&Ouvrir le fichier"),
        ("Open the f&ile", "Ouvrir le f&ichier"),
        ("Pri&nt", "&Tirer"),
        ("&amp;Open", "&amp;Ouvrir"),
        ("_Open", "_Ouvrir"),
        ("<u>O</u>pen", "<u>O</u>uvrir"),
        ("&Close", "閉じる(&C)"),
        ("Op\xaden the fi<wbr>le\u200f", "Ouvrir le fichier"),
        ("It\\'s", "C\\'est o"),
        ("It&#39;s", "C&#39;est o"),
        ("Open &quot;the file&quot;", "Ouvrir &quot;le fichier&quot;"),
        ("Open [b]the file[/b] {1>new<1}", "Ouvrir [b]le fichier[/b] {1>neuf<1}"),
        ("Open [the file][new] ~~home~~", "Ouvrir [le fichier][new] ~~accueil~~"),
        ("| Open | the file |", "| Ouvrir | le fichier |"),
        ("Open the new_file", "Ouvrir le new_file"),
        ("Open (New_file)", "Ouvrir (New_file)"),
        ("Open the FILE", "Ouvrir le FICHIER"),
        ("Open HTML", "Ouvrir HTML"),
        ("Open, etc. the file", "Ouvrir, etc. le fichier"),
    ],
)
def test_marks_go_around_the_model(source, expected):
    translate = word_for_word(**WORDS, close="閉じる", it="c'est", **{"'s": "o"})
    assert finished(FRENCH, source, translate).text == expected


def test_a_stop_is_not_doubled():
    translate = word_for_word(version="")
    assert finished(FRENCH, "The U.S. version.", translate).text == "The U.S."


def test_a_users_markup_is_kept_and_paired():
    protect = [r"@@\w+@@", r"\[\[|\]\]", "x*"]
    text = finished(FRENCH, "open [[new file]] @@home@@", word_for_word(-1, **WORDS), protect=protect).text
    assert text == "@@home@@ [[fichier neuf]] ouvrir"


@pytest.mark.parametrize(
    ("source", "kind", "noted"),
    [
        ('Open <a title="the file">it</a>', "protected", '<a title="the file">'),
        ("Open {n, plural, one {a} other {b}}", "protected", "{n, plural, one {a} other {b}}"),
        ("{n, plural, one {a} other {b}}", "untranslated", "{n, plural, one {a} other {b}}"),
    ],
)
def test_words_inside_a_piece_get_a_note(source, kind, noted):
    notes = finished(FRENCH, source, word_for_word()).notes
    assert [(note.kind, source[slice(*note.span)]) for note in notes] == [(kind, noted)]


@pytest.mark.parametrize(
    ("language", "corpus", "typed", "plain"),
    [
        ("tr", "kapıyı aç", "İLETİ KAPIYI", "ileti kapıyı"),
        ("ar", "افتح الباب", "اِفْتَحْ البـــاب\u200f", "افتح الباب"),
        ("my", "ကြီးသည်", "၄င်း ၀ယ်", "၎င်း ဝယ်"),
        ("de", "Datei", "Datei ö&ffnen", "Datei öffnen"),
    ],
)
def test_a_word_is_looked_up_by_the_rules_of_its_script(language, corpus, typed, plain):
    conventions = learn_conventions([(corpus, "it")], LanguagePair(language, "en"), True)
    assert words_of(typed, conventions) == words_of(plain, conventions)


def test_a_released_model_respells_only_the_words_that_it_lacks():
    conventions = released(learn_conventions([("kapıyı aç", "open it")], LanguagePair("tr", "en"), True))
    translate = word_for_word(kapıyı="door", **{"işık": "light"})
    assert finished(conventions, "KapIyI Işık", translate, known=["işık"]).text == "Door light"


def test_tibetan_is_cut_into_syllables_and_a_sign_may_be_a_letter():
    tibetan = learn_conventions([("ང་དེ་རིང་སློབ་", "I study")], LanguagePair("bo", "en"), True)
    assert words_of("ང་དེ་རིང་", tibetan) == "ང་ དེ་ རིང་"
    wixarika = learn_conventions([("ne+ ts+k+ m+k+ nak+ri", "veo")], LanguagePair("hch", "es"), True)
    assert words_of("ts+k+ + ne+", wixarika) == "ts+k+ + ne+"


def test_zawgyi_is_named():
    burmese = learn_conventions([("ကြောင် ရေ", "cat water")], LanguagePair("my", "en"), True)
    assert "Zawgyi" in finished(burmese, "ေၾကာင္ ေရ", word_for_word()).notes[0].message
    assert not finished(burmese, "ကြောင် ရေ", word_for_word()).notes


def test_training_learns_nothing_from_merged_verses_or_access_keys(caplog):
    texts = [("He came.", "Vino. Vio."), ("He saw.", "<range>"), ("S", "G"), ("Go", "<br/>"), ("I", "Yo")]
    pairs = list(with_merged_verses("x", (TextPair(*pair, line) for line, pair in enumerate(texts, 1))))
    (bitext,) = open_bitexts(None, None, texts, wanted_sides("en,es", None), None)
    kept = worth_learning(bitext, np.array(list(map(measured, pairs))))
    assert [(one.source, one.target.strip()) for one, is_kept in zip(pairs, kept) if is_kept] == [
        ("He came. He saw.", "Vino. Vio."),
        ("I", "Yo"),
    ]
    assert "joined 1 pairs with <range>" in caplog.text and "1 of single letters" in caplog.text
