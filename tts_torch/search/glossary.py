"""Translations that the user supplies for some source phrases, placed by reshaping the tree."""

import re
from collections.abc import Iterable
from typing import NamedTuple

from tts_torch.progress import log
from tts_torch.trees.transforms import as_constituent, without_words
from tts_torch.trees.tree import Tree, lower_case

_NUMBER = re.compile(r"[-+]?\.?\d+(?:[.,:/\xa0-]\d+)*%?")


class Term(NamedTuple):
    source: tuple[str, ...]
    target: tuple[str, ...]
    forced: bool


def stand_in(source: Iterable[str]) -> str:
    """One word for a forced phrase. It has a space, so no template can match it."""
    return " ".join(source) + " "


class Glossary:
    def __init__(self, terms: Iterable[Term] = (), lowercase: bool = False, numbers: bool = False) -> None:
        self.offered: dict[tuple[str, ...], list[tuple[str, ...]]] = {}
        self.forced: dict[str, tuple[str, ...]] = {}  # by stand-in
        self._lengths: dict[str, set[int]] = {}  # by first word
        self._numbers = numbers
        for source, target, forced in terms:
            source = tuple(lower_case(source)) if lowercase else source
            self._lengths.setdefault(source[0], set()).add(len(source))
            if not forced:
                self.offered.setdefault(source, []).append(target)
            elif self.forced.setdefault(stand_in(source), target) != target:
                log.warning("%r is forced to two translations: %r is not placed", " ".join(source), " ".join(target))

    def __bool__(self) -> bool:
        return self._numbers or bool(self._lengths)

    def place(self, tree: Tree, number: int) -> Tree:
        """Make each forced term one word, and each offered term a constituent. The longer term wins."""
        words = tree.words
        found = [(at, at + size) for at, word in enumerate(words) for size in self._lengths.get(word, ())]
        found = sorted((span for span in found if span[1] <= len(words)), key=lambda span: span[0] - span[1])
        taken: set[int] = set()
        forced = []
        for start, end in found:
            if stand_in(words[start:end]) not in self.forced:
                continue
            if taken.isdisjoint(range(start, end)):
                forced.append((start, end))
                taken.update(range(start, end))
            else:
                term = " ".join(words[start:end])
                log.warning("sentence %d: the forced term %r could not be placed: it overlaps another", number, term)
        if self._numbers:
            forced += [(at, at + 1) for at, word in enumerate(words) if at not in taken and _NUMBER.fullmatch(word)]
        for start, end in found:
            if tuple(words[start:end]) in self.offered and taken.isdisjoint(range(start, end)):
                tree = as_constituent(tree, start, end)
        replaced = list(words)
        for start, end in forced:
            replaced[end - 1] = stand_in(words[start:end])
        dropped = {at for start, end in forced for at in range(start, end - 1)}
        return without_words(tree._replace(words=replaced, frames=None), dropped) or tree
