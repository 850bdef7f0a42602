"""Running the pattern automaton over a batch of nodes, bottom-up."""

import numpy as np

from tts_kernels.hashing import find
from tts_kernels.jit import Array, grown, hot, jit, wide
from tts_kernels.layout import CLOSE, OPEN, VARIABLE, WORD, Automaton, Matches, NodeGraph

# Each row has two columns, and then its tails.
_INPUT = _STATE = _NODE = 0  # of a fragment, of a partial match, and of a whole one
_TAILS = _PATTERN = 1  # A fragment or a partial match has the number of its tails here.
_HEAD = 2


@hot
def _extend(automaton: Automaton, partial: Array, span: tuple[int, int], fragments: Array) -> int:
    """Append to `partial` each of its rows in `span` followed by each of a child's `fragments`."""
    count = span[1]
    for row in range(span[0], span[1]):
        for fragment in range(len(fragments)):
            slot = find(automaton.keys, wide(partial[row, _STATE]) << 32 | fragments[fragment, _INPUT])
            if slot >= 0:
                held, added = partial[row, _TAILS], fragments[fragment, _TAILS]
                partial[count, _STATE], partial[count, _TAILS] = automaton.states[slot], held + added
                for tail in range(held):
                    partial[count, _HEAD + tail] = partial[row, _HEAD + tail]
                for tail in range(added):
                    partial[count, _HEAD + held + tail] = fragments[fragment, _HEAD + tail]
                count += 1
    return count


@jit
def match(automaton: Automaton, graph: NodeGraph) -> Matches:
    nodes, width = len(graph.symbol), _HEAD + automaton.rank
    fragments = np.empty((4 * nodes + 1, width), np.int32)
    fragment_splits = np.zeros(nodes + 1, np.int64)
    partial = np.empty((256, width), np.int32)
    found = np.empty((4 * nodes + 1, width), np.int32)
    kept = matched = 0
    for node in range(nodes):
        is_word = graph.expansion_splits[node] == graph.expansion_splits[node + 1]
        fragments = grown(fragments, kept + 1)
        fragments[kept, _INPUT] = graph.symbol[node] * 4 + (WORD if is_word else VARIABLE)
        fragments[kept, _TAILS], fragments[kept, _HEAD] = 0 if is_word else 1, node
        kept += 1
        for expansion in range(graph.expansion_splits[node], graph.expansion_splits[node + 1]):
            slot = find(automaton.keys, graph.expansion_symbol[expansion] * 4 + OPEN)
            if slot < 0:
                continue
            partial[0, _STATE], partial[0, _TAILS] = automaton.states[slot], 0
            start, end = 0, 1
            for position in range(graph.child_splits[expansion], graph.child_splits[expansion + 1]):
                child = graph.children[position]
                options = fragments[fragment_splits[child] : fragment_splits[child + 1]]
                partial = grown(partial, end + (end - start) * len(options))
                start, end = end, _extend(automaton, partial, (start, end), options)
            fragments, found = grown(fragments, kept + end - start), grown(found, matched + end - start)
            for row in range(start, end):
                state = partial[row, _STATE]
                if automaton.nested[state]:
                    for column in range(_HEAD + partial[row, _TAILS]):
                        fragments[kept, column] = partial[row, column]
                    fragments[kept, _INPUT] = state * 4 + CLOSE
                    kept += 1
                if automaton.pattern[state] >= 0:
                    found[matched, _NODE], found[matched, _PATTERN] = node, automaton.pattern[state]
                    for tail in range(automaton.rank):
                        found[matched, _HEAD + tail] = partial[row, _HEAD + tail] if tail < partial[row, _TAILS] else -1
                    matched += 1
        fragment_splits[node + 1] = kept
    return Matches(found[:matched, _NODE].copy(), found[:matched, _PATTERN].copy(), found[:matched, _HEAD:].copy())
