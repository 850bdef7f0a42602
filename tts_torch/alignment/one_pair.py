"""Aligning one pair by itself: an HMM in each direction (Vogel et al., 1996), and the links that they agree on."""

import numpy as np

from tts_kernels.jit import Array, jit

_NULL = 0.2  # the chance that a word has no partner
# The weight of a jump of -2 to 3 words, and of any jump besides. They suit languages that reorder much or little.
_JUMPS, _LONGEST_BACK, _ANY_JUMP = np.array([0.04, 0.08, 0.15, 0.4, 0.1, 0.04]), 2, 0.3
_LEAST = 0.35  # of a link's mean posterior


@jit
def _posteriors(ratios: Array) -> Array:
    """Give the chance that each row's word gave each column's: float64 [n, m]. A null keeps the row that it follows."""
    n, m = ratios.shape
    moves = np.full((n + 1, n), _ANY_JUMP / n)  # Row 0 is for the start.
    for before in range(n + 1):
        first = before - 1 - _LONGEST_BACK
        for after in range(max(first, 0), min(first + len(_JUMPS), n)):
            moves[before, after] += _JUMPS[after - first]
        moves[before] *= (1 - _NULL) / moves[before].sum()
    forward, linked, scales = np.zeros((m + 1, n + 1)), np.zeros((n, m)), np.empty(m)
    forward[0, 0] = 1
    for j in range(m):
        for before in range(n + 1):
            forward[j + 1, before] += forward[j, before] * _NULL
            for i in range(n):
                linked[i, j] += forward[j, before] * moves[before, i] * ratios[i, j]
        for i in range(n):
            forward[j + 1, i + 1] += linked[i, j]
        scales[j] = forward[j + 1].sum()
        forward[j + 1] /= scales[j]
    backward = np.ones(n + 1)
    for j in range(m - 1, -1, -1):
        earlier = backward * _NULL
        for i in range(n):
            linked[i, j] *= backward[i + 1] / scales[j]
            for before in range(n + 1):
                earlier[before] += moves[before, i] * ratios[i, j] * backward[i + 1]
        backward = earlier / scales[j]
    return linked


def align_pair(ratios: Array) -> tuple[Array, Array]:
    """Find a pair's links, int64 [L, 2] in order, and the chance of each.

    `ratios` is float64 [source words, target words]: how many times likelier each two are to translate each other than
    to meet by chance. It is the same in both directions, by Bayes's rule.
    """
    chances = (_posteriors(ratios) + _posteriors(np.ascontiguousarray(ratios.T)).T) / 2
    return np.argwhere(chances > _LEAST), chances[chances > _LEAST]
