"""The pools of the k-best search, of which each sentence has its own share."""

import warp as wp

from tts_kernels.warp_backend.lookup import FIRST_MULTIPLIER, next_slot, scramble, slot_of
from tts_kernels.warp_backend.native import Ints, Longs

NONE, FULL = -1, -2


@wp.struct
class Record:
    """One derivation of an item: an arc, and a record for each of its tails."""

    score: wp.int64
    visit: int
    arc: int
    rank: int
    tails: int  # where its tails' records start, once they are known
    varied: int  # the first tail that its neighbours may change, so that each is made once
    left: int  # its children in a skew heap, while it waits
    right: int
    following: int  # the item's next distinct record
    words: int
    length: int
    steps: int  # arcs in the whole derivation
    is_neighbour: int


@wp.struct
class Visit:
    """An item that the sentence has reached."""

    item: int
    heap: int
    first: int  # of its distinct records
    latest: int
    pending: int  # the record whose neighbours are still to be made
    asker: int  # the visit that waits for its next record


@wp.struct
class Used:
    """The next free place in a sentence's share of each pool."""

    visits: int
    records: int
    tails: int
    words: int


@wp.struct
class Pools:
    record_splits: Longs  # [B + 1]; the shares of `visits` are the same, and those of the next three twice that
    word_splits: Longs  # [B + 1]
    records: wp.array[Record]
    visits: wp.array[Visit]
    tails: Ints  # records
    visit_table: Ints  # visits by the hash of their item
    seen: Ints  # distinct records by the hash of their item and words
    words: Ints
    used: wp.array[Used]  # [B]


@wp.func
def has_room(pools: Pools, sentence: int, records: int, tails: int) -> bool:
    used = pools.used[sentence]
    end = int(pools.record_splits[sentence + 1])
    return used.records + records <= end and used.tails + tails <= 2 * end


@wp.func
def table_share(pools: Pools, sentence: int) -> tuple[int, int]:
    """The start and the size of a sentence's share of a hash table."""
    start = 2 * int(pools.record_splits[sentence])
    return start, 2 * int(pools.record_splits[sentence + 1]) - start


@wp.func
def _goes_first(pools: Pools, a: int, b: int) -> bool:
    """Whether a record precedes another. In a tie, arcs go in the search's order, and then neighbours as made."""
    one = pools.records[a]
    other = pools.records[b]
    if one.score != other.score:
        return one.score > other.score
    if one.is_neighbour + other.is_neighbour == 0:
        return one.arc < other.arc
    return a < b


@wp.func
def merge(pools: Pools, one: int, other: int) -> int:
    """Merge two heaps."""
    a, b, root, tip = int(one), int(other), int(NONE), int(NONE)
    while a >= 0 and b >= 0:
        top = a if _goes_first(pools, a, b) else b
        b = a + b - top
        a = pools.records[top].right
        pools.records[top].right = pools.records[top].left
        if tip < 0:
            root = top
        else:
            pools.records[tip].left = top
        tip = top
    if tip < 0:
        return wp.max(a, b)
    pools.records[tip].left = wp.max(a, b)
    return root


@wp.func
def push(pools: Pools, sentence: int, record: Record) -> None:
    """Put a record in its visit's heap. The caller has made sure of the room."""
    place = pools.used[sentence].records
    pools.used[sentence].records = place + 1
    record.left = NONE
    record.right = NONE
    record.following = NONE
    pools.records[place] = record
    pools.visits[record.visit].heap = merge(pools, pools.visits[record.visit].heap, place)


@wp.func
def _same_yield(pools: Pools, one: Record, other: Record) -> bool:
    if one.visit != other.visit or one.length != other.length:
        return False
    offset = int(0)
    while offset < one.length and pools.words[one.words + offset] == pools.words[other.words + offset]:
        offset += 1
    return offset == one.length


@wp.func
def is_new(pools: Pools, sentence: int, place: int) -> bool:
    """Enter a record in `seen`, unless its item has given the same words."""
    record = pools.records[place]
    code = wp.int64(record.visit)
    for position in range(record.words, record.words + record.length):
        code = scramble(code, FIRST_MULTIPLIER) ^ wp.int64(pools.words[position])
    start, size = table_share(pools, sentence)
    slot = slot_of(code, FIRST_MULTIPLIER, size)
    while pools.seen[start + slot] >= 0:
        if _same_yield(pools, record, pools.records[pools.seen[start + slot]]):
            return False
        slot = next_slot(slot, size)
    pools.seen[start + slot] = place
    return True
