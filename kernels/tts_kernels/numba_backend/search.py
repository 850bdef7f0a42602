"""Beam search, fused, one node after another. The torch back end defines the result."""

from typing import NamedTuple

import numpy as np

from tts_kernels.hashing import FIRST_MULTIPLIER, slot_of
from tts_kernels.jit import Array, grown, hot, jit, wide
from tts_kernels.layout import EMPTY, Beam, Forest, Lattice, NgramTable, TemplateScores
from tts_kernels.numba_backend.ngram import join
from tts_kernels.numba_backend.select import BASE, END, NEXT, sort_best, take_best
from tts_kernels.ragged import group_by

# A candidate is a template with its first few variables filled.
LEFT, RIGHT, EDGE, TEMPLATE, SLOT, UNFILLED, PARENT, ITEM = range(8)


class _Work(NamedTuple):
    """Space for one node, reused by the next."""

    candidates: Array  # int32 [C, 8]
    score: Array  # int64 [C]; an unfilled variable counts as its best item
    rows: Array  # int64 [R, 4], for take_best
    row_source: Array  # int32 [R, 2]: the candidate or edge that the row extends, and its first offer
    complete: Array  # int32 [C], candidates with every variable filled
    state: Array  # int32 [C], the index in `winners` of each complete candidate's state
    winners: Array  # int32 [C], the best candidate of each state
    best: Array  # int32 [C], the winners that become items
    table: Array  # int32 [2 C], from states to indices in `winners`
    histogram: Array  # int32


@hot
def _start(
    templates: TemplateScores, forest: Forest, beam: Beam, node: int, splits: Array, score: Array, work: _Work
) -> int:
    """Make a candidate of each of the node's best templates, and return how many."""
    first, rows = forest.edge_splits[node], work.rows
    edges = forest.edge_splits[node + 1] - first
    for row in range(edges):
        edge = first + row
        rows[row, BASE] = forest.bias[edge]
        for position in range(forest.tail_splits[edge], forest.tail_splits[edge + 1]):
            rows[row, BASE] += score[splits[forest.tails[position]]]
        rows[row, NEXT] = work.row_source[row, 1] = templates.pattern_splits[forest.pattern[edge]]
        rows[row, END] = templates.pattern_splits[forest.pattern[edge] + 1]
    take_best(rows, edges, templates.score, beam.templates, beam.margin, work.histogram)
    count, made = 0, work.candidates
    for row in range(edges):
        edge = first + row
        literal = forest.literal[edge, 0] != EMPTY
        for template in range(work.row_source[row, 1], rows[row, NEXT]):
            made[count, LEFT] = forest.literal[edge, 0] if literal else templates.start[template, 0]
            made[count, RIGHT] = forest.literal[edge, 1] if literal else templates.start[template, 1]
            made[count, EDGE], made[count, TEMPLATE] = edge, template
            made[count, SLOT] = templates.start[template, 2]
            made[count, UNFILLED] = forest.tail_splits[edge + 1] - forest.tail_splits[edge]
            work.score[count] = rows[row, BASE] + templates.score[template]
            count += 1
    return count


@hot
def _fill(
    lm: NgramTable,
    templates: TemplateScores,
    forest: Forest,
    beam: Beam,
    count: int,
    items: tuple[Array, Array, Array],
    work: _Work,
) -> int:
    """Fill the variables of the first `count` candidates in target order. Returns how many are complete."""
    splits, item_score, item_states = items
    made, score, rows = work.candidates, work.score, work.rows
    start = complete = 0
    while start < count:
        waiting = 0
        for candidate in range(start, count):
            if made[candidate, UNFILLED] == 0:
                work.complete[complete] = candidate
                complete += 1
                continue
            variable = templates.slots[made[candidate, SLOT], 2]
            tail = forest.tails[forest.tail_splits[made[candidate, EDGE]] + variable]
            rows[waiting, BASE] = score[candidate] - item_score[splits[tail]]
            rows[waiting, NEXT], rows[waiting, END] = splits[tail], splits[tail + 1]
            work.row_source[waiting, 0], work.row_source[waiting, 1] = candidate, splits[tail]
            waiting += 1
        take_best(rows, waiting, item_score, beam.candidates, beam.margin, work.histogram)
        start = count
        for row in range(waiting):
            parent = work.row_source[row, 0]
            slot = made[parent, SLOT]
            a_left, a_right = wide(made[parent, LEFT]), wide(made[parent, RIGHT])
            run_left, run_right = wide(templates.slots[slot, 0]), wide(templates.slots[slot, 1])
            for item in range(work.row_source[row, 1], rows[row, NEXT]):
                b_left, b_right = wide(item_states[item, 0]), wide(item_states[item, 1])
                left, right, before = join(lm, a_left, a_right, b_left, b_right)
                left, right, after = join(lm, left, right, run_left, run_right)
                made[count, LEFT], made[count, RIGHT] = left, right
                made[count, EDGE], made[count, TEMPLATE] = made[parent, EDGE], made[parent, TEMPLATE]
                made[count, SLOT], made[count, UNFILLED] = slot + 1, made[parent, UNFILLED] - 1
                made[count, PARENT], made[count, ITEM] = parent, item
                score[count] = rows[row, BASE] + item_score[item] + before + after
                count += 1
    return complete


@hot
def _recombine(beam: Beam, complete: int, work: _Work) -> int:
    """Find the best complete candidate of each state, and return how many states there are."""
    made, score, size = work.candidates, work.score, 2 * complete
    floor = -(1 << 62)
    for index in range(complete):
        floor = max(floor, score[work.complete[index]] - beam.margin)
    for slot in range(size):
        work.table[slot] = -1
    states = 0
    for index in range(complete):
        candidate = work.complete[index]
        work.state[candidate] = -1
        if score[candidate] < floor:
            continue
        left, right = made[candidate, LEFT], made[candidate, RIGHT]
        slot = slot_of(wide(left) << 32 | right, FIRST_MULTIPLIER, size)
        while work.table[slot] >= 0:
            rival = work.winners[work.table[slot]]
            if made[rival, LEFT] == left and made[rival, RIGHT] == right:
                if score[candidate] > score[rival]:
                    work.winners[work.table[slot]] = candidate
                break
            slot = slot + 1 if slot + 1 < size else 0
        else:
            work.table[slot], work.winners[states] = states, candidate
            states += 1
        work.state[candidate] = work.table[slot]
    return states


@jit
def _all_arcs(work: _Work, complete: int, states: int, kept: int) -> tuple[Array, Array]:
    """The complete candidates that fell into each kept item, and their splits."""
    rank = np.full(states + 1, kept, np.int32)
    for item in range(kept):
        rank[work.state[work.best[item]]] = item
    owners = np.empty(complete, np.int32)
    for index in range(complete):
        owners[index] = rank[work.state[work.complete[index]]]
    order, splits = group_by(owners, kept + 1)
    arcs = np.empty(splits[kept], np.int32)
    for index in range(len(arcs)):
        arcs[index] = work.complete[order[index]]
    return arcs, splits


@hot
def _write_arcs(forest: Forest, work: _Work, chosen: Array, first: int, out: Lattice) -> None:
    for index in range(len(chosen)):
        candidate, arc = chosen[index], first + index
        edge = work.candidates[candidate, EDGE]
        out.arc_score[arc], out.arc_edge[arc] = work.score[candidate], edge
        out.arc_template[arc] = work.candidates[candidate, TEMPLATE]
        out.tail_splits[arc + 1] = out.tail_splits[arc] + forest.tail_splits[edge + 1]
        out.tail_splits[arc + 1] -= forest.tail_splits[edge]
        for position in range(out.tail_splits[arc + 1] - 1, out.tail_splits[arc] - 1, -1):
            out.tails[position] = work.candidates[candidate, ITEM]
            candidate = work.candidates[candidate, PARENT]


@jit
def _search(lm: NgramTable, templates: TemplateScores, forest: Forest, beam: Beam, rank: int, work: _Work) -> Lattice:
    nodes = len(forest.edge_splits) - 1
    room = nodes * min(beam.items, 256) + 1  # Pages that are never touched cost nothing.
    splits, arc_splits = np.zeros(nodes + 1, np.int64), np.empty(room, np.int64)
    score, states = np.empty(room, np.int64), np.empty((room, 2), np.int32)
    arc_score, arc_edge = np.empty(room, np.int64), np.empty(room, np.int32)
    arc_template, tails = np.empty(room, np.int32), np.empty(3 * room, np.int32)
    tail_splits = np.empty(room, np.int64)
    items = arcs = arc_splits[0] = tail_splits[0] = 0
    for node in range(nodes):
        count = _start(templates, forest, beam, node, splits, score, work)
        complete = _fill(lm, templates, forest, beam, count, (splits, score, states), work)
        distinct = _recombine(beam, complete, work)
        kept = sort_best(work.score, work.winners[:distinct], beam.items, work.histogram, work.best)
        if items + kept >= len(score):
            room = items + kept + 1
            score, states, arc_splits = grown(score, room), grown(states, room), grown(arc_splits, room)
        for index in range(kept):
            score[items + index] = work.score[work.best[index]]
            states[items + index, 0] = work.candidates[work.best[index], LEFT]
            states[items + index, 1] = work.candidates[work.best[index], RIGHT]
            arc_splits[items + index + 1] = arcs + index + 1
        chosen = work.best[:kept]
        if beam.keep_arcs:
            chosen, chosen_splits = _all_arcs(work, complete, distinct, kept)
            for index in range(kept):
                arc_splits[items + index + 1] = arcs + chosen_splits[index + 1]
        if arcs + len(chosen) >= len(arc_score):
            room = arcs + len(chosen) + 1
            arc_score, arc_edge = grown(arc_score, room), grown(arc_edge, room)
            arc_template, tail_splits = grown(arc_template, room), grown(tail_splits, room)
        tails = grown(tails, tail_splits[arcs] + rank * len(chosen))
        out = Lattice(splits, score, arc_splits, arc_score, arc_edge, arc_template, tail_splits, tails)
        _write_arcs(forest, work, chosen, arcs, out)
        items, arcs = items + kept, arcs + len(chosen)
        splits[node + 1] = items
    return Lattice(
        splits,
        score[:items],
        arc_splits[: items + 1],
        arc_score[:arcs],
        arc_edge[:arcs],
        arc_template[:arcs],
        tail_splits[: arcs + 1],
        tails[: tail_splits[arcs]],
    )


def search(lm: NgramTable, templates: TemplateScores, forest: Forest, beam: Beam) -> Lattice:
    rank = int(np.diff(forest.tail_splits).max())
    size = beam.templates + rank * beam.candidates + 1
    rows = max(int(np.diff(forest.edge_splits).max()), beam.templates, beam.candidates)
    work = _Work(
        np.empty((size, 8), np.int32),
        np.empty(size, np.int64),
        np.empty((rows, 4), np.int64),
        np.empty((rows, 2), np.int32),
        np.empty(size, np.int32),
        np.empty(size, np.int32),
        np.empty(size, np.int32),
        np.empty(size, np.int32),
        np.empty(2 * size, np.int32),
        np.empty(4096, np.int32),
    )
    return _search(lm, templates, forest, beam, rank, work)
