"""Running the pattern automaton over a batch of nodes."""

import numpy as np

from tts_kernels.hashing import find
from tts_kernels.jit import Array, grown, hot, jit, wide
from tts_kernels.layout import CLOSE, OPEN, VARIABLE, WORD, Automaton, Matches, NodeGraph

# A row of `fragments` or `partial`: the automaton's input or state, how many tails, then the tails.
_HEAD = 2


@hot
def _extend(automaton: Automaton, partial: Array, span: tuple[int, int], fragments: Array) -> int:
    """Append to `partial` each of its rows in `span` followed by each of a child's `fragments`."""
    count = span[1]
    for row in range(span[0], span[1]):
        for fragment in range(len(fragments)):
            slot = find(automaton.keys, wide(partial[row, 0]) << 32 | fragments[fragment, 0])
            if slot >= 0:
                held, added = partial[row, 1], fragments[fragment, 1]
                partial[count, 0], partial[count, 1] = automaton.states[slot], held + added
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
        fragments[kept, 0] = graph.symbol[node] * 4 + (WORD if is_word else VARIABLE)
        fragments[kept, 1], fragments[kept, _HEAD] = 0 if is_word else 1, node
        kept += 1
        for expansion in range(graph.expansion_splits[node], graph.expansion_splits[node + 1]):
            slot = find(automaton.keys, graph.expansion_symbol[expansion] * 4 + OPEN)
            if slot < 0:
                continue
            partial[0, 0], partial[0, 1] = automaton.states[slot], 0
            start, end = 0, 1
            for position in range(graph.child_splits[expansion], graph.child_splits[expansion + 1]):
                child = graph.children[position]
                options = fragments[fragment_splits[child] : fragment_splits[child + 1]]
                partial = grown(partial, end + (end - start) * len(options))
                start, end = end, _extend(automaton, partial, (start, end), options)
            fragments, found = grown(fragments, kept + end - start), grown(found, matched + end - start)
            for row in range(start, end):
                state = partial[row, 0]
                if automaton.nested[state]:
                    for column in range(_HEAD + partial[row, 1]):
                        fragments[kept, column] = partial[row, column]
                    fragments[kept, 0] = state * 4 + CLOSE
                    kept += 1
                if automaton.pattern[state] >= 0:
                    found[matched, 0], found[matched, 1] = node, automaton.pattern[state]
                    for tail in range(automaton.rank):
                        found[matched, _HEAD + tail] = partial[row, _HEAD + tail] if tail < partial[row, 1] else -1
                    matched += 1
        fragment_splits[node + 1] = kept
    return Matches(found[:matched, 0].copy(), found[:matched, 1].copy(), found[:matched, _HEAD:].copy())
