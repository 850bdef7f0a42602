"""Reading the best distinct strings out of a scored forest.

This is the lazy algorithm of Huang and Chiang (2005) with the change of Huang, Knight and Joshi (2006): an
item passes over a derivation whose string it has given before. Strings are compared whole, not by hash.

Most items are never reached, and most of the others give only their best derivation. So an item gets a heap of
its other arcs only when it is asked a second time. Each sentence reuses the same small pools, which stay in cache.
"""

from typing import NamedTuple

import numpy as np

from tts_kernels.hashing import FIRST_MULTIPLIER, slot_of
from tts_kernels.jit import Array, Record, grown, hot, inline, jit, prefetch, unsigned, wide
from tts_kernels.layout import ScoredForest, Yields
from tts_kernels.ragged import Ragged

_NONE, _FULL = -1, -2
_FIRST_CAPACITY = 1 << 12  # records
_BLOCK = 8  # words
_BASE = np.uint64(FIRST_MULTIPLIER)

# A record is one derivation of an item: an arc, and a record for each of its tails.
_RECORD = np.dtype(
    [
        ("score", np.int64),
        ("hash", np.uint64),  # of its words, as a polynomial in _BASE
        ("power", np.uint64),  # _BASE to the power of its length
        ("visit", np.uint32),
        ("arc", np.uint32),
        ("rank", np.uint32),
        ("tails", np.int32),  # where its tails' records start, once they are known
        ("varied", np.int32),  # the first tail that its neighbours may change, so that each is made once
        ("left", np.int32),  # its children in a skew heap, while it waits
        ("right", np.int32),
        ("following", np.int32),  # the item's next distinct record
        ("words", np.uint32),
        ("length", np.uint32),
        ("steps", np.uint32),  # arcs in the whole derivation
        ("slot", np.uint32),  # in `seen`
    ],
    align=True,
)
# An item that the sentence has reached.
_VISIT = np.dtype(
    [
        ("item", np.uint32),
        ("heap", np.int32),
        ("first", np.int32),  # of its distinct records
        ("latest", np.int32),
        ("pending", np.int32),  # the record whose neighbours are still to be made
    ],
    align=True,
)
_USED = np.dtype([("visits", np.int64), ("records", np.int64), ("tails", np.int64), ("words", np.int64)], align=True)


class Hypotheses(NamedTuple):
    splits: Array  # int64 [B + 1]
    score: Array  # int64 [H]
    words: Ragged
    arcs: Ragged  # each derivation in preorder, with children in target order


class _Pools(NamedTuple):
    visit_of: Array  # int32 [I]
    visits: Array  # _VISIT [R]
    stack: Array  # uint32 [R], visits that owe one more record
    records: Array  # _RECORD [R]
    tails: Array  # uint32, records
    words: Array  # int32
    seen: Array  # int32 [2 R], distinct records by the hash of their item and words
    used: Array  # _USED [1]


@jit
def _pools_for(items: int, capacity: int) -> _Pools:
    return _Pools(
        np.full(items, _NONE, np.int32),
        np.empty(capacity, _VISIT),
        np.empty(capacity, np.uint32),
        np.empty(capacity, _RECORD),
        np.empty(2 * capacity, np.uint32),
        np.empty(8 * capacity, np.int32),
        np.full(2 * capacity, _NONE, np.int32),
        np.zeros(1, _USED),
    )


@hot
def _clear(pools: _Pools) -> None:
    used = pools.used[0]
    for visit in pools.visits[: used.visits]:
        pools.visit_of[visit.item] = _NONE
        record = visit.first
        while record >= 0:
            pools.seen[pools.records[record].slot] = _NONE
            record = pools.records[record].following
    used.visits = used.records = used.tails = used.words = 0


@inline
def _merge(records: Array, a: int, b: int) -> int:
    """Merge two heaps. Of equal scores, the record that was made first comes out first."""
    root = tip = _NONE
    while a | b >= 0:
        lead = records[unsigned(b)].score - records[unsigned(a)].score
        a, b = (b, a) if lead + (b < a) > 0 else (a, b)
        if tip < 0:
            root = a
        else:
            records[unsigned(tip)].left = a
        top = records[unsigned(a)]
        tip, a = a, wide(top.right)
        top.right = top.left
    if tip < 0:
        return max(a, b)
    records[unsigned(tip)].left = max(a, b)
    return root


@inline
def _push(pools: _Pools, visit: int, arc: int, score: int, tails: int, varied: int) -> None:
    used = pools.used[0]
    record = pools.records[unsigned(used.records)]
    record.score, record.visit, record.arc, record.tails, record.varied = score, visit, arc, tails, varied
    record.left = record.right = record.following = _NONE
    pools.visits[visit].heap = _merge(pools.records, wide(pools.visits[visit].heap), used.records)
    used.records += 1


@inline
def _visit(forest: ScoredForest, pools: _Pools, item: int) -> int:
    """The item's visit. A new one holds only the item's best arc."""
    used = pools.used[0]
    if pools.visit_of[item] < 0:
        pools.visit_of[item], visit = used.visits, pools.visits[used.visits]
        visit.item = item
        visit.heap = visit.first = visit.latest = visit.pending = _NONE
        arc = forest.arc_splits[item]
        while forest.arc_score[arc] != forest.item_score[item]:
            arc += 1
        _push(pools, used.visits, arc, forest.arc_score[arc], _NONE, 0)
        used.visits += 1
    return pools.visit_of[item]


@inline
def _push_other_arcs(forest: ScoredForest, yields: Yields, pools: _Pools, visit: int, best: int) -> bool:
    item = pools.visits[visit].item
    first, last = forest.arc_splits[item], forest.arc_splits[item + 1]
    if pools.used[0].records + last - first > len(pools.records):
        return False
    for arc in range(first, last):  # These reads overlap here, and would wait for each other later.
        prefetch(yields.targets.values, yields.targets.splits[yields.target[forest.arc_template[arc]]])
        prefetch(forest.tails, forest.tail_splits[arc])
        prefetch(forest.arc_edge, arc)
    for arc in range(first, last):
        if arc != best:
            _push(pools, visit, arc, forest.arc_score[arc], _NONE, 0)
    return True


@inline
def _has_room(pools: _Pools, records: int, tails: int) -> bool:
    used = pools.used[0]
    return used.records + records <= len(pools.records) and used.tails + tails <= len(pools.tails)


@inline
def _push_neighbours(forest: ScoredForest, yields: Yields, pools: _Pools, visit: int) -> int:
    """Push the pending record with one tail moved to its next string. Returns a visit that must go first."""
    records, used, current = pools.records, pools.used[0], pools.visits[visit]
    record = records[current.pending]
    if record.varied < 0:
        if not _push_other_arcs(forest, yields, pools, visit, record.arc):
            return _FULL
        record.varied = 0
    for varied in range(record.varied, record.rank):
        below = records[pools.tails[record.tails + varied]]
        if below.following >= 0:
            if not _has_room(pools, 1, record.rank):
                return _FULL
            for offset in range(record.rank):
                pools.tails[used.tails + offset] = pools.tails[record.tails + offset]
            pools.tails[used.tails + varied] = below.following
            score = record.score + records[below.following].score - below.score
            _push(pools, visit, record.arc, score, used.tails, varied)
            used.tails += record.rank
        elif pools.visits[below.visit].heap >= 0 or pools.visits[below.visit].pending >= 0:
            record.varied = varied
            return wide(below.visit)
    current.pending = _NONE
    return _NONE


@inline
def _take_first_tails(forest: ScoredForest, pools: _Pools, index: int) -> int:
    """Give an arc's best derivation the first record of each tail. Returns a visit that must go first."""
    record, used = pools.records[index], pools.used[0]
    if not _has_room(pools, record.rank, record.rank):
        return _FULL
    for offset in range(record.rank):
        below = _visit(forest, pools, forest.tails[forest.tail_splits[record.arc] + offset])
        if pools.visits[below].first < 0:
            return below
        pools.tails[used.tails + offset] = pools.visits[below].first
    record.tails = used.tails
    used.tails += record.rank
    return _NONE


@inline
def _append_word(words: Array, record: Record, word: int) -> None:
    words[unsigned(record.words + record.length)] = word
    record.length += 1
    record.hash = record.hash * _BASE + unsigned(word + 1)
    record.power *= _BASE


@inline
def _append_yield(words: Array, record: Record, below: Record) -> None:
    """Append words in whole blocks, past the end, since a loop of a steady length is predicted."""
    source, end = wide(below.words), wide(record.words + record.length)
    last = source + wide(below.length)
    while True:
        for offset in range(_BLOCK):
            words[unsigned(end + offset)] = words[unsigned(source + offset)]
        source, end = source + _BLOCK, end + _BLOCK
        if source >= last:
            break
    record.length += below.length
    record.steps += below.steps
    record.hash = record.hash * below.power + below.hash
    record.power *= below.power


@inline
def _write_yield(forest: ScoredForest, yields: Yields, pools: _Pools, index: int) -> bool:
    """Write a record's words after those in use, if there is room."""
    record, words, targets, literals = pools.records[unsigned(index)], pools.words, yields.targets, yields.literals
    target, literal = yields.target[forest.arc_template[record.arc]], yields.literal[forest.arc_edge[record.arc]]
    record.words, record.length, record.steps, record.hash, record.power = pools.used[0].words, 0, 1, 0, 1
    room, tail = len(words) - pools.used[0].words - _BLOCK, wide(record.tails)
    if literal >= 0:
        if literals.splits[literal + 1] - literals.splits[literal] > room:
            return False
        for word in literals.values[literals.splits[literal] : literals.splits[literal + 1]]:
            _append_word(words, record, word)
    for position in range(targets.splits[target], targets.splits[target + 1]):
        token = targets.values[unsigned(position)]
        if token >= 0:
            if record.length >= room:
                return False
            _append_word(words, record, token)
        else:
            below, tail = pools.records[pools.tails[unsigned(tail)]], tail + 1
            if record.length + below.length >= room:
                return False
            _append_yield(words, record, below)
    return True


@inline
def _is_new(pools: _Pools, index: int) -> bool:
    """Enter a record in `seen`, unless its item has given the same words."""
    record, words = pools.records[unsigned(index)], pools.words
    slot = slot_of(wide(record.hash) ^ wide(record.visit) << 32, FIRST_MULTIPLIER, len(pools.seen))
    while pools.seen[unsigned(slot)] >= 0:
        other = pools.records[unsigned(pools.seen[unsigned(slot)])]
        if (other.hash == record.hash) & (other.visit == record.visit) & (other.length == record.length):
            offset = unsigned(0)
            while offset < record.length and words[other.words + offset] == words[record.words + offset]:
                offset += unsigned(1)
            if offset == record.length:
                return False
        slot = slot + 1 & len(pools.seen) - 1
    pools.seen[unsigned(slot)], record.slot = index, slot
    return True


@inline
def _accept(pools: _Pools, index: int) -> None:
    record = pools.records[unsigned(index)]
    visit = pools.visits[record.visit]
    pools.used[0].words += record.length
    if visit.first < 0:
        visit.first, record.varied = index, _NONE  # Marks that the other arcs are not in the heap yet.
    else:
        pools.records[visit.latest].following = index
    visit.latest = index


@hot
def _next_distinct(forest: ScoredForest, yields: Yields, pools: _Pools, goal: int) -> bool:
    """Give a visit its next distinct record, if it has one. False if a pool is too small."""
    records, depth = pools.records, 1
    pools.stack[0] = goal
    while depth:
        visit = pools.visits[pools.stack[depth - 1]]
        first = _push_neighbours(forest, yields, pools, wide(pools.stack[depth - 1])) if visit.pending >= 0 else _NONE
        index = wide(visit.heap)
        if first == _NONE and index >= 0:
            record = records[unsigned(index)]
            record.rank = forest.tail_splits[record.arc + 1] - forest.tail_splits[record.arc]
            if record.tails < 0:
                first = _take_first_tails(forest, pools, index)
        if first == _FULL:
            return False
        if first >= 0:
            pools.stack[depth] = first
            depth += 1
        elif index < 0:
            depth -= 1
        elif not _write_yield(forest, yields, pools, index):
            return False
        else:
            visit.heap, visit.pending = _merge(records, wide(records[index].left), wide(records[index].right)), index
            if _is_new(pools, index):
                _accept(pools, index)
                depth -= 1
    return True


@hot
def _fill_list(forest: ScoredForest, yields: Yields, pools: _Pools, item: int, count: int, margin: int) -> int:
    """Give an item, as the first visit, up to `count` distinct records. Returns how many count, or _FULL."""
    _clear(pools)
    goal = _visit(forest, pools, item)
    for found in range(count):
        before = pools.visits[goal].latest
        if not _next_distinct(forest, yields, pools, goal):
            return _FULL
        latest = pools.visits[goal].latest
        if latest == before or pools.records[latest].score < forest.item_score[item] - margin:
            return found
    return count


@hot
def _write_preorder(pools: _Pools, index: int, arcs: Array) -> None:
    """Write steps in preorder, with no stack: a place first holds its record, whose size places its children."""
    arcs[0] = index
    for step in range(len(arcs)):
        record, place = pools.records[arcs[step]], step + 1
        arcs[step] = record.arc
        for tail in range(record.tails, record.tails + record.rank):
            arcs[place] = pools.tails[tail]
            place += pools.records[pools.tails[tail]].steps


@jit
def best_distinct(forest: ScoredForest, yields: Yields, goals: Array, count: int, margin: int) -> Hypotheses:
    """Up to `count` distinct strings within `margin` of each goal node's best, best first. A goal has one item."""
    pools = _pools_for(len(forest.item_score), _FIRST_CAPACITY)
    splits, score = np.zeros(len(goals) + 1, np.int64), np.empty(0, np.int64)
    words, word_splits = np.empty(0, np.int32), np.zeros(1, np.int64)
    arcs, arc_splits = np.empty(0, np.int32), np.zeros(1, np.int64)
    found = 0
    for row in range(len(goals)):
        item = forest.item_splits[goals[row]]
        size = _fill_list(forest, yields, pools, item, count, margin)
        while size == _FULL:
            pools = _pools_for(len(forest.item_score), 2 * len(pools.records))
            size = _fill_list(forest, yields, pools, item, count, margin)
        index = pools.visits[0].first
        for _ in range(size):
            record = pools.records[unsigned(index)]
            word_end, arc_end = word_splits[found] + record.length, arc_splits[found] + record.steps
            if found >= len(score) or word_end > len(words) or arc_end > len(arcs):
                score, words, arcs = grown(score, found + 1), grown(words, word_end), grown(arcs, arc_end)
                word_splits, arc_splits = grown(word_splits, len(score) + 1), grown(arc_splits, len(score) + 1)
            for offset in range(record.length):
                words[word_splits[found] + offset] = pools.words[record.words + offset]
            _write_preorder(pools, index, arcs[arc_splits[found] : arc_end])
            score[found], word_splits[found + 1], arc_splits[found + 1] = record.score, word_end, arc_end
            found, index = found + 1, record.following
        splits[row + 1] = found
    return Hypotheses(
        splits,
        score[:found],
        Ragged(words[: word_splits[found]], word_splits[: found + 1]),
        Ragged(arcs[: arc_splits[found]], arc_splits[: found + 1]),
    )
