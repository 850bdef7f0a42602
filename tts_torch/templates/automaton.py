"""Compiling patterns into the automaton that matches them."""

from typing import NamedTuple

import numpy as np

from tts_kernels.hashing import cuckoo_table, open_table, probe
from tts_kernels.jit import Array, jit, wide
from tts_kernels.layout import CLOSE, OPEN, VARIABLE, Automaton
from tts_kernels.ragged import Ragged


class Transitions(NamedTuple):
    """The automaton as it is saved. Transition i leads to state i + 1."""

    keys: Array  # int64 [states - 1], as in Automaton
    final: Array  # int32 [patterns], the state in which each pattern ends
    rank: Array  # int32 [1], the most variables in a pattern


@jit
def compile_patterns(patterns: Ragged) -> Transitions:
    table, keys = open_table(1024), np.empty(len(patterns.values), np.int64)
    final, count, rank = np.empty(len(patterns.splits) - 1, np.int32), 0, 1
    open_states = [0]
    for pattern in range(len(final)):
        tokens = patterns.values[patterns.splits[pattern] : patterns.splits[pattern + 1]]
        if 3 * (count + len(tokens)) > 2 * len(table):
            table = open_table(2 * (count + len(tokens)))
            for state in range(count):
                table[probe(table, keys[state]), 1] = state + 1
        variables = 0
        for token in tokens[:-1]:
            symbol = wide(token)
            if token & 3 == OPEN:
                open_states.append(0)
            elif token & 3 == CLOSE:
                symbol = open_states.pop() * 4 + CLOSE
            variables += token & 3 == VARIABLE
            slot = probe(table, open_states[-1] << 32 | symbol)
            if table[slot, 1] < 0:
                keys[count] = table[slot, 0]
                count += 1
                table[slot, 1] = count
            open_states[-1] = table[slot, 1]
        final[pattern], rank = open_states.pop(), max(rank, variables)
    return Transitions(keys[:count].copy(), final, np.full(1, rank, np.int32))


def automaton_of(transitions: Transitions) -> Automaton:
    keys, states = transitions.keys, len(transitions.keys) + 1
    pattern, nested = np.full(states, -1, np.int32), np.zeros(states, np.bool_)
    pattern[transitions.final] = np.arange(len(transitions.final))
    nested[(keys[keys & 3 == CLOSE] & 0xFFFFFFFF) >> 2] = True
    table = cuckoo_table(keys, np.arange(1, states, dtype=np.int32))
    return Automaton(*table, pattern, nested, int(transitions.rank[0]))
