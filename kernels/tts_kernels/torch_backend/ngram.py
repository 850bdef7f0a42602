"""Hash look-ups and junction scores for many strings at once."""

import torch
from torch import Tensor

from tts_kernels.hashing import FIRST_MULTIPLIER, SECOND_MULTIPLIER
from tts_kernels.layout import EMPTY, FLAG_BITS, IS_LEFT, IS_RIGHT, REST_COST, NgramTable


def find(keys: Tensor, wanted: Tensor) -> tuple[Tensor, Tensor]:
    """Look up int64 [N] keys in a cuckoo table: a slot int64 [N], and whether the key is there."""
    once = (wanted ^ (wanted >> 29)) * FIRST_MULTIPLIER
    twice = (once ^ (once >> 29)) * SECOND_MULTIPLIER
    first, second = (((code >> 32) & 0x7FFFFFFF) * len(keys) >> 31 for code in (once, twice))
    slot = torch.where(keys[first] == wanted, first, second)
    return slot, keys[slot] == wanted


def join(
    lm: NgramTable, a_left: Tensor, a_right: Tensor, b_left: Tensor, b_right: Tensor
) -> tuple[Tensor, Tensor, Tensor]:
    """The states of each string A B, and what it scores beyond A and B apart. All are int64 [N]."""
    before, after = (
        rows.index_select(0, states >> 1).long().t().contiguous()  # [order + 1, N]
        for rows, states in ((lm.right_rows, a_right), (lm.left_rows, b_left))
    )
    context, prefixes = before[1], after[1]
    left, right = a_left & ~1, b_right & ~1
    change = -before[0] - after[0]
    left_grows, right_grows = (a_left & 1).bool(), (b_right & 1).bool()
    width = len(before) - 2
    for j in range(width):
        gram, alive, all_of_b = after[2 + j], prefixes > j, prefixes == j + 1
        for i in range(width - j):
            slot, found = find(lm.keys, gram << 32 | before[2 + i])
            alive = alive & found & (context > i)
            entry = lm.entries[slot] * alive
            gram = (entry & 0xFFFFFFFF) >> FLAG_BITS
            change += entry >> 32
            all_of_a = context == i + 1
            longer = left_grows & all_of_a & (entry & IS_LEFT).bool()
            left = torch.where(longer, gram << 1 | (entry & b_left & all_of_b), left)
            longer = right_grows & all_of_b & (entry & IS_RIGHT).bool()
            right = torch.where(longer, gram << 1 | (entry >> 2 & a_right & all_of_a), right)
    change += lm.left_rows[left >> 1, REST_COST].long() - lm.left_rows[a_left >> 1, REST_COST]
    change += lm.right_rows[right >> 1, REST_COST].long() - lm.right_rows[b_right >> 1, REST_COST]
    a_empty, b_empty = a_left == EMPTY, b_left == EMPTY
    return (
        torch.where(a_empty, b_left, torch.where(b_empty, a_left, left)),
        torch.where(a_empty, b_right, torch.where(b_empty, a_right, right)),
        change * ~(a_empty | b_empty),
    )
