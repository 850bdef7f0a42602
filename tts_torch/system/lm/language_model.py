"""A language model: words, their n-grams, and the rest costs that guide the search.

A rest cost estimates what an item's first words will gain from the words that come before them. Kneser-Ney's lower
orders describe a word after an unseen context, so they underrate common words when the context is merely not known yet.
The estimate only ranks items: it cancels in a whole sentence.
"""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from tts_kernels.jit import Array
from tts_kernels.layout import BEGIN, END
from tts_kernels.packing import Packed, pack
from tts_torch.formats.folders.folder import pack_strings
from tts_torch.formats.folders.records import part_of, record_of, vocabulary_of
from tts_torch.runtime.vocabulary import Vocabulary
from tts_torch.system.lm.ngrams import Ngrams

_ROUNDS = 6


def _frequencies(ngrams: Ngrams) -> Array:
    """How often each n-gram occurs in text that the model itself generates: float64 [G]."""
    size, prefix, suffix = len(ngrams.first), ngrams.prefix, ngrams.suffix
    probability, backoff = (10.0 ** np.clip(logs, -30, 2, dtype=np.float64) for logs in ngrams[4:])
    probability[BEGIN] = 0
    gain = probability - backoff[prefix] * probability[suffix]  # What an n-gram adds to backing off.
    frequency = np.zeros(size)
    frequency[ngrams.of_order(1)] = probability[ngrams.of_order(1)]
    for _ in range(_ROUNDS + ngrams.order):
        frequency[BEGIN], frequency[END] = frequency[END], 0
        frequency[0] = frequency[ngrams.of_order(1)].sum()
        arriving = frequency / max(frequency[0], 1e-30)  # The mass that backs off as far as each context.
        frequency, longer = arriving.copy(), np.zeros(size)
        for order in range(ngrams.order - 1, 0, -1):
            span = ngrams.of_order(order)
            change = backoff[span] * arriving[span] - frequency[span]
            shorter = ngrams.of_order(order - 1)
            arriving[shorter] += np.bincount(suffix[span], change, span.start)[shorter]
        for order in range(ngrams.order, 0, -1):
            span = ngrams.of_order(order)
            reaching = arriving[prefix[span]]
            frequency[span] = np.maximum(reaching * probability[span] + longer[span], 1e-30)
            longer[: span.start] = np.bincount(suffix[span], longer[span] + reaching * gain[span], span.start)
    return frequency


def left_rest_costs(ngrams: Ngrams) -> Array:
    """Estimate each n-gram's rest cost, its log10 frequency less what its words score alone: float32 [G]."""
    alone = ngrams.logprob.astype(np.float64)
    for order in range(2, ngrams.order + 1):
        alone[ngrams.of_order(order)] += alone[ngrams.prefix[ngrams.of_order(order)]]
    costs = np.clip(np.log10(np.maximum(_frequencies(ngrams), 1e-30)) - alone, -5, 5)
    costs[0] = 0
    return costs.astype(np.float32)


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
        self.ngrams, self._splits = ngrams, ngrams.splits
        self.rest_costs = rest_costs  # float32 [G]; saved with the model, so that its search never changes

    @staticmethod
    def of(vocabulary: Vocabulary, ngrams: Ngrams) -> "LanguageModel":
        return LanguageModel(vocabulary, ngrams, left_rest_costs(ngrams))

    def sizes(self) -> list[int]:
        """How many n-grams each order has."""
        return np.diff(self._splits)[1:].tolist()

    def _packed(self) -> ModelArrays:
        return ModelArrays(self.ngrams.splits, *map(pack, (*self.ngrams[1:], self.rest_costs)))

    def saved(self) -> dict[str, Any]:
        return {"words": pack_strings(self.vocabulary.strings), "ngrams": self._packed()}

    @staticmethod
    def opened(arrays: Mapping[str, Array]) -> "LanguageModel":
        vocabulary = vocabulary_of(arrays["words"])
        if "rest_costs" in arrays:  # Format 1 packs nothing.
            return LanguageModel(vocabulary, Ngrams.opened(arrays), arrays["rest_costs"])
        return PackedModel(vocabulary, record_of(ModelArrays, part_of(arrays, "ngrams")))


class PackedModel(LanguageModel):
    """A saved model, whose n-grams stay packed until they are read. Translating needs only their tables."""

    def __init__(self, vocabulary: Vocabulary, arrays: ModelArrays) -> None:
        self.vocabulary, self._arrays, self._splits = vocabulary, arrays, arrays.splits

    @cached_property
    def ngrams(self) -> Ngrams:  # type: ignore[override]
        return Ngrams(self._arrays.splits, *(field.unpacked() for field in self._arrays[1:-1]))

    @cached_property
    def rest_costs(self) -> Array:  # type: ignore[override]
        return self._arrays.rest_costs.unpacked()

    def _packed(self) -> ModelArrays:
        return self._arrays
