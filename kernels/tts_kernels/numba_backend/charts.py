"""Charts that store only the filled stretch of each row, and their arithmetic in three semirings."""

from typing import NamedTuple

import numpy as np

from tts_kernels.jit import Array, hot, inline

REAL, LOG, MAX = range(3)
BASE, LOW, HIGH = range(3)


class Charts(NamedTuple):
    """Cell (i, j) of chart c is `inside[rows[c, i, BASE] + j]`, for j from LOW up to HIGH."""

    rows: Array  # int64 [C, m + 1, 3]
    bounds: Array  # int64 [C + 1], where each chart's values start
    scale: Array  # float64 [C], the log of the factor taken out of a REAL chart
    divisor: Array  # float64 [C], the part of that factor which was taken out after summing
    inside: Array  # float64
    outside: Array  # float64, laid out like `inside`


@inline
def zero(ring: int) -> float:
    return 0.0 if ring == REAL else -np.inf


@inline
def times(ring: int, a: float, b: float) -> float:
    return a * b if ring == REAL else a + b


@inline
def plus(ring: int, a: float, b: float) -> float:
    if ring == REAL:
        return a + b
    if ring == MAX or min(a, b) == -np.inf:
        return max(a, b)
    return max(a, b) + np.log1p(np.exp(-abs(a - b)))


@inline
def add_scaled(ring: int, values: Array, to: int, factor: float, source: int, size: int) -> None:
    # Unsigned indices spare the test for negative ones, which would stop the loop being vectorised.
    if ring == REAL:
        for offset in range(size):
            values[np.uint64(to + offset)] += factor * values[np.uint64(source + offset)]
    else:
        for offset in range(size):
            values[to + offset] = plus(ring, values[to + offset], factor + values[source + offset])


@inline
def pass_back(ring: int, charts: Charts, to: int, factor: float, source: int, size: int) -> float:
    """The reverse of `add_scaled`: adds to the source's outside values, and returns the factor's."""
    inside, outside, total = charts.inside, charts.outside, zero(ring)
    if ring == REAL:
        for offset in range(size):
            above, below = outside[np.uint64(to + offset)], np.uint64(source + offset)
            total += above * inside[below]
            outside[below] += factor * above
    else:
        for offset in range(size):
            above = outside[to + offset]
            total = plus(ring, total, above + inside[source + offset])
            outside[source + offset] = plus(ring, outside[source + offset], factor + above)
    return total


@inline
def widen(rows: Array, chart: int, row: int, low: int, high: int) -> None:
    rows[chart, row, LOW] = min(rows[chart, row, LOW], low)
    rows[chart, row, HIGH] = max(rows[chart, row, HIGH], high)


@hot
def allocate(ring: int, charts: Charts, chart: int, size: int) -> None:
    """Give zeroed room to a chart whose rows have been widened."""
    rows, end = charts.rows, charts.bounds[chart]
    for row in range(size):
        rows[chart, row, BASE] = end - rows[chart, row, LOW]
        end += max(0, rows[chart, row, HIGH] - rows[chart, row, LOW])
    charts.bounds[chart + 1] = end
    for index in range(charts.bounds[chart], end):
        charts.inside[np.uint64(index)] = zero(ring)


@hot
def multiply(ring: int, charts: Charts, chart: int, a: int, b: int, size: int) -> None:
    rows, inside = charts.rows, charts.inside
    for i in range(size):
        low, high = size, 0
        for k in range(rows[a, i, LOW], rows[a, i, HIGH]):
            low, high = min(low, rows[b, k, LOW]), max(high, rows[b, k, HIGH])
        rows[chart, i, LOW], rows[chart, i, HIGH] = low, high
    allocate(ring, charts, chart, size)
    for i in range(size):
        to, first = rows[chart, i, BASE], rows[a, i, BASE]
        for k in range(rows[a, i, LOW], rows[a, i, HIGH] if rows[chart, i, HIGH] else 0):
            low, high = rows[b, k, LOW], rows[b, k, HIGH]
            if low < high and inside[first + k] != zero(ring):
                add_scaled(ring, inside, to + low, inside[first + k], rows[b, k, BASE] + low, high - low)


@inline
def is_unused(ring: int, charts: Charts, chart: int, row: int) -> bool:
    """Whether every outside value in a row is zero, as most are near the root."""
    base = charts.rows[chart, row, BASE]
    for j in range(charts.rows[chart, row, HIGH] - 1, charts.rows[chart, row, LOW] - 1, -1):
        if charts.outside[base + j] != zero(ring):
            return False
    return True


@hot
def multiply_back(ring: int, charts: Charts, chart: int, a: int, b: int, size: int) -> None:
    rows, inside, outside = charts.rows, charts.inside, charts.outside
    for i in range(size):
        if is_unused(ring, charts, chart, i):
            continue
        to, first = rows[chart, i, BASE], rows[a, i, BASE]
        for k in range(rows[a, i, LOW], rows[a, i, HIGH]):
            low, high = rows[b, k, LOW], rows[b, k, HIGH]
            if low < high:  # A cell that is zero may have underflowed, which only its outside value can show.
                total = pass_back(ring, charts, to + low, inside[first + k], rows[b, k, BASE] + low, high - low)
                outside[first + k] = plus(ring, outside[first + k], total)


@inline
def cell(ring: int, charts: Charts, chart: int, i: int, j: int) -> float:
    if charts.rows[chart, i, LOW] <= j < charts.rows[chart, i, HIGH]:
        return charts.inside[charts.rows[chart, i, BASE] + j]
    return zero(ring)
