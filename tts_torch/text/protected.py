"""The pieces of a text that must come through translation untouched, and the masks that stand in for them."""

from typing import NamedTuple

import regex

from tts_torch.formats.scripts import UNSPACED
from tts_torch.text.characters import RESERVED, SPACES

CODE, TAG, URL, BREAK, PLACEHOLDER, NAME, NUMBER = "code", "tag", "url", "break", "placeholder", "name", "number"

_FLAGS = r"[-+#0']{0,3}(?:\d+|\*)?(?:\.(?:\d+|\*))?(?:(?:hh?|ll?|[Lzjt])(?=[diouxXfeEgG]))?"
_PRINTF = rf"%(?:\d+\$|\([\w.-]+\))?{_FLAGS}[A-Za-z@]"
_BRACES = r"\{(?:[^{}]|\{(?:[^{}]|\{[^{}]*+\})*+\})*+\}"
_DIGITS = r"\d++(?:[.,:/]\d++|[\u00a0\u202f]\d{3}(?!\d))*+"
_IN_URL = rf"""[^{SPACES}{UNSPACED}<>"`\\«»“”‘’(){{}}\[\]]"""
_URL_PART = rf"{_IN_URL}|\({_IN_URL}*\)|\[{_IN_URL}*\]|{_BRACES}|(?<=[/=#_])[[{UNSPACED}]--\p{{P}}]+"
_IN_ADDRESS, _IN_HOST = rf"[[\w.+%-]--[{UNSPACED}]]", rf"[[\w-]--[{UNSPACED}]]"
_LATIN = r"[\p{Latin}\p{M}\d_]"

# The first that matches at a position wins. Repeats are possessive or bounded, so that no line takes quadratic time.
_PATTERNS = {
    CODE: [
        r"<(?P<element>(?i:code|kbd|samp|tt|pre|script|style))(?:\s[^<>]*+)?>.{0,2000}?</(?P=element)>",
        r"(?:(?::[\w.+-]{1,40}){1,2}:)?(?<!`)(?P<ticks>`++).{1,2000}?(?<!`)(?P=ticks)(?!`)_{0,2}",
    ],
    TAG: [
        r"<!--.{0,2000}?-->|<[?!][A-Za-z\[][^<>]*+>|</?\d+/?>",
        r"""</?[A-Za-z][\w:.-]*+(?:\s(?:=\s*"[^"]*+"|=\s*'[^']*+'|[^<>=]++|=){0,500}+|/)?>""",
    ],
    URL: [
        rf"(?<![A-Za-z])(?:[A-Za-z]{{2,20}}://|www\.|mailto:)(?:{_URL_PART})+(?<![.,;:!?'*…])",
        rf"(?<!{_IN_ADDRESS}){_IN_ADDRESS}++@(?:{_IN_HOST}++\.)+{_IN_HOST}++",
    ],
    BREAK: [r"(?:\$?\\[nrt])++"],
    PLACEHOLDER: [
        rf"%%|%[A-Z_]{{3,}}%|{_PRINTF}|%\d+|[%$#]?{_BRACES}|\{{%.{{0,200}}?%\}}",
        rf"\$\([\w.^-]+\)|\$[A-Za-z_]{_LATIN}*+\$?|[$#]{_DIGITS}",
        r"&(?:[A-Za-z][\w.-]{0,60}|#\d+|#[xX]\p{AHex}+);|\\[ux]\p{AHex}{2,4}|\\[^\s\w<{%`$&]",
        rf"\|[A-Za-z][\w-]*+\||\[[#*]?\w*+\]_|\x1b\[[\d;]*+[A-Za-z]|[{RESERVED}]",
    ],
    NAME: [  # Words that are code though nothing marks them: with a digit or an underscore, dotted, called or set.
        rf"(?<!{_LATIN})(?={_LATIN}*?[\p{{Latin}}\d]_|_+\p{{Latin}}|\p{{Latin}}{_LATIN}*?\d|{_LATIN}++(?:\(\)|={_LATIN})"
        rf"|\p{{Latin}}{_LATIN}++\.[a-z_]{{2}}|\d++(?:\p{{Lu}}|\p{{Latin}}{{4}}|\p{{Latin}}++\d))"
        rf"{_LATIN}++(?:\.[a-z_\d]{_LATIN}*+|={_LATIN}++)*+(?:\(\))?",
        r"(?<![\w-])--[a-z][a-z\d-]++",
    ],
    NUMBER: [rf"\d++(?:-\d++){{2,50}}+(?![.,:/]\d)|(?:(?<![^\s(\[=])[-+−])?{_DIGITS}"],
}
_ANY_PIECE = "|".join(f"(?P<{kind}>{'|'.join(patterns)})" for kind, patterns in _PATTERNS.items())
# No piece starts among these. They are passed over in one step, as trying each pattern at each letter is slow.
_PLAIN_WORDS = r"(?<![\p{L}'’])(?:[\p{L}'’]*+[,.;:!?]?(?:\s|\Z))++"
_PIECE = regex.compile(f"{_PLAIN_WORDS}|{_ANY_PIECE}", regex.DOTALL | regex.V1)
_UNINDEXED = regex.compile(rf"%%|%{_FLAGS}[A-Za-z@]|\{{(?:[:!][^{{}}]*)?\}}")


class ProtectedPiece(NamedTuple):
    start: int
    end: int
    kind: str


def find_pieces(text: str) -> list[ProtectedPiece]:
    """Find the pieces, in order and never overlapping. Every digit of a text is in one."""
    return [ProtectedPiece(*match.span(), match.lastgroup) for match in _PIECE.finditer(text) if match.lastgroup]


def unindexed_placeholders(piece: str) -> list[str]:
    """Find the placeholders in a piece that a program fills in the order in which they come, such as `%s` and `{}`."""
    return [found for found in _UNINDEXED.findall(piece) if found != "%%"]


def mask_of(kind: str, text: str) -> str:
    """The word that the model sees for a piece. Grammar treats a year apart from other numbers."""
    return f"⟦{'year' if kind == NUMBER and len(text) == 4 and text.isdecimal() else kind}⟧"


def is_mask(word: str) -> bool:
    return "⟦" in word
