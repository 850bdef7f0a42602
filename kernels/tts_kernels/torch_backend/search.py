"""Beam search (Liu, Liu and Lin, 2006) as tensor operations, on all of a batch's nodes of one level at once.

Wherever scores tie, the earlier candidate wins. Candidates are in the order of how many variables they have
filled, then their edge, their template and the ranks of their items, which depends on the sentence alone.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from tts_kernels.layout import (
    EMPTY,
    LEFT_STATE,
    RIGHT_STATE,
    VARIABLE_BEFORE,
    Beam,
    Forest,
    NgramTable,
    ScoredForest,
    TemplateScores,
)
from tts_kernels.torch_backend.ngram import join
from tts_kernels.torch_backend.segments import (
    best_first,
    counting,
    rank_in_runs,
    run_heads,
    run_starts,
    segment_max,
    segment_sizes,
    splits_of,
    spread,
    stable_order,
    unsorted,
    where_true,
)


class _Candidates(NamedTuple):
    """Templates with their first few variables filled. Every field is int64 [C]."""

    node: Tensor  # within the level
    edge: Tensor
    template: Tensor
    score: Tensor  # an unfilled variable counts as its best item
    left: Tensor
    right: Tensor
    parent: Tensor  # the candidate that this one extends, among all of the level's
    item: Tensor  # what fills the latest variable


class _Search:
    def __init__(self, lm: NgramTable, templates: TemplateScores, forest: Forest, beam: Beam):
        self.lm, self.templates, self.forest, self.beam = lm, templates, forest, beam
        self.rank = forest.tail_splits.diff()
        self.edge_node = torch.repeat_interleave(forest.edge_splits.diff())
        self.item_splits = torch.zeros_like(forest.edge_splits)
        self.item_score = self.item_left = self.item_right = forest.edge_splits[:0]
        self.nodes = 0  # of the level in hand

    def _take_best(
        self, node: Tensor, base: Tensor, first: Tensor, count: Tensor, values: Tensor, limit: int
    ) -> tuple[Tensor, Tensor, Tensor]:
        """Each node's best choices `base[row] + values[index]`, as their rows, indices and scores."""
        row, offset = spread(count)
        index = first[row] + offset
        score, segment = base[row] + values[index], node[row]
        order, loss = best_first(score, segment, self.nodes)
        taken = where_true(unsorted(rank_in_runs(segment) < limit, order) & (loss <= self.beam.margin))
        return row[taken], index[taken], score[taken]

    def _start(self, first_node: int, edges: slice, tails: slice) -> _Candidates:
        forest, templates = self.forest, self.templates
        totals = splits_of(self.item_score[self.item_splits[forest.tails[tails]]])
        base = forest.bias[edges] + totals[forest.tail_splits[edges.start : edges.stop + 1] - tails.start].diff()
        first = templates.pattern_splits[forest.pattern[edges]]
        count = (templates.pattern_splits[forest.pattern[edges] + 1] - first).clamp(max=self.beam.templates)
        node = self.edge_node[edges] - first_node
        row, template, score = self._take_best(node, base, first, count, templates.score, self.beam.templates)
        edge = row + edges.start
        literal = forest.literal[edge]
        left, right = torch.where(literal[:, :1] == EMPTY, templates.start[template, :2], literal).long().t()
        nothing = torch.zeros_like(row)
        return _Candidates(node[row], edge, template, score, left, right, nothing, nothing)

    def _fill(self, known: _Candidates, variable: int, offset: int) -> _Candidates:
        """Fill the next variable of each candidate that has one. `known` starts at `offset` in its level."""
        waiting = where_true(self.rank[known.edge] > variable)
        node, score = known.node[waiting], known.score[waiting]
        slot = self.templates.slots[self.templates.start[known.template[waiting], 2] + variable].long()
        tail = self.forest.tails[self.forest.tail_splits[known.edge[waiting]] + slot[:, VARIABLE_BEFORE]]
        first = self.item_splits[tail]

        # The i-th best of the candidates that wait on one tail has only the items j with i j <= P in reach.
        order, _ = best_first(score, node, self.nodes)
        rivals, regrouped = torch.sort((node << 32 | tail)[order], stable=True)
        reach = self.beam.candidates // (unsorted(rank_in_runs(rivals), order[regrouped]) + 1)
        count = torch.minimum(self.item_splits[tail + 1] - first, reach)
        base = score - self.item_score[first]
        row, item, score = self._take_best(node, base, first, count, self.item_score, self.beam.candidates)

        parent = waiting[row]
        left, right, before = join(
            self.lm, known.left[parent], known.right[parent], self.item_left[item], self.item_right[item]
        )
        left, right, after = join(self.lm, left, right, slot[row, LEFT_STATE], slot[row, RIGHT_STATE])
        edge, template = known.edge[parent], known.template[parent]
        return _Candidates(node[row], edge, template, score + before + after, left, right, parent + offset, item)

    def _recombine(self, made: _Candidates, complete: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The candidates that become items, the candidates that become arcs, and each item's arc count."""
        order, loss = best_first(made.score[complete], made.node[complete], self.nodes)
        order = order[loss[order] <= self.beam.margin]
        ranked = complete[order]
        node = made.node[ranked]
        states, by_state = torch.sort(made.left[ranked] << 32 | made.right[ranked], stable=True)
        leads = run_starts(states, node[by_state])
        winners = where_true(unsorted(leads, by_state))
        winners = winners[rank_in_runs(node[winners]) < self.beam.items]
        if not self.beam.keep_arcs:
            return ranked[winners], ranked[winners], torch.ones_like(winners)
        own_item = torch.full_like(ranked, -1).index_copy_(0, winners, counting(len(winners), winners))
        leader = by_state[run_heads(leads)]
        item = unsorted(own_item[leader], by_state)
        kept = where_true(item >= 0)
        arcs = ranked[kept][stable_order(item[kept] << 32 | ranked[kept])]
        return ranked[winners], arcs, segment_sizes(item[kept], len(winners))

    def level(self, nodes: slice, edges: slice, tails: slice, rank: int) -> tuple[Tensor, ...]:
        """Build the items of a level, and return the pieces of the scored forest that belong to them."""
        self.nodes = nodes.stop - nodes.start
        steps, offset = [self._start(nodes.start, edges, tails)], 0
        for variable in range(rank):
            steps.append(self._fill(steps[-1], variable, offset))
            offset += len(steps[-2].node)
        made = _Candidates(*map(torch.cat, zip(*steps)))
        complete = torch.cat([self.rank[step.edge] == filled for filled, step in enumerate(steps)])
        items, arcs, arc_counts = self._recombine(made, where_true(complete))

        ends = segment_sizes(made.node[items], self.nodes).cumsum(0) + len(self.item_score)
        self.item_splits[nodes.start + 1 : nodes.stop + 1] = ends
        self.item_score = torch.cat([self.item_score, made.score[items]])
        self.item_left = torch.cat([self.item_left, made.left[items]])
        self.item_right = torch.cat([self.item_right, made.right[items]])

        chain, filled = arcs, arcs.new_empty((len(arcs), rank))
        for column in reversed(range(rank)):
            filled[:, column], chain = made.item[chain], made.parent[chain]
        edge = made.edge[arcs]
        used = counting(rank, arcs) >= rank - self.rank[edge, None]
        return arc_counts, made.score[arcs], edge.int(), made.template[arcs].int(), filled[used].int()


def search(lm: NgramTable, templates: TemplateScores, forest: Forest, beam: Beam) -> ScoredForest:
    state = _Search(lm, templates, forest, beam)
    edge_bounds = forest.edge_splits[forest.level_splits]
    levels = len(edge_bounds) - 1
    ranks = segment_max(state.rank, torch.repeat_interleave(edge_bounds.diff()), levels).tolist()
    bounds = torch.stack([forest.level_splits, edge_bounds, forest.tail_splits[edge_bounds]], 1).tolist()
    pieces = []
    for level, rank in enumerate(ranks):
        nodes, edges, tails = map(slice, bounds[level], bounds[level + 1])
        pieces.append(state.level(nodes, edges, tails, rank))
    counts, score, edge, template, items = map(torch.cat, zip(*pieces))
    tail_splits = splits_of(state.rank[edge])
    return ScoredForest(
        state.item_splits, state.item_score, splits_of(counts), score, edge, template, tail_splits, items
    )
