"""The context models and the word-class language model, as a model keeps them."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from tts_kernels.jit import Array
from tts_kernels.layout import GAPPED, PLACED, SentenceScorer
from tts_torch.formats.folders.folder import pack_strings
from tts_torch.formats.folders.records import part_of, record_of, vocabulary_of
from tts_torch.runtime.vocabulary import Vocabulary
from tts_torch.system.lm.language_model import LanguageModel
from tts_torch.system.lm.ngram_table import probability_scorer
from tts_torch.system.lm.ngrams import word_grams

# Each kind of context model, with its feature's name and starting weight.
CONTEXT_KINDS = {
    1: ("context1", 0.15),
    2: ("context2", 0.14),
    3: ("context3", 0.02),
    GAPPED: ("context_gap", 0.12),
    PLACED: ("context_place", 0.1),
}
# Each array's name in a saved model, which can never change, and its field here.
_SAVED_NAMES = {"cues": "features", "context": "context", "classes": "classes", "within_class": "within_class"}
_UNSEEN_WORD = -3.0


class ClassTables(NamedTuple):
    """What scores words by their classes. The last entry of each array is for an unseen word."""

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
        """The kind of each row of `context`."""
        return tuple(CONTEXT_KINDS)[: len(self.context)]

    @cached_property
    def class_tables(self) -> ClassTables:
        grams = word_grams(self.class_model.vocabulary, [*map(str, self.classes.tolist()), "unseen"])
        return ClassTables(probability_scorer(self.class_model), grams, np.append(self.within_class, _UNSEEN_WORD))

    def saved(self) -> dict[str, Any]:
        arrays = {name: getattr(self, field) for name, field in _SAVED_NAMES.items()}
        words = pack_strings(self.words.strings)
        return arrays | {"words": words, "lm": self.class_model.saved(), "class_tables": self.class_tables}

    @staticmethod
    def opened(arrays: Mapping[str, Array]) -> "Reranker":
        words, model = vocabulary_of(arrays["words"]), LanguageModel.opened(part_of(arrays, "lm"))
        reranker = Reranker(words, class_model=model, **{field: arrays[name] for name, field in _SAVED_NAMES.items()})
        if tables := part_of(arrays, "class_tables"):  # Format 1 has none.
            vars(reranker)["class_tables"] = record_of(ClassTables, tables)
        return reranker
