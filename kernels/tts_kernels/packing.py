"""Arrays in as few bits as keep them exact, from which any row can be read without the others.

A row is cut into 32-bit fields. Each is kept as its distance from its column's least, or else as its place
among the column's distinct values. The rows lie end to end in one stream of bits.
"""

from typing import NamedTuple

import numpy as np

from tts_kernels.hashing import VALUE, open_table, probe
from tts_kernels.jit import Array, grown, hot, inline, jit, unsigned, wide
from tts_kernels.ragged import Ragged, select_rows

_OFFSET, _WIDTH, _LEAST, _SHARED = range(4)  # of a field: its first bit, its bits, and what its code counts from
_MOST_SHARED = (1 << 16) - 1


class Packed(NamedTuple):
    bits: Array  # uint32 [words], with two to spare
    fields: Array  # int64 [fields, 4]
    shared: Array  # int32, the distinct values of the fields that have _SHARED set
    like: Array  # no rows, but their dtype and shape
    size: Array  # int64 [1], the number of rows

    @property
    def rows(self) -> int:
        return int(self.size[0])

    def take(self, rows: Array) -> Array:
        """Unpack some rows, which must be within the array."""
        fields = np.empty((len(rows), len(self.fields)), np.int32)
        _read(self.bits, self.fields, self.shared, np.ascontiguousarray(rows, np.int64), fields)
        return fields.reshape(-1).view(self.like.dtype).reshape(len(rows), *self.like.shape[1:])

    def unpacked(self) -> Array:
        return self.take(np.arange(self.rows))


class PackedRagged(NamedTuple):
    values: Packed
    splits: Packed

    def take(self, rows: Array) -> Ragged:
        bounds = self.splits.take((rows[:, None] + np.arange(2)).ravel())
        positions, splits = select_rows(bounds, np.arange(0, len(bounds), 2))
        return Ragged(self.values.take(positions), splits)

    def row(self, index: int) -> list[int]:
        return self.values.take(np.arange(*self.splits.take(np.arange(index, index + 2)))).tolist()

    def unpacked(self) -> Ragged:
        return Ragged(self.values.unpacked(), self.splits.unpacked())


@inline
def read_field(bits: Array, fields: Array, shared: Array, row: int, field: int) -> int:
    """One field of a Packed's row. A 64-bit number is two, its low half first."""
    last = unsigned(len(fields) - 1)
    place = row * (fields[last, _OFFSET] + fields[last, _WIDTH]) + fields[field, _OFFSET]
    pair = wide(bits[unsigned((place >> 5) + 1)]) << 32 | wide(bits[unsigned(place >> 5)])
    value = (pair >> (place & 31) & (1 << fields[field, _WIDTH]) - 1) + fields[field, _LEAST]
    return wide(shared[unsigned(value)]) if fields[field, _SHARED] else value


@hot
def _read(bits: Array, fields: Array, shared: Array, rows: Array, out: Array) -> None:
    for index in range(len(rows)):
        for field in range(len(fields)):
            out[index, field] = read_field(bits, fields, shared, rows[index], field)


@hot
def _write(codes: Array, least: int, offset: int, row_bits: int, bits: Array) -> None:
    for row in range(len(codes)):
        place = row * row_bits + offset
        pair = (wide(codes[row]) - least) << (place & 31)
        bits[unsigned(place >> 5)] |= pair & 0xFFFFFFFF
        bits[unsigned((place >> 5) + 1)] |= pair >> 32 & 0xFFFFFFFF


@hot
def _number_from(
    values: Array, start: int, table: Array, distinct: Array, count: int, places: Array
) -> tuple[int, int]:
    """Number values until `distinct` is full. Returns where it stopped, and the new count."""
    for index in range(start, len(values)):
        slot = probe(table, wide(values[index]) & 0xFFFFFFFF)
        if table[slot, VALUE] < 0:
            if count == len(distinct):
                return index, count
            table[slot, VALUE], distinct[count] = count, values[index]
            count += 1
        places[index] = table[slot, VALUE]
    return len(values), count


@jit
def numbered(values: Array, most: int) -> tuple[Array, Array]:
    """The distinct values of int32 [N] by first appearance, and each value's place among them.

    It may give up, with places that mean nothing, once it has found more than `most`.
    """
    distinct, places, done, count = np.empty(0, np.int32), np.empty(len(values), np.int32), 0, 0
    while done < len(values) and count <= most:
        distinct = grown(distinct, max(4 * count, min(len(values), 4096)))
        table = open_table(2 * len(distinct))
        for place in range(count):
            table[probe(table, wide(distinct[place]) & 0xFFFFFFFF), VALUE] = place
        done, count = _number_from(values, done, table, distinct, count, places)
    return distinct[:count], places


def _coded(column: Array, may_share: bool) -> tuple[Array, int, int, Array | None]:
    """A column's codes, the least of them, their width, and the values that they stand for if they are places."""
    column = np.ascontiguousarray(column)
    least, greatest = (int(column.min()), int(column.max())) if len(column) else (0, 0)
    width = (greatest - least).bit_length()
    if may_share and width:
        distinct, places = numbered(column, _MOST_SHARED)
        narrower = (len(distinct) - 1).bit_length()
        if len(distinct) <= _MOST_SHARED and 32 * len(distinct) < (width - narrower) * len(column):
            return places, 0, narrower, distinct
    return column, least, width, None


def pack(array: Array) -> Packed:
    """Pack an array of 32-bit or 64-bit numbers, bit for bit."""
    count = int(np.prod(array.shape[1:])) * array.itemsize // 4
    columns = np.ascontiguousarray(array).reshape(-1).view(np.int32).reshape(len(array), count).T
    fields, shared, row_bits = np.zeros((count, 4), np.int64), np.empty(0, np.int32), 0
    waiting = []  # No field can be written until every width is known.
    for field, column in enumerate(columns):
        codes, least, width, distinct = _coded(column, array.dtype.kind == "f")
        fields[field] = row_bits, width, least if distinct is None else len(shared), distinct is not None
        waiting.append((column if distinct is None else codes.astype(np.uint16), least, row_bits))
        shared, row_bits = shared if distinct is None else np.append(shared, distinct), row_bits + width
    bits = np.zeros(len(array) * row_bits // 32 + 2, np.uint32)
    for codes, least, offset in waiting:
        _write(np.ascontiguousarray(codes, np.int32), least, offset, row_bits, bits)
    return Packed(bits, fields, shared, np.empty((0, *array.shape[1:]), array.dtype), np.full(1, len(array), np.int64))


def pack_ragged(ragged: Ragged) -> PackedRagged:
    return PackedRagged(pack(ragged.values), pack(ragged.splits))
