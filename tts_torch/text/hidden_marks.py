"""Marks that hide a word from the model: accelerators, escapes and soft hyphens. A line is read without them."""

import html
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import regex

from tts_torch.text.characters import Normalized
from tts_torch.text.protected import ProtectedPiece, find_pieces

_LETTER = r"[\p{L}\p{M}]"
_BURMESE = r"[\u1000-\u103f]"
_MARKS = {
    "invisible": rf"[\xad\u061c\u200e\u200f\u2060]|(?<={_LETTER})(?:<wbr ?/?>|&shy;|&#173;)(?={_LETTER})",
    "escape": rf"(?<={_LETTER})(?:\\'|&(?:apos|rsquo|#0?39|#x27|#8217|#x2019);)(?={_LETTER})",
    "entity": r"&(?:[A-Za-z]{1,2}(?:acute|grave|circ|uml|tilde|cedil|ring|slash|lig|caron)|#(?:19[2-9]|2[0-5]\d));",
    "appended": r"(?<=\S)\((?P<opening>&amp;|[&_])(?P<letter>[A-Z\d])\)",  # as in ファイル(&F)
    "underlined": r"(?P<opening><u>)(?P<letter>\p{L})(?P<closing></u>)(?:(?=\p{L})|(?<=\p{L}<u>.</u>))",
    # Between capitals, as in R&D, or before one, as in Barnes&Noble, it is an ampersand.
    "ampersand": r"(?<![&\d])(?P<opening>&amp;|&)(?:(?<!\p{L}&|\p{L}&amp;)(?=\p{L})|(?=\p{Ll}))",
    "underscore": r"(?P<opening>_)(?=\p{L})",
    # Burmese typists use the digits 0 and 4 for the letters that look like them.
    "digit": rf"(?<![\d.,])(?:၄(?=င်း)|၀(?={_BURMESE})|(?<={_BURMESE})၀(?![.,]?\d))",
}
_MARK = regex.compile("|".join(f"(?P<{kind}>{pattern})" for kind, pattern in _MARKS.items()))
_may_have_marks = re.compile(r"[&_\xad\u061c\u200e\u200f\u2060၀၄\\<](?:(?<![\\<])|(?<=\\)'|(?<=<)[uw])").search
_UNDERSCORED = regex.compile(r"(?<![A-Za-z])[A-Za-z]*+_[A-Za-z]*+")
_LOOKALIKES = {"၀": "ဝ", "၄": "၎"}
_LONGEST_LABEL = 120  # characters of a line in which an underscore may be an accelerator
_is_plain_label = regex.compile(r"(?:[\p{L}\p{M}_'’-]++ ?){1,6}+(?:[:…]|\.\.\.)?").fullmatch


class Accelerator(NamedTuple):
    """The mark of a menu's key, such as the & of `&Open`."""

    opening: str
    closing: str
    letter: str
    offset: int  # of its letter in the text without marks, or of the one before it if it was appended


class HiddenMarks(NamedTuple):
    accelerators: Sequence[Accelerator]
    escapes: Mapping[str, str]  # how the line writes a character, such as `\'` for an apostrophe


def _is_accelerator(text: str, piece: ProtectedPiece, in_any_word: bool) -> bool:
    """Whether a name with an underscore is rather a word of a label, as `_Open` and `E_xit` are."""
    word = text[piece.start : piece.end].replace("_", "", 1)
    if len(text) > _LONGEST_LABEL or text.count("_") > 1 or not word.isalpha():
        return False
    return (word.istitle() or word.islower()) if in_any_word else word.istitle() and bool(_is_plain_label(text))


def _marks(text: str, underscores: bool) -> Iterator[regex.Match[str]]:
    """Find the marks that are not part of a protected piece, though some are a piece by themselves."""
    pieces, at = find_pieces(text), 0
    for mark in _MARK.finditer(text):
        start, end = mark.span()
        while at < len(pieces) and pieces[at].end <= start:
            at += 1
        piece = pieces[at] if at < len(pieces) and pieces[at].start < end else None
        if mark["underscore"]:
            is_mark = piece is not None and _is_accelerator(text, piece, underscores)
        elif mark["ampersand"] and any(end == one.start or start == one.end for one in pieces[max(at - 1, 0) : at + 2]):
            is_mark = False  # as in a=1&b=2
        elif mark["entity"] and not (text[start - 1 : start].isalpha() or text[end : end + 1].isalpha()):
            is_mark = False
        else:
            is_mark = piece is None or (start <= piece.start and piece.end <= end)
        if is_mark:
            yield mark


def without_hidden_marks(normal: Normalized, underscores: bool) -> tuple[Normalized, HiddenMarks | None]:
    """Take the marks out of a text. `underscores` says whether the corpus has accelerators such as `save _as`."""
    text = normal.text
    marks = list(_marks(text, underscores)) if _may_have_marks(text) else []
    if not marks:
        return normal, None
    parts, offsets, accelerators, escapes, done = [], list[int](), [], {}, 0
    for mark in marks:
        start, end = mark.span()
        parts.append(text[done:start])
        offsets += range(done, start)
        plain, done = "", end
        if mark["escape"] or mark["entity"]:
            plain = html.unescape(mark[0]).removeprefix("\\")
            escapes[plain] = mark[0]
        elif mark["digit"]:
            plain = _LOOKALIKES[mark[0]]
        elif mark["opening"]:
            letter = mark["letter"] or text[end]
            offset = len(offsets) - bool(mark["appended"])
            accelerators.append(Accelerator(mark["opening"], mark["closing"] or "", letter, offset))
            plain, done = ("", end) if mark["appended"] else (letter, end + (not mark["letter"]))
        parts.append(plain)
        offsets += [start] * len(plain)
    offsets += range(done, len(text) + 1)
    origins = offsets if normal.origins is None else [normal.origins[offset] for offset in offsets]
    return Normalized("".join(parts) + text[done:], normal.original, origins), HiddenMarks(accelerators, escapes)


def has_underscore_accelerators(pairs: Sequence[tuple[str, str]]) -> bool:
    """Whether translators mostly change a word with an underscore, and keep the underscore, as they do in labels."""
    changed = [
        _UNDERSCORED.findall(left) != _UNDERSCORED.findall(right)
        for left, right in pairs
        if left.count("_") == right.count("_") == 1
    ]
    return sum(changed) > max(len(changed) // 2, 2)
