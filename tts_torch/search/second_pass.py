"""The features of whole translations, and sorting the search's lists by them, on the host."""

from dataclasses import replace

import numpy as np

from tts_kernels.jit import Array
from tts_kernels.layout import Steps
from tts_kernels.ragged import Ragged, owners_of, splits_of
from tts_torch.search.results import Decoded, Literals, step_features, take_steps
from tts_torch.search.scores import fixed_point_scale, to_fixed_point, weighted_sum
from tts_torch.search.weighted import Targets
from tts_torch.system import System
from tts_torch.trees.tree import Tree


def has_second_pass(system: System) -> bool:
    return bool(system.recipe.rescore or system.reranker)


def length_column(system: System) -> int:
    """The feature that counts every word, copied ones too, as Huang's length bonus does; or -1."""
    names = system.feature_names
    return names.index("words") if system.recipe.rescore and "words" in names else -1


def lm_columns(system: System) -> list[int]:
    return [system.feature_names.index(name) for name in system.lm_features]


def all_weights(system: System) -> tuple[Array, float]:
    """Each feature's weight, float64 [F], and their fixed-point scale."""
    weights = {name: system.weights.get(name, 0.0) for name in system.feature_names}
    return np.array(list(weights.values())), fixed_point_scale(weights)


def all_features(
    system: System,
    targets: Targets,
    trees: list[Tree | None],
    splits: Array,
    words: Ragged,
    steps: Steps,
    literals: Literals,
) -> Array:
    """float64 [H, F], for hypotheses that `splits` shares among the trees."""
    features, vocabulary = step_features(system, steps, literals), literals.vocabulary
    if system.kenlm:
        sentences = (vocabulary.lookup(words.row(row)) for row in range(words.rows))
        features[:, lm_columns(system)] += system.kenlm.features(sentences)
    elif system.language_models:
        grams = np.append(targets.grams, targets.grams_of(vocabulary.strings))
        features[:, lm_columns(system)] += targets.language_models.features(words._replace(values=grams[words.values]))
    if length_column(system) >= 0:
        features[:, length_column(system)] = words.lengths
    if system.reranker:
        ids = np.append(targets.reranker_ids(system.reranker), system.reranker.words.find_all(vocabulary.strings))
        own = system.reranker.features(trees, splits, words._replace(values=ids[words.values]))
        features[:, -own.shape[1] :] = own
    return features


def ranks_in_lists(lengths: Array) -> Array:
    """Each hypothesis's place in its own list, when the lists lie end to end: int64 [H]."""
    splits = splits_of(lengths)
    return np.arange(splits[-1]) - np.repeat(splits[:-1], lengths)


def rescored(decoded: Decoded, system: System, count: int) -> Decoded:
    """Each sentence's `count` best under all the weights. Ties keep the order of the search."""
    (weights, scale), lengths = all_weights(system), np.diff(decoded.splits)
    score = to_fixed_point(weighted_sum(decoded.features, weights), scale)
    rows = np.lexsort((-score, owners_of(decoded.splits)))[ranks_in_lists(lengths) < count]
    features, steps = decoded.features[rows], take_steps(decoded.steps, rows)
    return replace(
        decoded,
        splits=splits_of(np.minimum(lengths, count)),
        score=score[rows] / scale,
        words=decoded.words.take(rows),
        fetch_features=lambda: features,
        fetch_steps=lambda: steps,
    )
