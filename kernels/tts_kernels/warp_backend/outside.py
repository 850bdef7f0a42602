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
    plus_product,
    span_of_cell,
    span_of_term,
    terms_of,
    zero,
)
from tts_kernels.warp_backend.native import Block, Doubles, barrier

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
def _uses(program: Program, pair: Pair, chart: int, term: int) -> wp.float64:
    source = program.source[term]
    factor = program.factor[term]
    if factor == zero(pair.ring):
        return wp.float64(0.0)
    above = zero(pair.ring)
    if source < 0:
        start, length = span_of_term(source)
        above = pair.outside[place_of(pair, chart, start, length)]
    else:
        first, last = band_of(pair, source)
        for cell in range(first, last):
            outer = pair.outside[chart * pair.cells + cell]
            inner = pair.inside[source * pair.cells + cell]
            above = plus_product(pair.ring, above, outer, inner)
    return factor * above if pair.ring == REAL else wp.exp(factor + above)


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
            first, last = terms_of(program, pair, chart)
            for term in range(first + block.lane, last, block.lanes):
                uses[term] = _uses(program, pair, chart, term)
    return bounded
