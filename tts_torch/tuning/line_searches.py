"""Minimum error rate training (Och, 2003): exact line searches, along the axes and in random directions."""

import numpy as np

from tts_kernels.jit import Array, jit
from tts_torch.decoding.search.fixed_point import weighted_sum
from tts_torch.tuning.metrics import metric_of_each
from tts_torch.tuning.pool import Pool

_RESTARTS = 3
_MOST_SWEEPS = 8
_LEAST_GAIN = 1e-3
_NARROWEST = 1e-6  # A stretch of the line this short is an accident of rounding.


@jit
def _crossings(splits: Array, score: Array, slope: Array) -> tuple[Array, Array, Array, Array]:
    """Each sentence's best hypothesis far back on the line, and where one best gives way to another."""
    first, steps = splits[:-1].copy(), [0.0 for _ in range(0)]
    leaving, entering = [0 for _ in range(0)], [0 for _ in range(0)]
    for sentence in range(len(first)):
        rows = range(splits[sentence], splits[sentence + 1])
        for row in rows:
            if (slope[row], -score[row]) < (slope[first[sentence]], -score[first[sentence]]):
                first[sentence] = row
        best = first[sentence]
        while True:
            rival, soonest = -1, np.inf
            for row in rows:
                if slope[row] > slope[best]:
                    step = (score[best] - score[row]) / (slope[row] - slope[best])
                    if step < soonest or (step == soonest and slope[row] > slope[rival]):
                        rival, soonest = row, step
            if rival < 0:
                break
            steps.append(soonest)
            leaving.append(best)
            entering.append(rival)
            best = rival
    return first, np.array(steps), np.array(leaving), np.array(entering)


def line_search(pool: Pool, score: Array, slope: Array) -> tuple[float, float]:
    """The step that gives `score + step * slope` the highest metric, and its value. Short steps win ties."""
    first, steps, leaving, entering = _crossings(pool.splits, score, slope)
    order = np.argsort(steps, kind="stable")
    changes = pool.statistics[entering[order]].astype(np.int64) - pool.statistics[leaving[order]]
    scores = metric_of_each(np.cumsum(np.vstack([pool.statistics[first].sum(axis=0), changes]), axis=0))
    if len(steps) == 0:
        return 0.0, float(scores[0])
    bounds = np.concatenate([[min(steps.min(), 0) - 0.1], steps[order], [max(steps.max(), 0) + 0.1]])
    middles = (bounds[:-1] + bounds[1:]) / 2
    scores[np.diff(bounds) < _NARROWEST] = -1
    best = np.lexsort((np.abs(middles), -scores))[0]
    return float(middles[best]), float(scores[best])


def _climb(pool: Pool, weights: Array, varying: Array, random: np.random.Generator) -> tuple[float, Array]:
    reached, axes = pool.metric(weights), np.eye(len(weights))[varying]
    for _ in range(_MOST_SWEEPS):
        before = reached
        for direction in [*random.permutation(axes), *(random.normal(size=axes.shape) * varying)]:
            step, value = line_search(pool, *(weighted_sum(pool.features, line) for line in (weights, direction)))
            if value > reached + _LEAST_GAIN:
                moved = weights + step * direction
                reached, weights = value, moved / np.abs(moved).sum()
        if reached == before:
            break
    return reached, weights


def mert(pool: Pool, weights: Array, random: np.random.Generator) -> Array:
    varying = pool.varying()
    starts = [weights * np.exp(random.normal(0, 0.7, len(weights)) * varying) for _ in range(_RESTARTS)]
    return max((_climb(pool, start, varying, random) for start in [weights, *starts]), key=lambda result: result[0])[1]
