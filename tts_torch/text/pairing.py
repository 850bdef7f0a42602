"""Markup that comes in pairs: tags, quotation marks, emphasis and Markdown's links."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import regex

from tts_torch.formats.scripts import UNSPACED
from tts_torch.text.protected import MARKUP, TAG, ProtectedPiece

QUOTE, ESCAPED_QUOTE, EMPHASIS, LINK = "quote", "escaped quote", "emphasis", "link"
_ESCAPED_QUOTES = ("&quot;", "&#34;", "&#39;", "&apos;", '\\"', "\\'")
_BLOCK = regex.compile(
    "address|article|aside|blockquote|body|br|caption|d[dlt]|div|figcaption|footer|form|h[1-6r]|head|header|html|li|nav"
    "|[ou]l|option|p|section|table|tbody|t[dhr]|tfoot|thead|title"
)
_VOID = ("br", "hr", "img", "input", "link", "meta", "wbr")
_QUOTE_PAIRS = ('""', "''", "“”", "‘’", "””", "„“", "„”", "‚‘", "‚’", "«»", "»«", "»»", "‹›", "「」", "『』")
_OPENING_QUOTES = {pair[0] for pair in _QUOTE_PAIRS}
_ALWAYS_OPEN, _ALWAYS_CLOSE = "„«‹「『", "»›」』"
_MARK = regex.compile(r"""["'“”‘’„‚«»‹›「」『』]|\*++|~~++|!?\[|\]\([^\s()]++\)|\]\[[\w .-]*+\]""")
_SPACED_LETTER = regex.compile(rf"[\w--[{UNSPACED}]]", regex.V1)
_ELEMENT = regex.compile(r"(?:[<\[]/?|\{|\\\+?)([\w:.^-]+)")  # as in <b>, [b], {b> and \nd
_DEEPEST_SEARCH = 50  # open marks that a closing one looks back over
DEEPEST_NESTING = 50  # pairs; the marks of those further in are ordinary pieces and words


class Pair(NamedTuple):
    """Offsets of the opening and the closing mark."""

    opening: tuple[int, int]
    closing: tuple[int, int]
    kind: str


class _Mark(NamedTuple):
    start: int
    end: int
    kind: str
    name: str
    opens: bool
    closes: bool


def _element(tag: str) -> str:
    found = _ELEMENT.match(tag)
    return found[1].lower() if found else ""


def is_block_tag(tag: str) -> bool:
    """Whether a tag ends the sentence before it."""
    return tag[0] == "<" and bool(_BLOCK.fullmatch(_element(tag)))


def _sides(text: str, start: int, end: int) -> tuple[bool, bool]:
    """Tell by its neighbours whether a mark can open a pair, and whether it can close one."""
    before, after = text[start - 1 : start] or " ", text[end : end + 1] or " "
    opens = not after.isspace() and not _SPACED_LETTER.match(before) and before != "="
    return opens, not before.isspace() and not _SPACED_LETTER.match(after)


def _tag_marks(text: str, pieces: Sequence[ProtectedPiece]) -> Iterator[_Mark]:
    void = [name for name in _VOID if f"</{name}>" not in text]
    for start, end, kind in pieces:
        tag = text[start:end]
        if kind == TAG and (name := _element(tag)) and not tag.endswith("/>"):
            closes = tag.startswith(("</", "[/")) or tag.endswith(("}", "*"))
            yield _Mark(start, end, TAG, name, not closes and name not in void, closes)
        elif tag in _ESCAPED_QUOTES:
            yield _Mark(start, end, ESCAPED_QUOTE, tag, *_sides(text, start, end))
        elif kind == MARKUP:  # One that touches the start of a word, and one that touches an end, as in [[a b]]
            opens, closes = _sides(text, start, end)
            opens = opens and text[end].isalnum()
            yield _Mark(start, end, MARKUP, "", opens, closes and (not opens or text[start - 1].isalnum()))


def _other_marks(hidden: str) -> Iterator[_Mark]:
    for found in _MARK.finditer(hidden):
        (start, end), mark = found.span(), found[0]
        opens, closes = _sides(hidden, start, end)
        if mark[0] in "![]":
            yield _Mark(start, end, LINK, "[", mark[0] != "]", mark[0] == "]")
        elif mark[0] in "*~":
            yield _Mark(start, end, EMPHASIS, mark, opens, closes)
        else:
            opens = (opens or mark in _ALWAYS_OPEN) and mark in _OPENING_QUOTES
            yield _Mark(start, end, QUOTE, mark, opens, closes or mark in _ALWAYS_CLOSE)


def _partner(stack: list[_Mark], mark: _Mark) -> int | None:
    """Where on the stack the mark is that this one closes. Only a tag may close over an open tag."""
    for depth in reversed(range(max(len(stack) - _DEEPEST_SEARCH, 0), len(stack))):
        other = stack[depth]
        is_partner = other.name + mark.name in _QUOTE_PAIRS if mark.kind == QUOTE else other.name == mark.name
        if other.kind == mark.kind and is_partner:
            return depth
        if other.kind == TAG and mark.kind != TAG:
            break
    return None


def _within_depth(pairs: Sequence[Pair]) -> Iterator[Pair]:
    around: list[Pair] = []
    for pair in pairs:
        while around and around[-1].closing < pair.opening:
            around.pop()
        if len(around) < DEEPEST_NESTING:
            around.append(pair)
            yield pair


def find_pairs(text: str, hidden: str, pieces: Sequence[ProtectedPiece]) -> list[Pair]:
    """Find properly nested pairs, outer ones first. `hidden` is the text with its pieces overwritten.

    Block tags take part in the nesting, but are not returned: they stay where they are, between sentences.
    """
    stack: list[_Mark] = []
    pairs = []
    for mark in sorted([*_tag_marks(text, pieces), *_other_marks(hidden)]):
        if mark.closes and (depth := _partner(stack, mark)) is not None:
            if mark.kind != TAG or not _BLOCK.fullmatch(mark.name):
                pairs.append(Pair((stack[depth].start, stack[depth].end), (mark.start, mark.end), mark.kind))
            del stack[depth:]
        elif mark.opens:
            stack.append(mark)
    return list(_within_depth(sorted(pairs)))
