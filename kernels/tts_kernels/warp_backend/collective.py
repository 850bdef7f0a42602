"""What the lanes of a block work out together. Every lane must make each call, and each call is a barrier."""

import warp as wp

from tts_kernels.warp_backend.native import MOST_LANES, Barrier, Block, Ints, Longs, barrier, shared_longs

PARTS_BYTES = 8 * MOST_LANES  # at the start of shared memory


@wp.func
def _published(block: Block, value: wp.int64) -> Longs:
    """Share a value with the other lanes, and return every lane's."""
    parts = shared_longs(0, block.lanes)
    barrier(block, Barrier.PARTS_READ)
    parts[block.lane] = value
    barrier(block, Barrier.PARTS_WRITTEN)
    return parts


@wp.func
def block_max(block: Block, value: wp.int64) -> wp.int64:
    parts = _published(block, value)
    largest = wp.int64(value)
    for lane in range(block.lanes):
        largest = wp.max(largest, parts[lane])
    return largest


@wp.func
def block_sum(block: Block, value: wp.int64) -> wp.int64:
    parts = _published(block, value)
    total = wp.int64(0)
    for lane in range(block.lanes):
        total += parts[lane]
    return total


@wp.func
def counts_to_offsets(block: Block, counts: Ints, size: int) -> int:
    """Replace each of the first `size` counts by the sum of those before it, and return the sum of all."""
    stretch = (size + block.lanes - 1) // block.lanes
    first = wp.min(size, block.lane * stretch)
    last = wp.min(size, first + stretch)
    barrier(block, Barrier.COUNTS_WRITTEN)
    subtotal = int(0)
    for at in range(first, last):
        subtotal += counts[at]
    parts = _published(block, wp.int64(subtotal))
    offset, total = int(0), int(0)
    for lane in range(block.lanes):
        total += int(parts[lane])
        if lane < block.lane:
            offset = total
    for at in range(first, last):
        count = counts[at]
        counts[at] = offset
        offset += count
    barrier(block, Barrier.OFFSETS_WRITTEN)
    return total
