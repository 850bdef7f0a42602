"""What the lanes of a block work out together. Every lane must make each call, and each call is a barrier.

The lanes of a warp combine their values by shuffles, and the warps then meet in shared memory.
"""

import warp as wp

from tts_kernels.warp_backend.native import Block, Ints, Longs, barrier, long_below, shared_longs, swap_long

PARTS_BYTES = 8 * 32  # at the start of shared memory, for as many warps as a block can have


@wp.func
def _published(block: Block, value: wp.int64) -> Longs:
    """Return the value of each warp's last lane."""
    parts = shared_longs(0, block.lanes // block.warp_lanes)
    barrier()  # The parts of the call before are read.
    if (block.lane + 1) % block.warp_lanes == 0:
        parts[block.lane // block.warp_lanes] = value
    barrier()  # The parts are written.
    return parts


@wp.func
def block_max(block: Block, value: wp.int64) -> wp.int64:
    largest, distance = wp.int64(value), int(1)
    while distance < block.warp_lanes:
        largest = wp.max(largest, swap_long(largest, distance))
        distance *= 2
    parts = _published(block, largest)
    for warp in range(parts.shape[0]):
        largest = wp.max(largest, parts[warp])
    return largest


@wp.func
def _sums(block: Block, value: wp.int64) -> tuple[wp.int64, wp.int64]:
    """Sum the values of the lanes before this one, and those of all the lanes."""
    running, distance = wp.int64(value), int(1)
    while distance < block.warp_lanes:
        below = long_below(running, distance)
        if block.lane % block.warp_lanes >= distance:
            running += below
        distance *= 2
    parts = _published(block, running)
    before, total = wp.int64(running - value), wp.int64(0)
    for warp in range(parts.shape[0]):
        if warp == block.lane // block.warp_lanes:
            before += total
        total += parts[warp]
    return before, total


@wp.func
def block_sum(block: Block, value: wp.int64) -> wp.int64:
    _before, total = _sums(block, value)
    return total


@wp.func
def counts_to_offsets(block: Block, counts: Ints, size: int) -> int:
    """Replace each of the first `size` counts by the sum of those before it, and return the sum of all."""
    stretch = (size + block.lanes - 1) // block.lanes
    first = wp.min(size, block.lane * stretch)
    last = wp.min(size, first + stretch)
    barrier()  # The counts are written.
    subtotal = int(0)
    for at in range(first, last):
        subtotal += counts[at]
    before, total = _sums(block, wp.int64(subtotal))
    offset = int(before)
    for at in range(first, last):
        count = counts[at]
        counts[at] = offset
        offset += count
    barrier()  # The offsets are written.
    return int(total)
