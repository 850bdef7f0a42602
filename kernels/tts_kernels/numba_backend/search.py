"""Beam search (Liu, Liu and Lin, 2006), one node after another. The torch back end defines the result."""

from typing import NamedTuple

import numpy as np

from tts_kernels.hashing import FIRST_MULTIPLIER
from tts_kernels.jit import Array, Record, hot, inline, prefetch, unsigned, wide
from tts_kernels.layout import (
    EMPTY,
    FIRST_SLOT,
    LEFT_STATE,
    NO_MARGIN,
    RIGHT_STATE,
    STATE_LENGTH,
    STATE_WORDS,
    UNKNOWN,
    VARIABLE_BEFORE,
    Beam,
    Forest,
    NgramTable,
    ScoredForest,
    TemplateScores,
)
from tts_kernels.numba_backend.junctions import JUNCTION, Junctions, join_all
from tts_kernels.numba_backend.select import ROW, either, sort_best, take_best

# A candidate is a template with its first few variables filled.
_CANDIDATE = np.dtype(
    [
        ("score", np.int64),  # an unfilled variable counts as its best item
        ("left", np.int32),
        ("right", np.int32),
        ("origin", np.uint32),  # the candidate that started it, with no variable filled
        ("parent", np.uint32),
        ("item", np.uint32),  # what fills the latest variable
        ("group", np.uint32),  # of the complete candidates with the same states
    ],
    align=True,
)
_ORIGIN = np.dtype(
    [("edge", np.uint32), ("template", np.uint32), ("slots", np.uint32), ("tails", np.uint32), ("rank", np.uint32)],
    align=True,
)
_STATES = np.dtype([("left", np.int32), ("right", np.int32)], align=True)
_GROUP = np.dtype([("key", np.int64), ("queue", np.uint32), ("arcs", np.uint32)], align=True)


class _Work(NamedTuple):
    """Space for one node, reused by the next."""

    candidates: Array  # _CANDIDATE [C]
    origins: Array  # _ORIGIN [templates]
    rows: Array  # ROW [R], for take_best
    offsets: Array  # int64 [R], from a choice's number among those taken to its item
    owners: Array  # uint32 [P + 1], the row of each such choice, if it is the row's first
    item_junctions: Array  # JUNCTION [P]
    run_junctions: Array  # JUNCTION [P]
    complete: Array  # uint32 [C], candidates with every variable filled
    groups: Array  # _GROUP [C]
    winner: Array  # uint32 [C], each group's best candidate
    winner_score: Array  # int64 [C]
    best: Array  # uint32 [C], the groups that become items
    arcs: Array  # uint32 [2 C], the candidates that become arcs
    table: Array  # int32, from states to groups
    histogram: Array  # int32


@hot
def _start(templates: TemplateScores, forest: Forest, beam: Beam, node: int, out: ScoredForest, work: _Work) -> int:
    """Make a candidate of each of the node's best templates, and return how many."""
    edges = range(forest.edge_splits[node], forest.edge_splits[node + 1])
    for edge in edges:
        row = work.rows[edge - edges.start]
        row.base, row.source = forest.bias[edge], edge
        for position in range(forest.tail_splits[edge], forest.tail_splits[edge + 1]):
            row.base += out.item_score[out.item_splits[forest.tails[position]]]
        row.first = templates.pattern_splits[forest.pattern[edge]]
        row.end = templates.pattern_splits[forest.pattern[edge] + 1]
        prefetch(templates.score, row.first)
        prefetch(templates.start, row.first)
    take_best(work.rows[: len(edges)], templates.score, beam.templates, beam.margin, work.histogram)
    count = 0
    for row in work.rows[: len(edges)]:
        edge = row.source
        literal, tails = forest.literal[edge, LEFT_STATE] != EMPTY, forest.tail_splits[edge]
        for template in range(row.first, row.taken):
            candidate, origin = work.candidates[unsigned(count)], work.origins[unsigned(count)]
            candidate.left = forest.literal[edge, LEFT_STATE] if literal else templates.start[template, LEFT_STATE]
            candidate.right = forest.literal[edge, RIGHT_STATE] if literal else templates.start[template, RIGHT_STATE]
            candidate.score, candidate.origin = row.base + templates.score[template], count
            origin.edge, origin.template, origin.slots = edge, template, templates.start[template, FIRST_SLOT]
            origin.tails, origin.rank = tails, forest.tail_splits[edge + 1] - tails
            prefetch(templates.slots, origin.slots)
            count += 1
    return count


@hot
def _await_items(
    templates: TemplateScores,
    forest: Forest,
    known: range,
    variable: int,
    complete: int,
    out: ScoredForest,
    work: _Work,
) -> tuple[int, int]:
    """Make a row of each known candidate that has this variable. Returns the rows and the complete candidates."""
    rows = 0
    for index in known:
        candidate = work.candidates[unsigned(index)]
        origin = work.origins[candidate.origin]
        if origin.rank == variable:
            work.complete[unsigned(complete)] = index
            complete += 1
            continue
        row, slot = work.rows[unsigned(rows)], unsigned(origin.slots + variable)
        tail = unsigned(forest.tails[unsigned(origin.tails + templates.slots[slot, VARIABLE_BEFORE])])
        row.source, row.first, row.end = index, out.item_splits[tail], out.item_splits[tail + unsigned(1)]
        row.base = candidate.score - out.item_score[row.first]
        rows += 1
    return rows, complete


@inline
def _number_choices(rows: Array, work: _Work) -> int:
    """Number the choices that the rows took, so that one flat loop can visit them. Returns how many there are."""
    count = 0
    for number, row in enumerate(rows):
        work.offsets[unsigned(number)], count = wide(row.first) - count, count + wide(row.taken - row.first)
    work.owners[:count] = 0
    for number, row in enumerate(rows):  # A row that took nothing is overwritten by the next.
        work.owners[unsigned(wide(row.first) - work.offsets[unsigned(number)])] = number
    return count


@hot
def _fill_variable(
    lm: NgramTable,
    templates: TemplateScores,
    rows: Array,
    variable: int,
    first: int,
    item_score: Array,
    item_states: Array,
    work: _Work,
    junctions: Junctions,
) -> int:
    """From `first` on, extend each row's candidate by the items that it took and the next run. Returns the end."""
    candidates, count, owner, items, runs = work.candidates, _number_choices(rows, work), np.uint32(0), 0, 0
    for choice in range(count):
        owner = max(owner, work.owners[unsigned(choice)])
        row, item = rows[owner], unsigned(work.offsets[owner] + choice)
        parent, candidate, states = candidates[row.source], candidates[unsigned(first + choice)], item_states[item]
        slot = templates.slots[unsigned(work.origins[parent.origin].slots + variable)]
        is_bare = parent.left == EMPTY  # Most targets start with a variable, whose item has nothing to be joined to.
        left, right = either(is_bare, states.left, parent.left), either(is_bare, states.right, parent.right)
        candidate.score, candidate.left, candidate.right = row.base + item_score[item], left, right
        candidate.origin, candidate.parent, candidate.item = parent.origin, row.source, item
        to_item, to_run = work.item_junctions[unsigned(items)], work.run_junctions[unsigned(runs)]
        to_item.candidate, to_item.left, to_item.right = first + choice, states.left, states.right
        to_run.candidate, to_run.left, to_run.right = first + choice, slot[LEFT_STATE], slot[RIGHT_STATE]
        items, runs = items + (not is_bare), runs + (slot[LEFT_STATE] != EMPTY)
    join_all(lm, candidates, work.item_junctions[:items], junctions)
    join_all(lm, candidates, work.run_junctions[:runs], junctions)
    return first + count


@hot
def _drop_outside_margin(work: _Work, complete: int, margin: int) -> int:
    best, kept = -(1 << 62), 0
    for index in work.complete[:complete]:
        best = max(best, work.candidates[index].score)
    for index in work.complete[:complete]:
        work.complete[unsigned(kept)] = index
        kept += work.candidates[index].score >= best - margin
    return kept


@hot
def _recombine(work: _Work, complete: int) -> int:
    """Group the complete candidates by their states, find each group's best, and return how many groups."""
    bits = 4
    while 1 << bits < 4 * complete:
        bits += 1
    work.table[: 1 << bits] = -1
    groups = 0
    for index in work.complete[:complete]:
        candidate = work.candidates[index]
        key = wide(candidate.left) << 32 | candidate.right
        slot = unsigned(key) * unsigned(FIRST_MULTIPLIER) >> unsigned(64 - bits)
        # A new group is made ready each time, so that only a collision takes a branch.
        fresh = work.groups[unsigned(groups)]
        fresh.key, fresh.queue, fresh.arcs = key, 0, 0
        work.winner_score[unsigned(groups)] = -(1 << 62)
        while True:
            group = min(np.uint32(work.table[slot]), np.uint32(groups))
            if work.groups[group].key == key:
                break
            slot = slot + unsigned(1) & unsigned((1 << bits) - 1)
        work.table[slot] = candidate.group = group
        groups += group == groups
        work.groups[group].arcs += 1
        winner, score = work.winner[group], work.winner_score[group]
        work.winner[group] = index if candidate.score > score else winner
        work.winner_score[group] = max(score, candidate.score)
    return groups


@inline
def _is_one_string(lm: NgramTable, candidate: Record) -> bool:
    """Whether its states spell out all its words. A k-best list then has no use for any other with those states."""
    gram = unsigned((candidate.left if candidate.left & 1 else candidate.right) >> 1)
    if (candidate.left | candidate.right) & 1 == 0 or gram == 0:
        return False
    is_known = True
    for word in range(lm.right_rows[gram, STATE_LENGTH]):
        is_known &= lm.right_rows[gram, unsigned(STATE_WORDS + word)] != UNKNOWN
    return is_known


@hot
def _write_items(
    lm: NgramTable, work: _Work, kept: int, keep_arcs: bool, node: int, out: ScoredForest, item_states: Array
) -> None:
    """Write a node's items. Each one's arcs start as its best candidate, and `_sort_arcs` fills any that have more."""
    first, places, total = out.item_splits[node], work.table, 0
    for offset in range(kept):
        best, item = work.best[offset], unsigned(first + offset)
        group, winner = work.groups[best], work.candidates[work.winner[best]]
        out.item_score[item], item_states[item].left, item_states[item].right = winner.score, winner.left, winner.right
        keeps_all = keep_arcs and not _is_one_string(lm, winner)
        work.arcs[unsigned(total)], places[unsigned(offset + 1)] = work.winner[best], total
        group.queue, arcs = offset + 1 if keeps_all else 0, group.arcs if keeps_all else 1
        out.arc_splits[item + unsigned(1)], total = out.arc_splits[item] + arcs, total + arcs
    places[0], out.item_splits[node + 1] = total, first + kept


@hot
def _sort_arcs(work: _Work, complete: int) -> None:
    """Put each complete candidate at the next place of its group's queue in `arcs`. Queue 0 follows all the arcs."""
    places = work.table
    for index in work.complete[:complete]:
        queue = work.groups[work.candidates[index].group].queue
        work.arcs[unsigned(places[queue])] = index
        places[queue] += 1


@hot
def _write_arcs(work: _Work, arcs: range, out: ScoredForest) -> None:
    end = out.tail_splits[arcs.start]
    for arc in arcs:
        candidate = work.candidates[work.arcs[unsigned(arc - arcs.start)]]
        origin, place = work.origins[candidate.origin], unsigned(arc)
        out.arc_score[place], out.arc_edge[place], out.arc_template[place] = (
            candidate.score,
            origin.edge,
            origin.template,
        )
        end = out.tail_splits[unsigned(arc + 1)] = end + origin.rank
        for back in range(1, origin.rank + 1):
            out.tails[unsigned(end - back)] = candidate.item
            candidate = work.candidates[candidate.parent]


@inline
def _has_room(out: ScoredForest, beam: Beam, node: int, candidates: int, rank: int) -> bool:
    """Whether the most that a node can add still fits."""
    items, most = out.item_splits[node], min(beam.items, candidates)
    arcs, most_arcs = out.arc_splits[items], candidates if beam.keep_arcs else most
    fits = items + most <= len(out.item_score) and arcs + most_arcs <= len(out.arc_score)
    return fits and out.tail_splits[arcs] + rank * most_arcs <= len(out.tails)


@hot
def _search_nodes(
    lm: NgramTable,
    templates: TemplateScores,
    forest: Forest,
    beam: Beam,
    first_node: int,
    out: ScoredForest,
    item_states: Array,
    work: _Work,
    junctions: Junctions,
) -> int:
    """Search nodes in turn. Returns the first node that `out` has no room for, or else the end."""
    nodes = len(forest.edge_splits) - 1
    for node in range(first_node, nodes):
        known, complete, variable = range(0, _start(templates, forest, beam, node, out, work)), 0, 0
        while True:
            rows, complete = _await_items(templates, forest, known, variable, complete, out, work)
            if rows == 0:
                break
            take_best(work.rows[:rows], out.item_score, beam.candidates, beam.margin, work.histogram)
            end = _fill_variable(
                lm, templates, work.rows[:rows], variable, known.stop, out.item_score, item_states, work, junctions
            )
            known, variable = range(known.stop, end), variable + 1
        if not _has_room(out, beam, node, complete, variable):
            return node
        if beam.margin < NO_MARGIN:
            complete = _drop_outside_margin(work, complete, beam.margin)
        groups = _recombine(work, complete)
        kept = sort_best(work.winner_score[:groups], work.winner, beam.items, work.histogram, work.best)
        _write_items(lm, work, kept, beam.keep_arcs, node, out, item_states)
        if beam.keep_arcs:
            _sort_arcs(work, complete)
        _write_arcs(work, range(out.arc_splits[out.item_splits[node]], out.arc_splits[out.item_splits[node + 1]]), out)
    return nodes


def _work_for(forest: Forest, beam: Beam) -> _Work:
    size = beam.templates + int(np.diff(forest.tail_splits).max()) * beam.candidates + 1
    rows = max(int(np.diff(forest.edge_splits).max()), beam.templates, beam.candidates)
    return _Work(
        candidates=np.empty(size, _CANDIDATE),
        origins=np.empty(beam.templates, _ORIGIN),
        rows=np.empty(rows, ROW),
        offsets=np.empty(rows, np.int64),
        owners=np.empty(beam.candidates + 1, np.uint32),
        item_junctions=np.empty(beam.candidates, JUNCTION),
        run_junctions=np.empty(beam.candidates, JUNCTION),
        complete=np.empty(size, np.uint32),
        groups=np.empty(size, _GROUP),
        winner=np.empty(size, np.uint32),
        winner_score=np.empty(size, np.int64),
        best=np.empty(size, np.uint32),
        arcs=np.empty(2 * size, np.uint32),
        table=np.empty(8 * size + 16, np.int32),
        histogram=np.empty(4096, np.int32),
    )


def _scored_forest_for(nodes: int, beam: Beam) -> ScoredForest:
    """Room for a forest's result, guessed on the large side: pages that are never touched cost nothing."""
    items = nodes * min(beam.items, 256)
    arcs = nodes * min(2 * beam.candidates, 1024) if beam.keep_arcs else items
    scored = ScoredForest(
        item_splits=np.zeros(nodes + 1, np.int64),
        item_score=np.empty(items, np.int64),
        arc_splits=np.empty(items + 1, np.int64),
        arc_score=np.empty(arcs, np.int64),
        arc_edge=np.empty(arcs, np.int32),
        arc_template=np.empty(arcs, np.int32),
        tail_splits=np.empty(arcs + 1, np.int64),
        tails=np.empty(2 * arcs, np.int32),
    )
    scored.arc_splits[0] = scored.tail_splits[0] = 0
    return scored


def _doubled(array: Array, spare: int = 0) -> Array:
    return np.concatenate([array, np.empty(len(array) - spare, array.dtype)])


def search(lm: NgramTable, templates: TemplateScores, forest: Forest, beam: Beam) -> ScoredForest:
    nodes, node = len(forest.edge_splits) - 1, 0
    out, work, junctions = (
        _scored_forest_for(nodes, beam),
        _work_for(forest, beam),
        Junctions.with_room(beam.candidates),
    )
    states = np.empty(len(out.item_score), _STATES)
    while (node := _search_nodes(lm, templates, forest, beam, node, out, states, work, junctions)) < nodes:
        longer = {name: _doubled(array, name.endswith("splits")) for name, array in out._asdict().items()}
        out, states = ScoredForest(**longer | {"item_splits": out.item_splits}), _doubled(states)
    items = out.item_splits[-1]
    arcs = out.arc_splits[items]
    return ScoredForest(
        out.item_splits,
        out.item_score[:items],
        out.arc_splits[: items + 1],
        out.arc_score[:arcs],
        out.arc_edge[:arcs],
        out.arc_template[:arcs],
        out.tail_splits[: arcs + 1],
        out.tails[: out.tail_splits[arcs]],
    )
