"""Scoring the junction of two strings."""

from tts_kernels.hashing import find
from tts_kernels.jit import inline, unsigned, wide
from tts_kernels.layout import EMPTY, FLAG_BITS, IS_LEFT, IS_RIGHT, REST_COST, STATE_LENGTH, STATE_WORDS, NgramTable


@inline
def join(lm: NgramTable, a_left: int, a_right: int, b_left: int, b_right: int) -> tuple[int, int, int]:
    """The left and right states of the string A B, and what it scores beyond A and B apart."""
    if a_left == EMPTY:
        return b_left, b_right, 0
    if b_left == EMPTY:
        return a_left, a_right, 0
    before, after = unsigned(a_right >> 1), unsigned(b_left >> 1)
    left, right = a_left & ~1, b_right & ~1
    change = -lm.right_rows[before, REST_COST] - lm.left_rows[after, REST_COST]
    context, prefixes = lm.right_rows[before, STATE_LENGTH], lm.left_rows[after, STATE_LENGTH]
    reach = context
    for j in range(prefixes):
        gram, found = wide(lm.left_rows[after, unsigned(STATE_WORDS + j)]), 0
        while found < reach:
            slot = find(lm.keys, gram << 32 | lm.right_rows[before, unsigned(STATE_WORDS + found)])
            if slot < 0:
                break
            entry = lm.entries[unsigned(slot)]
            gram = (entry & 0xFFFFFFFF) >> FLAG_BITS
            change += entry >> 32
            found += 1
            if a_left & 1 and found == context and entry & IS_LEFT:
                left = gram << 1 | (entry & b_left & (j == prefixes - 1))
            if b_right & 1 and j == prefixes - 1 and entry & IS_RIGHT:
                right = gram << 1 | (entry >> 2 & a_right & (found == context))
        reach = found  # A longer prefix can only match as much context as this one did.
        if reach == 0:
            break
    if left >> 1 != a_left >> 1:
        change += lm.left_rows[left >> 1, REST_COST] - lm.left_rows[a_left >> 1, REST_COST]
    if right >> 1 != b_right >> 1:
        change += lm.right_rows[right >> 1, REST_COST] - lm.right_rows[b_right >> 1, REST_COST]
    return left, right, change
