"""Maximum-entropy classification over indicator features."""

import numpy as np

from tts_kernels.jit import Array

_ITERATIONS = 80


def fit(rows: Array, labels: Array, features: int, classes: int, variance: float) -> Array:
    """Weights, float32 [features + 1, classes], under a Gaussian prior. In `rows` [N, K], -1 is no feature."""
    from scipy.optimize import minimize
    from scipy.sparse import csr_array
    from scipy.special import softmax

    present = rows >= 0
    used, column = np.unique(rows[present], return_inverse=True)
    splits = np.append(0, np.cumsum(present.sum(axis=1)))
    # Scaling each feature by its frequency leaves the optimum where it is, and reaches it in fewer steps.
    step = (np.bincount(column, minlength=len(used)) / classes + 1 / variance) ** -0.5
    matrix = csr_array((step[column], column, splits), shape=(len(rows), len(used)))
    transposed, examples, penalty = matrix.T.tocsr(), np.arange(len(rows)), (step**2 / variance)[:, None]

    def loss(flat: Array) -> tuple[float, Array]:
        weights = flat.reshape(len(used), classes)
        probability, pull = softmax(matrix @ weights, axis=1), penalty * weights
        value = np.vdot(pull, weights) / 2 - np.log(probability[examples, labels] + 1e-300).sum()
        probability[examples, labels] -= 1
        return value, (transposed @ probability + pull).ravel()

    weights = np.zeros((features + 1, classes), np.float32)
    if len(used):
        options = {"maxiter": _ITERATIONS, "maxcor": 5}
        best = minimize(loss, np.zeros(len(used) * classes), jac=True, method="L-BFGS-B", options=options).x
        weights[used] = best.reshape(len(used), classes) * step[:, None]
    return weights
