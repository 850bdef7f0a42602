"""The context models and the word-class language model, as one set of features."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tts_kernels.jit import Array
from tts_kernels.layout import SentenceScorer
from tts_kernels.numba_backend.sentences import score_sentences
from tts_kernels.ragged import Ragged, owners_of
from tts_torch.lm.model import LanguageModel
from tts_torch.lm.ngrams import word_grams
from tts_torch.lm.table import probability_scorer
from tts_torch.reranking.context import grams_of, log_odds
from tts_torch.reranking.cues import known_cues
from tts_torch.trees.tree import Tree
from tts_torch.vocabulary import Vocabulary

# Each feature's weight before tuning, beside a language model's weight of 1. The last makes up for the others'
# liking for length, which the search must not feel.
RERANK_WEIGHTS = {"context1": 0.2, "context2": 0.12, "context3": 0.08, "class_lm": 0.25, "rerank_words": 0.2}
RERANKER_ARRAYS = ("cues", "context", "classes", "within_class")
CONTEXT_ORDERS = (1, 2, 3)
_UNSEEN_WORD = -3.0


class ClassTables(NamedTuple):
    """The last entry of each array is for an unseen word."""

    scorer: SentenceScorer
    gram: Array  # int32 [words + 1], the word's class as a unigram
    within: Array  # float64 [words + 1], log10


@dataclass(frozen=True, eq=False)
class Reranker:
    words: Vocabulary
    cues: Array  # int32, sorted: those seen in training
    context: Array  # int8 [orders, slots]
    classes: Array  # int32 [words]
    within_class: Array  # float32 [words], log10
    class_model: LanguageModel  # whose words are the classes' numbers

    @cached_property
    def class_tables(self) -> ClassTables:
        grams = word_grams(self.class_model.vocabulary, [*map(str, self.classes.tolist()), "unseen"])
        return ClassTables(probability_scorer(self.class_model), grams, np.append(self.within_class, _UNSEEN_WORD))

    def features(self, trees: Sequence[Tree | None], splits: Array, hypotheses: Ragged) -> Array:
        """float64 [H, 5], for hypotheses in `words` with -1 for others, which `splits` shares among the trees."""
        cues, (scorer, grams, within) = known_cues(trees, self.cues), self.class_tables
        columns = [
            log_odds(row, cues, splits, grams_of(hypotheses, order)) for order, row in zip(CONTEXT_ORDERS, self.context)
        ]
        by_class = score_sentences(scorer, Ragged(grams[hypotheses.values], hypotheses.splits))[:, 0]
        by_class += np.bincount(owners_of(hypotheses.splits), within[hypotheses.values], hypotheses.rows)
        return np.column_stack([*columns, by_class, hypotheses.lengths])
