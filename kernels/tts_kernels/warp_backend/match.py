"""Running the pattern automaton: a launch for each level, and a thread for each node."""

from collections.abc import Sequence
from typing import NamedTuple

import torch
import warp as wp
from torch import Tensor

from tts_kernels.layout import CLOSE, OPEN, VARIABLE, WORD, Automaton, NodeGraph
from tts_kernels.warp_backend.launcher import Launcher
from tts_kernels.warp_backend.lookup import claim, find, pair_key, row_of
from tts_kernels.warp_backend.native import Flags, Ints, Longs, configure

configure(__name__)

FRAGMENTS_A_NODE = 32  # A first guess at the pools' size.
_FRAGMENTS, _TAILS = range(2)
_BARE = -1  # The option of taking a child as a word or a variable.


@wp.struct
class Transitions:
    """An Automaton."""

    keys: Longs
    states: Ints
    pattern: Ints
    nested: Flags


@wp.struct
class Graph:
    """A NodeGraph."""

    symbol: Ints
    level: Ints
    expansion_splits: Longs
    expansion_symbol: Ints
    child_splits: Longs
    children: Ints


@wp.struct
class Fragment:
    """A pattern, or a part of one, that matches at a node."""

    state: int
    tails: int  # where the nodes under its variables start
    rank: int


@wp.struct
class Found:
    first: Ints  # [N], of each node's fragments
    count: Ints  # [N]
    fragments: wp.array[Fragment]
    tails: Ints
    used: Longs  # [2]


@wp.struct
class Trail:
    """The path of a depth-first search over an expansion's children. It is laid out like `children`."""

    state: Ints  # before the child
    option: Ints  # the child's fragment that is being tried, or _BARE


@wp.func
def _follow(automaton: Transitions, state: int, token: int) -> int:
    slot = find(automaton.keys, pair_key(state, token))
    return automaton.states[slot] if slot >= 0 else -1


@wp.func
def _follow_child(automaton: Transitions, graph: Graph, found: Found, state: int, child: int, option: int) -> int:
    if option == _BARE:
        return _follow(automaton, state, graph.symbol[child] * 4 + (VARIABLE if graph.level[child] > 0 else WORD))
    below = found.fragments[found.first[child] + option].state
    return _follow(automaton, state, below * 4 + CLOSE) if automaton.nested[below] else -1


@wp.func
def _collect_tails(graph: Graph, found: Found, trail: Trail, expansion: int, start: int, write: bool) -> int:
    """The nodes under the variables of the fragment on the trail, written from `start`. Returns how many."""
    rank = int(0)
    first, last = row_of(graph.child_splits, expansion)
    for position in range(first, last):
        child = graph.children[position]
        option = trail.option[position]
        if option != _BARE:
            below = found.fragments[found.first[child] + option]
            for offset in range(below.rank if write else 0):
                found.tails[start + rank + offset] = found.tails[below.tails + offset]
            rank += below.rank
        elif graph.level[child] > 0:
            if write:
                found.tails[start + rank] = child
            rank += 1
    return rank


@wp.func
def _walk(
    automaton: Transitions, graph: Graph, found: Found, trail: Trail, node: int, at: wp.vec2i, write: bool
) -> wp.vec2i:
    """Go through a node's fragments in order. `at` is the next place in each pool, and is returned moved on."""
    place, tail = int(at[_FRAGMENTS]), int(at[_TAILS])
    for expansion in range(int(graph.expansion_splits[node]), int(graph.expansion_splits[node + 1])):
        first, last = row_of(graph.child_splits, expansion)
        trail.state[first] = _follow(automaton, 0, graph.expansion_symbol[expansion] * 4 + OPEN)
        trail.option[first] = _BARE - 1
        position = int(first if trail.state[first] >= 0 else first - 1)
        while position >= first:
            child = graph.children[position]
            option = trail.option[position] + 1
            if option == found.count[child]:
                position -= 1
                continue
            trail.option[position] = option
            state = _follow_child(automaton, graph, found, trail.state[position], child, option)
            if state >= 0 and position + 1 < last:
                position += 1
                trail.state[position] = state
                trail.option[position] = _BARE - 1
            elif state >= 0 and (automaton.nested[state] or automaton.pattern[state] >= 0):
                fragment = Fragment()
                fragment.state = state
                fragment.tails = tail
                fragment.rank = _collect_tails(graph, found, trail, expansion, tail, write)
                if write:
                    found.fragments[place] = fragment
                place += 1
                tail += fragment.rank
    return wp.vec2i(place, tail)


@wp.kernel
def match_level(automaton: Transitions, graph: Graph, found: Found, trail: Trail, order: Ints, first: int) -> None:
    node = order[first + wp.tid()]
    sizes = _walk(automaton, graph, found, trail, node, wp.vec2i(0, 0), False)
    place = claim(found.used, _FRAGMENTS, wp.int64(sizes[_FRAGMENTS]), found.fragments.shape[0])
    tail = claim(found.used, _TAILS, wp.int64(sizes[_TAILS]), found.tails.shape[0])
    if place >= 0 and tail >= 0:
        _walk(automaton, graph, found, trail, node, wp.vec2i(place, tail), True)
        found.first[node] = place
        found.count[node] = sizes[_FRAGMENTS]


class Matched(NamedTuple):
    found: Found
    used: Tensor  # int64 [2]; the matches are whole only if neither is above `capacity`
    capacity: int


def match(
    launcher: Launcher, automaton: Automaton, graph: NodeGraph, order: Tensor, levels: Sequence[range], growth: int
) -> Matched:
    """Match the patterns. `order`, int32, holds the nodes above the words by level, and `levels` cuts it."""
    nodes, used = len(graph.symbol), launcher.full(2, 0, torch.int64)
    capacity = growth * launcher.room(FRAGMENTS_A_NODE * nodes)
    found = launcher.struct(
        Found,
        first=launcher.empty(nodes, torch.int32),
        count=launcher.full(nodes, 0, torch.int32),
        fragments=launcher.empty(capacity, Fragment),
        tails=launcher.empty(capacity, torch.int32),
        used=used,
    )
    state, option = (launcher.empty(len(graph.children), torch.int32) for _ in range(2))
    inputs = launcher.struct(Transitions, automaton), launcher.struct(Graph, graph), found
    trail = launcher.struct(Trail, state=state, option=option)
    for level in levels:
        launcher.threads(match_level, len(level), *inputs, trail, order, level.start)
    return Matched(found, used, capacity)
