"""Translations that the user supplies for some source phrases, placed by reshaping the tree."""

import re
from bisect import bisect_left
from collections.abc import Iterable, Iterator, Sequence

from tts_torch.formats.glossary import Term, phrase_key
from tts_torch.runtime.progress import log
from tts_torch.trees.transforms import as_constituent, without_words
from tts_torch.trees.tree import Tree

_SAMPLE = 200  # trees
_NUMBER = re.compile(r"[-+]?\.?\d+(?:[.,:/\xa0-]\d+)*%?")


def stand_in(source: Iterable[str]) -> str:
    """One word for a forced phrase. It has a space, so no template can match it."""
    return " ".join(source) + " "


class _Phrases:
    """A set of keys that finds its members among a sentence's words."""

    def __init__(self, keys: Iterable[str], lowercase: bool) -> None:
        self._keys, self._lowercase = sorted(keys), lowercase

    def _next_key(self, key: str) -> str:
        at = bisect_left(self._keys, key)
        return self._keys[at] if at < len(self._keys) else ""

    def may_start(self, word: str) -> bool:
        key = phrase_key([word], self._lowercase)
        return self._next_key(key).startswith(key)

    def find(self, words: Sequence[str]) -> Iterator[tuple[int, int, str]]:
        """Each occurrence's first word, the word after its last, and its key."""
        for start in range(len(words) if self._keys else 0):
            key = ""
            for end in range(start + 1, len(words) + 1):
                shorter, key = key, phrase_key(words[end - 1 : end], self._lowercase, key)
                nearest = self._next_key(key)
                if not (key and nearest.startswith(key)):
                    break
                if nearest == key != shorter:
                    yield start, end, key


class Glossary:
    def __init__(self, terms: Iterable[Term] = (), lowercase: bool = False, numbers: bool = False) -> None:
        self._offered: dict[str, list[tuple[str, ...]]] = {}
        self._forced: dict[str, tuple[str, ...]] = {}
        self._lowercase, self.copies_numbers, self._has_matched = lowercase, numbers, False
        for source, target, forced in terms:
            key = phrase_key(source, lowercase)
            if not forced:
                self._offered.setdefault(key, []).append(target)
            elif self._forced.setdefault(key, target) != target:
                log.warning("%r is forced to two translations: %r is not placed", " ".join(source), " ".join(target))
        self._sources = _Phrases([*self._forced, *self._offered], lowercase)
        self.longest_offer = max(map(len, self._offered), default=0)  # in characters, and so at most in words

    def __bool__(self) -> bool:
        return bool(self.copies_numbers or self._forced or self._offered)

    def forced_target(self, word: str) -> tuple[str, ...] | None:
        """The translation of a word of a placed tree, if it is a forced term's stand-in."""
        return self._forced.get(phrase_key([word], self._lowercase)) if word.endswith(" ") else None

    @property
    def forces(self) -> bool:
        return bool(self._forced)

    def is_obeyed(self, source: Sequence[str], target: Sequence[str]) -> bool:
        """Whether a translation's words have those of every term that would be forced in its source."""
        taken: set[int] = set()
        for start, end, key in sorted(self._sources.find(source), key=lambda span: span[0] - span[1]):
            if key in self._forced and taken.isdisjoint(range(start, end)):
                taken.update(range(start, end))
                if not any(_Phrases([phrase_key(self._forced[key], False)], False).find(target)):
                    return False
        return True

    def may_start(self, word: str) -> bool:
        return self._sources.may_start(word)

    def offers(self, words: Sequence[str]) -> Sequence[tuple[str, ...]]:
        """The offered translations of some words of a placed tree."""
        is_free = not any(word.endswith(" ") for word in words)
        return self._offered.get(phrase_key(words, self._lowercase), ()) if is_free else ()

    def placed(self, trees: Iterable[Tree | None]) -> Iterator[Tree | None]:
        """Place the terms in each prepared tree, and warn at the end if none was found."""
        sample: list[str] = []
        for number, tree in enumerate(trees, 1):
            if tree is not None and self:
                sample += tree.words if number <= _SAMPLE else []
                tree = self._place(tree, number)
            yield tree
        self._warn_if_unused(sample)

    def _place(self, tree: Tree, number: int) -> Tree:
        """Make each forced term one word, and each offered term a constituent. The longer term wins."""
        words = tree.words
        found = sorted(self._sources.find(words), key=lambda span: span[0] - span[1])
        self._has_matched |= bool(found)
        taken: set[int] = set()
        forced = []
        for start, end, key in found:
            if key not in self._forced:
                continue
            if taken.isdisjoint(range(start, end)):
                forced.append((start, end))
                taken.update(range(start, end))
            else:
                term = " ".join(words[start:end])
                log.warning("sentence %d: the forced term %r could not be placed: it overlaps another", number, term)
        if self.copies_numbers:
            forced += [(at, at + 1) for at, word in enumerate(words) if at not in taken and _NUMBER.fullmatch(word)]
        for start, end, key in found:
            if key in self._offered and taken.isdisjoint(range(start, end)):
                tree = as_constituent(tree, start, end)
        replaced = list(words)
        for start, end in forced:
            replaced[end - 1] = stand_in(words[start:end])
        dropped = {at for start, end in forced for at in range(start, end - 1)}
        return without_words(tree._replace(words=replaced, frames=None), dropped) or tree

    def _warn_if_unused(self, sample: Sequence[str]) -> None:
        """Guess from `sample`, which has some of the input's words in order, why no term matched."""
        if self._has_matched or not sample or not (self._forced or self._offered):
            return
        targets = [*self._forced.values(), *(target for offers in self._offered.values() for target in offers)]
        hint = ""
        for keys, cause in (
            ([phrase_key(target, True) for target in targets], "is one of its translations: are its columns swapped?"),
            ([key.lower() for key in (*self._forced, *self._offered)], "differs from a term only in its capitals"),
        ):
            for start, end, _ in _Phrases(keys, True).find(sample):
                hint = hint or f"; {' '.join(sample[start:end])!r} {cause}"
        log.warning("no term of the glossary matched the input%s", hint)
