"""Choosing the best few of many scores, by a bisection that all the lanes of a block share."""

import warp as wp

from tts_kernels.warp_backend.collective import block_max, block_sum, counts_to_offsets
from tts_kernels.warp_backend.lookup import LOWEST
from tts_kernels.warp_backend.native import Block, Ints, Longs

_ONE = wp.constant(wp.int64(1))


@wp.struct
class Choices:
    """Row r holds the choices `base[r] + values[i]` for i from `first[r]` up to `end[r]`, and these values never rise.

    Lane l owns the rows l, l + lanes and so on, so only `offset` is ever written by another.
    """

    count: int
    base: Longs
    first: Ints
    end: Ints  # falls, as choices are ruled out
    taken: Ints  # the end of the choices that are sure to be chosen
    offset: Ints  # a trial's cut, and at last how many choices the earlier rows took


@wp.func
def _cut(choices: Choices, values: Longs, row: int, threshold: wp.int64) -> int:
    """The end of a row's choices that reach the threshold."""
    low, high, needed = int(choices.taken[row]), int(choices.end[row]), threshold - choices.base[row]
    while low < high:
        middle = low + ((high - low) >> 1)
        if values[middle] >= needed:
            low = middle + 1
        else:
            high = middle
    return low


@wp.func
def _try_threshold(block: Block, choices: Choices, values: Longs, threshold: wp.int64, limit: int) -> wp.int64:
    """Count the choices that reach it. They are all taken if they fit, and otherwise the rest are ruled out."""
    in_lane = wp.int64(0)
    for row in range(block.lane, choices.count, block.lanes):
        choices.offset[row] = _cut(choices, values, row, threshold)
        in_lane += wp.int64(choices.offset[row] - choices.first[row])
    reached = block_sum(block, in_lane)
    settled = choices.taken if reached <= wp.int64(limit) else choices.end
    for row in range(block.lane, choices.count, block.lanes):
        settled[row] = choices.offset[row]
    return reached


@wp.func
def _take_ties(block: Block, choices: Choices, spare: int) -> None:
    """Give the `spare` places to the earlier rows, as the undecided choices all score the same."""
    for row in range(block.lane, choices.count, block.lanes):
        choices.offset[row] = choices.end[row] - choices.taken[row]
    counts_to_offsets(block, choices.offset, choices.count)
    for row in range(block.lane, choices.count, block.lanes):
        choices.taken[row] = wp.clamp(
            choices.taken[row] + spare - choices.offset[row], choices.taken[row], choices.end[row]
        )


@wp.func
def _score_range(block: Block, choices: Choices, values: Longs) -> tuple[wp.int64, wp.int64]:
    best, least_negated = wp.int64(LOWEST), wp.int64(LOWEST)
    for row in range(block.lane, choices.count, block.lanes):
        choices.taken[row] = choices.first[row]
        if choices.first[row] < choices.end[row]:
            best = wp.max(best, choices.base[row] + values[choices.first[row]])
            least_negated = wp.max(least_negated, -choices.base[row] - values[choices.end[row] - 1])
    return -block_max(block, least_negated), block_max(block, best)


@wp.func
def take_best(block: Block, choices: Choices, values: Longs, limit: int, margin: wp.int64) -> int:
    """Choose the best `limit` choices within `margin` of the best, and return how many that is."""
    least, best = _score_range(block, choices, values)
    if best == LOWEST:
        return 0
    low, high, sure = wp.max(least, best - margin), best + _ONE, int(0)
    if _try_threshold(block, choices, values, low, limit) > wp.int64(limit):
        while high - low > _ONE and sure < limit:  # `sure` choices reach `high`, and too many reach `low`.
            middle = low + ((high - low) >> _ONE)
            reached = _try_threshold(block, choices, values, middle, limit)
            if reached <= wp.int64(limit):
                high = middle
                sure = int(reached)
            else:
                low = middle
        if sure < limit:
            _take_ties(block, choices, limit - sure)
    for row in range(block.lane, choices.count, block.lanes):
        choices.offset[row] = choices.taken[row] - choices.first[row]
    return counts_to_offsets(block, choices.offset, choices.count)


@wp.func
def taken_choice(choices: Choices, number: int) -> tuple[int, int]:
    """The row and the index in `values` of one of the choices that were taken, which are numbered row by row."""
    low, high = int(0), int(choices.count)
    while high - low > 1:
        middle = (low + high) >> 1
        if choices.offset[middle] <= number:
            low = middle
        else:
            high = middle
    return low, choices.first[low] + number - choices.offset[low]
