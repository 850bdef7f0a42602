"""Exact maps from 64-bit keys. Keys are stored whole, so a collision never gives a wrong answer.

Saved models hold cuckoo tables, so where `find` looks for a key is part of their format.
"""

import numpy as np

from tts_kernels.jit import Array, hot, inline, jit, prefetch, unsigned, wide

FIRST_MULTIPLIER = 0x2545F4914F6CDD1D
SECOND_MULTIPLIER = 0x5851F42D4C957F2D
NO_KEY = -1


@inline
def scramble(key: int, multiplier: int) -> int:
    # The product is unsigned because Numba takes signed overflow to be impossible, and optimises on that.
    return wide(np.uint64(key ^ (key >> 29)) * np.uint64(multiplier))


@inline
def slot_of(key: int, multiplier: int, size: int) -> int:
    return (((scramble(key, multiplier) >> 32) & 0x7FFFFFFF) * size) >> 31


@inline
def hash_row(seed: int, values: Array, start: int, end: int) -> int:
    code = scramble(seed, FIRST_MULTIPLIER)
    for position in range(start, end):
        code = scramble(code ^ values[position], FIRST_MULTIPLIER)
    return code ^ (code >> 29)


@inline
def _second_slot(key: int, size: int) -> int:
    """A key's other slot. It is mixed twice, as plain products crowd keys on a grid, like a few words' n-grams."""
    return slot_of(scramble(key, FIRST_MULTIPLIER), SECOND_MULTIPLIER, size)


@inline
def find(keys: Array, key: int) -> int:
    """The slot of `key` in a cuckoo table, or -1."""
    first = slot_of(key, FIRST_MULTIPLIER, len(keys))
    second = _second_slot(key, len(keys))
    return ((first + 1) * (keys[unsigned(first)] == key) | (second + 1) * (keys[unsigned(second)] == key)) - 1


@inline
def prefetch_key(keys: Array, key: int) -> None:
    """Start the reads that `find` will make."""
    prefetch(keys, slot_of(key, FIRST_MULTIPLIER, len(keys)))
    prefetch(keys, _second_slot(key, len(keys)))


@hot
def _place(keys: Array, values: Array, slot_keys: Array, slot_values: Array) -> bool:
    size = len(slot_keys)
    for index in range(len(keys)):
        key, value = keys[index], values[index]
        slot = slot_of(key, FIRST_MULTIPLIER, size)
        if slot_keys[slot] != NO_KEY:
            slot = _second_slot(key, size)
        for _ in range(500):
            key, slot_keys[slot] = slot_keys[slot], key
            value, slot_values[slot] = slot_values[slot], value
            if key == NO_KEY:
                break
            first = slot_of(key, FIRST_MULTIPLIER, size)
            slot = first if slot != first else _second_slot(key, size)
        if key != NO_KEY:
            return False
    return True


def cuckoo_table(keys: Array, values: Array) -> tuple[Array, Array]:
    """Lay out distinct non-negative int64 keys, and their values, so that a look-up is two reads.

    A fixed number of reads is what lets one table serve tensor operations, Warp and Numba.
    """
    size = int(2.1 * len(keys)) + 8
    for _ in range(80):
        slot_keys, slot_values = np.full(size, NO_KEY, np.int64), np.zeros(size, values.dtype)
        if _place(keys, values, slot_keys, slot_values):
            return slot_keys, slot_values
        size += size // 32 + 1
    raise ValueError("the keys of a hash table are not distinct")


KEY, VALUE = range(2)  # The columns of an open-addressed table.


@jit
def open_table(capacity: int) -> Array:
    """An empty table for `probe`: int64 [slots, 2] of key and value, both -1."""
    return np.full((capacity + capacity // 2 + 8, 2), NO_KEY, np.int64)


@inline
def probe(table: Array, key: int) -> int:
    """The slot of `key` in an open-addressed table. A new key is entered, with the value -1."""
    slot = slot_of(key, FIRST_MULTIPLIER, len(table))
    while table[slot, KEY] != key and table[slot, KEY] != NO_KEY:
        slot = slot + 1 if slot + 1 < len(table) else 0
    table[slot, KEY] = key
    return slot
