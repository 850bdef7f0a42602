"""Tuning the scorers that judge only a shortlist. They are so slow that each candidate may be scored only once."""

from collections.abc import Sequence

import numpy as np

from tts_kernels.jit import Array
from tts_torch.decoding.search.decoder import Decoder
from tts_torch.decoding.search.fixed_point import weighted_sum
from tts_torch.runtime.progress import log
from tts_torch.tuning.development import Development
from tts_torch.tuning.pool import Pool
from tts_torch.tuning.risk import minimum_risk
from tts_torch.tuning.rounds import METRIC_NAMES

_LEAST_SHARE = 0.01  # The other features keep their say, as it is they that choose the shortlist.


def fitted_beside(lists: Pool, weights: Array, columns: Sequence[int]) -> Array:
    """Find the weights of some features, float64 [columns], while the sum of the others counts as one feature."""
    features = np.column_stack([weighted_sum(lists.features, weights), lists.features[:, columns]])
    held, start = lists._replace(features=features.astype(np.float32)), np.eye(len(columns) + 1)[0]
    start /= np.sqrt(held.covariance()[0, 0]) or 1
    found = minimum_risk(
        held, held, start, start, np.ones(len(start), bool), np.sqrt(held.covariance().diagonal()) + 1e-9
    )
    return found[1:] / max(found[0], _LEAST_SHARE * start[0])


def with_shortlists_tuned(decoder: Decoder, development: Development, before: float) -> tuple[Decoder, float]:
    """Tune the weights of the scorers with shortlists, and give the dev score, which was `before` without them.

    The other weights are held, so the shortlists stay as they are.
    """
    scorers = [scorer for scorer in decoder.system.scorers if scorer.shortlist]
    names, metric = [name for scorer in scorers for name in scorer.weights], METRIC_NAMES[development.metric]
    silent = decoder.reweighted({**decoder.system.weights, **dict.fromkeys(names, 0.0)})
    log.info("scoring the dev set's best translations for %s, which may be slow", ", ".join(names))
    lists, system = development.pool(silent, max(scorer.shortlist for scorer in scorers), "normal"), silent.system
    weights = np.array([system.weights.get(name, 0.0) for name in system.feature_names])
    found = fitted_beside(lists, weights, list(map(system.feature_names.index, names)))
    tuned = decoder.reweighted({**system.weights, **dict(zip(names, found.tolist()))})
    if (after := development.score(tuned)) < before:
        log.warning("%s lowered dev %s from %.2f to %.2f, so it gets no weight", names[0], metric, before, after)
        return silent, before
    log.info("with %s: dev %s %.2f, from %.2f", names[0], metric, after, before)
    return tuned, after
