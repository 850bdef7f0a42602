"""Scoring the junction of two strings. A string's states are a pair, left and right."""

import warp as wp

from tts_kernels.layout import EMPTY, FLAG_BITS, IS_LEFT, IS_RIGHT, REST_COST, STATE_LENGTH, STATE_WORDS
from tts_kernels.warp_backend.lookup import find, pair_key
from tts_kernels.warp_backend.native import Ints, Longs


@wp.struct
class Ngrams:
    """An NgramTable."""

    keys: Longs
    entries: Longs
    left_rows: Ints
    right_rows: Ints
    width: int  # of a row


@wp.func
def _rest_cost(rows: Ints, width: int, state: int) -> wp.int64:
    return wp.int64(rows[(state >> 1) * width + REST_COST])


@wp.func
def join(lm: Ngrams, a: wp.vec2i, b: wp.vec2i) -> tuple[wp.vec2i, wp.int64]:
    """The states of the string A B, and what it scores beyond A and B apart."""
    if a[0] == EMPTY:
        return b, wp.int64(0)
    if b[0] == EMPTY:
        return a, wp.int64(0)
    before, after = (a[1] >> 1) * lm.width, (b[0] >> 1) * lm.width
    context = lm.right_rows[before + STATE_LENGTH]
    prefixes = lm.left_rows[after + STATE_LENGTH]
    left, right = a[0] & ~1, b[1] & ~1
    change = -_rest_cost(lm.right_rows, lm.width, a[1]) - _rest_cost(lm.left_rows, lm.width, b[0])
    reach, prefix = int(context), int(0)
    while prefix < prefixes and reach > 0:
        gram, found = int(lm.left_rows[after + STATE_WORDS + prefix]), int(0)
        all_of_b = int(prefix == prefixes - 1)
        while found < reach:
            slot = find(lm.keys, pair_key(gram, lm.right_rows[before + STATE_WORDS + found]))
            if slot < 0:
                break
            entry = lm.entries[slot]
            flags = int(entry & wp.int64((1 << FLAG_BITS) - 1))
            gram = int(wp.uint32(entry) >> wp.uint32(FLAG_BITS))
            change += entry >> wp.int64(32)
            found += 1
            all_of_a = int(found == context)
            if a[0] & all_of_a != 0 and flags & IS_LEFT != 0:
                left = gram << 1 | (flags & b[0] & all_of_b)
            if b[1] & all_of_b != 0 and flags & IS_RIGHT != 0:
                right = gram << 1 | (flags >> 2 & a[1] & all_of_a)
        reach = found  # A longer prefix can only match as much context as this one did.
        prefix += 1
    if left >> 1 != a[0] >> 1:
        change += _rest_cost(lm.left_rows, lm.width, left) - _rest_cost(lm.left_rows, lm.width, a[0])
    if right >> 1 != b[1] >> 1:
        change += _rest_cost(lm.right_rows, lm.width, right) - _rest_cost(lm.right_rows, lm.width, b[1])
    return wp.vec2i(left, right), change
