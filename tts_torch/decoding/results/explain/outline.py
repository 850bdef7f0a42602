"""A derivation for a person: a small tree of source words and their translations, with no labels or scores."""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from itertools import groupby, pairwise
from typing import NamedTuple

from tts_torch.runtime.notes import Note

_COLOURS = ("36", "33", "35", "32", "34")  # of ANSI's eight, those that show on light and dark. Red is for doubts.
_BOLD, _FAINT, _DOUBTFUL = "1", "2", "31"
_LONGEST_PART = 4  # words. A longer part is shown by its first and its last.
_CONTROL = re.compile("[\x00-\x08\x0a-\x1f\x7f-\x9f]")


class PlacedWord(NamedTuple):
    span: tuple[int, int]  # in the characters of its side's text
    step: int  # the step that reads it, or that writes it


class PlacedSentence(NamedTuple):
    """A sentence's derivation, with its words found in the texts that the user sees."""

    parents: Sequence[int | None]  # of each step
    source: Sequence[PlacedWord]
    target: Sequence[PlacedWord]


def _painted(text: str, code: str | None) -> str:
    """Colour a text. Its control characters are spelt out, as a terminal would obey them."""
    shown = _CONTROL.sub(lambda found: repr(found[0])[1:-1], text)
    return f"\x1b[{code}m{shown}\x1b[0m" if code and shown else shown


def _gap(text: str, before: PlacedWord, after: PlacedWord) -> str:
    return " " * any(map(str.isspace, text[before.span[1] : after.span[0]]))


def _phrase(text: str, words: Sequence[PlacedWord]) -> str:
    gaps = ["", *(_gap(text, *pair) for pair in pairwise(words))]
    return "".join(gap + text[slice(*word.span)] for gap, word in zip(gaps, words))


def _is_punctuation(text: str, word: PlacedWord) -> bool:
    return all(unicodedata.category(character)[0] == "P" for character in text[slice(*word.span)])


def _abridged(text: str, words: Sequence[PlacedWord]) -> str:
    if len(words) <= _LONGEST_PART:
        return _phrase(text, words)
    return f"{_phrase(text, words[:1])} … {_phrase(text, words[-2 if _is_punctuation(text, words[-1]) else -1 :])}"


class _Branches:
    """Draws one sentence. A step that only joins its parts, in their order and with punctuation, gets no row."""

    def __init__(self, sentence: PlacedSentence, source: str, target: str, in_colour: bool) -> None:
        self._sentence, self._texts = sentence, (source, target)
        with_words = dict.fromkeys(word.step for word in (*sentence.source, *sentence.target))
        self._colours = {step: _COLOURS[at % len(_COLOURS)] for at, step in enumerate(with_words) if in_colour}
        self._faint = _FAINT if in_colour else None
        self._parts = self._parts_of_steps(sentence.source), self._parts_of_steps(sentence.target)

    def _parts_of_steps(self, words: Sequence[PlacedWord]) -> list[list[tuple[int, list[PlacedWord]]]]:
        """Cut the words under each step into runs, and give each with the child that has it, or the step itself."""
        parents = self._sentence.parents
        held: list[list[tuple[int, PlacedWord]]] = [[] for _ in parents]
        for word in words:
            holder, step = word.step, word.step
            while True:
                held[step].append((holder, word))
                if (parent := parents[step]) is None:
                    break
                holder, step = step, parent
        return [
            [(holder, [word for _, word in run]) for holder, run in groupby(under, lambda pair: pair[0])]
            for under in held
        ]

    def _children(self, step: int, side: int = 0) -> list[int]:
        return list(dict.fromkeys(holder for holder, _ in self._parts[side][step] if holder != step))

    def _only_joins(self, step: int) -> bool:
        for text, parts in zip(self._texts, self._parts):
            if not all(_is_punctuation(text, word) for holder, run in parts[step] if holder == step for word in run):
                return False
        read, written = self._children(step, 0), self._children(step, 1)
        return written == [child for child in read if child in written]

    def _shown(self, steps: Sequence[int]) -> list[int]:
        """Replace each step that only joins by the nearest ones below it that do more."""
        shown, waiting = [], list(reversed(steps))
        while waiting:
            if self._only_joins(step := waiting.pop()):
                waiting += reversed(self._children(step))
            else:
                shown.append(step)
        return shown

    def _side(self, step: int, side: int) -> str:
        text, parts, shown = self._texts[side], self._parts[side][step], ""
        for at, (holder, words) in enumerate(parts):
            shown += _gap(text, parts[at - 1][1][-1], words[0]) if at else ""
            if holder == step:
                shown += _painted(_phrase(text, words), self._colours.get(step))
            else:
                shown += _painted(f"[{_abridged(text, words)}]", self._faint)
        return shown or _painted("(nothing)", self._faint)

    def rows(self) -> Iterator[str]:
        def branches(steps: Sequence[int], indent: str) -> list[tuple[int, str, bool]]:
            return [(step, indent, at == 0) for at, step in enumerate(reversed(self._shown(steps)))]

        waiting = branches([0], "")  # A stack, as a derivation may be deeper than Python can recurse.
        while waiting:
            step, indent, is_last = waiting.pop()
            yield f"{indent}{'└─' if is_last else '├─'} {self._side(step, 0)} → {self._side(step, 1)}"
            waiting += branches(self._children(step), indent + ("   " if is_last else "│  "))

    def colours_of_words(self, side: int) -> dict[tuple[int, int], str]:
        words = self._sentence.target if side else self._sentence.source
        return {word.span: self._colours[word.step] for word in words if self._colours}


def _with_words_painted(text: str, colours: dict[tuple[int, int], str]) -> str:
    shown, reached = "", 0
    for (start, end), colour in sorted(colours.items()):
        if start >= reached:
            shown += _painted(text[reached:start], None) + _painted(text[start:end], f"{_BOLD};{colour}")
            reached = end
    return shown + _painted(text[reached:], None)


def outline(
    source: str, target: str, sentences: Sequence[PlacedSentence], notes: Sequence[Note], in_colour: bool
) -> str:
    """Show a translation, the tree of each of its sentences, and its doubts.

    A row is a template. The parts in brackets are its variables, which the rows under it translate.
    """
    trees = [_Branches(sentence, source, target, in_colour) for sentence in sentences]
    painted = [
        _with_words_painted(text, {span: code for tree in trees for span, code in tree.colours_of_words(side).items()})
        for side, text in enumerate((source, target))
    ]
    doubts = [_painted(f"! {note.message}", _DOUBTFUL if in_colour else None) for note in notes]
    return "\n".join([painted[0], f"→ {painted[1]}", *(row for tree in trees for row in tree.rows()), *doubts]) + "\n"
