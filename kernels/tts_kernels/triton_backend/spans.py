"""Products of charts, read in place. Only cells on or above the diagonal are computed, or read."""

import torch
import triton
import triton.language as tl
from torch import Tensor

TILE = 16


@triton.jit(do_not_specialize=["size"])
def multiply_kernel(
    x: tl.tensor,
    a: tl.tensor,
    y: tl.tensor,
    b: tl.tensor,
    out: tl.tensor,
    size: tl.tensor,
    TRANSPOSED: tl.constexpr,
    TILE: tl.constexpr,
) -> None:
    product = tl.program_id(0).to(tl.int64)
    top, side = tl.program_id(1) * TILE, tl.program_id(2) * TILE
    i, j = top + tl.arange(0, TILE), side + tl.arange(0, TILE)
    left = x + tl.load(a + product) * size * size
    right = y + tl.load(b + product) * size * size
    # Both operands are upper triangular, which bounds the k that can reach this tile.
    if TRANSPOSED == 0:
        k, end = top * 0, top + TILE
    elif TRANSPOSED == 1:
        k, end = side, size
    else:
        k, end = top, side + TILE
    end = tl.where(side < top, 0, tl.minimum(end, size))
    total = tl.zeros((TILE, TILE), tl.float64)
    while k < end:  # Outer products, because tl.dot takes float64 only in some versions and on some cards.
        column = tl.load(left + (k * size + i if TRANSPOSED == 0 else i * size + k), mask=i < size, other=0.0)
        row = tl.load(right + (j * size + k if TRANSPOSED == 1 else k * size + j), mask=j < size, other=0.0)
        total += column[:, None] * row[None, :]
        k += 1
    cells = out + product * size * size + i[:, None] * size + j[None, :]
    total = tl.where(i[:, None] <= j[None, :], total, 0.0)
    tl.store(cells, total, mask=(i[:, None] < size) & (j[None, :] < size))


def multiply(x: Tensor, a: Tensor, y: Tensor, b: Tensor, transposed: int) -> Tensor:
    size = x.shape[1]
    out, tiles = x.new_empty((len(a), size, size)), triton.cdiv(size, TILE)
    if len(a):
        with torch.cuda.device_of(out):
            multiply_kernel[(len(a), tiles, tiles)](
                x, a.contiguous(), y, b.contiguous(), out, size, TRANSPOSED=transposed, TILE=TILE
            )
    return out
