"""Minimum risk training (Smith and Eisner, 2006). The expected metric is smooth, so it is steadier than MERT."""

import numpy as np

from tts_kernels.jit import Array, jit
from tts_torch.decoding.search.fixed_point import weighted_sum
from tts_torch.tuning.metrics import log_metric
from tts_torch.tuning.pool import Pool

_SHARPNESS = 4.0  # The spread of a list's scores inside the softmax, at the start of a descent.
_SOFT, _STEPS = 0.125, 30  # A second descent starts from weights that are this much smaller.
_PRIOR = 0.5  # The cost of large weights, which a larger development set outweighs.
_TRUST = 100  # sentences, at which the starting weights count as much as small ones
_SEARCH_SHARE = 0.3  # of the objective is for the search's own choice, as the second pass can only sort its lists.


@jit
def expected_log_metric(pool: Pool, weights: Array) -> tuple[float, Array]:
    """The log metric of the expected statistics under a softmax of the scores, and its gradient."""
    share, totals = weighted_sum(pool.features, weights), np.full(pool.statistics.shape[1], 0.01)
    for sentence in range(len(pool.splits) - 1):
        shares = share[pool.splits[sentence] : pool.splits[sentence + 1]]
        peak, total = shares.max(), 0.0
        for row in range(len(shares)):
            shares[row] = np.exp(shares[row] - peak)
            total += shares[row]
        for row in range(len(shares)):
            shares[row] /= total
            for column in range(len(totals)):
                totals[column] += shares[row] * pool.statistics[pool.splits[sentence] + row, column]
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


def minimum_risk(pool: Pool, lists: Pool, weights: Array, anchor: Array, is_searched: Array, units: Array) -> Array:
    """Better weights than `weights`, drawn towards small ones and towards `anchor`.

    A weight's cost is measured in its feature's unit. `lists` are the search's own k best. The weights' size is free,
    so it is the softmax's temperature. Dividing by the lists' spread instead would push the weights away from where
    they are, because the search chose those lists for having nearly equal scores.
    """
    from scipy.optimize import minimize

    sentences, varying = len(pool.splits) - 1, pool.varying()
    start = lists.standardized(weights) * _SHARPNESS
    size, anchor_size = (np.sqrt(((point * units * varying) ** 2).sum()) for point in (start, anchor))
    centre = anchor * size / (anchor_size or 1) * _TRUST / (_TRUST + sentences)
    views = [(np.ones(len(start)), 1.0)]
    if not is_searched.all():
        views = [(np.ones(len(start)), 1 - _SEARCH_SHARE), (is_searched, _SEARCH_SHARE)]

    def loss(point: Array) -> tuple[float, Array]:
        """The objective and its gradient at `point`, which is the step from `start` in the features' units."""
        moved = start + point * varying / units
        drift = (moved - centre) * units * varying
        total, slope = _PRIOR / sentences * (drift**2).sum() / 2, _PRIOR / sentences * drift * units
        for seen, share in views:
            value, gradient = expected_log_metric(pool, moved * seen)
            total, slope = total - share * value, slope - share * gradient * seen
        return 100 * total, 100 * slope * varying / units

    # A sharp softmax has no slope towards what is far behind, so one descent begins with a soft one.
    points = np.zeros(len(start)), (_SOFT - 1) * start * units * varying
    results = [minimize(loss, point, jac=True, method="L-BFGS-B", options={"maxiter": _STEPS}) for point in points]
    return start + min(results, key=lambda result: result.fun).x * varying / units
