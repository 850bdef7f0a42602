"""The tuners of Liu and Gildea (2008), and of Huang, Knight and Joshi (2006)."""

from collections.abc import Sequence

import numpy as np

from tts_kernels.jit import Array
from tts_torch.runtime.errors import TtsError
from tts_torch.tuning.metrics import length_ratio
from tts_torch.tuning.pool import Pool

_OFFSETS = np.array([sign * step for step in range(1, 11) for sign in (1, -1)]) / 10
_SPANS = (0.5, 0.1, 0.02)
_LM_WEIGHTS = np.arange(0, 2.01, 0.1) * np.log(10)  # Huang's beta, for a base-10 feature.
_LARGEST_BONUS = 32.0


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
