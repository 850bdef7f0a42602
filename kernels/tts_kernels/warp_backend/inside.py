"""The inside pass of one pair, by one block. Each cell is summed by one lane, in a fixed order."""

import warp as wp

from tts_kernels import layout
from tts_kernels.warp_backend.charts import (
    NEVER,
    NOUGHT,
    REAL,
    Pair,
    Program,
    band_of,
    cells_between,
    has_length,
    place_of,
    plus,
    plus_product,
    span_of_cell,
    span_of_term,
    terms_of,
    value_at,
    zero,
)
from tts_kernels.warp_backend.native import Block, barrier

_LEAST_DIVISOR = wp.constant(wp.float64(layout.LEAST_DIVISOR))


@wp.func
def _multiply(block: Block, pair: Pair, chart: int, a: int, b: int) -> None:
    shortest, longest = pair.shortest[a] + pair.shortest[b], wp.min(pair.longest[a] + pair.longest[b], pair.words)
    if shortest > longest:
        return
    first, last = cells_between(pair, shortest, longest)
    for cell in range(first + block.lane, last, block.lanes):
        start, length = span_of_cell(pair, cell)
        total = zero(pair.ring)
        least, most = (
            wp.max(pair.shortest[a], length - pair.longest[b]),
            wp.min(pair.longest[a], length - pair.shortest[b]),
        )
        for part in range(least, most + 1):
            left, right = place_of(pair, a, start, part), place_of(pair, b, start + part, length - part)
            total = plus_product(pair.ring, total, pair.inside[left], pair.inside[right])
        pair.inside[chart * pair.cells + cell] = total
    if block.lane == 0:
        pair.shortest[chart] = shortest
        pair.longest[chart] = longest
        pair.scale[chart] = pair.scale[a] + pair.scale[b]


@wp.func
def _weigh_terms(block: Block, program: Program, pair: Pair, chart: int) -> None:
    """Find a sum's band and its largest term. Lanes meet only in atomic minima and maxima."""
    first, last = terms_of(program, pair, chart)
    peak, shortest, longest = wp.float64(NEVER), pair.words + 1, int(-1)
    for term in range(first + block.lane, last, block.lanes):
        source = program.source[term]
        weight = wp.float64(program.log_weights[term])
        if source >= 0:
            weight += pair.scale[source]
            low = pair.shortest[source]
            high = pair.longest[source]
        else:
            _, low = span_of_term(source)
            high = low
        program.factor[term] = weight
        if weight != NEVER:
            peak = wp.max(peak, weight)
            shortest = wp.min(shortest, low)
            longest = wp.max(longest, high)
    if longest >= 0:
        wp.atomic_max(pair.peak, chart, peak)
        wp.atomic_min(pair.shortest, chart, shortest)
        wp.atomic_max(pair.longest, chart, longest)


@wp.func
def _sum_cells(block: Block, program: Program, pair: Pair, chart: int) -> None:
    first_term, last_term = terms_of(program, pair, chart)
    first, last = band_of(pair, chart)
    for cell in range(first + block.lane, last, block.lanes):
        start, length = span_of_cell(pair, cell)
        total = zero(pair.ring)
        for term in range(first_term, last_term):
            source = program.source[term]
            if source < 0:
                own_start, own_length = span_of_term(source)
                if own_start == start and own_length == length:
                    total = plus(pair.ring, total, program.factor[term])
            elif has_length(pair, source, length):
                total = plus_product(pair.ring, total, program.factor[term], pair.inside[source * pair.cells + cell])
        pair.inside[chart * pair.cells + cell] = total


@wp.func
def _sum_scaled(block: Block, program: Program, pair: Pair, chart: int) -> None:
    """Sum in REAL arithmetic, with the largest term at 1, and then bring the largest cell to 1."""
    first_term, last_term = terms_of(program, pair, chart)
    for term in range(first_term + block.lane, last_term, block.lanes):
        weight = program.factor[term]
        program.factor[term] = wp.exp(weight - pair.peak[chart]) if weight != NEVER else NOUGHT
    barrier()  # The factors are written.
    _sum_cells(block, program, pair, chart)
    first, last = band_of(pair, chart)
    largest = wp.float64(NOUGHT)
    for place in range(chart * pair.cells + first + block.lane, chart * pair.cells + last, block.lanes):
        largest = wp.max(largest, pair.inside[place])
    if largest > NOUGHT:
        wp.atomic_max(pair.divisor, chart, largest)
    barrier()  # The cells and the divisor are written.
    inverse = wp.float64(1.0) / pair.divisor[chart]
    for place in range(chart * pair.cells + first + block.lane, chart * pair.cells + last, block.lanes):
        pair.inside[place] = pair.inside[place] * inverse
    for term in range(first_term + block.lane, last_term, block.lanes):
        program.factor[term] = program.factor[term] * inverse
    if block.lane == 0:
        pair.scale[chart] = pair.peak[chart] + wp.log(pair.divisor[chart])


@wp.func
def fill_inside(block: Block, program: Program, pair: Pair) -> wp.float64:
    """Fill a pair's charts, and return its root's value over the whole target."""
    for chart in range(block.lane, pair.charts, block.lanes):
        pair.shortest[chart] = pair.words + 1
        pair.longest[chart] = -1
        pair.peak[chart] = NEVER
        pair.divisor[chart] = _LEAST_DIVISOR
        pair.scale[chart] = NEVER
    barrier()  # The charts are cleared.
    for chart in range(pair.charts):
        factors = program.factors[pair.first_chart + chart]
        if factors[0] >= 0:
            _multiply(block, pair, chart, factors[0], factors[1])
        else:
            _weigh_terms(block, program, pair, chart)
            barrier()  # The band and the peak are known.
            if pair.ring == REAL:
                _sum_scaled(block, program, pair, chart)
            else:
                _sum_cells(block, program, pair, chart)
                if block.lane == 0:
                    pair.scale[chart] = NOUGHT
        barrier()  # The chart is whole.
    return value_at(pair, pair.charts - 1, 0, pair.words)
