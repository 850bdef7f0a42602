"""Any number of language models as the one table that the search queries.

A back-off model's score for a sentence is a sum with one term for each occurrence of one of its n-grams:
the n-gram's probability less what backing off would have given, plus its own back-off weight. So models
add up n-gram by n-gram, and joining two strings only adds the n-grams that cross the junction.
"""

from collections.abc import Mapping, Sequence
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np

from tts_kernels.hashing import cuckoo_table
from tts_kernels.jit import Array
from tts_kernels.layout import (
    BEGIN,
    EMPTY,
    END,
    FLAG_BITS,
    IS_LEFT,
    IS_RIGHT,
    LARGEST_NGRAM_SCORE,
    LEFT_GROWS,
    LEFT_REST,
    REST_COST,
    RIGHT_GROWS,
    RIGHT_REST,
    SUMMAND,
    UNKNOWN,
    NgramTable,
    SentenceScorer,
    Tensor,
    UnweightedNgrams,
)
from tts_kernels.numba_backend.sentences import score_sentences
from tts_kernels.ragged import Ragged
from tts_torch.lm.model import LanguageModel
from tts_torch.lm.ngrams import SPECIAL_WORDS, Ngrams, closure, key
from tts_torch.vocabulary import Vocabulary


def feature_names(count: int) -> list[str]:
    """Each model's log10 probability and its count of unknown words: lm, lmunk, lm2, lm2unk and so on."""
    names = ["lm" if index == 0 else f"lm{index + 1}" for index in range(count)]
    return [name + ending for name in names for ending in ("", "unk")]


def _columns(model: LanguageModel) -> Array:
    """Each n-gram's term, and its rest costs as a left and as a right state: float64 [3, G]."""
    ngrams = model.ngrams
    logprob, backoff = ngrams.logprob.astype(np.float64), ngrams.backoff.astype(np.float64)
    last = np.arange(len(logprob))
    for order in range(2, ngrams.order + 1):
        last[ngrams.of_order(order)] = last[ngrams.suffix[ngrams.of_order(order)]]
    logprob[BEGIN] = backoff[last == END] = 0  # Nothing predicts <s>, and nothing follows </s>.
    term = logprob - logprob[ngrams.suffix] - backoff[ngrams.prefix] + backoff
    unpaid = -backoff  # A string's last words are charged for backing off before the next word is known.
    for order in range(2, ngrams.order + 1):
        unpaid[ngrams.of_order(order)] += unpaid[ngrams.suffix[ngrams.of_order(order)]]
    return np.stack([term, model.rest_costs, unpaid])


def _merged(models: Sequence[LanguageModel]) -> tuple[Vocabulary, Ngrams, Array]:
    """The union of the models' n-grams, and `_columns` for each feature: float64 [features, 3, G]."""
    vocabulary = Vocabulary(dict.fromkeys(chain(SPECIAL_WORDS, *(model.vocabulary.strings for model in models))))
    spelt = []
    for model in models:
        renumbered = np.append(0, vocabulary.find_all(model.vocabulary.strings) + 1)
        spelt.append([renumbered[model.ngrams.words(order + 1)] for order in range(model.ngrams.order)])
    union = closure(len(vocabulary), [np.empty((0, 1), np.int32), *chain.from_iterable(spelt)])
    values = np.zeros((2 * len(models), 3, len(union.first)))
    for index, model in enumerate(models):
        own = np.full(len(union.first), -1)
        own[0], own[union.of_order(1)] = 0, UNKNOWN
        own[np.concatenate([union.find(words) for words in spelt[index]])] = np.arange(1, len(model.ngrams.first))
        columns = values[2 * index]
        columns[:] = np.where(own >= 0, _columns(model)[:, own], 0)
        values[2 * index + 1, SUMMAND] = own == UNKNOWN
        for order in range(2, union.order + 1):
            absent = np.flatnonzero(own[union.of_order(order)] < 0) + union.splits[order]
            columns[LEFT_REST, absent] = columns[LEFT_REST, union.prefix[absent]]
            columns[RIGHT_REST, absent] = columns[RIGHT_REST, union.suffix[absent]]
    return vocabulary, union, values


def _flags(ngrams: Ngrams) -> Array:
    is_left, is_right, left_grows, right_grows = np.zeros((4, len(ngrams.first)), np.bool_)
    is_left[ngrams.suffix], is_right[ngrams.prefix] = True, True
    left_grows[ngrams.prefix[is_left]], right_grows[ngrams.suffix[is_right]] = True, True
    flags = is_left * IS_LEFT | is_right * IS_RIGHT | left_grows * LEFT_GROWS | right_grows * RIGHT_GROWS
    return flags.astype(np.uint8)


def _state_rows(ngrams: Ngrams) -> tuple[Array, Array]:
    left, right = np.zeros((2, ngrams.splits[max(ngrams.order, 2)], ngrams.order + 1), np.int32)
    for order in range(1, ngrams.order):
        span = ngrams.of_order(order)
        left[span], right[span] = left[ngrams.prefix[span]], right[ngrams.suffix[span]]
        left[span, 1] = right[span, 1] = order
        left[span, order + 1], right[span, order + 1] = np.arange(span.start, span.stop), ngrams.first[span]
    return left, right


def _with_suffixes(ngrams: Ngrams, terms: Array) -> Array:
    """Each n-gram's terms [G, features] plus those of its suffixes."""
    totals = terms.copy()
    for order in range(2, ngrams.order + 1):
        totals[ngrams.of_order(order)] += totals[ngrams.suffix[ngrams.of_order(order)]]
    return totals


class LanguageModels:
    def __init__(self, models: Sequence[LanguageModel]) -> None:
        self.names = feature_names(len(models))
        if len(models) == 1:
            self.vocabulary, ngrams = models[0].vocabulary, models[0].ngrams
            values = np.zeros((2, 3, len(ngrams.first)))
            values[0], values[1, SUMMAND, UNKNOWN] = _columns(models[0]), 1
        else:
            self.vocabulary, ngrams, values = _merged(models)
        longer = np.arange(ngrams.splits[2], len(ngrams.first))
        keys, grams = cuckoo_table(key(ngrams.suffix[longer], ngrams.first[longer]), longer.astype(np.int32))
        self.scorer = SentenceScorer(keys, grams, _with_suffixes(ngrams, values[:, SUMMAND].T))
        self._ngrams, self._values = ngrams, values

    @cached_property
    def unweighted(self) -> UnweightedNgrams:
        """Only a model that guides the search needs these."""
        keys, grams, _ = self.scorer
        flags, rows = _flags(self._ngrams), _state_rows(self._ngrams)
        return UnweightedNgrams(keys, grams, self._values, flags, *rows, len(self.vocabulary))

    def features(self, sentences: Ragged) -> Array:
        """The features of whole sentences of unigram ids: float64 [rows, features]."""
        return score_sentences(self.scorer, sentences)

    def factors(self, weights: Mapping[str, float], scale: float) -> list[float]:
        """What turns each feature into a score in fixed point."""
        return [weights.get(name, 0.0) * scale for name in self.names]

    def table(self, weights: Mapping[str, float], scale: float) -> tuple[NgramTable, Array]:
        return weigh_ngrams(self.unweighted, self.factors(weights, scale), np)


def weigh_ngrams(own: UnweightedNgrams, factors: Sequence[float], xp: Any) -> tuple[NgramTable, Tensor]:
    """The weighted table, and each word's left state, right state and score alone: int64 [words + 1, 3].

    `xp` is numpy for arrays on the host, or torch for tensors on a device. Both give the same bits.
    """
    total = sum(factor * values for factor, values in zip(factors, own.values))
    bounded = xp.round(total).clip(-LARGEST_NGRAM_SCORE, LARGEST_NGRAM_SCORE)
    term, left_rest, right_rest = xp.asarray(bounded, dtype=xp.int64, device=bounded.device)
    left, right = (xp.asarray(rows, copy=True, device=rows.device) for rows in (own.left_rows, own.right_rows))
    left[:, REST_COST], right[:, REST_COST] = left_rest[: len(left)], right_rest[: len(right)]
    ids = xp.arange(len(term), device=term.device)
    entries = (term << 32 | ids << FLAG_BITS | own.flags)[own.grams]

    words, flags = ids[: own.words + 1], own.flags[: own.words + 1]
    as_left = xp.where(flags & IS_LEFT > 0, words << 1 | (flags & LEFT_GROWS > 0), 0)
    as_right = xp.where(flags & IS_RIGHT > 0, words << 1 | (flags & RIGHT_GROWS > 0), 0)
    alone = term[words] + left[as_left >> 1, REST_COST] + right[as_right >> 1, REST_COST]
    if len(words) == len(term):  # With only unigrams, no string differs from the empty one.
        as_left[:] = as_right[:] = EMPTY
    return NgramTable(own.keys, entries, left, right), xp.stack([as_left, as_right, alone], 1)
