"""Reading the best distinct strings out of a lattice.

This is the lazy algorithm of Huang and Chiang (2005) with the change of Huang, Knight and Joshi (2006): an
item passes over a derivation whose string it has given before. Strings are compared whole, not by hash.
"""

from typing import NamedTuple

import numpy as np

from tts_kernels.hashing import hash_row
from tts_kernels.jit import Array, grown, hot, inline, jit, wide
from tts_kernels.layout import Lattice
from tts_kernels.ragged import Ragged

# A record is one derivation of an item: an arc, and a record for each tail. LESS and MORE make a skew heap
# of an item's waiting records. Once taken, a record has words, and NEXT is the item's next distinct one.
SCORE, ARC, TAILS, VARIED, LESS, MORE, NEXT, WORDS, LENGTH, ITEM = range(10)
# An item's heap, its first and latest distinct records, and the record whose neighbours are still to be made.
HEAP, FIRST, LATEST, PENDING = range(4)
_NONE, _UNSEEN = -1, -2
_RECORDS, _TAILS, _WORDS, _STACK = range(4)


class Spelling(NamedTuple):
    """What the arcs of a lattice put out."""

    targets: Ragged
    target: Array  # int32 [T], by row of TemplateScores
    literals: Ragged
    literal: Array  # int32 [E]


class _Pools(NamedTuple):
    items: Array  # int32 [I, 4]
    records: Array  # int64 [R, 10]
    tails: Array  # int32, records
    words: Array  # int32
    seen: Array  # int32 [2 R], distinct records by the hash of their item and words
    stack: Array  # int32, items that owe one more record
    used: Array  # int64 [4]


class Hypotheses(NamedTuple):
    splits: Array  # int64 [B + 1]
    score: Array  # int64 [H]
    words: Ragged
    arcs: Ragged  # each derivation in preorder, with children in target order


@inline
def _merge(records: Array, a: int, b: int) -> int:
    """Merge two heaps. Of equal scores, the record that was made first comes out first."""
    root = tip = _NONE
    while a >= 0 and b >= 0:
        if (records[a, SCORE], b) < (records[b, SCORE], a):
            a, b = b, a
        if tip < 0:
            root = a
        else:
            records[tip, LESS] = a
        tip, a = a, records[a, MORE]
        records[tip, MORE] = records[tip, LESS]
    if tip < 0:
        return max(a, b)
    records[tip, LESS] = max(a, b)
    return root


@inline
def _offer(pools: _Pools, item: int, arc: int, score: int, tails: int, varied: int) -> None:
    record, records = pools.used[_RECORDS], pools.records
    pools.used[_RECORDS] += 1
    records[record, SCORE], records[record, ARC], records[record, ITEM] = score, arc, item
    records[record, TAILS], records[record, VARIED] = tails, varied
    records[record, LESS] = records[record, MORE] = records[record, NEXT] = _NONE
    pools.items[item, HEAP] = _merge(records, wide(pools.items[item, HEAP]), record)


@inline
def _ask(pools: _Pools, item: int) -> None:
    pools.stack[pools.used[_STACK]] = item
    pools.used[_STACK] += 1


@hot
def _offer_neighbours(lattice: Lattice, pools: _Pools, item: int) -> bool:
    """Offer the pending record with one tail moved to its next string. False if a tail must go first."""
    records, record = pools.records, pools.items[item, PENDING]
    arc, first = records[record, ARC], records[record, TAILS]
    rank = lattice.tail_splits[arc + 1] - lattice.tail_splits[arc]
    for varied in range(records[record, VARIED], rank):  # Earlier tails stay, so each is offered once.
        below = pools.tails[first + varied]
        tail, following = records[below, ITEM], records[below, NEXT]
        if following >= 0:
            start = pools.used[_TAILS]
            for offset in range(rank):
                pools.tails[start + offset] = following if offset == varied else pools.tails[first + offset]
            pools.used[_TAILS] += rank
            score = records[record, SCORE] + records[following, SCORE] - records[below, SCORE]
            _offer(pools, item, arc, score, start, varied)
        elif pools.items[tail, HEAP] >= 0 or pools.items[tail, PENDING] >= 0:
            records[record, VARIED] = varied
            _ask(pools, tail)
            return False
    pools.items[item, PENDING] = _NONE
    return True


@inline
def _copy_words(pools: _Pools, values: Array, start: int, end: int) -> None:
    for position in range(start, end):
        pools.words[pools.used[_WORDS] + position - start] = values[position]
    pools.used[_WORDS] += end - start


@hot
def _spell(lattice: Lattice, spelling: Spelling, pools: _Pools, record: int) -> bool:
    """Write a record's words, if there is room."""
    records, targets, literals = pools.records, spelling.targets, spelling.literals
    arc, tail = records[record, ARC], records[record, TAILS]
    target, literal = spelling.target[lattice.arc_template[arc]], spelling.literal[lattice.arc_edge[arc]]
    length = targets.splits[target + 1] - targets.splits[target]
    length += literals.splits[literal + 1] - literals.splits[literal] if literal >= 0 else 0
    for offset in range(lattice.tail_splits[arc + 1] - lattice.tail_splits[arc]):
        length += records[pools.tails[tail + offset], LENGTH] - 1
    if pools.used[_WORDS] + length > len(pools.words):
        return False
    records[record, WORDS], records[record, LENGTH] = pools.used[_WORDS], length
    if literal >= 0:
        _copy_words(pools, literals.values, literals.splits[literal], literals.splits[literal + 1])
    for position in range(targets.splits[target], targets.splits[target + 1]):
        if targets.values[position] >= 0:
            _copy_words(pools, targets.values, position, position + 1)
        else:
            below, tail = pools.tails[tail], tail + 1
            _copy_words(pools, pools.words, records[below, WORDS], records[below, WORDS] + records[below, LENGTH])
    return True


@hot
def _is_new(pools: _Pools, record: int) -> bool:
    """Enter a record in `seen`, unless its item has given the same words."""
    records, words = pools.records, pools.words
    start, length = records[record, WORDS], records[record, LENGTH]
    slot = hash_row(records[record, ITEM] + 1, words, start, start + length) & (len(pools.seen) - 1)
    while pools.seen[slot] >= 0:
        other = pools.seen[slot]
        same = records[other, ITEM] == records[record, ITEM] and records[other, LENGTH] == length
        for offset in range(length if same else 0):
            same &= words[records[other, WORDS] + offset] == words[start + offset]
        if same:
            return False
        slot = (slot + 1) & (len(pools.seen) - 1)
    pools.seen[slot] = record
    return True


@hot
def _work(lattice: Lattice, spelling: Spelling, pools: _Pools) -> bool:
    """Give each item on the stack its next distinct record, if it has one. False if a pool must grow."""
    items, records, used = pools.items, pools.records, pools.used
    while used[_STACK]:
        item = pools.stack[used[_STACK] - 1]
        first, last = lattice.arc_splits[item], lattice.arc_splits[item + 1]
        arc = records[items[item, PENDING], ARC] if items[item, PENDING] >= 0 else first
        rank = lattice.tail_splits[arc + 1] - lattice.tail_splits[arc]
        if used[_RECORDS] + last - first + rank > len(records) or used[_TAILS] + rank * rank > len(pools.tails):
            return False
        if items[item, HEAP] == _UNSEEN:
            items[item, HEAP] = items[item, FIRST] = _NONE
            for arc in range(first, last):
                _offer(pools, item, arc, lattice.arc_score[arc], _NONE, 0)
        if items[item, PENDING] >= 0 and not _offer_neighbours(lattice, pools, item):
            continue
        record = items[item, HEAP]
        if record < 0:
            used[_STACK] -= 1
            continue
        if records[record, TAILS] < 0:  # An arc's best derivation takes the first record of each tail.
            below = lattice.tails[
                lattice.tail_splits[records[record, ARC]] : lattice.tail_splits[records[record, ARC] + 1]
            ]
            if used[_TAILS] + len(below) > len(pools.tails):
                return False
            for offset in range(len(below)):
                pools.tails[used[_TAILS] + offset] = items[below[offset], FIRST]
                if items[below[offset], FIRST] < 0:
                    _ask(pools, below[offset])
                    break
            else:
                records[record, TAILS] = used[_TAILS]
                used[_TAILS] += len(below)
            continue
        if not _spell(lattice, spelling, pools, record):
            return False
        items[item, HEAP], items[item, PENDING] = (
            _merge(records, records[record, LESS], records[record, MORE]),
            record,
        )
        if not _is_new(pools, record):
            used[_WORDS] = records[record, WORDS]
            continue
        if items[item, FIRST] < 0:
            items[item, FIRST] = record
        else:
            records[items[item, LATEST], NEXT] = record
        items[item, LATEST] = record
        used[_STACK] -= 1
    return True


@jit
def _enlarged(pools: _Pools) -> _Pools:
    records, tails, words = (
        grown(pools.records, len(pools.records) + 1),
        grown(pools.tails, len(pools.tails) + 1),
        grown(pools.words, len(pools.words) + 1),
    )
    larger = _Pools(
        pools.items, records, tails, words, np.full(2 * len(records), -1, np.int32), pools.stack, pools.used
    )
    for record in pools.seen:
        if record >= 0:
            _is_new(larger, wide(record))
    return larger


@jit
def _gather(lattice: Lattice, pools: _Pools, splits: Array, chosen: Array) -> Hypotheses:
    records, score = pools.records, np.empty(len(chosen), np.int64)
    word_splits, arc_splits = np.zeros(len(chosen) + 1, np.int64), np.zeros(len(chosen) + 1, np.int64)
    for index in range(len(chosen)):
        word_splits[index + 1] = word_splits[index] + records[chosen[index], LENGTH]
    words, arcs, pending = np.empty(word_splits[-1], np.int32), [np.int32(0) for _ in range(0)], [0]
    for index in range(len(chosen)):
        score[index], pending = records[chosen[index], SCORE], [chosen[index]]
        for offset in range(records[chosen[index], LENGTH]):
            words[word_splits[index] + offset] = pools.words[records[chosen[index], WORDS] + offset]
        while pending:
            record = pending.pop()
            arc = records[record, ARC]
            arcs.append(np.int32(arc))
            for offset in range(lattice.tail_splits[arc + 1] - lattice.tail_splits[arc] - 1, -1, -1):
                pending.append(pools.tails[records[record, TAILS] + offset])
        arc_splits[index + 1] = len(arcs)
    return Hypotheses(splits, score, Ragged(words, word_splits), Ragged(np.array(arcs), arc_splits))


@jit
def best_distinct(lattice: Lattice, spelling: Spelling, goals: Array, count: int) -> Hypotheses:
    """Up to `count` distinct strings for each goal node, best first. A goal has exactly one item."""
    size = 1 << 14
    pools = _Pools(
        np.full((len(lattice.item_score), 4), _UNSEEN, np.int32),
        np.empty((size, 10), np.int64),
        np.empty(4 * size, np.int32),
        np.empty(8 * size, np.int32),
        np.full(2 * size, -1, np.int32),
        np.empty(len(lattice.item_splits), np.int32),
        np.zeros(4, np.int64),
    )
    splits, chosen = np.zeros(len(goals) + 1, np.int64), [0 for _ in range(0)]
    for row in range(len(goals)):
        goal = lattice.item_splits[goals[row]]
        for _ in range(count):
            latest = pools.items[goal, LATEST]
            _ask(pools, goal)
            while not _work(lattice, spelling, pools):
                pools = _enlarged(pools)
            if pools.items[goal, LATEST] == latest:
                break
            chosen.append(wide(pools.items[goal, LATEST]))
        splits[row + 1] = len(chosen)
    return _gather(lattice, pools, splits, np.array(chosen))
