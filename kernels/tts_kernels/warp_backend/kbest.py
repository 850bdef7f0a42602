"""Each sentence's best distinct strings (Huang and Chiang, 2005), by one thread, as the numba back end finds them.

That is the lazy one of Huang and Chiang (2005), with the distinct strings of Huang, Knight and Joshi (2006).
"""

from typing import NamedTuple

import numpy as np
import torch
import warp as wp
from torch import Tensor

from tts_kernels.jit import Array
from tts_kernels.layout import Yields
from tts_kernels.ragged import splits_of
from tts_kernels.warp_backend.forest import DeviceForest, Edges
from tts_kernels.warp_backend.items import Chart, has_overflowed
from tts_kernels.warp_backend.launcher import Launcher
from tts_kernels.warp_backend.lookup import FIRST_MULTIPLIER, Rows, next_slot, row_of, slot_of
from tts_kernels.warp_backend.native import Ints, configure
from tts_kernels.warp_backend.records import (
    FULL,
    NONE,
    Pools,
    Record,
    Used,
    Visit,
    has_room,
    is_new,
    merge,
    push,
    table_share,
)

configure(__name__)

LANES = 1  # Sentences go their own ways, so those that shared a warp would wait for each other.
RECORD_BYTES = 128  # with its share of the other pools


@wp.struct
class ScoredForest:
    """The search's result, and the Yields of its arcs."""

    chart: Chart
    edges: Edges
    targets: Rows
    target: Ints
    literals: Rows


@wp.func
def _push_arc(scored: ScoredForest, pools: Pools, sentence: int, visit: int, arc: int) -> None:
    first, last = row_of(scored.edges.tail_splits, scored.chart.candidates[arc].edge)
    record = Record()
    record.score = scored.chart.candidates[arc].score
    record.visit = visit
    record.arc = arc
    record.rank = last - first
    record.tails = NONE
    push(pools, sentence, record)


@wp.func
def _visit(scored: ScoredForest, pools: Pools, sentence: int, item: int) -> int:
    """The item's visit. A new one holds only the item's best arc."""
    start, size = table_share(pools, sentence)
    slot = slot_of(wp.int64(item), FIRST_MULTIPLIER, size)
    while pools.visit_table[start + slot] >= 0:
        if pools.visits[pools.visit_table[start + slot]].item == item:
            return pools.visit_table[start + slot]
        slot = next_slot(slot, size)
    place = pools.used[sentence].visits
    visit = Visit()
    visit.item = item
    visit.heap = NONE
    visit.first = NONE
    visit.latest = NONE
    visit.pending = NONE
    pools.visits[place] = visit
    pools.visit_table[start + slot] = place
    pools.used[sentence].visits = place + 1
    _push_arc(scored, pools, sentence, place, scored.chart.item_arc[item])
    return place


@wp.func
def _push_other_arcs(scored: ScoredForest, pools: Pools, sentence: int, best: Record) -> bool:
    arc = int(scored.chart.next_arc[best.arc])
    while arc >= 0 and has_room(pools, sentence, 1, 0):
        _push_arc(scored, pools, sentence, best.visit, arc)
        arc = scored.chart.next_arc[arc]
    return arc < 0


@wp.func
def _push_neighbour(pools: Pools, sentence: int, record: Record, varied: int) -> None:
    """Push the record with one tail moved to its next string."""
    below = pools.records[pools.tails[record.tails + varied]]
    start = pools.used[sentence].tails
    for offset in range(record.rank):
        pools.tails[start + offset] = below.following if offset == varied else pools.tails[record.tails + offset]
    pools.used[sentence].tails = start + record.rank
    record.score = record.score + pools.records[below.following].score - below.score
    record.tails = start
    record.varied = varied
    record.is_neighbour = 1
    push(pools, sentence, record)


@wp.func
def _push_neighbours(scored: ScoredForest, pools: Pools, sentence: int, visit: int) -> int:
    """Push all that follows the pending record. Returns a visit that must go first, or FULL, or NONE."""
    pending = pools.visits[visit].pending
    record = pools.records[pending]
    if record.varied < 0 and not _push_other_arcs(scored, pools, sentence, record):
        return FULL
    for varied in range(wp.max(record.varied, 0), record.rank):
        below = pools.records[pools.tails[record.tails + varied]]
        if below.following >= 0:
            if not has_room(pools, sentence, 1, record.rank):
                return FULL
            _push_neighbour(pools, sentence, record, varied)
        elif pools.visits[below.visit].heap >= 0 or pools.visits[below.visit].pending >= 0:
            pools.records[pending].varied = varied
            return below.visit
    pools.visits[visit].pending = NONE
    return NONE


@wp.func
def _take_first_tails(scored: ScoredForest, pools: Pools, sentence: int, place: int) -> int:
    """Give an arc's best derivation the first record of each tail. Returns as `_push_neighbours` does."""
    rank = pools.records[place].rank
    start = pools.used[sentence].tails
    if not has_room(pools, sentence, rank, rank):
        return FULL
    candidate = int(pools.records[place].arc)
    for back in range(rank):
        below = _visit(scored, pools, sentence, scored.chart.candidates[candidate].item)
        if pools.visits[below].first < 0:
            return below
        pools.tails[start + rank - 1 - back] = pools.visits[below].first
        candidate = scored.chart.candidates[candidate].parent
    pools.records[place].tails = start
    pools.used[sentence].tails = start + rank
    return NONE


@wp.func
def _append(pools: Pools, end: int, source: Ints, start: int, count: int) -> int:
    for offset in range(count):
        pools.words[end + offset] = source[start + offset]
    return end + count


@wp.func
def _write_yield(scored: ScoredForest, pools: Pools, sentence: int, place: int) -> bool:
    """Write a record's words after those in use, if there is room."""
    record = pools.records[place]
    arc = scored.chart.candidates[record.arc]
    first, last = row_of(scored.targets.splits, scored.target[arc.template_])
    literal = scored.edges.literal[arc.edge]
    literal_start = int(0)
    literal_end = int(0)
    if literal >= 0:
        literal_start, literal_end = row_of(scored.literals.splits, literal)
    length, steps = last - first + literal_end - literal_start, int(1)
    for tail in range(record.tails, record.tails + record.rank):
        length += pools.records[pools.tails[tail]].length - 1
        steps += pools.records[pools.tails[tail]].steps
    start = pools.used[sentence].words
    if length > int(pools.word_splits[sentence + 1]) - start:
        return False
    end, filled = _append(pools, start, scored.literals.values, literal_start, literal_end - literal_start), int(0)
    for position in range(first, last):
        if scored.targets.values[position] >= 0:
            end = _append(pools, end, scored.targets.values, position, 1)
        else:
            below = pools.records[pools.tails[record.tails + filled]]
            end = _append(pools, end, pools.words, below.words, below.length)
            filled += 1
    pools.records[place].words = start
    pools.records[place].length = length
    pools.records[place].steps = steps
    return True


@wp.func
def _pop(pools: Pools, sentence: int, visit: int) -> bool:
    """Take the best record, whose words are written, from the heap. Returns whether they are new, and so kept."""
    place = pools.visits[visit].heap
    pools.visits[visit].heap = merge(pools, pools.records[place].left, pools.records[place].right)
    pools.visits[visit].pending = place
    if not is_new(pools, sentence, place):
        return False
    pools.used[sentence].words = pools.records[place].words + pools.records[place].length
    if pools.visits[visit].first < 0:
        pools.visits[visit].first = place
        pools.records[place].varied = NONE  # Marks that the other arcs are not in the heap yet.
    else:
        pools.records[pools.visits[visit].latest].following = place
    pools.visits[visit].latest = place
    return True


@wp.func
def _next_distinct(scored: ScoredForest, pools: Pools, sentence: int, goal: int) -> bool:
    """Give a visit its next distinct record, if it has one. False if a pool is too small."""
    visit = int(goal)
    pools.visits[goal].asker = NONE
    while visit >= 0:
        first = int(NONE)
        if pools.visits[visit].pending >= 0:
            first = _push_neighbours(scored, pools, sentence, visit)
        best = pools.visits[visit].heap
        if first == NONE and best >= 0 and pools.records[best].tails < 0:
            first = _take_first_tails(scored, pools, sentence, best)
        if first == FULL or (first == NONE and best >= 0 and not _write_yield(scored, pools, sentence, best)):
            return False
        if first >= 0:
            pools.visits[first].asker = visit
            visit = first
        elif best < 0 or _pop(pools, sentence, visit):
            visit = pools.visits[visit].asker
    return True


@wp.kernel
def list_best(
    scored: ScoredForest,
    pools: Pools,
    first_goal: int,
    count: int,
    margin: wp.int64,
    found: Ints,
    listed: Ints,
) -> None:
    sentence = wp.tid()
    found[sentence] = FULL
    if has_overflowed(scored.chart):
        return
    used = Used()
    used.visits = int(pools.record_splits[sentence])
    used.records = used.visits
    used.tails = 2 * used.visits
    used.words = int(pools.word_splits[sentence])
    pools.used[sentence] = used
    item = scored.chart.node_items[first_goal + sentence][0]
    goal, floor = _visit(scored, pools, sentence, item), scored.chart.item_score[item] - margin
    size = int(0)
    while size < count:
        before = pools.visits[goal].latest
        if not _next_distinct(scored, pools, sentence, goal):
            return
        latest = pools.visits[goal].latest
        if latest == before or pools.records[latest].score < floor:
            break
        listed[sentence * count + size] = latest
        size += 1
    found[sentence] = size


class Listed(NamedTuple):
    scored: ScoredForest
    pools: Pools
    found: Tensor  # int32 [B], the length of each list, or FULL
    records: Tensor  # int32 [B * count], each list from the start of its row


def records_a_node(count: int) -> int:
    """A first guess, for each node of a tree, that few sentences pass."""
    return 4 if count == 1 else 100 + int(40 * count**0.75)


def best_distinct(
    launcher: Launcher, chart: Chart, forest: DeviceForest, yields: Yields, count: int, margin: int, sizes: Array
) -> Listed:
    """List the best distinct strings. `sizes`, int64 [B, 2], is the records and words that a sentence may use."""
    splits = [splits_of(column) for column in sizes.T]
    (records, words), sentences = np.sum(sizes, axis=0).tolist(), len(sizes)
    record_splits, word_splits = launcher.upload(*splits)
    pools = launcher.struct(
        Pools,
        record_splits=record_splits,
        word_splits=word_splits,
        records=launcher.empty(records, Record),
        visits=launcher.empty(records, Visit),
        tails=launcher.empty(2 * records, torch.int32),
        visit_table=launcher.full(2 * records, NONE, torch.int32),
        seen=launcher.full(2 * records, NONE, torch.int32),
        words=launcher.empty(words, torch.int32),
        used=launcher.empty(sentences, Used),
    )
    scored = launcher.struct(ScoredForest, yields, chart=chart, edges=forest)
    found, listed = launcher.empty(sentences, torch.int32), launcher.empty(sentences * count, torch.int32)
    inputs = scored, pools, forest.levels[-1].start, count, margin, found, listed
    launcher.threads(list_best, sentences, *inputs, lanes=LANES)
    return Listed(scored, pools, found, listed)
