"""Inside and outside passes (Liu and Gildea, 2008) on padded charts, float64 [C, M, M], a level at a time."""

from typing import NamedTuple

import torch
from torch import Tensor

from tts_kernels.layout import CELL_BITS, LEAST_DIVISOR, LEFT_FACTOR, OUTSIDE_LIMIT, Posteriors, SpanProgram
from tts_kernels.torch_backend.segments import counting, segment_sizes, splits_of, stable_order, unsorted


def multiply(x: Tensor, a: Tensor, y: Tensor, b: Tensor, transposed: int) -> Tensor:
    """x[a] @ y[b], with the first (0), the second (1) or neither (-1) transposed."""
    left, right = x.index_select(0, a), y.index_select(0, b)
    return torch.bmm(left.mT if transposed == 0 else left, right.mT if transposed == 1 else right)


def add_rows(total: Tensor, index: Tensor, values: Tensor) -> None:
    """`total[index] += values` in a fixed order, where indices repeat.

    On CUDA `index_add_` races and `index_put_` sorts first. On the CPU it is `index_put_` that may race.
    """
    if total.device.type == "cpu":
        total.index_add_(0, index, values)
    else:
        total.index_put_((index,), values, accumulate=True)


class _Level(NamedTuple):
    products: slice  # of charts
    sums: slice  # of charts
    terms: slice  # of terms, all those of the sums
    whole: slice  # of terms, those that read a chart
    cells: slice  # of terms, those that are a cell


class _Schedule:
    """A program with its charts and terms renumbered, so that each level is a few contiguous slices."""

    def __init__(self, program: SpanProgram, log_weights: Tensor) -> None:
        pair = torch.repeat_interleave(program.chart_splits.diff())
        owner = torch.repeat_interleave(program.term_splits.diff())
        origin = program.chart_splits[pair]
        levels, self.size = (torch.stack([program.level.max(), program.lengths.max()]) + 1).tolist()
        chart_key = program.level.long() * 2 + (program.factors[:, LEFT_FACTOR] < 0)
        term_key = program.level[owner].long() * 2 + (program.source < 0)
        chart_order, self.term_order = stable_order(chart_key), stable_order(term_key)
        self.place = unsorted(counting(len(pair), pair), chart_order)  # int64 [C], the new numbers
        self.pair = pair[chart_order]
        self.a, self.b = self.place[(program.factors.clamp(min=0) + origin[:, None])[chart_order]].t().contiguous()
        self.roots = self.place[program.chart_splits[1:] - 1]

        owner, source = owner[self.term_order], program.source[self.term_order].long()
        self.owner, self.source = self.place[owner], self.place[source.clamp(min=0) + origin[owner]]
        start, end = (-1 - source) >> CELL_BITS, (-1 - source) & ((1 << CELL_BITS) - 1)
        self.cell = (self.owner * self.size + start) * self.size + end
        self.weight = log_weights[self.term_order]

        charts, terms = (splits_of(segment_sizes(key, 2 * levels)).tolist() for key in (chart_key, term_key))
        self.levels = [
            _Level(
                slice(charts[at], charts[at + 1]),
                slice(charts[at + 1], charts[at + 2]),
                slice(terms[at], terms[at + 2]),
                slice(terms[at], terms[at + 1]),
                slice(terms[at + 1], terms[at + 2]),
            )
            for at in range(0, 2 * levels, 2)
        ]


def _fill_inside(plan: _Schedule) -> tuple[Tensor, Tensor, Tensor]:
    """The scaled charts, their log scales and their divisors. Turns `plan.weight` into the factors used."""
    inside = plan.weight.new_zeros((len(plan.pair), plan.size, plan.size))
    scale = plan.weight.new_full((len(plan.pair),), -torch.inf)
    divisor, weight = torch.ones_like(scale), plan.weight
    for products, sums, terms, whole, cells in plan.levels:
        a, b = plan.a[products], plan.b[products]
        inside[products] = multiply(inside, a, inside, b, -1)
        scale[products] = scale[a] + scale[b]

        owner = plan.owner[terms]
        weight[whole] += scale[plan.source[whole]]
        scale.scatter_reduce_(0, owner, weight[terms], "amax")
        weight[terms] = torch.where(weight[terms] == -torch.inf, 0.0, (weight[terms] - scale[owner]).exp())
        read = inside.index_select(0, plan.source[whole]).mul_(weight[whole, None, None])
        add_rows(inside, plan.owner[whole], read)
        add_rows(inside.view(-1), plan.cell[cells], weight[cells])

        divisor[sums] = inside[sums].flatten(1).amax(1).clamp(min=LEAST_DIVISOR)
        scale[sums] += divisor[sums].log()
        inside[sums] /= divisor[sums, None, None]
        weight[terms] /= divisor[owner]
    return inside, scale, divisor


def posteriors(program: SpanProgram, log_weights: Tensor) -> Posteriors:
    plan = _Schedule(program, log_weights)
    inside, scale, divisor = _fill_inside(plan)
    top = (plan.roots * plan.size) * plan.size + program.lengths
    total = inside.view(-1)[top]
    outside, uses, largest = torch.zeros_like(inside), torch.empty_like(plan.weight), torch.zeros_like(scale)
    outside.view(-1).index_copy_(0, top, torch.where(total > 0, 1 / total, 0.0))
    for products, sums, _, whole, cells in reversed(plan.levels):
        largest[sums] = outside[sums].flatten(1).amax(1)
        uses[cells] = outside.view(-1)[plan.cell[cells]]
        above = outside.index_select(0, plan.owner[whole])
        uses[whole] = inside.index_select(0, plan.source[whole]).mul_(above).sum((1, 2))
        add_rows(outside, plan.source[whole], above.mul_(plan.weight[whole, None, None]))

        a, b = plan.a[products], plan.b[products]
        product = counting(len(a), a) + products.start
        to_a, to_b = multiply(outside, product, inside, b, 1), multiply(inside, a, outside, product, 0)
        add_rows(outside, a, to_a)
        add_rows(outside, b, to_b)
    log_likelihood = total.log() + scale[plan.roots]
    excess = torch.zeros_like(plan.roots).index_add_(0, plan.pair, (~(largest < OUTSIDE_LIMIT * divisor)).long())
    doubtful = (excess > 0) | ~log_likelihood.isfinite()
    return Posteriors(log_likelihood, unsorted(uses * plan.weight, plan.term_order), doubtful)


def best_charts(program: SpanProgram, scores: Tensor) -> Tensor:
    """The score of the best derivation of every cell: float64 [C, M, M]."""
    plan = _Schedule(program, scores)
    charts = scores.new_full((len(plan.pair), plan.size, plan.size), -torch.inf)
    for products, _, _, whole, cells in plan.levels:
        left, right = charts[plan.a[products]], charts[plan.b[products]]
        for split in range(plan.size if len(left) else 0):
            corner = charts[products, : split + 1, split:]
            torch.maximum(corner, left[:, : split + 1, split, None] + right[:, None, split, split:], out=corner)
        read = charts[plan.source[whole]] + plan.weight[whole, None, None]
        charts.scatter_reduce_(0, plan.owner[whole, None, None].expand_as(read), read, "amax")
        charts.view(-1).scatter_reduce_(0, plan.cell[cells], plan.weight[cells], "amax")
    return charts[plan.place]
