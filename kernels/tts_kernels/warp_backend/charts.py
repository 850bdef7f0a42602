"""Triangular charts over target spans, and their arithmetic in three semirings.

Cells go from the longest span to the shortest, so the spans with lengths in one band lie together. A chart is read
and written only within its band, which is narrow low in a tree. That saves most of the float64 work.
"""

import warp as wp

from tts_kernels.layout import CELL_BITS
from tts_kernels.warp_backend.lookup import row_of
from tts_kernels.warp_backend.native import Doubles, Ints, Longs, Pairs, part_of_doubles, part_of_ints

REAL, LOG, MAX = range(3)
NOUGHT = wp.constant(wp.float64(0.0))
NEVER = wp.constant(wp.float64(-wp.inf))


@wp.struct
class Program:
    """A SpanProgram with its terms' log-weights, and room for its charts."""

    lengths: Ints
    chart_splits: Longs
    factors: Pairs
    term_splits: Longs
    source: Ints
    template_: Ints
    log_weights: Doubles  # [U]
    cell_splits: Longs  # [B + 1]
    inside: Doubles  # [cells]
    outside: Doubles  # [cells]
    factor: Doubles  # [U], what multiplies each term
    shortest: Ints  # [C], the band
    longest: Ints  # [C]
    peak: Doubles  # [C], the log of the factor taken out of a REAL sum's terms
    divisor: Doubles  # [C], the factor taken out of its cells
    scale: Doubles  # [C], the log of all that was taken out


@wp.struct
class Pair:
    """One pair's part of a Program, with its charts numbered from 0."""

    ring: int
    words: int
    cells: int  # in a chart
    first_chart: int
    charts: int
    inside: Doubles
    outside: Doubles
    shortest: Ints
    longest: Ints
    peak: Doubles
    divisor: Doubles
    scale: Doubles


@wp.func
def pair_of(program: Program, number: int, ring: int) -> Pair:
    first, last = row_of(program.chart_splits, number)
    start, end = row_of(program.cell_splits, number)
    pair = Pair()
    pair.ring = ring
    pair.words = program.lengths[number]
    pair.cells = (pair.words + 1) * (pair.words + 2) >> 1
    pair.first_chart = first
    pair.charts = last - first
    pair.inside = part_of_doubles(program.inside, start, end - start)
    if ring != MAX:
        pair.outside = part_of_doubles(program.outside, start, end - start)
    pair.shortest = part_of_ints(program.shortest, first, last - first)
    pair.longest = part_of_ints(program.longest, first, last - first)
    pair.peak = part_of_doubles(program.peak, first, last - first)
    pair.divisor = part_of_doubles(program.divisor, first, last - first)
    pair.scale = part_of_doubles(program.scale, first, last - first)
    return pair


@wp.func
def terms_of(program: Program, pair: Pair, chart: int) -> tuple[int, int]:
    first, last = row_of(program.term_splits, pair.first_chart + chart)
    return first, last


@wp.func
def cell_of(pair: Pair, start: int, length: int) -> int:
    spare = pair.words - length
    return (spare * (spare + 1) >> 1) + start


@wp.func
def place_of(pair: Pair, chart: int, start: int, length: int) -> int:
    return chart * pair.cells + cell_of(pair, start, length)


@wp.func
def span_of_cell(pair: Pair, cell: int) -> tuple[int, int]:
    """The start and the length. Single precision is ample for any triangle that fits in memory."""
    spare = int((wp.sqrt(float(8 * cell + 2)) - 1.0) * 0.5)
    return cell - (spare * (spare + 1) >> 1), pair.words - spare


@wp.func
def span_of_term(source: int) -> tuple[int, int]:
    """The start and the length of a term that is a single cell."""
    start = (-1 - source) >> CELL_BITS
    return start, ((-1 - source) & ((1 << CELL_BITS) - 1)) - start


@wp.func
def cells_between(pair: Pair, shortest: int, longest: int) -> tuple[int, int]:
    if shortest > longest:
        return 0, 0
    return cell_of(pair, 0, longest), cell_of(pair, 0, shortest - 1)


@wp.func
def band_of(pair: Pair, chart: int) -> tuple[int, int]:
    """Where a chart's cells start and end."""
    first, last = cells_between(pair, pair.shortest[chart], pair.longest[chart])
    return first, last


@wp.func
def has_length(pair: Pair, chart: int, length: int) -> bool:
    return pair.shortest[chart] <= length and length <= pair.longest[chart]


@wp.func
def zero(ring: int) -> wp.float64:
    return NOUGHT if ring == REAL else NEVER


@wp.func
def value_at(pair: Pair, chart: int, start: int, length: int) -> wp.float64:
    return pair.inside[place_of(pair, chart, start, length)] if has_length(pair, chart, length) else zero(pair.ring)


@wp.func
def plus(ring: int, a: wp.float64, b: wp.float64) -> wp.float64:
    if ring == REAL:
        return a + b
    if ring == MAX or wp.min(a, b) == NEVER:
        return wp.max(a, b)
    return wp.max(a, b) + wp.log(wp.float64(1.0) + wp.exp(-wp.abs(a - b)))


@wp.func
def plus_product(ring: int, total: wp.float64, a: wp.float64, b: wp.float64) -> wp.float64:
    return total + a * b if ring == REAL else plus(ring, total, a + b)
