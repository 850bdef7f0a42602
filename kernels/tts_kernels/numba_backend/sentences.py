"""Scoring whole sentences with a language model."""

import numpy as np

from tts_kernels.hashing import FIRST_MULTIPLIER, NO_KEY, find
from tts_kernels.jit import Array, hot, inline, jit, unsigned, wide
from tts_kernels.layout import BEGIN, END, SentenceScorer
from tts_kernels.ragged import Ragged

_CACHE_BITS = 12
_CACHED = np.dtype([("key", np.int64), ("gram", np.int64)], align=True)


@inline
def _longest_gram(scorer: SentenceScorer, before: Array, word: int) -> int:
    """The longest n-gram that ends in `word`, after the sentence's start and the words `before`."""
    gram = word
    for position in range(len(before) - 1, -2, -1):
        slot = find(scorer.keys, gram << 32 | (BEGIN if position < 0 else wide(before[position])))
        if slot < 0:
            break
        gram = wide(scorer.grams[slot])
    return gram


@hot
def _add_sentence(scorer: SentenceScorer, words: Array, cache: Array, totals: Array) -> None:
    gram = BEGIN
    for position in range(-1, len(words) + 1):
        if position >= 0:
            word = wide(words[position]) if position < len(words) else END
            key = gram << 32 | word
            cached = cache[unsigned(key) * unsigned(FIRST_MULTIPLIER) >> unsigned(64 - _CACHE_BITS)]
            if cached.key != key:
                cached.key, cached.gram = key, _longest_gram(scorer, words[:position], word)
            gram = cached.gram
        for feature in range(len(totals)):
            totals[feature] += scorer.totals[unsigned(gram), feature]


@jit
def score_sentences(scorer: SentenceScorer, sentences: Ragged) -> Array:
    """Score sentences of unigram ids: float64 [rows, features].

    A word's longest n-gram follows from that of the word before, and the candidates of one list share most such steps.
    """
    totals, cache = np.zeros((len(sentences.splits) - 1, scorer.totals.shape[1])), np.empty(1 << _CACHE_BITS, _CACHED)
    for slot in range(len(cache)):
        cache[slot].key = NO_KEY
    for row in range(len(totals)):
        _add_sentence(scorer, sentences.values[sentences.splits[row] : sentences.splits[row + 1]], cache, totals[row])
    return totals
