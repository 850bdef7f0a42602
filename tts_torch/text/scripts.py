"""The rules that a script or a language has of its own: for case, optional marks, punctuation and what is a letter."""

from collections import Counter
from collections.abc import Sequence
from functools import cache

import regex

from tts_torch.formats.languages import base_language
from tts_torch.text.casing import DOTTED_I
from tts_torch.text.characters import is_unspaced
from tts_torch.text.tokenizers import Token

# The vowel marks of Arabic and Hebrew, which most texts leave out, and the stroke that stretches an Arabic word.
_OPTIONAL = regex.compile(r"[\u064b-\u0652\u0670\u0640\u0591-\u05bd\u05bf\u05c1\u05c2\u05c7]")
_TURKISH = str.maketrans("İI", "iı")
_SIGNS = "+^~"  # Some orthographies have these as letters.
_LEAST_SHARE, _LEAST_WORDS = 0.02, 3  # of the words, which must have a sign between letters
ZAWGYI_ADVICE = "seems to be in Zawgyi, which spells Burmese otherwise than Unicode does: convert it to Unicode"
# Zawgyi stores the vowel e and the medial ra before their consonant, and uses the stacker as a final mark.
is_zawgyi = regex.compile(
    r"(?<![\u1000-\u102a\u103b-\u103f\u104e\u105a-\u1060\u1075-\u1082])[\u1031\u103b]|\u1039(?![\u1000-\u1021])"
).search

_PLAIN_MARKS = ".,;:!?"
_MARKS_OF_SCRIPTS = {  # What each has for the plain marks. The first script that is found in a text counts.
    regex.compile(r"[\p{Hiragana}\p{Katakana}]"): "。、；：！？",
    regex.compile(r"\p{Han}"): "。，；：！？",
    regex.compile(r"\p{Arabic}"): ".،؛:!؟",
    regex.compile(r"[\p{Devanagari}\p{Bengali}\p{Gurmukhi}]"): "।,;:!?",
    regex.compile(r"\p{Ethiopic}"): "።፣፤:!?",
    regex.compile(r"\p{Myanmar}"): "။၊;:!?",
    regex.compile(r"\p{Khmer}"): "។,;៖!?",
}
_AS_PLAIN = {
    mark: plain for marks in _MARKS_OF_SCRIPTS.values() for mark, plain in zip(f"{marks}（）", f"{_PLAIN_MARKS}()")
}


def in_script_of(text: str, mark: str) -> str:
    """Give the mark that the script of a text has for another script's, as `.` for `。`. Anything else is kept."""
    if mark not in _AS_PLAIN:
        return mark
    marks = next((marks for script, marks in _MARKS_OF_SCRIPTS.items() if script.search(text)), _PLAIN_MARKS)
    if "。" in marks and not mark.isascii() and is_unspaced(mark):  # Chinese and Japanese share all of theirs.
        return mark
    return dict(zip(_PLAIN_MARKS, marks)).get(_AS_PLAIN[mark], _AS_PLAIN[mark])


@cache
def _has_dotted_i(language: str) -> bool:
    return base_language(language) in DOTTED_I


def respelt(tokens: list[Token], text: str, language: str) -> list[Token]:
    """Give each word of a text the spelling by which it is looked up, where that is not just its lower case."""
    if _has_dotted_i(language) and ("I" in text or "İ" in text):
        return [token._replace(spelling=token.text.translate(_TURKISH)) for token in tokens]
    if not text.isascii() and _OPTIONAL.search(text):
        return [token._replace(spelling=_OPTIONAL.sub("", token.text)) for token in tokens]
    return tokens


def learn_letters(texts: Sequence[str]) -> str:
    """Find the signs that stand inside many words, as + does in Wixarika."""
    words = Counter(word for text in texts for word in text.split())
    letters = ""
    for sign in _SIGNS:
        inside = regex.compile(rf"\p{{L}}\{sign}\p{{Ll}}").search
        counts = [count for word, count in words.items() if sign in word and inside(word)]
        letters += sign * (len(counts) >= _LEAST_WORDS and sum(counts) >= _LEAST_SHARE * words.total())
    return letters


def with_marks_as_letters(text: str, letters: str) -> str:
    """Put a letter in the place of each of these signs that touches one, so that no tokeniser cuts there."""
    signs = f"[{regex.escape(letters)}]"
    return regex.sub(rf"(?<=\p{{L}}){signs}++|(?<!{signs}){signs}++(?=\p{{L}})", lambda run: "x" * len(run[0]), text)
