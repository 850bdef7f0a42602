"""Choosing the best few of many scores without a heap."""

from tts_kernels.jit import Array, hot, inline

# A row offers `BASE + values[i]` for i from NEXT up to END, and these values never rise.
BASE, NEXT, END, LIVE = range(4)
BUCKETS = 256


@inline
def _shift_for(width: int, buckets: int) -> int:
    shift = 0
    while width >> shift >= buckets:
        shift += 1
    return shift


@hot
def take_best(rows: Array, count: int, values: Array, limit: int, margin: int, histogram: Array) -> None:
    """Move each row's NEXT past its share of the best `limit` offers within `margin` of the best.

    Earlier rows win ties. This is a radix selection: each pass narrows the score of the last offer taken
    to one bucket, and only rows that reach that bucket stay live.
    """
    high, low, total = -(1 << 62), 1 << 62, 0
    for row in range(count):
        high = max(high, rows[row, BASE] + values[rows[row, NEXT]])
        low = min(low, rows[row, BASE] + values[rows[row, END] - 1])
        total += rows[row, END] - rows[row, NEXT]
        rows[row, LIVE] = row
    if total <= limit and high - low <= margin:
        for row in range(count):
            rows[row, NEXT] = rows[row, END]
        return
    low = max(low, high - margin)
    while True:
        buckets = BUCKETS if limit > 128 else BUCKETS // 4
        shift = _shift_for(high - low, buckets)
        cut, counted = (high - low) >> shift, 0
        for bucket in range(cut + 1):
            histogram[bucket] = 0
        for live in range(count):
            row = rows[live, LIVE]
            base = rows[row, BASE]
            for index in range(rows[row, NEXT], rows[row, END]):
                if base + values[index] < low:
                    break
                histogram[(high - base - values[index]) >> shift] += 1
                counted += 1
            while counted - histogram[cut] >= limit:
                counted -= histogram[cut]
                cut -= 1
                low = high - ((cut + 1) << shift) + 1
        settled = counted <= limit
        high = low - 1 if settled else high - (cut << shift)
        limit -= counted - histogram[cut]
        still_live = 0
        for live in range(count):
            row = rows[live, LIVE]
            base, index, end = rows[row, BASE], rows[row, NEXT], rows[row, END]
            while index < end and base + values[index] > high:
                index += 1
            rows[row, NEXT] = index
            rows[still_live, LIVE] = row
            still_live += index < end and base + values[index] >= low
        count = still_live
        if settled:
            return
        if shift == 0:
            for live in range(count):
                row = rows[live, LIVE]
                while limit and rows[row, NEXT] < rows[row, END]:
                    if rows[row, BASE] + values[rows[row, NEXT]] < low:
                        break
                    rows[row, NEXT] += 1
                    limit -= 1
            return


@hot
def sort_best(scores: Array, members: Array, limit: int, histogram: Array, best: Array) -> int:
    """Write to `best` the `limit` members that score highest, best first and lower members first in ties."""
    high, low = -(1 << 62), 1 << 62
    for member in members:
        high, low = max(high, scores[member]), min(low, scores[member])
    shift = _shift_for(high - low, min(len(histogram) - 1, len(members) + 1))
    buckets = ((high - low) >> shift) + 1
    for bucket in range(buckets + 1):
        histogram[bucket] = 0
    for member in members:
        histogram[((high - scores[member]) >> shift) + 1] += 1
    needed = 0
    for bucket in range(buckets):
        histogram[bucket + 1] += histogram[bucket]
        if histogram[bucket] < limit:
            needed = histogram[bucket + 1]
    for member in members:
        bucket = (high - scores[member]) >> shift
        best[histogram[bucket]] = member
        histogram[bucket] += 1
    for index in range(1, needed):
        member, place = best[index], min(index, limit)
        while place and (scores[best[place - 1]], member) < (scores[member], best[place - 1]):
            best[place] = best[place - 1]
            place -= 1
        best[place] = member
    return min(needed, limit)
