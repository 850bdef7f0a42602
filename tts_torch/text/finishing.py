"""Joining a line's words into text, and making sure that it has exactly the source's protected pieces."""

import unicodedata
from bisect import bisect_left, bisect_right
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import accumulate, chain

from tts_torch.runtime.notes import UNKNOWN, UNTRANSLATED, Note, note_on
from tts_torch.text.analysis import Line
from tts_torch.text.characters import is_layout
from tts_torch.text.conventions import Conventions
from tts_torch.text.enclosing import Mark, enclose
from tts_torch.text.last_touches import with_last_touches
from tts_torch.text.protected import BREAK, NUMBER, TAG, find_pieces, unindexed_placeholders
from tts_torch.text.restoring import Finished, ModelSentence, OutputWord, copy_of, restore_sentence
from tts_torch.text.spacing import Spacing
from tts_torch.text.terms import RawTerms

_REPAIRS = 6  # rounds
_Item = OutputWord | Mark
_Span = tuple[int, int]


def _gap_between_sentences(spacing: Spacing, line: Line, left: OutputWord, right: OutputWord) -> str:
    start = right.sentence.start
    typed, predicted = line.gaps[start], spacing.predict(left.spaced.word, right.spaced.word)
    is_fixed = is_layout(typed) or BREAK in (line.tokens[start - 1].kind, line.tokens[start].kind)
    return typed if is_fixed or (predicted and typed.startswith(" ")) else predicted


def joined(
    spacing: Spacing, line: Line, items: Sequence[_Item], parted: Collection[int] = ()
) -> tuple[str, list[_Span]]:
    """Join items into a text, and give each one's span. A space goes before each position in `parted`."""
    parts, last, first = [""] * (2 * len(items)), None, 0  # A gap comes before each item.
    for at, item in enumerate(items):
        parts[2 * at + 1] = item.text
        if isinstance(item, OutputWord):
            if last is None:
                parts[2 * first] = line.gaps[0]
            elif last.sentence == item.sentence:
                parts[2 * first] = spacing.gap(last.spaced, item.spaced)
            else:
                parts[2 * first] = _gap_between_sentences(spacing, line, last, item)
            last, first = item, at + 1
        elif not item.opens:  # A gap lies after the closing marks, and before the opening ones.
            first = at + 1
    for at in parted:
        if 0 < at < len(items):
            parts[2 * at] = parts[2 * at] or " "
    ends = list(accumulate(map(len, parts)))
    return "".join(parts) + line.gaps[-1], list(zip(ends[::2], ends[1::2]))


@lru_cache(maxsize=1 << 8)  # A text is asked about twice, and most pieces recur.
def _pieces(text: str, protect_numbers: bool) -> list[_Span]:
    return [(start, end) for start, end, kind in find_pieces(text) if protect_numbers or kind != NUMBER]


def _piece_texts(texts: Iterable[str], protect_numbers: bool) -> list[str]:
    normal = (unicodedata.normalize("NFC", text) for text in texts)
    return [text[start:end] for text in normal for start, end in _pieces(text, protect_numbers)]


def _without_accidents(conventions: Conventions, line: Line, items: list[_Item]) -> Finished:
    """Join the items so that words which meet make no piece and spoil none, as `%` and `s` would.

    Such words are parted by spaces. If that is not enough, the model's own word at the start of the piece goes.
    """
    numbers, parted = conventions.source.protect_numbers, set[int]()
    for _ in range(_REPAIRS):
        text, spans = joined(conventions.spacing, line, items, parted)
        placed = [(item, span) for item, span in zip(items, spans) if isinstance(item, OutputWord)]
        found = set(_pieces(text, numbers))
        meant = {
            (span[0] + start, span[0] + end)
            for item, span in zip(items, spans)
            if item.is_verbatim
            for start, end in _pieces(item.text, numbers)
        }
        if found == meant:
            break
        faults = sorted(found - meant) or sorted(meant - found)
        starts, ends = zip(*spans)
        at_fault = [range(bisect_right(ends, start), bisect_left(starts, end)) for start, end in faults]
        seams = {at for run in at_fault for at in (run[1:] if found - meant else [run[0], run[-1] + 1])}
        # A piece that has lost its start, as -3 does after a letter, needs a space before it.
        seams |= {run[0] for run, (start, _) in zip(at_fault, faults) if len(run) == 1 and starts[run[0]] < start}
        if seams <= parted:
            dropped = {next((at for at in (run[0], run[-1]) if not items[at].is_verbatim), -1) for run in at_fault}
            items, seams, parted = [item for at, item in enumerate(items) if at not in dropped], set(), set()
        parted |= seams
    return Finished(text, placed)


def _keeps_order(line: Line, items: Sequence[_Item]) -> bool:
    """Whether placeholders with no index, and tags with no partner, come as they do in the source."""
    verbatim, places = [item for item in items if item.is_verbatim], []
    for item in verbatim if len(verbatim) > 1 else ():
        if isinstance(item, Mark):
            places += [item.token - 0.5] * bool(unindexed_placeholders(item.text))
        elif line.tokens[item.sources[0]].kind == TAG or unindexed_placeholders(item.text):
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
    found = _piece_texts([text], protect_numbers)
    wanted = [line.text.text[start:end] for start, end, kind in line.pieces if protect_numbers or kind != NUMBER]
    for term in (word for word in words if word.is_term):
        found += _piece_texts([line.tokens[at].text for at in term.scope], protect_numbers)
        wanted += _piece_texts([term.text], protect_numbers)
    return sorted(found) == sorted(wanted)


def with_breaks(line: Line, sentences: Sequence[Sequence[OutputWord]]) -> list[OutputWord]:
    words = list(chain.from_iterable(sentences))
    breaks = [copy_of(line, at, range(at, at + 1)) for at, token in enumerate(line.tokens) if token.kind == BREAK]
    return sorted(breaks + words, key=lambda word: word.sentence.start) if breaks else words


def _arrangements(line: Line, sentences: Sequence[Sequence[OutputWord]]) -> Iterator[list[OutputWord]]:
    """Give the line's words in the model's order, where that keeps its placeholders', and then in the source's."""
    sentences = [words if _keeps_order(line, words) else _in_source_order(words) for words in sentences]
    yield with_breaks(line, sentences)
    yield with_breaks(line, list(map(_in_source_order, sentences)))


def finish(conventions: Conventions, line: Line, sentences: Sequence[Sequence[OutputWord]]) -> Finished:
    """Join the words of a line's sentences into a text that has the source's pieces, and no others."""
    if not line.tokens:
        return Finished(line.text.original, [])
    requoted = line._replace(enclosures=list(map(conventions.requoted, line.enclosures))) if line.enclosures else line
    for words in _arrangements(line, sentences):
        items = enclose(requoted, words)
        if _keeps_order(line, items):
            finished = _without_accidents(conventions, line, items)
            if _has_the_source_s_pieces(line, finished.text, words, conventions.source.protect_numbers):
                return finished
    copies = [copy_of(line, at, range(len(line.tokens))) for at in range(len(line.tokens))]
    spans = [line.text.original_span(token.start, token.end) for token in line.tokens]
    return Finished(line.text.original, list(zip(copies, spans)), is_copy=True)


def _notes(line: Line, finished: Finished) -> list[Note]:
    source = line.text.original
    if finished.is_copy:
        return [note_on(source, (0, len(source)), UNTRANSLATED)]
    copies = [word for word, _ in finished.words if word.is_verbatim and not word.is_term]
    tokens = (line.tokens[word.sources[0]] for word in copies if word.position is not None)
    unknown = (token for token in tokens if not token.kind and any(map(str.isalpha, token.text)))
    copied = [note_on(source, line.text.original_span(token.start, token.end), UNKNOWN) for token in unknown]
    return [*line.notes, *finished.notes, *copied]


@dataclass(frozen=True)
class Finisher:
    """All that finishing needs of a model and a job. It is plain data, as worker processes get a copy."""

    conventions: Conventions
    terms: RawTerms

    def finish(self, line: Line, translations: Sequence[ModelSentence]) -> Finished:
        """Make a line's text, with all of its notes, from the model's translation of each of its sentences."""
        sentences = [
            restore_sentence(self.conventions, line, sentence, translation, self.terms)
            for sentence, translation in zip(line.sentences, translations)
        ]
        finished = with_last_touches(self.conventions, line, finish(self.conventions, line, sentences))
        return Finished(*finished[:3], notes=tuple(_notes(line, finished)))
