"""What a system puts out, in the numbers that the search uses."""

from collections.abc import Sequence
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from tts_kernels.jit import Array
from tts_kernels.ragged import Ragged, splits_of
from tts_torch.decoding.search.decoded import Literals
from tts_torch.decoding.search.fixed_point import BUILT_IN, built_in_targets, to_fixed_point, weighted_sum
from tts_torch.decoding.search.matching import Literal
from tts_torch.runtime.vocabulary import Vocabulary
from tts_torch.system.lm.kneser_ney import estimate
from tts_torch.system.lm.ngram_table import LanguageModels
from tts_torch.system.lm.ngrams import word_grams
from tts_torch.system.scorers.interface import KnownWords
from tts_torch.system.system import System
from tts_torch.system.weights import SearchWeights


class AllTargets(NamedTuple):
    """Every target of a table and then the built-in ones, which a back end that scores them all at once needs."""

    yields: Ragged  # of the table's words and variables
    scored: Ragged  # of the search's unigrams and variables
    slot_splits: Array  # int64 [targets + 1], where each target's variables start among all of them
    of_template: Array  # int32 [T + BUILT_IN]
    pattern_splits: Array  # int64 [patterns + BUILT_IN + 1], of templates


def _no_model() -> LanguageModels:
    """Make a model with no words. Every string then has the same state, and a node has one item."""
    return LanguageModels([estimate([], 1)])


class Targets:
    """What a system puts out, whatever its weights."""

    def __init__(self, system: System, searched: LanguageModels | None = None) -> None:
        self._table, self.known = system.templates, KnownWords(system.templates.words)
        self.searched = searched or system.guiding_models or _no_model()
        grams = self.known.numbers(self.searched, partial(word_grams, self.searched.vocabulary))
        self._searched_grams = np.append(grams, np.int32(0))

    @cached_property
    def whole(self) -> AllTargets:
        table, built_in = self._table, built_in_targets(np.arange(BUILT_IN))
        scored = Ragged.concat([self.searched_grams(table.targets), built_in])
        return AllTargets(
            Ragged.concat([table.targets, built_in.where(built_in.values < 0)]),
            scored,
            splits_of(scored.count_where(scored.values < 0)),
            np.append(table.target, table.targets.rows + np.arange(BUILT_IN, dtype=np.int32)),
            splits_of(np.append(np.bincount(table.pattern, minlength=table.pattern_count), [1] * BUILT_IN)),
        )

    def searched_grams(self, targets: Ragged) -> Ragged:
        """Targets with their words as unigrams of the search."""
        values = targets.values
        return Ragged(np.where(values < 0, values, self._searched_grams[np.maximum(values, -1)]), targets.splits)


def compile_literals(
    system: System, targets: Targets, searched: SearchWeights, literals: Sequence[Literal]
) -> tuple[Literals, Ragged, Array]:
    """Number a batch's literals. Also returns their words as unigrams, and their features' scores: int64 [literals]."""
    names, vocabulary = system.feature_names, Vocabulary(base=system.templates.words)
    features = np.zeros((len(literals), len(names)))
    for row, (words, offered, source_words) in enumerate(literals):
        if offered:  # A term counts as a template of probability 1.
            values = {"words": len(words), "w": len(words), "templates": 1, "p": 1}
            values["length_penalty"] = len(words) - source_words
            features[row] = [values.get(name, 0) for name in names]
        elif system.recipe.count_copies and "words" in names:
            features[row, names.index("words")] = len(words)
    yields = vocabulary.add_rows([literal.words for literal in literals])
    grams = word_grams(targets.searched.vocabulary, [word for literal in literals for word in literal.words])
    score = weighted_sum(features, np.array([searched.weights.get(name, 0.0) for name in names]))
    return Literals(vocabulary, yields, features), yields._replace(values=grams), to_fixed_point(score, searched.scale)
