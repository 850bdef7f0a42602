"""The tuners that search along lines.

MERT (Och, 2003) searches exactly, along the axes and in random directions. Liu and Gildea (2008), and Huang, Knight and
Joshi (2006), use grids.
"""

from collections.abc import Sequence

import numpy as np

from tts_kernels.jit import Array, jit
from tts_torch.decoding.search.fixed_point import weighted_sum
from tts_torch.runtime.errors import TtsError
from tts_torch.tuning.metrics import length_ratio, metric_of_each
from tts_torch.tuning.pool import Pool

_RESTARTS = 3
_MOST_SWEEPS = 8
_LEAST_GAIN = 1e-3
_NARROWEST = 1e-6  # A stretch of the line this short is an accident of rounding.
_OFFSETS = np.array([sign * step for step in range(1, 11) for sign in (1, -1)]) / 10
_SPANS = (0.5, 0.1, 0.02)
_LM_WEIGHTS = np.arange(0, 2.01, 0.1) * np.log(10)  # Huang's beta, for a base-10 feature.
_LARGEST_BONUS = 32.0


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


def length_feature(names: Sequence[str]) -> str | None:
    return next((name for name in ("words", "w", "length_penalty") if name in names), None)


def grid_search(pool: Pool, weights: Array) -> Array:
    """Liu and Gildea's line search: each weight in turn on a grid, and then on finer ones."""
    best, axes = pool.metric(weights), np.eye(len(weights))[pool.varying()]
    for span in _SPANS:
        before = -1.0
        while best > before:
            before = best
            for axis in axes:
                for trial in weights + span * _OFFSETS[:, None] * axis:
                    if (value := pool.metric(trial)) > best:
                        best, weights = value, trial
    return weights


def with_length_ratio_one(pool: Pool, weights: Array, bonus: int) -> Array:
    """A binary search over the weight at `bonus`, for translations as long as their references."""

    def excess(trial: Array) -> float:
        return length_ratio(pool.totals(trial)) - 1

    low, high = weights.copy(), weights.copy()
    low[bonus], high[bonus] = -_LARGEST_BONUS, _LARGEST_BONUS
    for _ in range(14):
        middle = (low + high) / 2
        if excess(middle) == 0:
            return middle
        low, high = (middle, high) if excess(middle) < 0 else (low, middle)
    return min(high, low, key=lambda trial: abs(excess(trial)))


def length_ratio_search(pool: Pool, weights: Array, names: Sequence[str]) -> Array:
    """Try a grid of language-model weights, each with the length bonus that makes the ratio 1, as Huang does."""
    bonus = length_feature(names)
    if bonus is None or "lm" not in names:
        raise TtsError("the length-ratio tuner needs a language model and the feature `words`")
    starts = (np.where(np.array(names) == "lm", lm_weight, weights) for lm_weight in _LM_WEIGHTS)
    trials = (with_length_ratio_one(pool, start, names.index(bonus)) for start in starts)
    return max(trials, key=lambda trial: pool.metric(trial))
