"""A language model: words, their n-grams, and the rest costs that guide the search."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from tts_kernels.jit import Array
from tts_kernels.packing import Packed, pack
from tts_torch.runtime.vocabulary import Vocabulary
from tts_torch.system.lm.ngrams import Ngrams
from tts_torch.system.lm.rest_costs import left_rest_costs


class ModelArrays(NamedTuple):
    """The fields of Ngrams and the rest costs, as a model's file holds them."""

    splits: Array
    first: Packed
    suffix: Packed
    prefix: Packed
    logprob: Packed
    backoff: Packed
    rest_costs: Packed


class LanguageModel:
    def __init__(self, vocabulary: Vocabulary, ngrams: Ngrams, rest_costs: Array) -> None:
        self.vocabulary = vocabulary  # starts with SPECIAL_WORDS
        self.ngrams = ngrams
        self.rest_costs = rest_costs  # float32 [G]; saved with the model, so that its search never changes

    @staticmethod
    def of(vocabulary: Vocabulary, ngrams: Ngrams) -> "LanguageModel":
        return LanguageModel(vocabulary, ngrams, left_rest_costs(ngrams))

    def sizes(self) -> list[int]:
        """How many n-grams each order has."""
        return np.diff(self.ngrams.splits)[1:].tolist()

    def arrays(self) -> ModelArrays:
        return ModelArrays(self.ngrams.splits, *map(pack, (*self.ngrams[1:], self.rest_costs)))


class PackedModel(LanguageModel):
    """Translating under the saved weights reads tables that were made from these n-grams, so they stay packed."""

    def __init__(self, vocabulary: Vocabulary, arrays: ModelArrays) -> None:
        self.vocabulary, self._arrays = vocabulary, arrays

    @cached_property
    def ngrams(self) -> Ngrams:  # type: ignore[override]
        return Ngrams(self._arrays.splits, *(field.unpacked() for field in self._arrays[1:-1]))

    @cached_property
    def rest_costs(self) -> Array:  # type: ignore[override]
        return self._arrays.rest_costs.unpacked()

    def sizes(self) -> list[int]:
        return np.diff(self._arrays.splits)[1:].tolist()

    def arrays(self) -> ModelArrays:
        return self._arrays
