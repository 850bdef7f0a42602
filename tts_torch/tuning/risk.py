"""Minimum risk training (Smith and Eisner, 2006). The expected metric is smooth, so it is steadier than MERT."""

from typing import Any

import numpy as np

from tts_kernels.jit import Array, jit
from tts_torch.search.fixed_point import weighted_sum
from tts_torch.tuning.metrics import log_metric
from tts_torch.tuning.pool import Pool

_SHARPNESS = 4.0  # The spread of a list's scores inside the softmax.
_SOFT, _STEPS = 0.5, 20
_PRIOR = 3.0  # The cost of large weights, which a larger development set outweighs.
_TRUST = 100  # sentences, at which the starting weights count as much as small ones
_SEARCH_SHARE = 0.3  # of the objective is for the search's own choice, as the second pass can only sort its lists.


@jit
def expected_log_metric(pool: Pool, weights: Array) -> tuple[float, Array]:
    """The log metric of the expected statistics under a softmax of the scores, and its gradient."""
    share, totals = weighted_sum(pool.features, weights), np.full(pool.statistics.shape[1], 0.01)
    for sentence in range(len(pool.splits) - 1):
        own = share[pool.splits[sentence] : pool.splits[sentence + 1]]
        peak, total = own.max(), 0.0
        for row in range(len(own)):
            own[row] = np.exp(own[row] - peak)
            total += own[row]
        for row in range(len(own)):
            own[row] /= total
            for column in range(len(totals)):
                totals[column] += own[row] * pool.statistics[pool.splits[sentence] + row, column]
    slope = np.zeros(len(totals))
    value = log_metric(totals, slope)
    gain, gradient = weighted_sum(pool.statistics, slope), np.zeros(len(weights))
    for sentence in range(len(pool.splits) - 1):
        mean = 0.0
        for row in range(pool.splits[sentence], pool.splits[sentence + 1]):
            mean += share[row] * gain[row]
        for row in range(pool.splits[sentence], pool.splits[sentence + 1]):
            for column in range(len(weights)):
                gradient[column] += share[row] * (gain[row] - mean) * pool.features[row, column]
    return value, gradient


def minimum_risk(pool: Pool, lists: Pool, weights: Array, anchor: Array, is_searched: Array) -> Array:
    """Better weights than `weights`, drawn towards small ones and towards `anchor`. Only their direction matters.

    The softmax is scaled to `lists`, the search's own k best. The whole pool also has translations that are far worse.
    Scaled to those, it would be nearly flat among the good ones, and would tune for their average.
    """
    from scipy.optimize import minimize

    covariance, units = lists.covariance(), lists.feature_units()
    varying, sentences = pool.varying(), len(pool.splits) - 1
    start, centre = lists.standardized(weights), lists.standardized(anchor) * _TRUST / (_TRUST + sentences)
    views = [(np.ones(len(start)), 1.0)]
    if not is_searched.all():
        views = [(np.ones(len(start)), 1 - _SEARCH_SHARE), (is_searched, _SEARCH_SHARE)]

    def loss(point: Array, sharpness: float) -> tuple[float, Array]:
        total, slope = 0.0, np.zeros(len(point))
        for seen, share in views:
            moved = (start + point * varying / units) * seen
            pull = weighted_sum(covariance, moved)
            spread = np.sqrt(max((moved * pull).sum(), 1e-12))
            value, gradient = expected_log_metric(pool, moved * sharpness / spread)
            drift = (moved / spread - centre) * units * varying * seen
            gradient = _PRIOR / sentences * drift * units - gradient * sharpness
            total += share * (_PRIOR / sentences * (drift**2).sum() / 2 - value)
            slope += share * seen * (gradient - pull * (gradient * moved).sum() / spread**2) / spread
        return 100 * total, 100 * slope * varying / units

    def descend(point: Array, sharpness: float, steps: int) -> Any:
        return minimize(loss, point, (sharpness,), jac=True, method="L-BFGS-B", options={"maxiter": steps})

    # A sharp softmax has no slope towards what is far behind, so one descent begins with a soft one.
    here = np.zeros(len(start))
    results = [descend(point, _SHARPNESS, _STEPS) for point in (here, descend(here, _SOFT, _STEPS // 2).x)]
    return start + min(results, key=lambda result: result.fun).x * varying / units
