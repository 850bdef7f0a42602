"""Rows of different lengths, as values plus row splits, and sets of such rows."""

from collections.abc import Iterable, Sequence
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from tts_kernels.hashing import hash_row
from tts_kernels.jit import Array, grown, hot, inline, jit


def splits_of(lengths: Any) -> Array:
    """Row lengths [R] as row splits, int64 [R + 1]."""
    splits = np.zeros(len(lengths) + 1, np.int64)
    np.cumsum(lengths, out=splits[1:])
    return splits


def owners_of(splits: Array) -> Array:
    """The row of each value: int32 [N]."""
    return np.repeat(np.arange(len(splits) - 1, dtype=np.int32), np.diff(splits))


def select_rows(splits: Array, rows: Array) -> tuple[Array, Array]:
    """The positions of the values in `rows`, and their new splits."""
    starts = splits[rows]
    lengths = splits[rows + 1] - starts
    selected = splits_of(lengths)
    return np.repeat(starts - selected[:-1], lengths) + np.arange(selected[-1]), selected


class Ragged(NamedTuple):
    values: Array  # int32 [N]
    splits: Array  # int64 [R + 1]

    @staticmethod
    def of(rows: Sequence[Iterable[int]]) -> "Ragged":
        lists = [list(row) for row in rows]
        values = np.fromiter(chain.from_iterable(lists), np.int32)
        return Ragged(values, splits_of([len(row) for row in lists]))

    @staticmethod
    def of_columns(*columns: Array) -> "Ragged":
        """Rows of one length, from int32 arrays [R] or [R, k] side by side."""
        rows = np.column_stack(columns)
        return Ragged(rows.ravel(), np.arange(len(rows) + 1) * rows.shape[1])

    @staticmethod
    def concat(parts: Sequence["Ragged"]) -> "Ragged":
        lengths = np.concatenate([part.lengths for part in parts])
        return Ragged(np.concatenate([part.values for part in parts]), splits_of(lengths))

    @property
    def rows(self) -> int:
        return len(self.splits) - 1

    @property
    def lengths(self) -> Array:
        return np.diff(self.splits)

    def row(self, index: int) -> list[int]:
        return self.values[self.splits[index] : self.splits[index + 1]].tolist()

    def take(self, rows: Array) -> "Ragged":
        splits = splits_of(self.splits[rows + 1] - self.splits[rows])
        values = np.empty(splits[-1], self.values.dtype)
        _copy_rows(self.values, self.splits[rows], values, splits)
        return Ragged(values, splits)

    def count_where(self, mask: Array) -> Array:
        """How many values of each row have `mask` set: int32 [R]."""
        totals = np.zeros(len(mask) + 1, np.int32)
        np.cumsum(mask, out=totals[1:])
        return np.diff(totals[self.splits])

    def where(self, mask: Array) -> "Ragged":
        return Ragged(self.values[mask], splits_of(self.count_where(mask)))


@hot
def _copy_rows(source: Array, starts: Array, values: Array, splits: Array) -> None:
    for row in range(len(starts)):
        for offset in range(splits[row + 1] - splits[row]):
            values[splits[row] + offset] = source[starts[row] + offset]


ROW_ID, _HASH_TAG = range(2)  # The columns of a RowSet's slots.


@inline
def find_row(known: Ragged, slots: Array, values: Array, start: int, end: int) -> int:
    """The slot that holds the row `values[start:end]`, or else the empty slot where it belongs."""
    code = hash_row(end - start, values, start, end)
    tag = (code >> 32) & 0x7FFFFFFF
    slot = code & (len(slots) - 1)
    while slots[slot, ROW_ID] >= 0:
        if slots[slot, _HASH_TAG] == tag:
            first = known.splits[slots[slot, ROW_ID]]
            same = known.splits[slots[slot, ROW_ID] + 1] - first == end - start
            for offset in range(end - start if same else 0):
                same &= known.values[first + offset] == values[start + offset]
            if same:
                return slot
        slot = (slot + 1) & (len(slots) - 1)
    slots[slot, _HASH_TAG] = tag
    return slot


@hot
def _add_rows(known: Ragged, slots: Array, count: int, new: Ragged, ids: Array) -> int:
    for row in range(len(ids)):
        start, end = new.splits[row], new.splits[row + 1]
        slot = find_row(known, slots, new.values, start, end)
        if slots[slot, ROW_ID] < 0:
            slots[slot, ROW_ID] = count
            first = known.splits[count]
            for offset in range(end - start):
                known.values[first + offset] = new.values[start + offset]
            count += 1
            known.splits[count] = first + end - start
        ids[row] = slots[slot, ROW_ID]
    return count


class RowSet:
    """Gives each distinct row an id, in order of first appearance."""

    def __init__(self) -> None:
        self._store = Ragged(np.empty(64, np.int32), np.zeros(16, np.int64))
        self._count = 0
        self.slots = np.full((16, 2), -1, np.int32)

    @property
    def ragged(self) -> Ragged:
        splits = self._store.splits[: self._count + 1]
        return Ragged(self._store.values[: splits[-1]], splits)

    def add(self, rows: Ragged) -> Array:
        """Add rows and return their ids: int32 [R]."""
        needed = self._count + rows.rows
        used = self._store.splits[self._count]
        self._store = Ragged(grown(self._store.values, used + len(rows.values)), grown(self._store.splits, needed + 1))
        if 3 * needed > 2 * len(self.slots):
            self.slots = np.full((1 << (2 * needed).bit_length(), 2), -1, np.int32)
            _add_rows(self._store, self.slots, 0, self.ragged, np.empty(self._count, np.int32))
        ids = np.empty(rows.rows, np.int32)
        self._count = _add_rows(self._store, self.slots, self._count, rows, ids)
        return ids


def distinct_rows(rows: Ragged) -> tuple[Ragged, Array]:
    """The distinct rows, and the index of each row among them."""
    known = RowSet()
    ids = known.add(rows)
    return known.ragged, ids


@jit
def group_by(owners: Array, groups: int) -> tuple[Array, Array]:
    """A stable counting sort: the order that sorts `owners`, and each group's splits in it."""
    splits = np.zeros(groups + 2, np.int64)
    for owner in owners:
        splits[owner + 2] += 1
    for group in range(groups):
        splits[group + 2] += splits[group + 1]
    order = np.empty(len(owners), np.int64)
    for index in range(len(owners)):
        order[splits[owners[index] + 1]] = index
        splits[owners[index] + 1] += 1
    return order, splits[:-1]
