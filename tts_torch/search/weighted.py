"""What a system puts out, and the part of its weights that the search uses."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from tts_kernels.jit import Array
from tts_kernels.ragged import Ragged, splits_of
from tts_torch.lm.kneser_ney import estimate
from tts_torch.lm.ngrams import word_grams
from tts_torch.lm.table import LanguageModels
from tts_torch.reranking.reranker import Reranker
from tts_torch.search.matching import Literal
from tts_torch.search.results import Literals
from tts_torch.search.scores import BUILT_IN, built_in_targets, fixed_point_scale, to_fixed_point, weighted_sum
from tts_torch.system import System
from tts_torch.vocabulary import Vocabulary


class Targets:
    """What a system puts out, whatever its weights."""

    def __init__(self, system: System, language_models: LanguageModels | None = None) -> None:
        table, blank = system.templates, (estimate([], 1),)
        self._table, self._reranker_ids = table, WeakKeyDictionary[Reranker, Array]()
        self.language_models = language_models or LanguageModels(system.language_models or blank)
        # With no model in the search, every string has the same state and a node has one item.
        self.searched = LanguageModels(blank) if system.recipe.rescore else self.language_models
        self.grams = self.grams_of(table.words.strings)  # int32 [words]
        built_in, values = built_in_targets(), table.targets.values
        self.spelt = Ragged.concat([table.targets, built_in.where(built_in.values < 0)])
        grams = np.append(word_grams(self.searched.vocabulary, table.words.strings), np.int32(0))
        own = Ragged(np.where(values < 0, values, grams[np.maximum(values, -1)]), table.targets.splits)
        self.scored = Ragged.concat([own, built_in])
        self.pattern_sizes = np.append(np.bincount(table.pattern, minlength=table.patterns.rows), [1] * BUILT_IN)
        self.of_template = np.append(table.target, table.targets.rows + np.arange(BUILT_IN, dtype=np.int32))

    @cached_property
    def slot_splits(self) -> Array:
        """Where each target's variables start among all of them: int64 [targets + 1]."""
        return splits_of(self.scored.count_where(self.scored.values < 0))

    def grams_of(self, words: Sequence[str]) -> Array:
        return word_grams(self.language_models.vocabulary, words)

    def reranker_ids(self, reranker: Reranker) -> Array:
        """The reranker's number for each of the table's words, or -1: int32 [words]."""
        if reranker not in self._reranker_ids:
            self._reranker_ids[reranker] = reranker.words.find_all(self._table.words.strings)
        return self._reranker_ids[reranker]


class SearchWeights(NamedTuple):
    weights: Mapping[str, float]  # without those that wait for the second pass
    scale: float

    @staticmethod
    def of(system: System) -> "SearchWeights":
        later = system.rerank_features + ([*system.lm_features, "words"] if system.recipe.rescore else [])
        weights = {name: system.weights.get(name, 0.0) for name in system.feature_names if name not in later}
        return SearchWeights(weights, fixed_point_scale(weights))


def compile_literals(
    system: System, targets: Targets, searched: SearchWeights, literals: Sequence[Literal]
) -> tuple[Literals, Ragged, Array]:
    """Also returns their words as unigrams of the search, and what their own features score: int64 [literals]."""
    names, vocabulary = system.feature_names, Vocabulary(base=system.templates.words)
    features = np.zeros((len(literals), len(names)))
    for row, (words, offered, source_words) in enumerate(literals):
        if offered:  # A term counts as a template of probability 1.
            own = {"words": len(words), "w": len(words), "templates": 1, "p": 1}
            own["length_penalty"] = len(words) - source_words
            features[row] = [own.get(name, 0) for name in names]
    spelt = vocabulary.add_rows([literal.words for literal in literals])
    grams = word_grams(targets.searched.vocabulary, [word for literal in literals for word in literal.words])
    score = weighted_sum(features, np.array([searched.weights.get(name, 0.0) for name in names]))
    return Literals(vocabulary, spelt, features), spelt._replace(values=grams), to_fixed_point(score, searched.scale)
