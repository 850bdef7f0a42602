"""Tuning for expected BLEU, which is smooth, and so is steadier than MERT with many features."""

import numpy as np

from tts_kernels.jit import Array, jit
from tts_torch.search.scores import weighted_sum
from tts_torch.tuning.bleu import LENGTH, ORDER, REFERENCE_LENGTH
from tts_torch.tuning.pool import Pool

_SHARPNESS = 3.0  # The spread of a sentence's scores at the start.
_PRIOR = 0.2  # Keeps the weights small, and so the distributions soft.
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


def _spread(pool: Pool, values: Array) -> Array:
    """The standard deviation of `values` [H, ...] within sentences."""
    sizes = np.diff(pool.splits)
    means = (np.add.reduceat(values, pool.splits[:-1], dtype=np.float64).T / sizes).T
    return np.sqrt(((values - np.repeat(means, sizes, axis=0).astype(values.dtype)) ** 2).mean(axis=0, dtype=np.float64))


def minimum_risk(pool: Pool, weights: Array, _random: np.random.Generator) -> Array:
    from scipy.optimize import minimize

    varying, spread = pool.varying(), _spread(pool, pool.features)
    if not varying.any():
        return weights
    start = weights * _SHARPNESS / max(float(_spread(pool, weighted_sum(pool.features, weights))), 1e-9)
    unit, prior = np.maximum(spread[varying], 0.3), _PRIOR / (len(pool.splits) - 1)

    def weights_at(point: Array) -> Array:
        moved = start.copy()
        moved[varying] = point / unit
        return moved

    def loss(point: Array) -> tuple[float, Array]:
        value, gradient = expected_log_bleu(pool, weights_at(point))
        return 100 * (prior * (point**2).sum() / 2 - value), 100 * (prior * point - gradient[varying] / unit)

    return weights_at(minimize(loss, start[varying] * unit, jac=True, method="L-BFGS-B", options={"maxiter": 60}).x)
