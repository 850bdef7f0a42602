"""The spaces between words, learned from the target text.

Rules predict the gap between two words. In training, a gap that differs from the prediction is written into a word
beside it, as in `␣⁅-⁆␣` for a dash between spaces. So nothing is lost, and the model learns where such gaps belong.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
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
    def parse(text: str) -> "Spaced":
        before, has_before, rest = text.replace(_SPACE, " ").rpartition(_BEFORE)
        word, has_after, after = rest.partition(_AFTER)
        return Spaced(word or text, before if has_before else None, after if has_after else None)


@lru_cache(maxsize=1 << 16)
def _class_of(word: str, edge: int) -> str:
    """Classify a word's start, if `edge` is 0, or its end, if -1. A mask is its own class, and so is a mark."""
    if is_mask(word):
        return word
    return word[edge] if not is_wordlike(word[edge]) else _UNSPACED if is_unspaced(word[edge]) else _SPACED


def _contexts(left: str, right: str) -> list[str]:
    """What rules may look at, from the most general to the most particular."""
    left, right = left.lower(), right.lower()
    left_class, right_class = _class_of(left, -1), _class_of(right, 0)
    left_mark, right_mark = (name if len(name) == 1 else "" for name in (left_class, right_class))
    pairs = (left_mark, _ANY), (_ANY, right_mark), (left_class, right_class), (left, right_class), (left_class, right)
    return [f"{level} {a} {b}" if a and b else "" for level, (a, b) in enumerate(pairs)]


def _conventional(left: str, right: str) -> str:
    """The gap where the corpus says nothing."""
    joined = is_unspaced(left[-1]) or is_unspaced(right) or _clings_right(left[-1]) or _clings_left(right)
    return "" if joined or right == "n't" else " "


@dataclass(frozen=True)
class Spacing:
    rules: Mapping[str, str] = field(default_factory=dict)  # from a context to its gap

    def predict(self, left: str, right: str) -> str:
        for context in reversed(_contexts(left, right)):
            if context in self.rules:
                return self.rules[context]
        return _conventional(left, right)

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
    contexts = [_contexts(left, right) for left, _, right in counts]
    predicted = [_conventional(left, right) for left, _, right in counts]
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
