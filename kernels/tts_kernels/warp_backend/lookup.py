"""Hash look-ups, ragged rows, pools and fixed point, as the other kernels use them."""

import warp as wp

from tts_kernels import hashing, layout
from tts_kernels.warp_backend.native import Ints, Longs

FIRST_MULTIPLIER = wp.constant(wp.uint64(hashing.FIRST_MULTIPLIER))
SECOND_MULTIPLIER = wp.constant(wp.uint64(hashing.SECOND_MULTIPLIER))
LOWEST = wp.constant(wp.int64(-(1 << 62)))
_LARGEST_SCORE = wp.constant(wp.float64(layout.LARGEST_SCORE))


@wp.struct
class Rows:
    """A Ragged."""

    values: Ints
    splits: Longs


@wp.func
def row_of(splits: Longs, row: int) -> tuple[int, int]:
    """Where a row starts and ends."""
    return int(splits[row]), int(splits[row + 1])


@wp.func
def pair_key(high: int, low: int) -> wp.int64:
    return wp.int64(high) << wp.int64(32) | wp.int64(low)


@wp.func
def scramble(key: wp.int64, multiplier: wp.uint64) -> wp.int64:
    return wp.int64(wp.uint64(key ^ (key >> wp.int64(29))) * multiplier)


@wp.func
def slot_of(key: wp.int64, multiplier: wp.uint64, size: int) -> int:
    share = (scramble(key, multiplier) >> wp.int64(32)) & wp.int64(0x7FFFFFFF)
    return int((share * wp.int64(size)) >> wp.int64(31))


@wp.func
def next_slot(slot: int, size: int) -> int:
    return slot + 1 if slot + 1 < size else 0


@wp.func
def find(keys: Longs, key: wp.int64) -> int:
    """The slot of `key` in a cuckoo table, or -1. Both reads are always made, so that they overlap."""
    first = slot_of(key, FIRST_MULTIPLIER, keys.shape[0])
    second = slot_of(scramble(key, FIRST_MULTIPLIER), SECOND_MULTIPLIER, keys.shape[0])
    return wp.where(keys[second] == key, second, wp.where(keys[first] == key, first, -1))


@wp.func
def claim(used: Longs, pool: int, amount: wp.int64, capacity: int) -> int:
    """The start of `amount` fresh places, or -1. A count past the capacity tells the host to try a larger pool."""
    start = wp.atomic_add(used, pool, amount)
    return int(start) if start + amount <= wp.int64(capacity) else -1


@wp.func
def to_fixed_point(score: wp.float64, scale: wp.float64) -> wp.int64:
    return wp.int64(wp.clamp(wp.rint(score * scale), -_LARGEST_SCORE, _LARGEST_SCORE))
