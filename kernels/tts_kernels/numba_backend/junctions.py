"""Scoring many junctions at once.

Candidates share their first and last words, so most junctions repeat a recent one and come from a small cache.
The others do what `join` does, but all together, one look-up a round. So their reads of the language model overlap,
and no branch waits for one.
"""

from typing import NamedTuple

import numpy as np

from tts_kernels.hashing import FIRST_MULTIPLIER, NO_KEY, find, prefetch_key
from tts_kernels.jit import Array, Record, hot, inline, prefetch, unsigned, wide
from tts_kernels.layout import EMPTY, FLAG_BITS, IS_LEFT, IS_RIGHT, REST_COST, STATE_LENGTH, STATE_WORDS, NgramTable
from tts_kernels.numba_backend.ngram import join
from tts_kernels.numba_backend.select import either

_CACHE_BITS = 14

# The states of a string that is to follow a candidate.
JUNCTION = np.dtype([("candidate", np.uint32), ("left", np.int32), ("right", np.int32)], align=True)
# A junction that the cache lacks, part of the way through the loops of `join`.
_MISS = np.dtype(
    [
        ("key", np.int64),
        ("change", np.int64),
        ("query", np.int64),  # the key of the next n-gram to look up, and then its slot
        ("left", np.int32),
        ("right", np.int32),
        ("prefix", np.int32),  # of the second string, by its length less one
        ("found", np.int32),  # how many words before that prefix have made an n-gram with it
        ("reach", np.int32),  # and how many can
    ],
    align=True,
)
_CACHED = np.dtype([("key", np.int64), ("change", np.int64), ("left", np.int32), ("right", np.int32)], align=True)


class Junctions(NamedTuple):
    """Space for one call of `join_all`, and the cache that the calls share."""

    keys: Array  # int64 [P]
    is_missing: Array  # bool [P]
    misses: Array  # _MISS [P]
    crossed: Array  # uint32 [P], the misses that a bigram crosses
    live: Array  # uint32 [P], those that may have more to look up
    hits: Array  # uint32 [P], those whose latest look-up found an n-gram
    cache: Array  # _CACHED, direct-mapped

    @staticmethod
    def with_room(count: int) -> "Junctions":
        cache = np.empty(1 << _CACHE_BITS, _CACHED)
        cache["key"] = NO_KEY
        keys, is_missing, misses = (np.empty(count, kind) for kind in (np.int64, np.bool_, _MISS))
        crossed, live, hits = np.empty((3, count), np.uint32)
        return Junctions(keys, is_missing, misses, crossed, live, hits, cache)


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
def _state_word(rows: Array, state: int, place: int) -> int:
    """A word or a prefix from a state's row. Past the row's end, the value is of no use."""
    return wide(rows[unsigned(state >> 1), unsigned(min(STATE_WORDS + place, rows.shape[1] - 1))])


@inline
def _ask_first(lm: NgramTable, miss: Record) -> None:
    """Score a miss as if no n-gram crossed it, and ask for the bigram that would."""
    a_left, a_right, b_left, b_right = _states(miss.key)
    before, after = unsigned(a_right >> 1), unsigned(b_left >> 1)
    miss.change = -lm.right_rows[before, REST_COST] - lm.left_rows[after, REST_COST]
    miss.left, miss.right, miss.prefix, miss.found = a_left & ~1, b_right & ~1, 0, 0
    miss.reach = lm.right_rows[before, STATE_LENGTH]
    miss.query = _state_word(lm.left_rows, b_left, 0) << 32 | _state_word(lm.right_rows, a_right, 0)
    prefetch_key(lm.keys, miss.query)


@inline
def _add_gram(lm: NgramTable, miss: Record) -> None:
    """Take in the n-gram that was found, and leave its id in `query`."""
    a_left, a_right, b_left, b_right = _states(miss.key)
    entry = lm.entries[unsigned(miss.query)]
    gram = miss.query = (entry & 0xFFFFFFFF) >> FLAG_BITS
    miss.change += entry >> 32
    miss.found += 1
    has_all_before = miss.found == lm.right_rows[unsigned(a_right >> 1), STATE_LENGTH]
    has_all_after = miss.prefix + 1 == lm.left_rows[unsigned(b_left >> 1), STATE_LENGTH]
    left, right = gram << 1 | entry & b_left & has_all_after, gram << 1 | entry >> 2 & a_right & has_all_before
    miss.left = either(a_left & has_all_before & (entry & IS_LEFT != 0), left, miss.left)
    miss.right = either(b_right & has_all_after & (entry & IS_RIGHT != 0), right, miss.right)


@inline
def _ask_next(lm: NgramTable, miss: Record) -> bool:
    """Ask for one more word before the n-gram in `query`, or else start on the next prefix. False at the end."""
    _, a_right, b_left, _ = _states(miss.key)
    turns = (miss.query < 0) | (miss.found == miss.reach)
    miss.prefix += turns
    miss.reach, miss.found = either(turns, miss.found, miss.reach), either(turns, 0, miss.found)
    gram = either(turns, _state_word(lm.left_rows, b_left, miss.prefix), miss.query)
    miss.query = gram << 32 | _state_word(lm.right_rows, a_right, miss.found)
    return miss.prefix < lm.left_rows[unsigned(b_left >> 1), STATE_LENGTH]


@inline
def _store(lm: NgramTable, cache: Array, miss: Record) -> None:
    """Cache a finished miss, with the rest costs of any state that has grown."""
    a_left, _, _, b_right = _states(miss.key)
    cached, change = cache[_slot(miss.key)], miss.change
    left_rests, right_rests = lm.left_rows[:, REST_COST], lm.right_rows[:, REST_COST]
    change += wide(left_rests[unsigned(miss.left >> 1)]) - left_rests[unsigned(a_left >> 1)]
    change += wide(right_rests[unsigned(miss.right >> 1)]) - right_rests[unsigned(b_right >> 1)]
    cached.key, cached.change, cached.left, cached.right = miss.key, change, miss.left, miss.right


@inline
def _look_up_bigrams(lm: NgramTable, cache: Array, misses: Array, crossed: Array) -> int:
    """Cache each miss as if no n-gram crossed it. Those that one does cross are listed, and counted."""
    for miss in misses:
        _, a_right, b_left, _ = _states(miss.key)
        prefetch(lm.right_rows, a_right >> 1)
        prefetch(lm.left_rows, b_left >> 1)
    for miss in misses:
        _ask_first(lm, miss)
    for miss in misses:
        miss.query = find(lm.keys, miss.query)
    count = 0
    for index, miss in enumerate(misses):
        a_left, _, b_left, _ = _states(miss.key)
        cached = cache[_slot(miss.key)]
        cached.key = NO_KEY if (a_left == EMPTY) | (b_left == EMPTY) else miss.key  # An empty string is left to `join`.
        cached.change, cached.left, cached.right = miss.change, miss.left, miss.right
        prefetch(lm.entries, max(miss.query, 0))
        crossed[unsigned(count)] = index
        count += miss.query >= 0
    return count


@inline
def _look_up_longer_grams(lm: NgramTable, junctions: Junctions, crossings: int) -> None:
    """Take the crossed misses to the end of their loops. In a round, each adds what it found and asks once more."""
    misses, live, hits = junctions.misses, junctions.live, junctions.hits
    for place, index in enumerate(junctions.crossed[:crossings]):
        live[unsigned(place)] = hits[unsigned(place)] = index
    count = found = crossings
    while count:
        for index in hits[:found]:
            _add_gram(lm, misses[index])
        asking = 0
        for index in live[:count]:
            live[unsigned(asking)] = index
            asking += _ask_next(lm, misses[index])
        for index in live[:asking]:
            prefetch_key(lm.keys, misses[index].query)
        for index in live[:asking]:
            misses[index].query = find(lm.keys, misses[index].query)
        count = found = 0
        for index in live[:asking]:
            miss = misses[index]
            prefetch(lm.entries, max(miss.query, 0))
            live[unsigned(count)] = hits[unsigned(found)] = index
            found += miss.query >= 0
            count += (miss.query >= 0) | (miss.found > 0)


@hot
def _compute_all(lm: NgramTable, junctions: Junctions, missed: int) -> None:
    misses, cache = junctions.misses, junctions.cache
    crossings = _look_up_bigrams(lm, cache, misses[:missed], junctions.crossed)
    _look_up_longer_grams(lm, junctions, crossings)
    for index in junctions.crossed[:crossings]:
        a_left, _, _, b_right = _states(misses[index].key)
        prefetch(lm.left_rows, misses[index].left >> 1)
        prefetch(lm.right_rows, misses[index].right >> 1)
        prefetch(lm.left_rows, a_left >> 1)
        prefetch(lm.right_rows, b_right >> 1)
    for index in junctions.crossed[:crossings]:
        _store(lm, cache, misses[index])


@hot
def join_all(lm: NgramTable, candidates: Array, waiting: Array, junctions: Junctions) -> None:
    """Append to a candidate the string of each waiting JUNCTION."""
    keys, is_missing, cache = junctions.keys[: len(waiting)], junctions.is_missing, junctions.cache
    for index, after in enumerate(waiting):
        key = keys[unsigned(index)] = _key(candidates[after.candidate], after)
        prefetch(cache, _slot(key))
    # Where a store goes never depends on what was just read, as later reads would have to wait for it.
    for index, key in enumerate(keys):
        is_missing[unsigned(index)] = cache[_slot(key)].key != key
        cache[_slot(key)].key = key  # A repeat in this call is no second miss.
    missed = 0
    for index, key in enumerate(keys):
        junctions.misses[unsigned(missed)].key = key
        missed += is_missing[unsigned(index)]
    _compute_all(lm, junctions, missed)
    for index, after in enumerate(waiting):
        before, key = candidates[after.candidate], keys[unsigned(index)]
        cached = cache[_slot(key)]
        if cached.key != key:  # It has an empty string, or another junction of this call took its place.
            _compute(lm, cache, key)
        left, right, outer_left, outer_right = cached.left, cached.right, before.left, after.right
        before.score += cached.change
        before.left = either(outer_left & 1, left, outer_left)
        before.right = either(outer_right & 1, right, outer_right)
