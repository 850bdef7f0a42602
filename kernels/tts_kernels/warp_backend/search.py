"""Beam search (Liu, Liu and Lin, 2006), with a launch for each level and a block for each node."""

from typing import NamedTuple

import torch
import warp as wp
from torch import Tensor

from tts_kernels.layout import EMPTY, Beam, NgramTable, TemplateScores
from tts_kernels.warp_backend.collective import block_max
from tts_kernels.warp_backend.forest import DeviceForest, Edges
from tts_kernels.warp_backend.items import (
    CANDIDATES,
    WORK_OFFSET,
    Candidate,
    Chart,
    Limits,
    claim_together,
    has_overflowed,
    keep_best,
)
from tts_kernels.warp_backend.launcher import Launcher
from tts_kernels.warp_backend.lookup import row_of
from tts_kernels.warp_backend.native import (
    Block,
    Ints,
    Longs,
    Triples,
    barrier,
    block_of,
    configure,
    part_of_ints,
    part_of_longs,
    shared_ints,
    shared_longs,
)
from tts_kernels.warp_backend.ngram import Ngrams, join
from tts_kernels.warp_backend.runs import ngrams_struct
from tts_kernels.warp_backend.select import Choices, take_best, taken_choice

LANES = 128
SHARED_ROWS = 448  # Enough for the normal search. A step with more rows keeps them in global memory.
_ROW_BYTES = 24
_SPILL_BYTES = 64 << 20  # for those rows, which limits the blocks of a launch
CANDIDATE_BYTES = 56  # with its link and its scratch

configure(__name__, WORK_OFFSET + SHARED_ROWS * _ROW_BYTES)


@wp.struct
class Templates:
    """TemplateScores."""

    pattern_splits: Longs
    score: Longs
    start: Triples
    slots: Triples


@wp.struct
class Spill:
    """Global memory for the rows of each block."""

    rows: int
    base: Longs  # [blocks, rows]
    columns: Ints  # [blocks, 4, rows]


@wp.func
def _choices_for(block: Block, spill: Spill, limits: Limits, count: int) -> Choices:
    choices = Choices()
    choices.count = count
    if count <= limits.shared_rows:
        choices.base = shared_longs(WORK_OFFSET, count)
        columns = shared_ints(WORK_OFFSET + 8 * count, 4 * count)
    else:
        choices.base = part_of_longs(spill.base, block.number * spill.rows, count)
        columns = part_of_ints(spill.columns, 4 * block.number * spill.rows, 4 * count)
    choices.first = part_of_ints(columns, 0, count)
    choices.end = part_of_ints(columns, count, count)
    choices.taken = part_of_ints(columns, 2 * count, count)
    choices.offset = part_of_ints(columns, 3 * count, count)
    return choices


@wp.func
def _push_templates(
    block: Block, templates: Templates, edges: Edges, chart: Chart, choices: Choices, first: int
) -> int:
    """Make a row of each edge from `first` on. Returns the most variables that one has."""
    rank = int(0)
    for row in range(block.lane, choices.count, block.lanes):
        base = wp.int64(edges.bias[first + row])
        first_tail, last_tail = row_of(edges.tail_splits, first + row)
        for position in range(first_tail, last_tail):
            base += chart.item_score[chart.node_items[edges.tails[position]][0]]
        best, end = row_of(templates.pattern_splits, edges.pattern[first + row])
        choices.base[row] = base
        choices.first[row] = best
        choices.end[row] = end
        rank = wp.max(rank, last_tail - first_tail)
    return int(block_max(block, wp.int64(rank)))


@wp.func
def _most_candidates(limits: Limits, started: int, rank: int) -> wp.int64:
    step, total = wp.int64(started), wp.int64(started)
    for _ in range(rank):
        step = wp.min(step * wp.int64(limits.items), wp.int64(limits.candidates))
        total += step
    return total


@wp.func
def _started(templates: Templates, edges: Edges, choices: Choices, first_edge: int, number: int) -> Candidate:
    row, template = taken_choice(choices, number)
    first_tail, last_tail = row_of(edges.tail_splits, first_edge + row)
    made = Candidate()
    made.score = choices.base[row] + templates.score[template]
    made.states = edges.states[first_edge + row]
    if made.states[0] == EMPTY:
        made.states = wp.vec2i(templates.start[template][0], templates.start[template][1])
    made.edge = first_edge + row
    made.template_ = template
    made.unfilled = last_tail - first_tail
    made.slot = -1
    return made


@wp.func
def _slot(templates: Templates, template: int, variable: int) -> wp.vec3i:
    return templates.slots[templates.start[template][2] + variable]


@wp.func
def _push_items(
    block: Block, templates: Templates, edges: Edges, chart: Chart, choices: Choices, first: int, variable: int
) -> None:
    """Make a row of each candidate from `first` on. A complete one has no choices."""
    for row in range(block.lane, choices.count, block.lanes):
        known = chart.candidates[first + row]
        items = wp.vec2i(0, 0)
        if known.unfilled > 0:
            tail = edges.tails[int(edges.tail_splits[known.edge]) + _slot(templates, known.template_, variable)[2]]
            items = chart.node_items[tail]
            choices.base[row] = known.score - chart.item_score[items[0]]
        else:
            choices.base[row] = wp.int64(0)
        choices.first[row] = items[0]
        choices.end[row] = items[1]


@wp.func
def _extended(
    lm: Ngrams, templates: Templates, chart: Chart, choices: Choices, first: int, variable: int, number: int
) -> Candidate:
    """A candidate from `first` on, followed by the item that it took and by its template's next run."""
    row, item = taken_choice(choices, number)
    made = chart.candidates[first + row]
    run = _slot(templates, made.template_, variable)
    filled, before = join(lm, made.states, chart.item_states[item])
    whole, after = join(lm, filled, wp.vec2i(run[0], run[1]))
    made.score = choices.base[row] + chart.item_score[item] + before + after
    made.states = whole
    made.parent = first + row
    made.item = item
    made.unfilled = made.unfilled - 1
    return made


@wp.func
def _search_node(
    block: Block, lm: Ngrams, templates: Templates, edges: Edges, chart: Chart, spill: Spill, limits: Limits, node: int
) -> None:
    first_edge, last_edge = row_of(edges.edge_splits, node)
    choices = _choices_for(block, spill, limits, last_edge - first_edge)
    rank = _push_templates(block, templates, edges, chart, choices, first_edge)
    count = take_best(block, choices, templates.score, limits.templates, limits.margin)
    home = claim_together(block, chart, CANDIDATES, _most_candidates(limits, count, rank), chart.candidates.shape[0])
    if home < 0:
        return
    for number in range(block.lane, count, block.lanes):
        chart.candidates[home + number] = _started(templates, edges, choices, first_edge, number)
    first = int(home)  # of the latest step's candidates
    for variable in range(rank + 1):
        barrier()  # The step's candidates are written.
        if variable == rank:
            break
        rows = _choices_for(block, spill, limits, count)
        _push_items(block, templates, edges, chart, rows, first, variable)
        made = take_best(block, rows, chart.item_score, limits.candidates, limits.margin)
        for number in range(block.lane, made, block.lanes):
            chart.candidates[first + count + number] = _extended(lm, templates, chart, rows, first, variable, number)
        first += count
        count = made
    keep_best(block, chart, limits, node, home, first + count)


@wp.kernel
def search_level(
    lm: Ngrams,
    templates: Templates,
    edges: Edges,
    chart: Chart,
    spill: Spill,
    limits: Limits,
    first: int,
    last: int,
    blocks: int,
) -> None:
    number, lane = wp.tid()
    block = block_of(number, lane)
    for node in range(first + block.number, last, blocks):
        # Other blocks move the counts meanwhile, so the lanes must agree on one answer.
        if block_max(block, wp.int64(has_overflowed(chart))) > wp.int64(0):
            return
        _search_node(block, lm, templates, edges, chart, spill, limits, node)


class Searched(NamedTuple):
    chart: Chart
    used: Tensor  # int64 [2]; the chart is whole only if neither is above its capacity
    capacities: tuple[int, int]


def first_capacities(forest: DeviceForest, beam: Beam) -> tuple[int, int]:
    """Candidates and items. These are the most that a forest of binary patterns needs, unless the beam is vast."""
    nodes = len(forest.edge_splits) - 1
    started = min(forest.templates, nodes * beam.templates)
    kept = nodes * min(beam.candidates, 5000)  # at most, after each variable is filled
    candidates = started + min(started * beam.items, kept) + min(started * beam.items**2, kept)
    return candidates, min(candidates, nodes * beam.items)


def search(
    launcher: Launcher, lm: NgramTable, templates: TemplateScores, forest: DeviceForest, beam: Beam, growth: int
) -> Searched:
    candidates, items = (growth * launcher.room(capacity) for capacity in first_capacities(forest, beam))
    used = launcher.full(2, 0, torch.int64)
    chart = launcher.struct(
        Chart,
        candidates=launcher.empty(candidates, Candidate),
        next_arc=launcher.empty(candidates, torch.int32),
        scratch=launcher.empty(3 * candidates, torch.int32),
        node_items=launcher.empty(len(forest.edge_splits) - 1, wp.vec2i),
        item_score=launcher.empty(items, torch.int64),
        item_states=launcher.empty(items, wp.vec2i),
        item_arc=launcher.empty(items, torch.int32),
        used=used,
    )
    rows, blocks = (
        max(forest.widest, min(max(beam.templates, beam.candidates), candidates)),
        max(map(len, forest.levels)),
    )
    shared_rows = launcher.room(SHARED_ROWS)
    if rows > shared_rows:
        blocks = min(blocks, launcher.room(_SPILL_BYTES // (rows * _ROW_BYTES) + 1))
    spilt = blocks * rows * (rows > shared_rows)
    base, columns = launcher.empty(spilt, torch.int64), launcher.empty(4 * spilt, torch.int32)
    inputs = (
        ngrams_struct(launcher, lm),
        launcher.struct(Templates, templates),
        launcher.struct(Edges, forest),
        chart,
        launcher.struct(Spill, rows=rows, base=base, columns=columns),
        launcher.struct(Limits, beam, shared_rows=shared_rows, shared_slots=shared_rows * _ROW_BYTES // 4),
    )
    for level in forest.levels:
        count = min(len(level), blocks)
        launcher.blocks(search_level, count, LANES, *inputs, level.start, level.stop, count)
    return Searched(chart, used, (candidates, items))
