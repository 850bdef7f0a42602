"""Inside-outside and Viterbi for a batch of pairs, with a block for each pair."""

from itertools import groupby
from typing import Any, TypeAlias

import torch
import warp as wp
from torch import Tensor

from tts_kernels.jit import Array
from tts_kernels.layout import Posteriors, SpanProgram, ViterbiSteps
from tts_kernels.warp_backend.charts import (
    LOG,
    MAX,
    NEVER,
    REAL,
    Pair,
    Program,
    pair_of,
    span_of_term,
    terms_of,
    value_at,
    zero,
)
from tts_kernels.warp_backend.collective import PARTS_BYTES, block_max
from tts_kernels.warp_backend.inside import fill_inside
from tts_kernels.warp_backend.launcher import Launcher, row_splits
from tts_kernels.warp_backend.native import Block, Doubles, Ints, block_of, configure
from tts_kernels.warp_backend.outside import fill_outside

configure(__name__, PARTS_BYTES, exact_floats=False)

Quads: TypeAlias = wp.array[wp.vec4i]

# A pair's work grows with the cube of its length, so a long one gets a wider block. Its result is the same in either.
LANES, WIDE_LANES = 32, 256
LONG_PAIR = 40  # words


@wp.func
def _posteriors(block: Block, program: Program, pair: Pair, log_likelihood: Doubles, uses: Doubles) -> bool:
    """Run a pair's inside and outside passes. Returns whether the result is sure, which every lane agrees on."""
    total = fill_inside(block, program, pair)
    value, sure = wp.float64(NEVER), bool(False)
    if total == zero(pair.ring):
        first = program.term_splits[pair.first_chart]
        last = program.term_splits[pair.first_chart + pair.charts]
        for term in range(int(first) + block.lane, int(last), block.lanes):
            uses[term] = wp.float64(0.0)
    else:
        value = wp.log(total) + pair.scale[pair.charts - 1] if pair.ring == REAL else total
        sure = fill_outside(block, program, pair, total, uses) and wp.isfinite(value)
    if block.lane == 0:
        log_likelihood[block.number] = value
    return block_max(block, wp.int64(not sure)) == wp.int64(0)


@wp.kernel
def inside_outside(first_pair: int, program: Program, log_likelihood: Doubles, uses: Doubles) -> None:
    """Find each pair's posteriors, again in logarithms if scaled arithmetic may have lost a derivation."""
    number, lane = wp.tid()
    block = block_of(first_pair + number, lane)
    for ring in range(REAL, LOG + 1):
        if _posteriors(block, program, pair_of(program, block.number, ring), log_likelihood, uses):
            break


@wp.func
def _best_split(pair: Pair, a: int, b: int, start: int, length: int, best: wp.float64) -> int:
    part = int(0)
    while value_at(pair, a, start, part) + value_at(pair, b, start + part, length - part) != best:
        part += 1
    return part


@wp.func
def _best_term(program: Program, pair: Pair, chart: int, start: int, length: int, best: wp.float64) -> int:
    first, last = terms_of(program, pair, chart)
    for term in range(first, last):
        source = program.source[term]
        below = wp.float64(NEVER)
        if source >= 0:
            below = value_at(pair, source, start, length)
        else:
            cell_start, cell_length = span_of_term(source)
            if cell_start == start and cell_length == length:
                below = wp.float64(0.0)
        if program.log_weights[term] + below == best:
            return term
    return -1


@wp.func
def _trace(program: Program, pair: Pair, stack: Quads, steps: Quads) -> int:
    """Write the best derivation, and return its size. The first term and the first split win ties.

    A pair has as many places in `stack` and `steps` as it has charts. An entry is a chart, a span and a parent.
    """
    home = pair.first_chart
    depth = int(1)
    count = int(0)
    stack[home] = wp.vec4i(pair.charts - 1, 0, pair.words, -1)
    while depth > 0:
        depth -= 1
        entry = stack[home + depth]
        chart = entry[0]
        start = entry[1]
        length = entry[2]
        parent = entry[3]
        best = value_at(pair, chart, start, length)
        factors = program.factors[home + chart]
        if factors[0] >= 0:
            part = _best_split(pair, factors[0], factors[1], start, length, best)
            stack[home + depth] = wp.vec4i(factors[1], start + part, length - part, parent)
            stack[home + depth + 1] = wp.vec4i(factors[0], start, part, parent)
            depth += 2
        else:
            term = _best_term(program, pair, chart, start, length, best)
            if program.source[term] >= 0:
                stack[home + depth] = wp.vec4i(program.source[term], start, length, count)
                depth += 1
            if program.template_[term] >= 0:
                steps[home + count] = wp.vec4i(program.template_[term], parent, start, start + length)
                count += 1
    return count


@wp.kernel
def best_derivation(first_pair: int, program: Program, stack: Quads, steps: Quads, sizes: Ints) -> None:
    number, lane = wp.tid()
    block = block_of(first_pair + number, lane)
    pair = pair_of(program, block.number, MAX)
    best = fill_inside(block, program, pair)
    if block.lane == 0:
        sizes[block.number] = _trace(program, pair, stack, steps) if best > NEVER else 0


def with_room(launcher: Launcher, program: SpanProgram, log_weights: Tensor, outside: bool) -> tuple[Program, Array]:
    """Give a program room for its charts. Also brings the pairs' lengths to the host: int32 [B]."""
    sides, charts = program.lengths.long() + 1, len(program.factors)
    cell_splits = row_splits(program.chart_splits.diff() * (sides * (sides + 1) // 2))
    total, lengths = launcher.download(cell_splits[-1], program.lengths)
    cells = int(total)
    room = launcher.struct(
        Program,
        program,
        log_weights=log_weights,
        cell_splits=cell_splits,
        inside=launcher.empty(cells, torch.float64),
        outside=launcher.empty(cells * outside, torch.float64),
        factor=launcher.empty(len(log_weights), torch.float64),
        **{name: launcher.empty(charts, torch.int32) for name in ("shortest", "longest")},
        **{name: launcher.empty(charts, torch.float64) for name in ("peak", "divisor", "scale")},
    )
    return room, lengths


def _launch_pairs(launcher: Launcher, kernel: Any, lengths: Array, *arguments: Any) -> None:
    """Launch a block for each pair. A batch is in order of length, so that takes two launches at most."""
    first = 0
    for is_long, pairs in groupby((lengths >= LONG_PAIR).tolist()):
        count = len(list(pairs))
        launcher.blocks(kernel, count, WIDE_LANES if is_long else LANES, first, *arguments)
        first += count


def posteriors(launcher: Launcher, program: SpanProgram, log_weights: Tensor) -> Posteriors:
    pairs, (room, lengths) = len(program.lengths), with_room(launcher, program, log_weights, True)
    log_likelihood, uses = launcher.empty(pairs, torch.float64), launcher.empty(len(log_weights), torch.float64)
    _launch_pairs(launcher, inside_outside, lengths, room, log_likelihood, uses)
    return Posteriors(log_likelihood, uses, launcher.full(pairs, False, torch.bool))


def viterbi(launcher: Launcher, program: SpanProgram, scores: Tensor) -> ViterbiSteps:
    pairs, (room, lengths) = len(program.lengths), with_room(launcher, program, scores, False)
    stack, steps = (launcher.empty(len(program.factors), wp.vec4i) for _ in range(2))
    sizes = launcher.empty(pairs, torch.int32)
    _launch_pairs(launcher, best_derivation, lengths, room, stack, steps, sizes)
    splits = row_splits(sizes)
    (host_splits,) = launcher.download(splits)
    total = int(host_splits[-1])
    moved = (program.chart_splits - splits)[:-1].repeat_interleave(sizes, output_size=total)
    (found,) = launcher.download(steps.view(-1, 4)[moved + torch.arange(total, device=launcher.device)])
    return ViterbiSteps(host_splits, found)
