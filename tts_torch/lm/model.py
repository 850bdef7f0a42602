"""A language model: words, their n-grams, and the rest costs that guide the search."""

from typing import NamedTuple

from tts_kernels.jit import Array
from tts_torch.lm.ngrams import Ngrams
from tts_torch.lm.rest_costs import left_rest_costs
from tts_torch.vocabulary import Vocabulary


class LanguageModel(NamedTuple):
    vocabulary: Vocabulary  # starts with SPECIAL_WORDS
    ngrams: Ngrams
    rest_costs: Array  # float32 [G]; saved with the model, so that its search never changes

    @staticmethod
    def of(vocabulary: Vocabulary, ngrams: Ngrams) -> "LanguageModel":
        return LanguageModel(vocabulary, ngrams, left_rest_costs(ngrams))
