"""The context models and the word-class language model, as a model keeps them."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tts_kernels.jit import Array
from tts_kernels.layout import GAPPED, PLACED, SentenceScorer
from tts_torch.runtime.vocabulary import Vocabulary
from tts_torch.system.lm.language_model import LanguageModel
from tts_torch.system.lm.ngram_table import probability_scorer
from tts_torch.system.lm.ngrams import word_grams

# Each array's name in a saved model, which can never change, and its field here.
RERANKER_ARRAYS = {"cues": "features", "context": "context", "classes": "classes", "within_class": "within_class"}
CONTEXT_KINDS = (1, 2, 3, GAPPED, PLACED)
_UNSEEN_WORD = -3.0


class ClassTables(NamedTuple):
    """The last entry of each array is for an unseen word."""

    scorer: SentenceScorer
    gram: Array  # int32 [words + 1], the word's class as a unigram
    within: Array  # float64 [words + 1], log10


@dataclass(frozen=True, eq=False)
class Reranker:
    words: Vocabulary
    features: Array  # int32, sorted: the context features that were seen in training
    context: Array  # int8 [kinds, slots]
    classes: Array  # int32 [words]
    within_class: Array  # float32 [words], log10
    class_model: LanguageModel  # whose words are the classes' numbers

    @property
    def kinds(self) -> tuple[int, ...]:
        """Of each row of `context`."""
        return CONTEXT_KINDS[: len(self.context)]

    @property
    def has_only_ngrams(self) -> bool:
        """Such a model, as the first release made them, has no feature for repeats either."""
        return GAPPED not in self.kinds

    @cached_property
    def class_tables(self) -> ClassTables:
        grams = word_grams(self.class_model.vocabulary, [*map(str, self.classes.tolist()), "unseen"])
        return ClassTables(probability_scorer(self.class_model), grams, np.append(self.within_class, _UNSEEN_WORD))
