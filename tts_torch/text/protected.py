"""The pieces of a text that must come through translation untouched, and the masks that stand in for them."""

import re
from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from typing import NamedTuple

import regex

from tts_torch.formats.scripts import UNSPACED
from tts_torch.text.characters import RESERVED, SPACES

CODE, TAG, URL, BREAK, PLACEHOLDER, NAME, NUMBER = "code", "tag", "url", "break", "placeholder", "name", "number"
MAGNITUDE, TIME, MONTH = "magnitude", "time", "month"  # Amounts that a model may tell from other numbers.
MARKUP = "markup"  # What a user's pattern matches. To the model it is a placeholder, unless it has a partner.
AMOUNTS = (NUMBER, MAGNITUDE, TIME, MONTH)

_FLAGS = r"[-+#0']{0,3}(?:\d+|\*)?(?:\.(?:\d+|\*))?(?:(?:hh?|ll?|[Lzjt])(?=[diouxXfeEgG]))?"
_CONVERSION = r"(?:[A-Za-z@]|<PRI\w{2,12}>)"  # gettext writes the macro PRIu64 as <PRIu64>.
_PRINTF = rf"%(?:\d+\$|\([\w.-]+\))?{_FLAGS}{_CONVERSION}"
_BRACES = r"\{(?:[^{}]|\{(?:[^{}]|\{[^{}]*+\})*+\})*+\}"
_DIGITS = r"\d++(?:[.,:/]\d++|[\u00a0\u202f]\d{3}(?!\d))*+"
_IN_URL = rf"""[^{SPACES}{UNSPACED}<>"`\\«»“”‘’(){{}}\[\]]"""
_URL_PART = rf"{_IN_URL}|\({_IN_URL}*\)|\[{_IN_URL}*\]|{_BRACES}|(?<=[/=#_])[[{UNSPACED}]--\p{{P}}]+"
_IN_ADDRESS, _IN_HOST = rf"[[\w.+%-]--[{UNSPACED}]]", rf"[[\w-]--[{UNSPACED}]]"
_LATIN = r"[\p{Latin}\p{M}\d_]"

# Every model has been trained with these, and a finished text is checked by them. `_WHOLES` below builds on them.
# The first that matches at a position wins. Repeats are possessive or bounded, so that no line takes quadratic time.
_PATTERNS = {
    CODE: [
        r"<(?P<element>(?i:code|kbd|samp|tt|pre|script|style))(?:\s[^<>]*+)?>.{0,2000}?</(?P=element)>",
        r"(?:(?::[\w.+-]{1,40}){1,2}:)?(?<!`)(?P<ticks>`++).{1,2000}?(?<!`)(?P=ticks)(?!`)_{0,2}",
    ],
    TAG: [
        r"<!--.{0,2000}?-->|<[?!][A-Za-z\[][^<>]*+>|</?\d+/?>",
        r"\{(?:\d{1,3}|[biu_^]{1,4})>|<(?:\d{1,3}|[biu_^]{1,4})\}",  # Phrase's {b>bold<b}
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

_SEGMENT = rf"[[\w.%+~@$*-]--[{UNSPACED}]]++"
_AT_START = rf"(?<![^{SPACES}{UNSPACED}(\[\"'“‘«=>])"
_NO_STOP = r"(?<![.*])"
_PATH_END = rf"(?:[[\w.%+~@$*-]--[{UNSPACED}]]+{_NO_STOP})"
_MODIFIER = "(?i:ctrl|control|alt|altgr|shift|cmd|command|opt|option|meta|super|win|fn|strg|umschalt|maj|mayús)"
_KEY = r"(?:\p{Lu}[\p{Latin}\d]*+|(?:[a-z\d]|[a-z]{2,9}(?<=\+[a-z]++))(?!\p{Latin})|[-+=/\[\]←-↓](?!\w))"
_DOMAINS = "com|org|net|edu|gov|info|io|dev|app|eu|uk|de|fr|jp|cn|ru"
_BBCODE = "b|i|u|s|url|img|quote|code|color|size|font|list|center|sub|sup|spoiler"
_USFM_SPANS = "add|bd|bdit|bk|dc|em|it|k|nd|no|ord|pn|qs|qt|rq|sc|sig|sls|tl|w|wj"
_LEADING = (
    r"#{1,6}(?= ++[^\p{Ll}\s])|>++(?=\s)|[-*+–—•◦▪‣·](?= )|[•◦▪‣]|\[[ xX]\](?= )|\(?(?:\d{1,3}|[A-Za-z])\)(?= )"
    r"|\d{1,3}\.(?= ++[^\p{Ll}\d\s])|\{\\[^{}]{1,200}+\}"
)
# What else is not language. Each match is one piece, with all the pieces above that it touches.
_WHOLES = {
    BREAK: [
        rf"^[ \t]*+\K(?:{_LEADING})(?: *+(?:{_LEADING}))*+",  # headings, lists, quotations and subtitles' positions
        # USFM's verses and paragraphs
        r"(?<![\w*`])\\(?:[cv] \d++(?:-\d++)?|(?:p|m|b|nb|pi|q|li|s|ms|mt|toc|h|d)\d?)(?!\S)",
        r"^\|[-:| ]++$",  # the rule under a table's header
    ],
    CODE: [
        r"""<(?P<element>[\w-]++)\s[^<>]{0,500}?(?:translate=["']?no\b|\bnotranslate\b)[^<>]*+>"""
        r"(?><(?P=element)\b[^<>]*+>[^<]*+</(?P=element)>|(?s:.)){0,2000}?</(?P=element)>",
    ],
    TAG: [rf"\[/?(?:{_BBCODE})(?:=[^\[\]\s]++)?\](?![(\[])|\[/(?:{_BBCODE})\]", rf"\\\+?(?:{_USFM_SPANS})(?:\*|(?= ))"],
    URL: [
        rf"(?<![\w@./-])(?:[a-z\d-]++\.)+(?:[a-z]{{2,10}}(?::\d++)?/(?:(?:{_URL_PART})+(?<![.,;:!?'*…]))?"
        rf"|(?:{_DOMAINS})(?::\d++)?(?![\w-]))",
        rf"(?<![\w@./-])localhost:\d++(?:/(?:(?:{_URL_PART})+(?<![.,;:!?'*…]))?)?",
        rf"{_AT_START}[a-z][a-z-]++:[a-z][a-z\d_-]{{2,}}+(?:[#?/][a-z\d_=&-]++)*+(?![:`\p{{Latin}}])",  # about:home
    ],
    NAME: [
        rf"{_AT_START}(?:~|\.\.?)?/(?=[.\p{{L}}])(?![{UNSPACED}])(?:{_SEGMENT}/)*+{_PATH_END}?",  # /usr/bin
        rf"{_AT_START}(?:{_SEGMENT}/)++(?:[\w-]*+(?:\.[a-z][a-z\d]{{0,4}}+)++(?!\w)|(?<=/{_SEGMENT}/)(?!\S))",  # a/b.c
        rf"(?<![\w\\])(?:[A-Za-z]:|\.\.?|%\w++%|\\(?=\\\w)|HK[A-Z_]++)\\++"  # C:\Program Files\a.txt
        rf"(?:{_SEGMENT}(?: [\p{{Lu}}(][\w()]*+){{0,3}}\\++)*+{_PATH_END}?",
        rf"(?<![\w-]){_MODIFIER}(?:(?: ?\+ ?|-){_MODIFIER}\b)*+(?: ?\+ ?{_KEY}|-(?:[A-Z]|F\d\d?|Del|Tab|Enter)\b)",
        rf"(?<![\w-]){_MODIFIER}(?: ?\+ ?{_MODIFIER}\b)++|[⌘⌥⇧⌃]++\+?{_KEY}",
        rf"{_AT_START}(?:[@#](?=\p{{L}})[[\w]--[{UNSPACED}]]++(?:[.@-]\w++)*+|:[a-z][a-z\d_+-]*+:(?![`\w]))",
    ],
    PLACEHOLDER: [
        r"\[X\d++X\]",  # as Weblate sends them
        r"(?<!\S)(?:[:;]-?[()DPp]|:-[/|]|:'\(|\^_?\^|<3)(?![^\s.,!?])",
        r"(?<![\w\\])\\(?:[a-mo-qsv-wyz][a-z]*+\d?\*?|[a-z]++(?=\{))(?:\{[^{}]*+\})?",  # other commands, as in TeX
    ],
}
_ANY_WHOLE = "|".join(f"(?P<{kind}>{'|'.join(patterns)})" for kind, patterns in _WHOLES.items())
_WORDS_BEFORE_WHOLES = r"(?:[\p{L}'’]*+[,.;:!?]? (?!\+))++"  # passed over in one step
# Most lines have none of these outside their code, and so are spared the search.
# `re` scans for a set of first characters far faster than `regex` does.
_has_sign_of_whole = re.compile(
    r"[-/\\@#;+<\[^⌘⌥⇧⌃\n:.](?:(?<![-:.])|(?<=:)\S|(?<=\.)[a-z]|(?<=[lLtTdD]-)[A-Z])"
).search
_may_have_marker = re.compile(r'[^\w"“]|\w{1,3}[.)]').match
_CELL_BORDER = regex.compile(r"(?<!\\)\|")
_has_words_inside = regex.compile(
    r"""^<[^>]*?\s(?:title|alt|placeholder|aria-label|label|summary)=["'][^"']{0,200}?\p{L}{2}"""
    r"|^\{(?![{%\\]).*?(?:(?:plural|select|selectordinal)\s*+,|->|\p{L}{2} \p{L}{2})"  # ICU's and Fluent's choices
    r"|^(?::(?:term|dfn|abbr|guilabel|menuselection):`|:(?:ref|doc):`[^<`]++<|`[^`]++`_)",  # reStructuredText's titles
    regex.DOTALL,
).match
_UNINDEXED = regex.compile(rf"%%|%{_FLAGS}{_CONVERSION}|\{{(?:[:!][^{{}}]*)?\}}")


class ProtectedPiece(NamedTuple):
    start: int
    end: int
    kind: str


def find_pieces(text: str) -> list[ProtectedPiece]:
    """Find the pieces, in order and never overlapping. Every digit of a text is in one."""
    return [ProtectedPiece(*match.span(), match.lastgroup) for match in _PIECE.finditer(text) if match.lastgroup]


@cache  # It is slow to compile, and many jobs never need it.
def _whole_pattern() -> regex.Pattern[str]:
    return regex.compile(f"{_ANY_WHOLE}|{_WORDS_BEFORE_WHOLES}", regex.MULTILINE | regex.V1)


def find_wholes(text: str, pieces: Sequence[ProtectedPiece]) -> list[ProtectedPiece]:
    """Find the paths, shortcuts, leading markers and the like, in order. `joined_pieces` adds them to `pieces`."""
    prose = text
    if "`" in text:
        ends = [0, *(end for piece in pieces if text[piece.end - 1] == "`" for end in piece[:2]), len(text)]
        prose = "X".join(text[start:end] for start, end in zip(ends[::2], ends[1::2]))
    matches = _whole_pattern().finditer(text) if _has_sign_of_whole(prose) or _may_have_marker(prose) else ()
    return [ProtectedPiece(*match.span(), match.lastgroup) for match in matches if match.lastgroup]


def find_cell_borders(text: str) -> Iterator[ProtectedPiece]:
    """Find the bars of a row of a Markdown table."""
    if text.startswith("| ") and text.rstrip().endswith(" |"):
        yield from (ProtectedPiece(*match.span(), BREAK) for match in _CELL_BORDER.finditer(text))


def joined_pieces(
    pieces: list[ProtectedPiece], wholes: Iterable[ProtectedPiece], *, may_start_inside: bool = False
) -> list[ProtectedPiece]:
    """Make each whole one piece, with the pieces that it overlaps. One that lies within a piece changes nothing.

    Both are in order. A whole that starts inside a piece counts as within it, unless it `may_start_inside`.
    """
    joined, at = list[ProtectedPiece](), 0
    for start, end, kind in wholes:
        while at < len(pieces) and pieces[at].start <= start:
            joined.append(pieces[at])
            at += 1
        if joined and joined[-1].end > start:
            last = joined[-1]
            is_retyped = last[:2] == (start, end) and kind in (BREAK, MAGNITUDE, TIME)
            if (last.end >= end and not is_retyped) or (last.start < start and not may_start_inside):
                continue
            start = joined.pop().start
        while at < len(pieces) and pieces[at].start < end:
            end, at = max(end, pieces[at].end), at + 1
        joined.append(ProtectedPiece(start, end, kind))
    return joined + pieces[at:]


def with_words_inside(text: str, pieces: Sequence[ProtectedPiece]) -> list[ProtectedPiece]:
    """Choose the pieces that hold text for readers, such as a tag with a title."""
    return [
        piece for piece in pieces if text[piece.start] in "<{:`" and _has_words_inside(text[piece.start : piece.end])
    ]


def unindexed_placeholders(piece: str) -> list[str]:
    """Find the placeholders in a piece that a program fills in the order in which they come, such as `%s` and `{}`."""
    return [found for found in _UNINDEXED.findall(piece) if found != "%%"]


def mask_of(kind: str, text: str) -> str:
    """The word that the model sees for a piece. Grammar treats a year apart from other numbers."""
    return f"⟦{'year' if kind == NUMBER and len(text) == 4 and text.isdecimal() else kind}⟧"


def is_mask(word: str) -> bool:
    return "⟦" in word
