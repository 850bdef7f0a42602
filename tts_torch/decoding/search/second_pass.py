"""Running the scorers on the host, and sorting the search's lists by all the features."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from tts_kernels.jit import Array
from tts_kernels.ragged import owners_of, splits_of
from tts_torch.decoding.search.decoded import Decoded, take_steps
from tts_torch.decoding.search.fixed_point import to_fixed_point, weighted_sum
from tts_torch.system.scorers.interface import Candidates, KnownWords, Scorer
from tts_torch.system.system import System
from tts_torch.system.weights import fixed_point_scale


def compiled_scorers(system: System) -> list[Scorer]:
    return [scorer for scorer in system.scorers if scorer.is_compiled]


def slow_scorers(system: System) -> list[Scorer]:
    return [scorer for scorer in system.scorers if not scorer.is_compiled]


def sorts_with_search(system: System) -> bool:
    """Whether there is a second pass, and the compiled scorers are all that it waits for."""
    return bool(system.second_pass_length) and not slow_scorers(system)


def all_weights(system: System) -> tuple[Array, float]:
    """Each feature's weight, float64 [F], and their fixed-point scale."""
    weights = {name: system.weights.get(name, 0.0) for name in system.feature_names}
    return np.array(list(weights.values())), fixed_point_scale(weights)


def enter_values(features: Array, system: System, scorer: Scorer, values: Array) -> None:
    """Write a scorer's values into float64 [H, F]. What the search has counted adds to a template's own value."""
    for name, column in zip(scorer.weights, values.T):
        entered = features[:, system.feature_names.index(name)]
        if scorer.guides_search:
            entered += column
        else:
            entered[:] = column


def with_values(features: Array, scorers: Iterable[Scorer], decoded: Decoded, known: KnownWords, device: str) -> Array:
    """Run these scorers, and enter their values into `features`, float64 [H, F]."""
    candidates = Candidates(decoded.trees, decoded.splits, decoded.words, decoded.vocabulary, known, device)
    for scorer in scorers if len(features) else ():
        enter_values(features, decoded.system, scorer, scorer.score(candidates))
    return features


def ranks_in_lists(lengths: Array) -> Array:
    """Each hypothesis's place in its own list, when the lists lie end to end: int64 [H]."""
    splits = splits_of(lengths)
    return np.arange(splits[-1]) - np.repeat(splits[:-1], lengths)


def best_of_lists(decoded: Decoded, features: Array, count: int) -> Decoded:
    """Each sentence's `count` best under all the weights. Ties keep the order of the search."""
    system, lengths = decoded.system, np.diff(decoded.splits)
    weights, scale = all_weights(system)
    score = weighted_sum(features, weights)
    # Fixed point is what warp sorts by, but a user's feature may be too large or too small for it.
    score = score * scale if slow_scorers(system) else to_fixed_point(score, scale)
    rows = np.lexsort((-score, owners_of(decoded.splits)))[ranks_in_lists(lengths) < count]
    kept, steps = features[rows], take_steps(decoded.steps, rows)
    return replace(
        decoded,
        splits=splits_of(np.minimum(lengths, count)),
        score=score[rows] / scale,
        words=decoded.words.take(rows),
        fetch_features=lambda: kept,
        fetch_steps=lambda: steps,
    )
