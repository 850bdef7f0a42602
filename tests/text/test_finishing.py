"""Whatever words the model gives, the finished text has the source's protected pieces."""

import re
import unicodedata
from collections import Counter

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tts_torch.decoding.raw_lines import best_combinations
from tts_torch.decoding.results.translation import Translation
from tts_torch.formats.languages import LanguagePair
from tts_torch.text.conventions import learn_conventions
from tts_torch.text.enclosing import best_stretch
from tts_torch.text.finishing import Finisher
from tts_torch.text.protected import find_pieces
from tts_torch.text.restoring import ModelSentence
from tts_torch.text.terms import RawTerms

FRENCH = learn_conventions([('Is "it" so?', "Est-ce «\xa0ça\xa0»\xa0?")] * 3, LanguagePair("en", "fr"), True)
PIECES = ["%s", "%d", "{}", "%1$S", "%(n)s", "{0}", "{ $name }", "`a b`", "http://a.org/b", "a@b.org", "7", "3.50"]
TAGS = [("<b>", "</b>"), ('<a href="%i">', "</a>"), ("<p>", "</p>"), ('"', '"')]
# A model could put these together into pieces of its own.
TARGET_WORDS = [*"le chat s b % { } < > / ` . , - @ & ; $ ⁅s ⁅.⁆ %⁆ <⁆ ⁅> ⟦number⟧ ⟦placeholder⟧".split()]


def finished(text, translate, conventions=FRENCH):
    """`translate` gives pairs of a word and its sources, for a sentence's words."""
    line, sentences = conventions.read_source(text), []
    for sentence in line.sentences:
        words = [line.tokens[at].source_word for at in sentence]
        pairs = translate(words)
        output, sources = [word for word, _ in pairs], [sources for _, sources in pairs]
        sentences.append(ModelSentence(output, sources, [0, len(words)] * len(pairs), [-1] * len(pairs)))
    return Finisher(conventions, RawTerms(conventions, ())).finish(line, sentences)


def any_translation(data):
    def translate(words):
        positions = st.integers(0, len(words) - 1)
        invented = st.tuples(st.sampled_from(TARGET_WORDS), st.lists(positions, max_size=2))
        return data.draw(st.lists(invented | positions.map(lambda at: (words[at], [at])), max_size=12))

    return translate


def pieces(text):
    return Counter(text[start:end] for start, end, _ in find_pieces(text))


def tags_around(text):
    """Each piece, and each tag, with the tags that it is inside."""
    stack, found = [], Counter()
    for start, end, _ in find_pieces(text):
        if (piece := text[start:end]).startswith("</"):
            assert stack.pop()[1] == piece[2]
        found[piece, *stack] += 1
        if re.match("<[abp]", piece):
            stack.append(piece)
    return found


marked_up = st.recursive(
    st.lists(st.sampled_from([*PIECES, "the", "cat", "sat", "Go.", "so,"]), min_size=1, max_size=4).map(" ".join),
    lambda inner: (
        st.lists(inner, min_size=2, max_size=3).map(" ".join)
        | st.tuples(st.sampled_from(TAGS), inner).map(lambda drawn: drawn[1].join(drawn[0]))
    ),
    max_leaves=5,
)


@settings(max_examples=500)
@given(marked_up, st.data())
def test_pieces_nesting_and_order_survive_any_translation(text, data):
    result = finished(text, any_translation(data))
    assert not result.is_copy
    assert tags_around(result.text) == tags_around(text)
    assert re.findall(r"%[sdi]|\{\}", result.text) == re.findall(r"%[sdi]|\{\}", text)
    assert re.findall(r"<(\w)[^>]*>\s*</\1>", result.text) == []
    assert all(result.text[slice(*span)] == word.text for word, span in result.words)


@settings(max_examples=500)
@given(
    st.lists(st.sampled_from([*PIECES, *sum(TAGS, ()), *"  ab1.%{}<>`*_\\\n好\u0301"]) | st.text(max_size=2)), st.data()
)
def test_pieces_survive_in_any_text(parts, data):
    text = "".join(parts)
    before, after = (unicodedata.normalize("NFC", own) for own in (text, finished(text, any_translation(data)).text))
    assert pieces(after) == pieces(before)


def word_for_word(order=1, **words):
    return lambda source: [(words.get(word.lower(), word), [at]) for at, word in list(enumerate(source))[::order]]


@pytest.mark.parametrize(
    ("text", "translate", "expected"),
    [
        ("<b>red</b> <i>cat</i>", word_for_word(-1, red="rouge", cat="chat"), "<i>chat</i> <b>rouge</b>"),
        ("{0} of {1}", word_for_word(-1, of="de"), "{1} de {0}"),
        ("%s of %s in %d", word_for_word(-1, of="de"), "%s de %s in %d"),
        ("Red “cat”? red cat", word_for_word(red="rouge", cat="chat"), "Rouge «\xa0chat\xa0»\xa0? Rouge chat"),
        ("  RED CATS\tred ", word_for_word(red="rouge", cats="chats"), "  ROUGE CHATS\trouge "),
        ("Ask NASA about Tom", word_for_word(ask="voir", nasa="nasa", tom="tom"), "Voir NASA about Tom"),
        ("{0}/{1} Wi-Fi", word_for_word(), "{0}/{1} Wi-Fi"),
        ("see <a>this</a>", lambda _: [("voir", [0])], "voir <a>this</a>"),
        ("<a>this,</a>", lambda _: [(",", [1])], "<a>this,</a>"),
        ("the <a>cat</a>", lambda _: [("chat", [0, 1])], "<a>chat</a>"),
        ("a (b) c", word_for_word(a=")", c="("), "(b)"),
        ("a) b", word_for_word(), "a) b"),
        ("1 or 2", lambda words: [(words[0], [0]), ("⁅.⁆", []), (words[2], [2])], "1 . 2"),
    ],
)
def test_examples(text, translate, expected):
    assert finished(text, translate).text == expected


@pytest.mark.parametrize(
    ("language", "pairs", "expected"),
    [
        ("de", [("Open the File", "Die Datei öffnen")], "Öffnen „Datei“ mit"),
        ("sw", [("Open the File", "Faili mit Fungua"), ("So 'it'", "Faili 'Hii'")], "Öffnen 'Datei' mit"),
        ("sw", [("Open New File", "Fungua Faili Mpya")], 'Öffnen "Datei" Mit'),
    ],
)
def test_titles_and_quotes_follow_the_corpus_or_else_the_language(language, pairs, expected):
    conventions = learn_conventions(pairs * 5, LanguagePair("en", language), True)
    translate = word_for_word(open="öffnen", file="Datei", using="mit")
    assert finished('Open "File" Using', translate, conventions).text == expected


@given(st.lists(st.sampled_from([-2.0, -1.0, 0.0, 1.0]), min_size=1, max_size=8))
def test_the_best_stretch_equals_trying_all(gains):
    sums = [sum(gains[start:end]) for end in range(1, len(gains) + 1) for start in range(end)]
    assert sum(gains[at] for at in best_stretch(gains)) == max(sums) and best_stretch(gains)


@given(st.lists(st.lists(st.integers(-3, 0), min_size=1, max_size=4), max_size=3), st.integers(1, 6))
def test_the_best_combinations_equal_trying_all(scores, count):
    sums = [0]
    for options in scores:
        sums = [total + option for total in sums for option in options]
    lists = [[Translation("", score, {}) for score in sorted(options, reverse=True)] for options in scores]
    found = [sum(one.score for one in parts) for parts in best_combinations(lists, count)]
    assert found == sorted(sums, reverse=True)[:count]
