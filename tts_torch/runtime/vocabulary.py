"""Strings as integers, and sentences as rows of those."""

from collections.abc import Iterable, Sequence
from itertools import chain, pairwise, repeat
from typing import NamedTuple

import numpy as np

from tts_kernels.jit import Array
from tts_kernels.ragged import Ragged, splits_of


class Vocabulary:
    """Numbers strings in order of first use. One made on top of a `base` leaves the base unchanged."""

    def __init__(self, strings: Iterable[str] = (), base: "Vocabulary | None" = None) -> None:
        self._base = base
        self._offset = len(base) if base else 0
        self.strings = list(strings)  # Those that the base lacks.
        self._ids = dict(zip(self.strings, range(self._offset, self._offset + len(self.strings))))

    def __len__(self) -> int:
        return self._offset + len(self.strings)

    def __getitem__(self, index: int) -> str:
        return self._base[index] if self._base and index < self._offset else self.strings[index - self._offset]

    def copy(self) -> "Vocabulary":
        """Make a vocabulary with the same strings, which then grows by itself."""
        other = Vocabulary(base=self._base)
        other.strings, other._ids = self.strings.copy(), self._ids.copy()
        return other

    def find(self, string: str) -> int:
        """The id of a string, or -1."""
        return self._ids.get(string, self._base.find(string) if self._base else -1)

    def add(self, string: str) -> int:
        index = self.find(string)
        if index < 0:
            index = self._ids[string] = len(self)
            self.strings.append(string)
        return index

    def find_all(self, strings: Sequence[str], missing: int = -1) -> Array:
        """Ids in this vocabulary's lowest layer: int32 [N]."""
        if self._base:
            return self._base.find_all(strings, missing)
        return np.fromiter(map(self._ids.get, strings, repeat(missing)), np.int32, len(strings))

    def add_all(self, strings: Sequence[str]) -> Array:
        """The ids of strings, adding those that are new: int32 [N]."""
        ids = self.find_all(strings)
        new = np.flatnonzero(ids < 0)
        ids[new] = [self.add(strings[position]) for position in new.tolist()]
        return ids

    def add_rows(self, rows: Sequence[Sequence[str]]) -> Ragged:
        return Ragged(self.add_all(list(chain.from_iterable(rows))), splits_of([len(row) for row in rows]))

    def lookup(self, ids: list[int]) -> list[str]:
        if self._base is None:
            return [self.strings[index] for index in ids]
        known, offset, extra = self._base.strings, self._offset, self.strings
        return [known[index] if index < offset else extra[index - offset] for index in ids]


class Sentences(NamedTuple):
    """Rows of words, numbered within one shard."""

    strings: list[str]
    rows: Ragged

    @staticmethod
    def of(sentences: Sequence[Sequence[str]]) -> "Sentences":
        vocabulary = Vocabulary(dict.fromkeys(chain.from_iterable(sentences)))
        return Sentences(list(vocabulary.strings), vocabulary.add_rows(sentences))

    def lists(self) -> list[list[str]]:
        words = np.array(self.strings, object)[self.rows.values].tolist()
        return [words[start:end] for start, end in pairwise(self.rows.splits.tolist())]

    def numbered(self, vocabulary: Vocabulary) -> Ragged:
        """Number the rows in a vocabulary, which gains the words that occur here, in their order."""
        used, first = np.unique(self.rows.values, return_index=True)
        used, ids = used[np.argsort(first)], np.empty(len(self.strings), np.int32)
        ids[used] = vocabulary.add_all([self.strings[word] for word in used.tolist()])
        return self.rows._replace(values=ids[self.rows.values])
