"""The second pass: joining a user's scorers to a system, running scorers on the host, and sorting by all features."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from tts_kernels.jit import Array
from tts_kernels.ragged import owners_of, splits_of
from tts_torch.decoding.search.decoded import Decoded, take_steps
from tts_torch.decoding.search.fixed_point import to_fixed_point, weighted_sum
from tts_torch.options import DecodingOptions, ScoringFunction
from tts_torch.runtime.errors import TtsError
from tts_torch.runtime.progress import log
from tts_torch.system.scorers.interface import Candidates, KnownWords, Scorer, Texts
from tts_torch.system.scorers.user import UserScorer
from tts_torch.system.system import System
from tts_torch.system.weights import fixed_point_scale
from tts_torch.trees.tree import Tree

Finishing = Callable[[Decoded], Texts]  # gives the finished text of a batch of raw sentences
_ROUNDING = 1 << 14  # In fixed point, more than the search's rounding can move the score of a translation.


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


def with_values(
    features: Array,
    scorers: Sequence[Scorer],
    decoded: Decoded,
    known: KnownWords,
    device: str,
    finish: Finishing | None = None,
) -> Array:
    """Run these scorers, and enter their values into `features`, float64 [H, F]."""
    finished = finish(decoded) if finish and any(scorer.finished_text for scorer in scorers) else None
    candidates = Candidates(decoded.trees, decoded.splits, decoded.words, decoded.vocabulary, known, device, finished)
    for scorer in scorers if len(features) else ():
        enter_values(features, decoded.system, scorer, scorer.score(candidates))
    return features


def ranks_in_lists(lengths: Array) -> Array:
    """Each hypothesis's place in its own list, when the lists lie end to end: int64 [H]."""
    splits = splits_of(lengths)
    return np.arange(splits[-1]) - np.repeat(splits[:-1], lengths)


def best_of_lists(decoded: Decoded, features: Array, count: int, margin: float = math.inf) -> Decoded:
    """Each sentence's `count` best under all the weights, within `margin` of the first. Ties keep their order."""
    system, lengths = decoded.system, np.diff(decoded.splits)
    weights, scale = all_weights(system)
    score = weighted_sum(features, weights)
    # Fixed point is what warp sorts by, but a user's feature may be too large or too small for it.
    score = score * scale if slow_scorers(system) else to_fixed_point(score, scale)
    owners, ranks = owners_of(decoded.splits), ranks_in_lists(lengths)
    order = np.lexsort((-score, owners))
    is_kept = ranks < count
    if margin < math.inf:
        is_kept &= score[order] >= score[order[decoded.splits[owners]]] - margin * scale
    rows = order[is_kept]
    kept, steps = features[rows], take_steps(decoded.steps, rows)
    return replace(
        decoded,
        splits=splits_of(np.bincount(owners[is_kept], minlength=len(lengths))),
        score=score[rows] / scale,
        words=decoded.words.take(rows),
        fetch_features=lambda: kept,
        fetch_steps=lambda: steps,
    )


def shortlisted(decoded: Decoded, features: Array, scorers: Sequence[Scorer], options: DecodingOptions) -> Decoded:
    """Keep the candidates that these scorers are to judge. Any length of list that was asked for lifts their reach."""
    count = max(options.nbest, options.rescore or max(scorer.shortlist for scorer in scorers))
    weights = decoded.system.weights
    if options.nbest > 1 or options.rescore or not all(scorer.reach for scorer in scorers):
        return best_of_lists(decoded, features, count)
    gains = (abs(weights.get(name, 0.0)) * gain for scorer in scorers for name, gain in (scorer.reach or {}).items())
    return best_of_lists(decoded, features, count, sum(gains))


def best_of_contenders(listed: Decoded, keeping: Callable[[Array], Decoded], known: KnownWords, device: str) -> Decoded:
    """Each sentence's best, as `best_of_lists` finds it. `keeping` gives the batch with only some of its rows.

    The search's score stands for the search's features, so these are summed only for translations that may win.
    """
    system, owners = listed.system, owners_of(listed.splits)
    guiding = [scorer for scorer in system.scorers if scorer.guides_search]
    others = [scorer for scorer in system.scorers if not scorer.guides_search]
    values = with_values(np.zeros((len(owners), len(system.feature_names))), others, listed, known, device)
    # np.isin would walk an array of strings, and NumPy loses a Ctrl-C that lands there.
    is_later = np.array([name in system.second_pass_features for name in system.feature_names])
    weights, scale = all_weights(system)
    estimate, error = listed.score + weighted_sum(values, weights), _ROUNDING / scale
    best = np.full(len(listed.trees), -np.inf)
    np.maximum.at(best, owners, estimate)
    for rows in np.flatnonzero(estimate >= best[owners] - 2 * error), np.arange(len(owners)):
        kept = keeping(rows)
        features = np.where(is_later, values[rows], with_values(kept.features, guiding, kept, known, device))
        if np.allclose(weighted_sum(features, weights), estimate[rows], rtol=0, atol=error):
            break  # Otherwise a score was too large for fixed point, and the search cut it short.
    return best_of_lists(kept, features, 1)


def check_scorers_given(system: System) -> None:
    """Refuse a weight whose feature is missing, as it would silently leave the others out of balance."""
    for name, scorer in (system.user_features or {}).items():
        if system.weights.get(name) and name not in system.feature_names:
            raise TtsError(
                f"the model was tuned with the feature {name!r} of the scorer {scorer}, which is not saved with it:"
                f" pass that scorer from Python, or set the weight of {name} to 0 in model.weights or model.json"
            )


def with_user_scorers(
    system: System, functions: Sequence[ScoringFunction], weights: Mapping[str, float], sample: Tree
) -> System:
    """Add the functions to a system's scorers. `weights` replace any that the system has for their features."""
    source, described = " ".join(word.rstrip(" ") for word in sample.words), dict[str, str]()
    scorers = list(system.scorers)
    for function in functions:
        scorer = UserScorer(function, source, [*system.feature_names, *described])
        described |= dict.fromkeys(scorer.weights, scorer.description)
        scorers.append(scorer)
    for name in weights.keys() - described.keys():
        raise TtsError(f"scorer_weights has {name!r}, but the scorers give {', '.join(described) or 'no features'}")
    joined = replace(
        system,
        recipe=replace(system.recipe, rerank_margin=0.0),  # It was chosen for the model's own scorers.
        weights={**system.weights, **weights},
        chosen_scorers=tuple(scorers),
        user_features={**(system.user_features or {}), **described},
    )
    check_scorers_given(joined)
    return joined


def warn_of_missing_weights(system: System) -> None:
    for name in system.user_features or ():
        if name not in system.weights:
            log.warning("the feature %s has no weight yet: tune with its scorer, or give scorer_weights", name)


def without_user_scorers(tuned: System, original: System) -> System:
    recipe = replace(tuned.recipe, rerank_margin=original.recipe.rerank_margin)
    return replace(tuned, recipe=recipe, chosen_scorers=None)
