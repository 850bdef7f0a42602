"""Tuning the reranker's weights on fixed lists, whose features are the search's and then the reranker's."""

import numpy as np

from tts_kernels.jit import Array
from tts_torch.reranking.reranker import RERANK_WEIGHTS
from tts_torch.search.scores import weighted_sum
from tts_torch.tuning.grids import with_length_ratio_one
from tts_torch.tuning.pool import Pool
from tts_torch.tuning.risk import minimum_risk

_STEPS = 3
_LEAST_SHARE = 0.02  # of the weight, that the search's own score keeps


def reranking_weights(pool: Pool, search_weights: Array, unit: float) -> Array:
    """The search's score counts as one feature. `unit` is the language model's weight in it."""
    searched = weighted_sum(pool.features, search_weights) / unit
    pool = pool._replace(
        features=np.column_stack([searched, pool.features[:, len(search_weights) :]]).astype(np.float32)
    )
    weights = anchor = with_length_ratio_one(pool, np.array([1, *RERANK_WEIGHTS.values()]), -1)
    for _ in range(_STEPS):
        weights = minimum_risk(pool, weights, anchor)
    return weights[1:] * unit / max(weights[0], _LEAST_SHARE * np.abs(weights).sum())
