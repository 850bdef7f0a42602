"""Internal. Rounding a newly trained system's numbers to a few shared values, which a saved model keeps in few bits.

This is the only lossy step. It comes before tuning, so saving and loading never change a translation.
"""

from dataclasses import replace

import numpy as np

from tts_kernels.jit import Array
from tts_torch.system.lm.language_model import LanguageModel
from tts_torch.system.system import System

_FEATURE_LEVELS = 1 << 8
_NGRAM_LEVELS = 1 << 12
_BINS = 1 << 16


def quantised(values: Array, levels: int) -> Array:
    """Round float32 [N] to at most `levels` distinct values, each the mean of those that it replaces.

    Zeros stay exact, and so does everything if it is already that few or if any value is infinite.
    """
    values = np.ascontiguousarray(values)
    if len(np.unique(values)) <= levels or not np.isfinite(values).all():
        return values
    lowest, highest = np.float64(values.min()), np.float64(values.max())
    bins = ((values - lowest) * ((_BINS - 1) / (highest - lowest))).astype(np.uint16)
    # Levels as dense as the square root of the values' density give the least mean absolute error.
    density = np.sqrt(np.bincount(bins))
    density += density.mean() / 7  # An eighth of them are spread evenly, so that no rare value moves far.
    reach = np.cumsum(density)
    level = ((reach - density / 2) * ((levels - 1) / reach[-1])).astype(np.uint16)[bins]
    level[values == 0] = levels - 1
    means = np.bincount(level, values) / np.bincount(level).clip(min=1)
    return means.astype(np.float32)[level]


def _compacted_model(model: LanguageModel) -> LanguageModel:
    ngrams = model.ngrams
    logprob, backoff, rest_costs = (
        quantised(values, _NGRAM_LEVELS) for values in (ngrams.logprob, ngrams.backoff, model.rest_costs)
    )
    return LanguageModel(model.vocabulary, ngrams._replace(logprob=logprob, backoff=backoff), rest_costs)


def compacted(system: System) -> System:
    """Quantise an untuned system's template features and n-gram weights."""
    table, reranker = system.templates, system.reranker
    features: Array = np.empty(table.features.shape, np.float32)
    for column in range(features.shape[1]):
        features[:, column] = quantised(table.features[:, column], _FEATURE_LEVELS)
    return replace(
        system,
        templates=replace(table, features=features),
        language_models=tuple(map(_compacted_model, system.language_models)),
        saved_tables=None,
        reranker=reranker and replace(reranker, class_model=_compacted_model(reranker.class_model)),
    )
