"""Scoring many junctions at once.

Candidates share their first and last words, so most junctions repeat a recent one and come from a small cache.
The others go through several short passes, in each of which the reads of the language model overlap.
"""

from typing import NamedTuple

import numpy as np

from tts_kernels.hashing import FIRST_MULTIPLIER, NO_KEY, find, prefetch_key
from tts_kernels.jit import Array, Record, hot, inline, prefetch, unsigned, wide
from tts_kernels.layout import EMPTY, FLAG_BITS, REST_COST, STATE_WORDS, NgramTable
from tts_kernels.numba_backend.ngram import join

_CACHE_BITS = 14

# The states of a string that is to follow a candidate.
_JUNCTION = np.dtype([("candidate", np.uint32), ("left", np.int32), ("right", np.int32)], align=True)
_MISS = np.dtype([("key", np.int64), ("bigram", np.int64)], align=True)  # `bigram` is a key, and later its slot.
_CACHED = np.dtype([("key", np.int64), ("change", np.int64), ("left", np.int32), ("right", np.int32)], align=True)


class Junctions(NamedTuple):
    waiting: Array  # _JUNCTION [P]
    keys: Array  # int64 [P]
    is_missing: Array  # bool [P]
    misses: Array  # _MISS [P]
    cache: Array  # _CACHED, direct-mapped

    @staticmethod
    def with_room(count: int) -> "Junctions":
        cache = np.empty(1 << _CACHE_BITS, _CACHED)
        cache["key"] = NO_KEY
        waiting, keys, is_missing, misses = (np.empty(count, kind) for kind in (_JUNCTION, np.int64, np.bool_, _MISS))
        return Junctions(waiting, keys, is_missing, misses, cache)


@inline
def _key(before: Record, after: Record) -> int:
    """A junction's cache key. An outer state matters only if it grows, and is then the inner one's n-gram."""
    return (wide(before.right) << 1 | before.left & 1) << 32 | wide(after.left) << 1 | after.right & 1


@inline
def _states(key: int) -> tuple[int, int, int, int]:
    """The left and right states of two strings that have this key."""
    a_right, b_left = key >> 33, (key & 0xFFFFFFFF) >> 1
    return a_right & ~1 | key >> 32 & 1, a_right, b_left, b_left & ~1 | key & 1


@inline
def _slot(key: int) -> int:
    return unsigned(key) * unsigned(FIRST_MULTIPLIER) >> unsigned(64 - _CACHE_BITS)


@inline
def _compute(lm: NgramTable, cache: Array, key: int) -> None:
    cached, (a_left, a_right, b_left, b_right) = cache[_slot(key)], _states(key)
    cached.key = key
    cached.left, cached.right, cached.change = join(lm, a_left, a_right, b_left, b_right)


@inline
def _settle_without_bigram(lm: NgramTable, cache: Array, misses: Array) -> int:
    """Cache each miss as if no n-gram crossed it. Those that one does cross move to the front, and are counted."""
    word = min(STATE_WORDS, lm.left_rows.shape[1] - 1)  # A unigram model's states have no words.
    for miss in misses:
        a_left, a_right, b_left, b_right = _states(miss.key)
        before, after, cached = unsigned(a_right >> 1), unsigned(b_left >> 1), cache[_slot(miss.key)]
        cached.key, cached.left, cached.right = miss.key, a_left & ~1, b_right & ~1
        cached.change = -lm.right_rows[before, REST_COST] - lm.left_rows[after, REST_COST]
        miss.bigram = wide(lm.left_rows[after, word]) << 32 | lm.right_rows[before, word]
        prefetch_key(lm.keys, miss.bigram)
    for miss in misses:
        miss.bigram = find(lm.keys, miss.bigram)
    crossed = 0
    for miss in misses:
        key, slot, kept = miss.key, miss.bigram, misses[unsigned(crossed)]
        a_left, _, b_left, _ = _states(key)
        kept.key, kept.bigram = key, max(slot, 0)
        prefetch(lm.entries, kept.bigram)
        crossed += (slot >= 0) | (a_left == EMPTY) | (b_left == EMPTY)
    return crossed


@inline
def _prefetch_trigrams(lm: NgramTable, crossed: Array) -> None:
    if lm.left_rows.shape[1] <= STATE_WORDS + 1:
        return
    for miss in crossed:
        _, a_right, b_left, _ = _states(miss.key)
        before, after = unsigned(a_right >> 1), unsigned(b_left >> 1)
        bigram = (lm.entries[unsigned(miss.bigram)] & 0xFFFFFFFF) >> FLAG_BITS
        prefetch_key(lm.keys, bigram << 32 | lm.right_rows[before, STATE_WORDS + 1])
        prefetch_key(lm.keys, wide(lm.left_rows[after, STATE_WORDS + 1]) << 32 | lm.right_rows[before, STATE_WORDS])


@hot
def join_all(lm: NgramTable, candidates: Array, junctions: Junctions, count: int) -> None:
    """Append to a candidate the string of each of the first `count` waiting junctions."""
    waiting, keys, is_missing, misses, cache = junctions
    for index, after in enumerate(waiting[:count]):
        key = keys[unsigned(index)] = _key(candidates[after.candidate], after)
        prefetch(cache, _slot(key))
    # Where a store goes never depends on what was just read, as later reads would have to wait for it.
    for index, key in enumerate(keys[:count]):
        is_missing[unsigned(index)] = cache[_slot(key)].key != key
        cache[_slot(key)].key = key  # A repeat in this call is no second miss.
    missed = 0
    for index, key in enumerate(keys[:count]):
        misses[unsigned(missed)].key = key
        missed += is_missing[unsigned(index)]
    crossed = misses[: _settle_without_bigram(lm, cache, misses[:missed])]
    _prefetch_trigrams(lm, crossed)
    for miss in crossed:
        _compute(lm, cache, miss.key)
    for index, after in enumerate(waiting[:count]):
        before, key = candidates[after.candidate], keys[unsigned(index)]
        cached = cache[_slot(key)]
        if cached.key != key:  # Another junction of this call took its place.
            _compute(lm, cache, key)
        left, right, outer_left, outer_right = cached.left, cached.right, before.left, after.right
        before.score += cached.change
        before.left = left if outer_left & 1 else outer_left
        before.right = right if outer_right & 1 else outer_right
