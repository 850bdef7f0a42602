"""A system's tables under one set of weights, on a device."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from tts_kernels.backend import Backend
from tts_kernels.jit import Array
from tts_kernels.layout import NgramTable, TemplateScores
from tts_kernels.ragged import Ragged
from tts_torch.lm.kneser_ney import estimate
from tts_torch.lm.ngrams import word_grams
from tts_torch.lm.table import LanguageModels
from tts_torch.search.scores import BUILT_IN, built_in_targets, fixed_point_scale, score_runs, score_templates
from tts_torch.system import System


class Targets:
    """What a system puts out, whatever its weights."""

    def __init__(self, system: System, language_models: LanguageModels | None = None) -> None:
        table, blank = system.templates, (estimate([], 1),)
        self.language_models = language_models or LanguageModels(system.language_models or blank)
        # With no model in the search, every string has the same state and a node has one item.
        self.searched = LanguageModels(blank) if system.recipe.rescore else self.language_models
        self.grams = word_grams(self.language_models.vocabulary, table.words.strings)  # int32 [words]
        built_in, values = built_in_targets(), table.targets.values
        self.spelt = Ragged.concat([table.targets, built_in.where(built_in.values < 0)])
        grams = np.append(word_grams(self.searched.vocabulary, table.words.strings), np.int32(0))
        own = Ragged(np.where(values < 0, values, grams[np.maximum(values, -1)]), table.targets.splits)
        self.scored = Ragged.concat([own, built_in])
        self.pattern_sizes = np.append(np.bincount(table.pattern, minlength=table.patterns.rows), [1] * BUILT_IN)
        self.of_template = np.append(table.target, table.targets.rows + np.arange(BUILT_IN, dtype=np.int32))


class Weighted(NamedTuple):
    weights: Mapping[str, float]  # those that the search uses
    scale: float
    host_lm: NgramTable
    unigrams: Array
    template: Array  # int32 [T], the template in each row of `scores`
    target: Array  # int32 [T], and its row of Targets.spelt
    lm: NgramTable  # on the device
    scores: TemplateScores  # on the device


def weigh(system: System, targets: Targets, backend: Backend) -> Weighted:
    later = system.rerank_features + ([*system.lm_features, "words"] if system.recipe.rescore else [])
    weights = {name: system.weights.get(name, 0.0) for name in system.feature_names if name not in later}
    scale = fixed_point_scale(weights)
    lm, unigrams = targets.searched.table(weights, scale)
    runs = score_runs(lm, unigrams, targets.scored)
    scores, template = score_templates(system.templates, targets.of_template, runs, weights, scale)
    target = targets.of_template[template]
    return Weighted(weights, scale, lm, unigrams, template, target, backend.put(lm), backend.put(scores))
