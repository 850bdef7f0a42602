"""The pairs on which inside-outside and Viterbi must match torch before they are trusted.

They are made up, so that they take every path through the kernels, whatever a caller's first batch is like.
"""

import numpy as np

from tts_kernels.jit import Array
from tts_kernels.layout import CELL_BITS, SpanProgram
from tts_kernels.ragged import splits_of
from tts_kernels.warp_backend.spans import LONG_PAIR

_LEAF_WORDS = 4  # at most
# Each pair's words and leaves. The third has too few leaves for a derivation, and the last gets a wide block.
_SIZES = (0, 1), (2, 4), (9, 2), (12, 5), (LONG_PAIR, LONG_PAIR // _LEAF_WORDS + 2)
_EXTREME = 300  # Log-weights that are this many times as far apart need the second pass, in logarithms.


class _Charts:
    """One pair's charts. A leaf gives any few words, and a node joins its two halves in either order."""

    def __init__(self, words: int, leaves: int) -> None:
        self.factors: list[tuple[int, int]] = []
        self.terms: list[list[int]] = []
        spans = [(start, end) for start in range(words + 1) for end in range(start, words + 1)]
        self._cells = [-1 - (start << CELL_BITS | end) for start, end in spans if end - start <= _LEAF_WORDS]
        self._node(leaves)

    def _add(self, factors: tuple[int, int], terms: list[int]) -> int:
        self.factors.append(factors)
        self.terms.append(terms)
        return len(self.factors) - 1

    def _node(self, leaves: int) -> int:
        if leaves == 1:
            return self._add((-1, -1), self._cells)
        left, right = self._node(leaves // 2), self._node(leaves - leaves // 2)
        return self._add((-1, -1), [self._add((left, right), []), self._add((right, left), []), left, self._cells[0]])


def sample_pairs() -> tuple[SpanProgram, list[Array]]:
    """Make a program on the host, and two sets of whole log-weights for it: float64 [U]."""
    pairs = [_Charts(*size) for size in _SIZES]
    terms = [sources for pair in pairs for sources in pair.terms]
    source = np.array([one for sources in terms for one in sources], np.int32)
    program = SpanProgram(
        lengths=np.array([words for words, _ in _SIZES], np.int32),
        chart_splits=splits_of(np.array([len(pair.factors) for pair in pairs])),
        factors=np.array([factors for pair in pairs for factors in pair.factors], np.int32),
        level=np.concatenate([np.arange(len(pair.factors), dtype=np.int32) for pair in pairs]),
        term_splits=splits_of(np.array([len(sources) for sources in terms])),
        source=source,
        template=np.arange(len(source), dtype=np.int32) % 8 - 1,
    )
    log_weights = np.random.default_rng(0).integers(-5, 1, len(source)).astype(np.float64)
    log_weights[3::17] = -np.inf
    return program, [log_weights, log_weights * _EXTREME]
