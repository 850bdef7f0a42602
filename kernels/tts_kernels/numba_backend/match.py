"""Running the pattern automaton over a batch of nodes, bottom-up."""

from typing import NamedTuple

import numpy as np

from tts_kernels.hashing import find, prefetch_key
from tts_kernels.jit import Array, grown, hot, inline, unsigned, wide
from tts_kernels.layout import CLOSE, OPEN, VARIABLE, WORD, Automaton, Matches, NodeGraph

# Each row has two columns, and then its tails.
_INPUT = _STATE = _NODE = 0  # of a fragment, of a partial match, and of a whole one
_TAILS = _PATTERN = 1  # A fragment or a partial match has the number of its tails here.
_HEAD = 2
_ROWS_A_NODE = 8  # at first


class _Rows(NamedTuple):
    fragments: Array  # int32 [rows, _HEAD + rank], what each node can be to a pattern above it
    partial: Array  # the same, for the expansion in hand
    found: Array  # the same, whole matches
    fragment_splits: Array  # int64 [N + 1]
    found_splits: Array  # int64 [N + 1]


@inline
def _extend(automaton: Automaton, partial: Array, start: int, end: int, fragments: Array) -> int:
    """Append to `partial` each of its rows from `start` up to `end`, followed by each of a child's `fragments`."""
    for row in range(start, end):  # Nearly every read misses the cache, so they are started early.
        for fragment in range(len(fragments)):
            prefetch_key(automaton.keys, wide(partial[unsigned(row), _STATE]) << 32 | fragments[fragment, _INPUT])
    count = end
    for row in range(start, end):
        for fragment in range(len(fragments)):
            slot = find(automaton.keys, wide(partial[unsigned(row), _STATE]) << 32 | fragments[fragment, _INPUT])
            if slot >= 0:
                held, added = partial[row, _TAILS], fragments[fragment, _TAILS]
                partial[count, _STATE], partial[count, _TAILS] = automaton.states[slot], held + added
                for tail in range(held):
                    partial[count, _HEAD + tail] = partial[row, _HEAD + tail]
                for tail in range(added):
                    partial[count, _HEAD + held + tail] = fragments[fragment, _HEAD + tail]
                count += 1
    return count


@inline
def _keep(automaton: Automaton, node: int, complete: Array, rows: _Rows) -> None:
    """Enter the partial matches that have taken all of a node's children as fragments, and as whole matches."""
    fragments, found, kept, matched = (
        rows.fragments,
        rows.found,
        rows.fragment_splits[node + 1],
        rows.found_splits[node + 1],
    )
    for row in range(len(complete)):
        state, tails = unsigned(complete[row, _STATE]), complete[row, _TAILS]
        fragments[kept, _INPUT], fragments[kept, _TAILS] = wide(state) * 4 + CLOSE, tails
        found[matched, _NODE], found[matched, _PATTERN] = node, automaton.pattern[state]
        for tail in range(automaton.rank):
            filler = complete[row, _HEAD + tail] if tail < tails else -1
            fragments[kept, _HEAD + tail] = found[matched, _HEAD + tail] = filler
        kept += automaton.nested[state]  # Both rows are always written, so that no branch waits for these reads.
        matched += automaton.pattern[state] >= 0
    rows.fragment_splits[node + 1], rows.found_splits[node + 1] = kept, matched


@inline
def _match_node(automaton: Automaton, graph: NodeGraph, node: int, rows: _Rows) -> bool:
    """Find a node's fragments and matches. False if there is no room for them."""
    fragments, partial, _, fragment_splits, found_splits = rows
    own, is_word = fragment_splits[node], graph.expansion_splits[node] == graph.expansion_splits[node + 1]
    if own == len(fragments):
        return False
    fragments[own, _INPUT] = graph.symbol[node] * 4 + (WORD if is_word else VARIABLE)
    fragments[own, _TAILS], fragments[own, _HEAD] = 0 if is_word else 1, node
    fragment_splits[node + 1], found_splits[node + 1] = own + 1, found_splits[node]
    for expansion in range(graph.expansion_splits[node], graph.expansion_splits[node + 1]):
        slot = find(automaton.keys, graph.expansion_symbol[expansion] * 4 + OPEN)
        if slot < 0:
            continue
        partial[0, _STATE], partial[0, _TAILS] = automaton.states[slot], 0
        start, end = 0, 1
        for child in graph.children[graph.child_splits[expansion] : graph.child_splits[expansion + 1]]:
            options = fragments[fragment_splits[child] : fragment_splits[child + 1]]
            if end + (end - start) * len(options) > len(partial):
                return False
            start, end = end, _extend(automaton, partial, start, end, options)
        if max(fragment_splits[node + 1], found_splits[node + 1]) + end - start > len(fragments):
            return False
        _keep(automaton, node, partial[start:end], rows)
    return True


@hot
def _match_nodes(automaton: Automaton, graph: NodeGraph, first: int, rows: _Rows) -> int:
    """Match nodes in turn. Returns the first that there is no room for, or else the end."""
    for node in range(first, len(graph.symbol)):
        if not _match_node(automaton, graph, node, rows):
            return node
    return len(graph.symbol)


def match(automaton: Automaton, graph: NodeGraph) -> Matches:
    nodes, node = len(graph.symbol), 0
    fragments, partial, found = np.empty((3, _ROWS_A_NODE * nodes, _HEAD + automaton.rank), np.int32)
    rows = _Rows(fragments, partial, found, *np.zeros((2, nodes + 1), np.int64))
    while (node := _match_nodes(automaton, graph, node, rows)) < nodes:
        fragments, partial, found = (grown(part, 2 * len(part)) for part in rows[:3])
        rows = rows._replace(fragments=fragments, partial=partial, found=found)
    found = found[: rows.found_splits[-1]]
    return Matches(found[:, _NODE].copy(), found[:, _PATTERN].copy(), found[:, _HEAD:].copy())
