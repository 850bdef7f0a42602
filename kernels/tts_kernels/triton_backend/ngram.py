"""N-gram look-ups and junction scores in one kernel, with one junction in each lane."""

import torch
import triton
import triton.language as tl
from torch import Tensor

from tts_kernels import hashing, layout

BLOCK = 256
_FIRST = tl.constexpr(hashing.FIRST_MULTIPLIER)
_SECOND = tl.constexpr(hashing.SECOND_MULTIPLIER)
_EMPTY = tl.constexpr(layout.EMPTY)
_FLAG_BITS = tl.constexpr(layout.FLAG_BITS)
_IS_LEFT = tl.constexpr(layout.IS_LEFT)
_IS_RIGHT = tl.constexpr(layout.IS_RIGHT)


@triton.jit(do_not_specialize=["slots", "count"])
def join_kernel(
    keys: tl.tensor,
    entries: tl.tensor,
    left_rows: tl.tensor,
    right_rows: tl.tensor,
    states: tl.tensor,
    out: tl.tensor,
    slots: tl.tensor,
    count: tl.tensor,
    WIDTH: tl.constexpr,
    BLOCK: tl.constexpr,
) -> None:
    lane = tl.program_id(0).to(tl.int64) * BLOCK + tl.arange(0, BLOCK)
    live = lane < count
    stride = count.to(tl.int64)
    a_left = tl.load(states + lane, mask=live, other=0)
    a_right = tl.load(states + stride + lane, mask=live, other=0)
    b_left = tl.load(states + 2 * stride + lane, mask=live, other=0)
    b_right = tl.load(states + 3 * stride + lane, mask=live, other=0)
    before = right_rows + (a_right >> 1) * (WIDTH + 2)
    after = left_rows + (b_left >> 1) * (WIDTH + 2)
    context, prefixes = tl.load(before + 1), tl.load(after + 1)
    left, right = (a_left >> 1) << 1, (b_right >> 1) << 1
    change = -tl.load(before).to(tl.int64) - tl.load(after).to(tl.int64)
    for j in tl.static_range(WIDTH):
        gram = tl.load(after + 2 + j).to(tl.int64)
        alive = live & (prefixes > j)
        all_of_b = (prefixes == j + 1).to(tl.int64)
        for i in tl.static_range(WIDTH - j):
            alive = alive & (context > i)
            key = (gram << 32) | tl.load(before + 2 + i, mask=alive, other=0).to(tl.int64)
            mixed = key ^ (key >> 29)
            first = ((((mixed * _FIRST) >> 32) & 0x7FFFFFFF) * slots) >> 31
            second = ((((mixed * _SECOND) >> 32) & 0x7FFFFFFF) * slots) >> 31
            in_first = tl.load(keys + first, mask=alive, other=-1) == key
            in_second = tl.load(keys + second, mask=alive, other=-1) == key
            alive = alive & (in_first | in_second)
            entry = tl.load(entries + tl.where(in_first, first, second), mask=alive, other=0)
            gram = (entry - ((entry >> 32) << 32)) >> _FLAG_BITS
            change += entry >> 32
            all_of_a = (context == i + 1).to(tl.int64)
            longer = ((a_left & all_of_a) != 0) & ((entry & _IS_LEFT) != 0)
            left = tl.where(longer, (gram << 1) | (entry & b_left & all_of_b), left)
            longer = ((b_right & all_of_b) != 0) & ((entry & _IS_RIGHT) != 0)
            right = tl.where(longer, (gram << 1) | ((entry >> 2) & a_right & all_of_a), right)
    change += tl.load(left_rows + (left >> 1) * (WIDTH + 2)).to(tl.int64)
    change -= tl.load(left_rows + (a_left >> 1) * (WIDTH + 2)).to(tl.int64)
    change += tl.load(right_rows + (right >> 1) * (WIDTH + 2)).to(tl.int64)
    change -= tl.load(right_rows + (b_right >> 1) * (WIDTH + 2)).to(tl.int64)
    a_empty, b_empty = a_left == _EMPTY, b_left == _EMPTY
    tl.store(out + lane, tl.where(a_empty, b_left, tl.where(b_empty, a_left, left)), mask=live)
    tl.store(out + stride + lane, tl.where(a_empty, b_right, tl.where(b_empty, a_right, right)), mask=live)
    tl.store(out + 2 * stride + lane, tl.where(a_empty | b_empty, 0, change), mask=live)


def join(
    lm: layout.NgramTable, a_left: Tensor, a_right: Tensor, b_left: Tensor, b_right: Tensor
) -> tuple[Tensor, Tensor, Tensor]:
    states, count = torch.stack([a_left, a_right, b_left, b_right]), len(a_left)
    out = states.new_empty((3, count))
    if count:
        with torch.cuda.device_of(out):
            join_kernel[(triton.cdiv(count, BLOCK),)](
                *lm, states, out, len(lm.keys), count, WIDTH=lm.left_rows.shape[1] - 2, BLOCK=BLOCK
            )
    return out[0], out[1], out[2]
