"""Tuning for expected BLEU, which is smooth, and so is steadier than MERT with many features."""

import numpy as np

from tts_kernels.jit import Array, jit
from tts_torch.search.scores import weighted_sum
from tts_torch.tuning.bleu import LENGTH, ORDER, REFERENCE_LENGTH
from tts_torch.tuning.pool import Pool

_SHARPNESS = 3.5  # The spread of a sentence's scores inside the softmax.
_CAUTION = 0.05  # The cost of moving in one round.
_PRIOR = 5.0  # The cost of leaving the anchor, which a larger development set outweighs.
_SOFT_BREVITY = 200.0


@jit
def _log_bleu(totals: Array) -> tuple[float, Array]:
    """The logarithm of BLEU with its brevity penalty's corner rounded, and its gradient."""
    ratio = totals[REFERENCE_LENGTH] / totals[LENGTH]
    value = -np.logaddexp(0.0, _SOFT_BREVITY * (ratio - 1)) / _SOFT_BREVITY
    pull = np.exp(-np.logaddexp(0.0, _SOFT_BREVITY * (1 - ratio))) / totals[LENGTH]
    gradient = np.zeros(len(totals))
    gradient[REFERENCE_LENGTH], gradient[LENGTH] = -pull, pull * ratio
    for order in range(ORDER):
        value += np.log(totals[order] / totals[ORDER + order]) / ORDER
        gradient[order] += 1 / (ORDER * totals[order])
        gradient[ORDER + order] -= 1 / (ORDER * totals[ORDER + order])
    return value, gradient


@jit
def expected_log_bleu(pool: Pool, weights: Array) -> tuple[float, Array]:
    """Log BLEU of the expected statistics under a softmax of the scores, and its gradient."""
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
    value, slope = _log_bleu(totals)
    gain, gradient = weighted_sum(pool.statistics, slope), np.zeros(len(weights))
    for sentence in range(len(pool.splits) - 1):
        mean = 0.0
        for row in range(pool.splits[sentence], pool.splits[sentence + 1]):
            mean += share[row] * gain[row]
        for row in range(pool.splits[sentence], pool.splits[sentence + 1]):
            for column in range(len(weights)):
                gradient[column] += share[row] * (gain[row] - mean) * pool.features[row, column]
    return value, gradient


def minimum_risk(pool: Pool, weights: Array, anchor: Array) -> Array:
    """Weights near `weights`, and drawn towards `anchor`. Only their direction matters."""
    from scipy.optimize import minimize

    covariance, units, varying = pool.covariance(), pool.feature_units(), pool.varying()
    start, anchor = (pool.standardized(given) for given in (weights, anchor))
    prior = _PRIOR / (len(pool.splits) - 1)

    def loss(point: Array) -> tuple[float, Array]:
        moved = start + point * varying / units
        pull = weighted_sum(covariance, moved)
        variance, drift = max((moved * pull).sum(), 1e-12), (moved - anchor) * units
        value, gradient = expected_log_bleu(pool, moved * _SHARPNESS / np.sqrt(variance))
        gradient = (gradient - pull * (gradient * moved).sum() / variance) * _SHARPNESS / np.sqrt(variance)
        penalty = (_CAUTION * point**2 + prior * drift**2).sum() / 2
        return 100 * (penalty - value), 100 * (_CAUTION * point + (prior * drift - gradient / units) * varying)

    point = minimize(loss, np.zeros(len(start)), jac=True, method="L-BFGS-B", options={"maxiter": 30}).x
    return start + point * varying / units
