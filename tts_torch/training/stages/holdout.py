"""A development set from the training pairs themselves, for those who have no other."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tts_kernels.jit import Array
from tts_torch.runtime.progress import log
from tts_torch.system.lm.ngram_table import feature_names
from tts_torch.system.scorers.built_in import KENLM_WEIGHTS
from tts_torch.system.system import System
from tts_torch.templates.recurrence import string_hashes
from tts_torch.training.inputs.given_models import GivenModels
from tts_torch.training.work.shards import Shards

LEAST_SOURCES = 1000  # distinct sentences; a tenth of fewer would tune the weights to noise
_MOST_PAIRS, _MOST_WORDS = 1000, 10_000
_LONGEST = 80  # words
_RUNS = 25
_SHARE_AT_A_CUT = 0.005  # Where nothing was cut, fewer of the targets than this have the greatest length.
_ROOM = 1.5  # times the usual length, that a held-out sentence's translation must have been free to take
_ALWAYS_FAIR = 2 / 3  # of the sources, from the shortest up, so that the held-out ones stay typical


class Split(NamedTuple):
    """Positions among the pairs: int64. A repeat of a development sentence is in neither."""

    training: Array
    development: Array


def _longest_fair_source(source_lengths: Array, target_lengths: Array) -> float:
    """Find the longest source to hold out. In a corpus cut at some length, longer ones have only short translations."""
    fair = int(target_lengths.max()) * int(source_lengths.sum()) / int(target_lengths.sum()) / _ROOM
    was_cut = np.mean(target_lengths == target_lengths.max()) >= _SHARE_AT_A_CUT
    return max(min(fair, _LONGEST) if was_cut else _LONGEST, np.quantile(source_lengths, _ALWAYS_FAIR))


def hold_out(sources: Iterable[Sequence[Sequence[str]]], target_lengths: Array, seed: int) -> Split | None:
    """Choose about a tenth of the distinct sources, which come in parts, or give None if there are too few.

    They come in runs of neighbours. A sentence picked alone would leave its document behind to be learned from, and
    the weights would then trust the model more than new text allows.
    """
    parts = [
        (string_hashes([" ".join(words).lower() for words in part]), np.fromiter(map(len, part), np.int32))
        for part in sources
    ]
    keys, lengths = map(np.concatenate, zip(*parts))
    _, first, kind = np.unique(keys, return_index=True, return_inverse=True)
    if len(first) < LEAST_SOURCES:
        return None
    original, usable = first[kind], np.sort(first[lengths[first] <= _longest_fair_source(lengths, target_lengths)])
    mean_length = lengths[usable].mean()
    size = max(min(len(first) // 10, len(usable), _MOST_PAIRS, int(_MOST_WORDS / mean_length)) // _RUNS, 1)
    random, stretches = np.random.default_rng(seed), np.array_split(usable, min(_RUNS, len(usable)))
    held = np.concatenate([stretch[random.integers(len(stretch) - size + 1) :][:size] for stretch in stretches])
    return Split(np.flatnonzero(~np.isin(original, held)), held)


def without(shards: Shards, lines: Array, given: GivenModels) -> Shards:
    """Leave some lines out. A given language model may have seen them, so one from the rest is to stand in for it."""
    order = max((model.ngrams.order for model in given.language_models), default=3)
    has_stand_in = given.replace_own_model(shards.recipe) or (given.kenlm and not shards.recipe.lm_order)
    recipe = replace(shards.recipe, lm_order=order) if has_stand_in else shards.recipe
    return replace(shards, held_lines=lines, recipe=recipe)


def carried_weights(tuned: Mapping[str, float], system: System) -> dict[str, float]:
    """Carry tuned weights over to a system. Several language models share the weight of the one that stood in."""
    features = system.lm_features
    stand_ins = zip(features, feature_names(1) * len(features))
    shared = {name: tuned[stand_in] * 2 / len(features) for name, stand_in in stand_ins}
    if system.kenlm and system.language_models:
        advice = "it keeps its starting share, and a dev set would tune it"
        log.warning("the KenLM model may have seen the held-out pairs, so its weight is not tuned: %s", advice)
        shared |= {name: share * tuned["lm"] for name, share in KENLM_WEIGHTS.items()}
    return {name: shared.get(name, tuned.get(name, 0.0)) for name in system.feature_names}
