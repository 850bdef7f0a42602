"""A raw line's notes: those of reading and finishing it, and its sentences' doubts, placed in the line as typed."""

from collections.abc import Iterator, Sequence
from itertools import accumulate
from typing import NamedTuple

from tts_torch.decoding.results.doubts import Doubt
from tts_torch.runtime.notes import NEGATION, OMITTED, UNKNOWN, UNTRANSLATED, Note, note_on
from tts_torch.text.analysis import Line
from tts_torch.text.finishing import Finished


class Proofread(NamedTuple):
    """A sentence's doubts, beside the words of its tree that they count."""

    words: Sequence[str]
    doubts: list[Doubt]


def _is_in_a_name(line: Line, at: int, sentence: range) -> bool:
    """Whether a word in lower case continues a name, as in `Minamoto no Yoritomo` and `Kamo-no-agata`."""
    if at == sentence.start or at + 1 == sentence.stop or not line.tokens[at].text.islower():
        return False
    before, after = line.tokens[at - 1].text, line.tokens[at + 1].text
    is_joined = before == "-" and not line.gaps[at]
    return is_joined or (before[0].isupper() and (at - 1 > sentence.start or after[0].isupper()))


def _token_doubts(line: Line, sentence: range, part: Proofread) -> Iterator[Doubt]:
    """Give a sentence's doubts by the line's tokens. Finishing tells of unknown words itself."""
    sizes = (word.rstrip(" ").count(" ") + 1 for word in part.words)  # A forced term may be several tokens.
    starts = list(accumulate(sizes, initial=sentence.start))
    for doubt in part.doubts:
        tokens = range(starts[doubt.words.start], starts[doubt.words.stop])
        is_homograph = doubt.is_homograph and len(tokens) == 1
        if doubt.kind != UNKNOWN and not (is_homograph and _is_in_a_name(line, tokens.start, sentence)):
            yield doubt._replace(words=tokens)


def _is_all_unknown(line: Line, notes: Sequence[Note]) -> bool:
    unknown = sum(note.kind == UNKNOWN for note in notes)
    return unknown > 1 and unknown == sum(not one.kind and any(map(str.isalpha, one.text)) for one in line.tokens)


def line_notes(line: Line, parts: Sequence[Proofread], finished: Finished) -> list[Note]:
    """Gather the notes of a line, which has one of `parts` for each sentence."""
    source, notes = line.text.original, list(finished.notes)
    if finished.is_copy:
        return notes
    if _is_all_unknown(line, notes) and not any(note.kind == UNTRANSLATED for note in notes):
        notes.append(note_on(source, (0, len(source)), UNTRANSLATED))
    doubts = [
        one for tokens, part in zip(line.sentences, parts) if part.doubts for one in _token_doubts(line, tokens, part)
    ]
    written = {at for word, _ in finished.words if word.is_verbatim for at in word.sources} if doubts else set()
    negated = set()
    for kind, tokens, sentence, _ in doubts:
        if kind != OMITTED or tokens.start not in written:  # Finishing puts some words back.
            span = line.text.original_span(line.tokens[tokens[0]].start, line.tokens[tokens[-1]].end)
            notes.append(note_on(source, span, kind, sentence))
            negated |= {span} if kind == NEGATION else set()
    return [note for note in notes if note.kind != UNKNOWN or note.span not in negated]
