"""Choosing the best few of many scores, by a bisection that all the lanes of a block share."""

import warp as wp

from tts_kernels.warp_backend.collective import block_max, block_sum, counts_to_offsets
from tts_kernels.warp_backend.lookup import LOWEST
from tts_kernels.warp_backend.native import Block, Ints, Longs

_ONE = wp.constant(wp.int64(1))


@wp.struct
class Offers:
    """Row r offers `base[r] + values[i]` for i from `first[r]` up to `end[r]`, and these values never rise.

    Lane l owns the rows l, l + lanes and so on, so only `offset` is ever written by another.
    """

    count: int
    base: Longs
    first: Ints
    end: Ints  # falls, as offers are ruled out
    taken: Ints  # the end of the offers that are sure to be chosen
    offset: Ints  # a trial's cut, and at last how many offers the earlier rows took


@wp.func
def _cut(offers: Offers, values: Longs, row: int, threshold: wp.int64) -> int:
    """The end of a row's offers that reach the threshold."""
    low, high, needed = int(offers.taken[row]), int(offers.end[row]), threshold - offers.base[row]
    while low < high:
        middle = low + ((high - low) >> 1)
        if values[middle] >= needed:
            low = middle + 1
        else:
            high = middle
    return low


@wp.func
def _try_threshold(block: Block, offers: Offers, values: Longs, threshold: wp.int64, limit: int) -> wp.int64:
    """Count the offers that reach it. They are all taken if they fit, and otherwise the rest are ruled out."""
    own = wp.int64(0)
    for row in range(block.lane, offers.count, block.lanes):
        offers.offset[row] = _cut(offers, values, row, threshold)
        own += wp.int64(offers.offset[row] - offers.first[row])
    reached = block_sum(block, own)
    settled = offers.taken if reached <= wp.int64(limit) else offers.end
    for row in range(block.lane, offers.count, block.lanes):
        settled[row] = offers.offset[row]
    return reached


@wp.func
def _take_ties(block: Block, offers: Offers, spare: int) -> None:
    """The undecided offers all score the same, and the earlier rows get the `spare` places."""
    for row in range(block.lane, offers.count, block.lanes):
        offers.offset[row] = offers.end[row] - offers.taken[row]
    counts_to_offsets(block, offers.offset, offers.count)
    for row in range(block.lane, offers.count, block.lanes):
        offers.taken[row] = wp.clamp(offers.taken[row] + spare - offers.offset[row], offers.taken[row], offers.end[row])


@wp.func
def _score_range(block: Block, offers: Offers, values: Longs) -> tuple[wp.int64, wp.int64]:
    best, least_negated = wp.int64(LOWEST), wp.int64(LOWEST)
    for row in range(block.lane, offers.count, block.lanes):
        offers.taken[row] = offers.first[row]
        if offers.first[row] < offers.end[row]:
            best = wp.max(best, offers.base[row] + values[offers.first[row]])
            least_negated = wp.max(least_negated, -offers.base[row] - values[offers.end[row] - 1])
    return -block_max(block, least_negated), block_max(block, best)


@wp.func
def take_best(block: Block, offers: Offers, values: Longs, limit: int, margin: wp.int64) -> int:
    """Choose the best `limit` offers within `margin` of the best, and return how many that is."""
    least, best = _score_range(block, offers, values)
    if best == LOWEST:
        return 0
    low, high, sure = wp.max(least, best - margin), best + _ONE, int(0)
    if _try_threshold(block, offers, values, low, limit) > wp.int64(limit):
        while high - low > _ONE and sure < limit:  # `sure` offers reach `high`, and too many reach `low`.
            middle = low + ((high - low) >> _ONE)
            reached = _try_threshold(block, offers, values, middle, limit)
            if reached <= wp.int64(limit):
                high = middle
                sure = int(reached)
            else:
                low = middle
        if sure < limit:
            _take_ties(block, offers, limit - sure)
    for row in range(block.lane, offers.count, block.lanes):
        offers.offset[row] = offers.taken[row] - offers.first[row]
    return counts_to_offsets(block, offers.offset, offers.count)


@wp.func
def chosen_offer(offers: Offers, number: int) -> tuple[int, int]:
    """The row and the index in `values` of one of the offers that were taken, which are numbered row by row."""
    low, high = int(0), int(offers.count)
    while high - low > 1:
        middle = (low + high) >> 1
        if offers.offset[middle] <= number:
            low = middle
        else:
            high = middle
    return low, offers.first[low] + number - offers.offset[low]
