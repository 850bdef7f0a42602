"""Joining a line's words into text, and making sure that it has exactly the source's protected pieces."""

import unicodedata
from bisect import bisect_left, bisect_right
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

from tts_torch.runtime.notes import Note
from tts_torch.runtime.progress import log
from tts_torch.text.analysis import Line
from tts_torch.text.characters import is_layout
from tts_torch.text.conventions import Conventions
from tts_torch.text.enclosing import Mark, enclose
from tts_torch.text.protected import BREAK, NUMBER, TAG, find_pieces, unindexed_placeholders
from tts_torch.text.restoring import OutputWord, copy_of
from tts_torch.text.spacing import Spacing

_REPAIRS = 6  # rounds
_Item = OutputWord | Mark


class Placed(NamedTuple):
    word: OutputWord
    span: tuple[int, int]  # in the finished text


class Finished(NamedTuple):
    text: str
    words: list[Placed]
    is_copy: bool = False  # of the source, as the last resort
    notes: tuple[Note, ...] = ()


def _gap(spacing: Spacing, line: Line, left: OutputWord, right: OutputWord) -> str:
    if left.sentence == right.sentence:
        return spacing.gap(left.spaced, right.spaced)
    start = right.sentence.start
    typed, predicted = line.gaps[start], spacing.predict(left.spaced.word, right.spaced.word)
    is_fixed = is_layout(typed) or BREAK in (line.tokens[start - 1].kind, line.tokens[start].kind)
    return typed if is_fixed or (predicted and typed.startswith(" ")) else predicted


def joined(
    spacing: Spacing, line: Line, items: Sequence[_Item], parted: Collection[int] = ()
) -> tuple[str, list[tuple[int, int]]]:
    """Join items into a text, and give each one's span. A space goes before each position in `parted`."""
    gaps, last = [""] * len(items), None
    for at, item in enumerate(items):
        if isinstance(item, OutputWord):
            first = at  # The gap lies after the closing marks, and before the opening ones.
            while first and isinstance(mark := items[first - 1], Mark) and mark.opens:
                first -= 1
            gaps[first], last = _gap(spacing, line, last, item) if last else line.gaps[0], item
    parts, spans, offset = [], [], 0
    for at, (gap, item) in enumerate(zip(gaps, items)):
        parts.append((gap or " " * (at in parted and at > 0)) + item.text)
        offset += len(parts[-1])
        spans.append((offset - len(item.text), offset))
    return "".join(parts) + line.gaps[-1], spans


def _pieces(text: str, protect_numbers: bool) -> list[tuple[int, int]]:
    return [(start, end) for start, end, kind in find_pieces(text) if protect_numbers or kind != NUMBER]


def _piece_texts(texts: Iterable[str], protect_numbers: bool) -> Counter[str]:
    normal = (unicodedata.normalize("NFC", text) for text in texts)
    return Counter(text[start:end] for text in normal for start, end in _pieces(text, protect_numbers))


def _is_verbatim(item: _Item) -> bool:
    return isinstance(item, Mark) or item.is_verbatim


def _without_accidents(conventions: Conventions, line: Line, items: list[_Item]) -> tuple[str, list[Placed]]:
    """Join the items so that words which meet make no piece and spoil none, as `%` and `s` would.

    Such words are parted by spaces. If that is not enough, the model's own word at the start of the piece goes.
    """
    numbers, parted = conventions.source.protect_numbers, set[int]()
    for _ in range(_REPAIRS):
        text, spans = joined(conventions.spacing, line, items, parted)
        placed = [Placed(item, span) for item, span in zip(items, spans) if isinstance(item, OutputWord)]
        found = set(_pieces(text, numbers))
        meant = {
            (offset + start, offset + end)
            for item, (offset, _) in zip(items, spans)
            if _is_verbatim(item)
            for start, end in _pieces(item.text, numbers)
        }
        if found == meant:
            break
        faults = sorted(found - meant) or sorted(meant - found)
        starts, ends = zip(*spans)
        at_fault = [range(bisect_right(ends, start), bisect_left(starts, end)) for start, end in faults]
        seams = {at for run in at_fault for at in (run[1:] if found - meant else [run[0], run[-1] + 1])}
        if seams <= parted:
            dropped = {next((at for at in (run[0], run[-1]) if not _is_verbatim(items[at])), -1) for run in at_fault}
            items, seams, parted = [item for at, item in enumerate(items) if at not in dropped], set(), set()
        parted |= seams
    return text, placed


def _keeps_order(line: Line, items: Sequence[_Item]) -> bool:
    """Whether placeholders with no index, and tags with no partner, come as they do in the source."""
    places = []
    for item in items:
        if isinstance(item, Mark):
            places += [item.token - 0.5] * bool(unindexed_placeholders(item.text))
        elif item.is_verbatim and (line.tokens[item.sources[0]].kind == TAG or unindexed_placeholders(item.text)):
            places.append(item.sources[0])
    return places == sorted(places)


def _in_source_order(words: Sequence[OutputWord]) -> list[OutputWord]:
    """Sort words by their sources. A word with no link stays after the word before it."""
    homes: list[int] = []
    for word in words:
        homes.append(word.sources[0] if word.sources else max([word.sentence.start, *homes[-1:]]))
    return [word for _, word in sorted(zip(homes, words), key=lambda entry: entry[0])]


def _has_the_source_s_pieces(line: Line, text: str, words: Sequence[OutputWord], protect_numbers: bool) -> bool:
    """Whether the text has just the source's pieces, but for what a glossary's term adds or takes away."""
    terms = [word for word in words if word.is_term]
    replaced = (line.tokens[at].text for term in terms for at in term.scope)
    wanted = _piece_texts([line.text.text, *(term.text for term in terms)], protect_numbers)
    return _piece_texts([text, *replaced], protect_numbers) == wanted


def with_breaks(line: Line, sentences: Sequence[Sequence[OutputWord]]) -> list[OutputWord]:
    breaks = [copy_of(line, at, range(at, at + 1)) for at, token in enumerate(line.tokens) if token.kind == BREAK]
    return sorted([*breaks, *(word for words in sentences for word in words)], key=lambda word: word.sentence.start)


def finish(conventions: Conventions, line: Line, sentences: Sequence[Sequence[OutputWord]]) -> Finished:
    """Join the words of a line's sentences into a text that has the source's pieces, and no others."""
    if not line.tokens:
        return Finished(line.text.original, [])
    requoted = line._replace(enclosures=list(map(conventions.requoted, line.enclosures)))
    sentences = [words if _keeps_order(line, words) else _in_source_order(words) for words in sentences]
    for attempt in (sentences, list(map(_in_source_order, sentences))):
        words = with_breaks(line, attempt)
        items = enclose(requoted, words)
        if _keeps_order(line, items):
            text, placed = _without_accidents(conventions, line, items)
            if _has_the_source_s_pieces(line, text, words, conventions.source.protect_numbers):
                return Finished(text, placed)
    log.warning("a line is left untranslated, as its markup could not be kept: %.60r", line.text.original)
    copies = [copy_of(line, at, range(len(line.tokens))) for at in range(len(line.tokens))]
    spans = [line.text.original_span(token.start, token.end) for token in line.tokens]
    return Finished(line.text.original, list(map(Placed, copies, spans)), is_copy=True)
