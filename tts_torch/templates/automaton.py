"""Compiling patterns into the automaton that matches them."""

from functools import cached_property

import numpy as np

from tts_kernels.hashing import KEY, VALUE, cuckoo_table, open_table, probe
from tts_kernels.jit import Array, jit, wide
from tts_kernels.layout import CLOSE, OPEN, VARIABLE, Automaton
from tts_kernels.ragged import Ragged


class Transitions:
    """The automaton as a list. Transition i leads to state i + 1."""

    def __init__(self, keys: Array, final: Array, rank: int) -> None:
        self.keys = keys  # int64 [states - 1], as in Automaton
        self.final = final  # int32 [patterns], the state in which each pattern ends
        self.rank = rank  # the most variables in a pattern

    @cached_property
    def automaton(self) -> Automaton:
        keys, states = self.keys, len(self.keys) + 1
        pattern, nested = np.full(states, -1, np.int32), np.zeros(states, np.bool_)
        pattern[self.final] = np.arange(len(self.final), dtype=np.int32)
        nested[(keys[keys & 3 == CLOSE] & 0xFFFFFFFF) >> 2] = True
        return Automaton(*cuckoo_table(keys, np.arange(1, states, dtype=np.int32)), pattern, nested, self.rank)


def compile_patterns(patterns: Ragged) -> Transitions:
    return Transitions(*_compile_patterns(patterns))


@jit
def _compile_patterns(patterns: Ragged) -> tuple[Array, Array, int]:
    table, keys = open_table(1024), np.empty(len(patterns.values), np.int64)
    final, count, rank = np.empty(len(patterns.splits) - 1, np.int32), 0, 1
    open_states = [0]
    for pattern in range(len(final)):
        tokens = patterns.values[patterns.splits[pattern] : patterns.splits[pattern + 1]]
        if 3 * (count + len(tokens)) > 2 * len(table):
            table = open_table(2 * (count + len(tokens)))
            for state in range(count):
                table[probe(table, keys[state]), VALUE] = state + 1
        variables = 0
        for token in tokens[:-1]:
            symbol = wide(token)
            if token & 3 == OPEN:
                open_states.append(0)
            elif token & 3 == CLOSE:
                symbol = open_states.pop() * 4 + CLOSE
            variables += token & 3 == VARIABLE
            slot = probe(table, open_states[-1] << 32 | symbol)
            if table[slot, VALUE] < 0:
                keys[count] = table[slot, KEY]
                count += 1
                table[slot, VALUE] = count
            open_states[-1] = table[slot, VALUE]
        final[pattern], rank = open_states.pop(), max(rank, variables)
    return keys[:count].copy(), final, rank
