"""Choosing the best few of many scores without a heap."""

import numpy as np

from tts_kernels.jit import Array, hot, inline, unsigned, wide

# A row holds the choices `base + values[i]` for i from `first` up to `end`, and these values never rise.
ROW = np.dtype(
    [
        ("base", np.int64),
        ("first", np.uint32),
        ("end", np.uint32),
        ("taken", np.uint32),  # the end of the choices that were chosen
        ("source", np.uint32),  # what the row stands for
        ("live", np.uint32),  # not about this row: the rows' column of those still undecided
    ],
    align=True,
)
BUCKETS = 256


@inline
def either(condition: int, if_so: int, if_not: int) -> int:
    """Choose by arithmetic, where a branch would often be mispredicted. The condition is 0 or 1."""
    return if_not ^ (if_so ^ if_not) & -wide(condition)


@inline
def _shift_for(width: int, buckets: int) -> int:
    shift = 0
    while width >> shift >= buckets:
        shift += 1
    return shift


@inline
def _take_ties(rows: Array, live: int, values: Array, score: int, limit: int) -> None:
    for index in range(live):
        row = rows[rows[index].live]
        while limit and row.taken < row.end and row.base + values[row.taken] >= score:
            row.taken += 1
            limit -= 1


@hot
def take_best(rows: Array, values: Array, limit: int, margin: int, histogram: Array) -> None:
    """Set each row's `taken` past its share of the best `limit` choices within `margin` of the best.

    Earlier rows win ties. This is a radix selection: each pass narrows the score of the last choice taken
    to one bucket, and only rows that reach that bucket stay live.
    """
    high, low, total, live = -(1 << 62), 1 << 62, 0, len(rows)
    for index, row in enumerate(rows):
        high = max(high, row.base + values[row.first])
        low = min(low, row.base + values[unsigned(row.end - 1)])
        total += wide(row.end) - wide(row.first)
        row.taken, row.live = row.first, index
    if total <= limit and high - low <= margin:
        for row in rows:
            row.taken = row.end
        return
    low = max(low, high - margin)
    while True:
        shift = _shift_for(high - low, BUCKETS if limit > 128 else BUCKETS // 4)
        cut, counted = (high - low) >> shift, 0
        histogram[: cut + 1] = 0
        for index in range(live):
            row = rows[rows[unsigned(index)].live]
            for choice in range(row.taken, row.end):
                if row.base + values[choice] < low:
                    break
                histogram[unsigned((high - row.base - values[choice]) >> shift)] += 1
                counted += 1
            while counted - histogram[unsigned(cut)] >= limit:
                counted -= histogram[unsigned(cut)]
                cut -= 1
                low = high - ((cut + 1) << shift) + 1
        settled = counted <= limit
        high = low - 1 if settled else high - (cut << shift)
        limit -= counted - histogram[cut]
        still_live = 0
        for index in range(live):
            row_number = rows[unsigned(index)].live
            row = rows[row_number]
            choice, end = unsigned(row.taken), unsigned(row.end)
            while choice < end and row.base + values[choice] > high:
                choice += unsigned(1)
            row.taken, rows[unsigned(still_live)].live = choice, row_number
            still_live += (choice < end) & (row.base + values[min(choice, end - unsigned(1))] >= low)
        live = still_live
        if settled:
            return
        if shift == 0:
            _take_ties(rows, live, values, low, limit)
            return


@hot
def sort_best(scores: Array, precedence: Array, limit: int, histogram: Array, best: Array) -> int:
    """Write to `best` the indices of the `limit` highest scores, best first, and by lower precedence in ties."""
    high, low = -(1 << 62), 1 << 62
    for score in scores:
        high, low = max(high, score), min(low, score)
    shift = _shift_for(high - low, min(len(histogram) - 1, 2 * len(scores) + 1))
    buckets = ((high - low) >> shift) + 1
    histogram[: buckets + 1] = 0
    for score in scores:
        histogram[unsigned(((high - score) >> shift) + 1)] += 1
    needed = total = 0
    for bucket in range(1, buckets + 1):
        before, total = total, total + histogram[unsigned(bucket)]
        histogram[unsigned(bucket)], needed = total, total if before < limit else needed
    for member, score in enumerate(scores):
        bucket = unsigned((high - score) >> shift)
        best[unsigned(histogram[bucket])] = member
        histogram[bucket] += 1
    for index in range(1, needed):
        member, place = best[index], min(index, limit)
        while place:
            rival = best[unsigned(place - 1)]
            if (scores[rival], precedence[member]) >= (scores[member], precedence[rival]):
                break
            best[unsigned(place)] = rival
            place -= 1
        best[unsigned(place)] = member
    return min(needed, limit)
