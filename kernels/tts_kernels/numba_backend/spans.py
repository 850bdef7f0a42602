"""Inside and outside passes (Liu and Gildea, 2008, section 3.2), one pair after another."""

from typing import NamedTuple

import numpy as np

from tts_kernels.jit import Array, hot, inline, jit
from tts_kernels.layout import (
    CELL_BITS,
    LEAST_DIVISOR,
    LEFT_FACTOR,
    OUTSIDE_LIMIT,
    RIGHT_FACTOR,
    Posteriors,
    SpanProgram,
)
from tts_kernels.numba_backend.charts import (
    BASE,
    HIGH,
    LOW,
    REAL,
    Charts,
    add_scaled,
    allocate,
    cell,
    is_unused,
    multiply,
    multiply_back,
    pass_back,
    plus,
    times,
    widen,
    zero,
)


class Pair(NamedTuple):
    """One pair's part of a SpanProgram."""

    size: int  # target words + 1
    factors: Array
    term_splits: Array  # into the program's whole term arrays
    source: Array
    weight: Array  # float64 [U], log weights; `fill_inside` turns a REAL pair's into scaled factors


@jit
def pair_of(program: SpanProgram, weight: Array, index: int) -> Pair:
    first, last = program.chart_splits[index], program.chart_splits[index + 1]
    terms = program.term_splits[first : last + 1]
    return Pair(program.lengths[index] + 1, program.factors[first:last], terms, program.source, weight)


@inline
def span_of(source: int) -> tuple[int, int]:
    return (-1 - source) >> CELL_BITS, (-1 - source) & ((1 << CELL_BITS) - 1)


@jit
def room_for(program: SpanProgram) -> Charts:
    """Charts for the largest pair at its fullest. Pages that are never touched cost nothing."""
    charts = size = values = 1
    for pair in range(len(program.lengths)):
        count, rows = program.chart_splits[pair + 1] - program.chart_splits[pair], program.lengths[pair] + 1
        charts, size, values = max(charts, count), max(size, rows), max(values, count * rows * (rows + 1) // 2)
    stretches, bounds = np.empty((charts, size, 3), np.int64), np.zeros(charts + 1, np.int64)
    return Charts(stretches, bounds, np.empty(charts), np.ones(charts), np.empty(values), np.empty(values))


@hot
def _add_terms(ring: int, charts: Charts, pair: Pair, chart: int) -> None:
    rows, inside = charts.rows, charts.inside
    for i in range(pair.size):
        rows[chart, i, LOW], rows[chart, i, HIGH] = pair.size, 0
    peak = -np.inf
    for term in range(pair.term_splits[chart], pair.term_splits[chart + 1]):
        source = pair.source[term]
        if source >= 0:
            pair.weight[term] += charts.scale[source]
        if pair.weight[term] == -np.inf:
            continue
        peak = max(peak, pair.weight[term])
        if source < 0:
            i, j = span_of(source)
            widen(rows, chart, i, j, j + 1)
        else:
            for i in range(pair.size):
                widen(rows, chart, i, rows[source, i, LOW], rows[source, i, HIGH])
    allocate(ring, charts, chart, pair.size)
    for term in range(pair.term_splits[chart], pair.term_splits[chart + 1]):
        if ring == REAL:
            pair.weight[term] = np.exp(pair.weight[term] - peak) if peak > -np.inf else 0.0
        source, factor = pair.source[term], pair.weight[term]
        if factor == zero(ring):
            continue
        if source < 0:
            i, j = span_of(source)
            inside[rows[chart, i, BASE] + j] = plus(ring, inside[rows[chart, i, BASE] + j], factor)
        else:
            for i in range(pair.size):
                low, high = rows[source, i, LOW], rows[source, i, HIGH]
                add_scaled(ring, inside, rows[chart, i, BASE] + low, factor, rows[source, i, BASE] + low, high - low)
    charts.scale[chart] = peak if ring == REAL else 0.0


@hot
def _normalize(charts: Charts, pair: Pair, chart: int) -> None:
    """Scale a sum so that its largest cell is 1."""
    values = charts.inside[charts.bounds[chart] : charts.bounds[chart + 1]]
    peak = LEAST_DIVISOR
    for value in values:
        peak = max(peak, value)
    charts.scale[chart] += np.log(peak)
    charts.divisor[chart], inverse = peak, 1.0 / peak
    for index in range(len(values)):
        values[index] *= inverse
    for term in range(pair.term_splits[chart], pair.term_splits[chart + 1]):
        pair.weight[term] *= inverse


@hot
def fill_inside(ring: int, charts: Charts, pair: Pair) -> float:
    """Fill a pair's charts and return its root's value over the whole target."""
    for chart in range(len(pair.factors)):
        a, b = pair.factors[chart, LEFT_FACTOR], pair.factors[chart, RIGHT_FACTOR]
        if a >= 0:
            multiply(ring, charts, chart, a, b, pair.size)
            filled = charts.bounds[chart + 1] > charts.bounds[chart]
            charts.scale[chart] = charts.scale[a] + charts.scale[b] if filled else -np.inf
        else:
            _add_terms(ring, charts, pair, chart)
            if ring == REAL:
                _normalize(charts, pair, chart)
    return cell(ring, charts, len(pair.factors) - 1, 0, pair.size - 1)


@hot
def _fill_outside(ring: int, charts: Charts, pair: Pair, total: float, uses: Array) -> bool:
    """Write each term's expected uses. Returns whether every outside value stayed within bounds."""
    rows, outside, root = charts.rows, charts.outside, len(pair.factors) - 1
    for index in range(charts.bounds[root + 1]):
        outside[np.uint64(index)] = zero(ring)
    outside[rows[root, 0, BASE] + pair.size - 1] = 1.0 / total if ring == REAL else -total
    bounded = True
    for chart in range(root, -1, -1):
        if pair.factors[chart, LEFT_FACTOR] >= 0:
            multiply_back(
                ring, charts, chart, pair.factors[chart, LEFT_FACTOR], pair.factors[chart, RIGHT_FACTOR], pair.size
            )
            continue
        limit = OUTSIDE_LIMIT * charts.divisor[chart]
        for value in outside[charts.bounds[chart] : charts.bounds[chart + 1]]:
            bounded &= value < limit
        first, last = 0, pair.size
        while first < last and is_unused(ring, charts, chart, first):
            first += 1
        while first < last and is_unused(ring, charts, chart, last - 1):
            last -= 1
        for term in range(pair.term_splits[chart], pair.term_splits[chart + 1]):
            source, factor, above = pair.source[term], pair.weight[term], zero(ring)
            if factor == zero(ring):
                continue
            if source < 0:
                i, j = span_of(source)
                above = outside[rows[chart, i, BASE] + j]
            else:
                for i in range(first, last):
                    low, high = rows[source, i, LOW], rows[source, i, HIGH]
                    to, start = rows[chart, i, BASE] + low, rows[source, i, BASE] + low
                    above = plus(ring, above, pass_back(ring, charts, to, factor, start, high - low))
            uses[term] = times(ring, factor, above) if ring == REAL else np.exp(factor + above)
    return bounded


@jit
def posteriors(program: SpanProgram, log_weights: Array, ring: int, pairs: Array) -> Posteriors:
    """Inside and outside for `pairs`, in scaled REAL arithmetic or, slower and never doubtful, in LOG."""
    charts, weight = room_for(program), log_weights.copy()
    count = len(program.lengths)
    out = Posteriors(np.full(count, -np.inf), np.zeros(len(weight)), np.zeros(count, np.bool_))
    for index in pairs:
        pair = pair_of(program, weight, index)
        total = fill_inside(ring, charts, pair)
        if total == zero(ring):
            out.doubtful[index] = ring == REAL
            continue
        out.log_likelihood[index] = np.log(total) + charts.scale[len(pair.factors) - 1] if ring == REAL else total
        bounded = _fill_outside(ring, charts, pair, total, out.uses)
        out.doubtful[index] = not (bounded and np.isfinite(out.log_likelihood[index]))
    return out
