"""The outside pass of one pair, by one block, and its terms' expected uses. No float is ever added atomically."""

import warp as wp

from tts_kernels import layout
from tts_kernels.warp_backend.charts import (
    REAL,
    Pair,
    Program,
    band_of,
    has_length,
    place_of,
    plus,
    plus_product,
    span_of_cell,
    span_of_term,
    terms_of,
    zero,
)
from tts_kernels.warp_backend.native import Block, Doubles, barrier, swap_double

_OUTSIDE_LIMIT = wp.constant(wp.float64(layout.OUTSIDE_LIMIT))


@wp.func
def _pass_to_factor(block: Block, pair: Pair, chart: int, factor: int, other: int, is_left: bool) -> None:
    """Add a product's outside values to those of one factor. If both are one chart, a cell has the same lane."""
    first, last = band_of(pair, factor)
    for cell in range(first + block.lane, last, block.lanes):
        start, length = span_of_cell(pair, cell)
        total = wp.float64(pair.outside[factor * pair.cells + cell])
        room = pair.words - start - length if is_left else start
        for part in range(pair.shortest[other], wp.min(pair.longest[other], room) + 1):
            above = place_of(pair, chart, start if is_left else start - part, length + part)
            beside = place_of(pair, other, start + length if is_left else start - part, part)
            total = plus_product(pair.ring, total, pair.outside[above], pair.inside[beside])
        pair.outside[factor * pair.cells + cell] = total


@wp.func
def _pass_to_terms(block: Block, program: Program, pair: Pair, chart: int) -> bool:
    """Add a sum's outside values to its terms'. Returns whether this lane's are all within the limit."""
    first_term, last_term = terms_of(program, pair, chart)
    first, last = band_of(pair, chart)
    bounded = bool(True)
    for cell in range(first + block.lane, last, block.lanes):
        above = pair.outside[chart * pair.cells + cell]
        if above != zero(pair.ring):
            _, length = span_of_cell(pair, cell)
            bounded = bounded and above < _OUTSIDE_LIMIT * pair.divisor[chart]
            for term in range(first_term, last_term):
                source = program.source[term]
                if source >= 0 and has_length(pair, source, length):
                    place = source * pair.cells + cell
                    pair.outside[place] = plus_product(pair.ring, pair.outside[place], program.factor[term], above)
    return bounded


@wp.func
def _inner_product(block: Block, pair: Pair, chart: int, source: int) -> wp.float64:
    """Sum the products of a chart's outside values and a term's inside values. A whole warp must call it."""
    first, last = band_of(pair, source)
    total = zero(pair.ring)
    for cell in range(first + block.lane % block.warp_lanes, last, block.warp_lanes):
        outer = pair.outside[chart * pair.cells + cell]
        inner = pair.inside[source * pair.cells + cell]
        total = plus_product(pair.ring, total, outer, inner)
    distance = int(1)
    while distance < block.warp_lanes:
        total = plus(pair.ring, total, swap_double(total, distance))
        distance *= 2
    return total


@wp.func
def _uses(ring: int, factor: wp.float64, above: wp.float64) -> wp.float64:
    return factor * above if ring == REAL else wp.exp(factor + above)


@wp.func
def _write_uses(block: Block, program: Program, pair: Pair, chart: int, uses: Doubles) -> None:
    """Write the expected uses of a sum's terms. A lane takes a term that is a cell, and a warp one that is a chart."""
    first, last = terms_of(program, pair, chart)
    for term in range(first + block.lane, last, block.lanes):
        if program.factor[term] == zero(pair.ring):
            uses[term] = wp.float64(0.0)
        elif program.source[term] < 0:
            start, length = span_of_term(program.source[term])
            uses[term] = _uses(pair.ring, program.factor[term], pair.outside[place_of(pair, chart, start, length)])
    for term in range(first + block.lane // block.warp_lanes, last, block.lanes // block.warp_lanes):
        if program.source[term] >= 0 and program.factor[term] != zero(pair.ring):
            above = _inner_product(block, pair, chart, program.source[term])
            if block.lane % block.warp_lanes == 0:
                uses[term] = _uses(pair.ring, program.factor[term], above)


@wp.func
def fill_outside(block: Block, program: Program, pair: Pair, total: wp.float64, uses: Doubles) -> bool:
    """Write each term's expected uses. Returns whether this lane saw only outside values within the limit."""
    root = place_of(pair, pair.charts - 1, 0, pair.words)
    for place in range(block.lane, pair.outside.shape[0], block.lanes):
        pair.outside[place] = zero(pair.ring)
        if place == root:
            pair.outside[place] = wp.float64(1.0) / total if pair.ring == REAL else -total
    bounded = bool(True)
    for chart in range(pair.charts - 1, -1, -1):
        barrier()  # All that is above the chart has passed its values down.
        factors = program.factors[pair.first_chart + chart]
        if factors[0] >= 0:
            _pass_to_factor(block, pair, chart, factors[0], factors[1], True)
            _pass_to_factor(block, pair, chart, factors[1], factors[0], False)
        else:
            bounded = _pass_to_terms(block, program, pair, chart) and bounded
            _write_uses(block, program, pair, chart, uses)
    return bounded
