"""The spaces between words, learned from the target text.

Rules predict the gap between two words. In training, a gap that differs from the prediction is written into a word
beside it, as in `␣⁅-⁆␣` for a dash between spaces. So nothing is lost, and the model learns where such gaps belong.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import NamedTuple

import regex

from tts_torch.text.characters import is_unspaced, is_wordlike
from tts_torch.text.protected import is_mask

_BEFORE, _AFTER, _SPACE = "⁅", "⁆", "␣"
_ANY, _SPACED, _UNSPACED = "⟦any⟧", "⟦spaced⟧", "⟦unspaced⟧"
_LEAST_GAIN = 2  # gaps that a rule must put right
_clings_left = regex.compile(r"[\p{Pe}\p{Pf}\p{Terminal_Punctuation}%…/'-]").match
_clings_right = regex.compile(r"[\p{Ps}\p{Pi}¿¡/'’-]").match


class Spaced(NamedTuple):
    """A word, and the gaps beside it where those are not the predicted ones."""

    word: str
    before: str | None = None
    after: str | None = None

    def __str__(self) -> str:
        before = "" if self.before is None else self.before + _BEFORE
        after = "" if self.after is None else _AFTER + self.after
        return (before + self.word + after).replace(" ", _SPACE)

    @staticmethod
    @lru_cache(maxsize=1 << 16)
    def parse(text: str) -> "Spaced":
        before, has_before, rest = text.replace(_SPACE, " ").rpartition(_BEFORE)
        word, has_after, after = rest.partition(_AFTER)
        return Spaced(word or text, before if has_before else None, after if has_after else None)


class _Edge(NamedTuple):
    """The start or the end of a word, as the rules see it."""

    word: str  # in lower case
    kind: str  # a mask or a mark itself, and else _SPACED or _UNSPACED
    clings: bool  # whether it touches its neighbour where the corpus says nothing


def _class_of(word: str, edge: int) -> str:
    """Classify a word's start, if `edge` is 0, or its end, if -1. A mask is its own class, and so is a mark."""
    if is_mask(word):
        return word
    return word[edge] if not is_wordlike(word[edge]) else _UNSPACED if is_unspaced(word[edge]) else _SPACED


@lru_cache(maxsize=1 << 16)
def _start_of(word: str) -> _Edge:
    clings = is_unspaced(word) or _clings_left(word) or word == "n't"
    return _Edge(word.lower(), _class_of(word.lower(), 0), bool(clings))


@lru_cache(maxsize=1 << 16)
def _end_of(word: str) -> _Edge:
    return _Edge(word.lower(), _class_of(word.lower(), -1), bool(is_unspaced(word[-1]) or _clings_right(word[-1])))


@lru_cache(maxsize=1 << 12)
def _class_contexts(left: str, right: str) -> tuple[str, ...]:
    after_mark, before_mark = f"0 {left} {_ANY}" * (len(left) == 1), f"1 {_ANY} {right}" * (len(right) == 1)
    return f"2 {left} {right}", before_mark, after_mark


def _contexts(left: _Edge, right: _Edge) -> tuple[str, ...]:
    """What rules may look at, from the most particular to the most general. One that does not apply is empty."""
    return f"4 {left.kind} {right.word}", f"3 {left.word} {right.kind}", *_class_contexts(left.kind, right.kind)


def _conventional(left: _Edge, right: _Edge) -> str:
    """The gap where the corpus says nothing."""
    return "" if left.clings or right.clings else " "


@dataclass(frozen=True)
class Spacing:
    rules: Mapping[str, str] = field(default_factory=dict)  # from a context to its gap

    @cached_property
    def _named_words(self) -> frozenset[str]:
        """All that the rules name. They are few, and between two other words only the classes count."""
        return frozenset(part for context in self.rules for part in context.split(" "))

    def predict(self, left: str, right: str) -> str:
        end, start, rules = _end_of(left), _start_of(right), self.rules
        is_named = end.word in self._named_words or start.word in self._named_words
        for context in _contexts(end, start) if is_named else _class_contexts(end.kind, start.kind):
            if context in rules:
                return rules[context]
        return _conventional(end, start)

    def gap(self, left: Spaced, right: Spaced) -> str:
        written = right.before if right.before is not None else left.after
        return self.predict(left.word, right.word) if written is None else written

    def marked(self, words: Sequence[str], gaps: Sequence[str]) -> list[Spaced]:
        """Write each gap that the rules miss into a word beside it: a mark if possible, as marks are few."""
        result = [Spaced(word) for word in words]
        for at, gap in enumerate(gaps):
            if gap != self.predict(words[at], words[at + 1]):
                left_rank, right_rank = (is_mask(word) + bool(is_wordlike(word[0])) for word in words[at : at + 2])
                if is_mask(words[at + 1]) or (left_rank < right_rank and not is_mask(words[at])):
                    result[at] = result[at]._replace(after=gap)
                else:
                    result[at + 1] = result[at + 1]._replace(before=gap)
        return result


def learn_spacing(gaps: Iterable[tuple[str, str, str]]) -> Spacing:
    """Learn rules from (left word, gap, right word). Each level of context keeps those that mend the ones below."""
    counts = Counter(gaps)
    edges = [(_end_of(left), _start_of(right)) for left, _, right in counts]
    contexts = [_contexts(left, right)[::-1] for left, right in edges]
    predicted = [_conventional(left, right) for left, right in edges]
    rules = {}
    for level in zip(*contexts):
        seen: dict[str, Counter[str]] = defaultdict(Counter)
        already_right = Counter[str]()
        for context, ((_, gap, _), count), guess in zip(level, counts.items(), predicted):
            seen[context][gap] += count
            already_right[context] += count * (gap == guess)
        for context, options in seen.items():
            gap, count = options.most_common(1)[0]
            if context and count - already_right[context] >= _LEAST_GAIN:
                rules[context] = gap
        predicted = [rules.get(context, guess) for context, guess in zip(level, predicted)]
    return Spacing(rules)
