"""The end of a node's search: recombining its complete candidates by state, and keeping the best as items."""

import warp as wp

from tts_kernels.warp_backend.collective import PARTS_BYTES, block_max, counts_to_offsets
from tts_kernels.warp_backend.lookup import FIRST_MULTIPLIER, LOWEST, claim, next_slot, pair_key, slot_of
from tts_kernels.warp_backend.native import Block, Ints, Longs, Pairs, part_of_ints, shared_ints

BUCKETS = 256
WORK_OFFSET = PARTS_BYTES + 4 * BUCKETS  # In shared memory, where the rows go, and after them the table of states.
CANDIDATES, ITEMS = range(2)  # The pools.


@wp.struct
class Candidate:
    """A template with its first few variables filled. A complete one is an arc of the scored forest."""

    score: wp.int64  # an unfilled variable counts as its best item
    states: wp.vec2i
    edge: int
    template_: int
    parent: int
    item: int  # what fills the latest variable
    unfilled: int
    slot: int  # in the table of states, or -1


@wp.struct
class Chart:
    """The scored forest as the search leaves it. A node's candidates lie together, in the order that breaks ties."""

    candidates: wp.array[Candidate]
    next_arc: Ints  # [C], a list in no order from each item's best arc through its others
    scratch: Ints  # [3 C]
    node_items: Pairs  # [N], the start and end of each node's items, which are best first
    item_score: Longs
    item_states: Pairs
    item_arc: Ints  # the best
    used: Longs  # [2]


@wp.struct
class Limits:
    """A Beam, and the room in shared memory."""

    templates: int
    candidates: int
    items: int
    margin: wp.int64
    keep_arcs: bool
    shared_rows: int
    shared_slots: int


@wp.struct
class Ranking:
    """One node's candidates, and the range of the scores of those that are complete."""

    first: int
    last: int
    table: Ints  # each slot holds the best candidate so far of one pair of states
    best: wp.int64
    shift: wp.int64  # from a loss to its bucket


@wp.func
def claim_together(block: Block, chart: Chart, pool: int, amount: wp.int64, capacity: int) -> int:
    start = int(-1)
    if block.lane == 0:
        start = claim(chart.used, pool, amount, capacity)
    return int(block_max(block, wp.int64(start)))


@wp.func
def _beats(chart: Chart, one: int, other: int) -> bool:
    lead = chart.candidates[one].score - chart.candidates[other].score
    return lead > wp.int64(0) or (lead == wp.int64(0) and one < other)


@wp.func
def _enter(chart: Chart, table: Ints, candidate: int) -> int:
    """Put a candidate in its states' slot, unless a better one is there, and return the slot.

    Lanes race here. A slot never changes its states and only ever gets better, so every order ends the same.
    """
    states = chart.candidates[candidate].states
    slot, expected = slot_of(pair_key(states[0], states[1]), FIRST_MULTIPLIER, table.shape[0]), int(-1)
    while True:
        held = wp.atomic_cas(table, slot, expected, candidate)
        if held == expected:
            break
        if not (chart.candidates[held].states == states):  # noqa: SIM201 (vectors have no !=)
            slot = next_slot(slot, table.shape[0])
        elif _beats(chart, held, candidate):
            break
        else:
            expected = held
    return slot


@wp.func
def _recombine(block: Block, chart: Chart, limits: Limits, first: int, last: int) -> Ranking:
    ranking, slots = Ranking(), 2 * (last - first)
    ranking.first = first
    ranking.last = last
    ranking.table = part_of_ints(chart.scratch, 3 * first, slots)
    if slots <= limits.shared_slots:
        ranking.table = shared_ints(WORK_OFFSET, slots)
    for slot in range(block.lane, slots, block.lanes):
        ranking.table[slot] = -1
    own_best, loss = wp.int64(LOWEST), wp.int64(0)
    for candidate in range(first + block.lane, last, block.lanes):
        chart.next_arc[candidate] = -1
        if chart.candidates[candidate].unfilled == 0:
            own_best = wp.max(own_best, chart.candidates[candidate].score)
    ranking.best = block_max(block, own_best)
    for candidate in range(first + block.lane, last, block.lanes):
        own_loss = ranking.best - chart.candidates[candidate].score
        if chart.candidates[candidate].unfilled == 0 and own_loss <= limits.margin:
            chart.candidates[candidate].slot = _enter(chart, ranking.table, candidate)
            loss = wp.max(loss, own_loss)
    widest, shift = block_max(block, loss), wp.int64(0)
    while widest >> shift >= wp.int64(BUCKETS):
        shift += wp.int64(1)
    ranking.shift = shift
    return ranking


@wp.func
def _winner_over(chart: Chart, ranking: Ranking, candidate: int) -> int:
    """The best candidate with the same states, or -1 if this one was not entered."""
    slot = chart.candidates[candidate].slot
    return ranking.table[slot] if slot >= 0 else -1


@wp.func
def _bucket(chart: Chart, ranking: Ranking, candidate: int) -> int:
    return int((ranking.best - chart.candidates[candidate].score) >> ranking.shift)


@wp.func
def _place_winners(block: Block, chart: Chart, ranking: Ranking, keep_arcs: bool, ends: Ints, order: Ints) -> int:
    """Order the winners by bucket, in any order within one, and link the losers to them. Returns how many won."""
    for candidate in range(ranking.first + block.lane, ranking.last, block.lanes):
        winner = _winner_over(chart, ranking, candidate)
        if winner == candidate:
            wp.atomic_add(ends, _bucket(chart, ranking, candidate), 1)
        elif winner >= 0 and keep_arcs:
            chart.next_arc[candidate] = wp.atomic_exch(chart.next_arc, winner, candidate)
    winners = counts_to_offsets(block, ends, BUCKETS)
    for candidate in range(ranking.first + block.lane, ranking.last, block.lanes):
        if _winner_over(chart, ranking, candidate) == candidate:
            order[wp.atomic_add(ends, _bucket(chart, ranking, candidate), 1)] = candidate
    return winners


@wp.func
def _rank(chart: Chart, ranking: Ranking, ends: Ints, order: Ints, winner: int, kept: int) -> int:
    """How many winners are better, or at least `kept`."""
    bucket = _bucket(chart, ranking, winner)
    start = ends[bucket - 1] if bucket > 0 else 0
    rank = int(start)
    for at in range(start, ends[bucket] if start < kept else start):
        rank += int(_beats(chart, order[at], winner))
    return rank


@wp.func
def keep_best(block: Block, chart: Chart, limits: Limits, node: int, first: int, last: int) -> None:
    """Make a node's items from its candidates, which lie from `first` up to `last`."""
    ends, order = shared_ints(PARTS_BYTES, BUCKETS), part_of_ints(chart.scratch, first + 2 * last, last - first)
    for bucket in range(block.lane, BUCKETS, block.lanes):
        ends[bucket] = 0
    ranking = _recombine(block, chart, limits, first, last)
    winners = _place_winners(block, chart, ranking, limits.keep_arcs, ends, order)
    kept = wp.min(winners, limits.items)
    start = claim_together(block, chart, ITEMS, wp.int64(kept), chart.item_score.shape[0])  # `order` is now whole.
    if start < 0:
        return
    for at in range(block.lane, winners, block.lanes):
        winner = order[at]
        rank = _rank(chart, ranking, ends, order, winner, kept)
        if rank < kept:
            chart.item_score[start + rank] = chart.candidates[winner].score
            chart.item_states[start + rank] = chart.candidates[winner].states
            chart.item_arc[start + rank] = winner
    if block.lane == 0:
        chart.node_items[node] = wp.vec2i(start, start + kept)


@wp.func
def has_overflowed(chart: Chart) -> bool:
    too_many = chart.used[CANDIDATES] > wp.int64(chart.candidates.shape[0])
    return too_many or chart.used[ITEMS] > wp.int64(chart.item_score.shape[0])
