"""The last touches to a finished line: amounts in the target's notation, and the marks that hid its words."""

from bisect import bisect_right
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import regex

from tts_torch.formats.scripts import UNSPACED
from tts_torch.runtime.notes import AMOUNT, note_on
from tts_torch.text.analysis import Line
from tts_torch.text.characters import is_wordlike
from tts_torch.text.conventions import Conventions
from tts_torch.text.hidden_marks import Accelerator
from tts_torch.text.protected import MAGNITUDE, NUMBER, TIME
from tts_torch.text.restoring import Finished, OutputWord

_KEY = regex.compile(rf"[\p{{L}}--[{UNSPACED}\p{{Hangul}}]]", regex.V1)  # a letter that a keyboard has a key for
_is_dash, _is_sign_or_dash = regex.compile(r"[\p{Pd}~]").match, regex.compile(r"[\p{Pd}~\p{Sc}%％‰]").match
_has_sign_or_dash = regex.compile(r"\d\s?[\p{Pd}~\p{Sc}%％‰]|[\p{Sc}%]\s?\d").search
_FIGURES = (NUMBER, MAGNITUDE, TIME)
_FARTHEST = 50  # words from an accelerator's own, among which it is placed


def _with_texts(finished: Finished, texts: Mapping[int, str]) -> Finished:
    """Give some of the words new texts, by their positions."""
    parts, words, done, shift = list[str](), [], 0, 0
    for at, (word, (start, end)) in enumerate(finished.words):
        if at in texts:
            parts += finished.text[done:start], texts[at]
            word, done = replace(word, text=texts[at]), end
        words.append((word, (start + shift, start + shift + len(word.text))))
        shift += len(word.text) - (end - start)
    return finished._replace(text="".join(parts) + finished.text[done:], words=words)


def _keys(words: Sequence[OutputWord], positions: Sequence[int], letter: str = "") -> Iterator[tuple[int, int]]:
    """List the word and the offset of each key in some words, or of each that is `letter`."""
    for at in positions:
        keys = _KEY.finditer(words[at].text)
        yield from ((at, key.start()) for key in keys if letter.lower() in ("", key[0].lower()))


def _places(
    line: Line, words: Sequence[OutputWord], near: Sequence[int], token: int, mark: Accelerator
) -> Iterator[tuple[int, int]]:
    """List the places for an accelerator, best first: in its word's translation, and on its own letter."""
    linked, offset = [at for at in near if token in words[at].sources], mark.offset - line.tokens[token].start
    typed = line.tokens[token].text
    if typed[offset : offset + 1] == mark.letter:
        yield from ((at, offset) for at in linked if words[at].text.lower() == typed.lower())
    if not offset:
        yield from _keys(words, linked)
    for positions, letter in ((linked, mark.letter), (near, mark.letter), (linked, ""), (near, "")):
        yield from _keys(words, positions, letter)


def _with_hidden_marks(line: Line, words: Sequence[OutputWord], texts: dict[int, str]) -> None:
    """Add to `texts` the words that get an escape or an accelerator."""
    assert line.hidden_marks is not None
    accelerators, escapes = line.hidden_marks
    free = [at for at, word in enumerate(words) if not (word.is_verbatim and line.tokens[word.sources[0]].kind)]
    letters = {at: [escapes.get(letter, letter) for letter in words[at].text] for at in free}
    ranks = {source: rank for rank, at in enumerate(free) for source in words[at].sources}
    taken, appended = set[tuple[int, int]](), dict[int, str]()
    for mark in accelerators:
        token = max(bisect_right(line.tokens, mark.offset, key=lambda one: one.start) - 1, 0)
        rank = ranks.get(token, 0)
        near = free[max(rank - _FARTHEST, 0) : rank + _FARTHEST]
        if place := next((place for place in _places(line, words, near, token, mark) if place not in taken), None):
            taken.add(place)
            letters[place[0]][place[1]] = mark.opening + letters[place[0]][place[1]] + mark.closing
        else:  # Chinese, Japanese and Korean menus put the key after the label.
            last = next((at for at in reversed(near) if is_wordlike(words[at].text)), len(words) - 1)
            appended[last] = appended.get(last, "") + f"({mark.opening}{mark.letter.upper()}{mark.closing})"
    texts |= {at: "".join(spelt) for at, spelt in letters.items()}
    texts |= {at: texts.get(at, words[at].text) + key for at, key in appended.items()}


def _loosened_amounts(line: Line, finished: Finished) -> Iterator[tuple[int, int]]:
    """Find the amounts of several tokens that have come apart: without their sign, or with their ends swapped."""
    tokens = line.tokens
    marks = [at for at, token in enumerate(tokens) if len(token.text) == 1 and _is_sign_or_dash(token.text)]
    places = {source: at for at, (word, _) in enumerate(finished.words) for source in word.sources} if marks else {}
    for at in marks:
        amounts = [near for near in (at - 1, at + 1) if 0 <= near < len(tokens) and tokens[near].kind in _FIGURES]
        if not _is_dash(tokens[at].text):
            is_loose = amounts and at not in places and tokens[at].text not in finished.text
        else:
            is_loose = len(amounts) == 2 and places.get(at - 1, 0) > places.get(at + 1, len(places))
        if is_loose:
            yield tokens[min(at, *amounts)].start, tokens[max(at, *amounts)].end


def with_last_touches(conventions: Conventions, line: Line, finished: Finished) -> Finished:
    """Rewrite a finished line's amounts, put its hidden marks back, and note any amount that has changed even so."""
    if finished.is_copy or not line.tokens:
        return finished
    if line.amounts or line.hidden_marks:
        amounts = line.amounts or {}
        texts = {
            at: amounts[word.sources[0]]
            for at, (word, _) in enumerate(finished.words)
            if word.is_verbatim and not word.is_term and word.sources[0] in amounts
        }
        if line.hidden_marks:
            _with_hidden_marks(line, [word for word, _ in finished.words], texts)
        finished = _with_texts(finished, texts)
    changed = conventions.changed_amounts(line.text.text, finished.text)
    if line.pieces and _has_sign_or_dash(line.text.text):
        changed += _loosened_amounts(line, finished)
    if changed:
        added = (note_on(line.text.original, line.text.original_span(*span), AMOUNT) for span in changed)
        return finished._replace(notes=(*finished.notes, *added))
    return finished
