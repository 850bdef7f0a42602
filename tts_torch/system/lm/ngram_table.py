"""Any number of language models as the one table that the search queries.

A back-off model's score for a sentence is a sum with one term for each occurrence of one of its n-grams:
the n-gram's probability less what backing off would have given, plus its own back-off weight. So models
add up n-gram by n-gram, and joining two strings only adds the n-grams that cross the junction.
"""

from collections.abc import Mapping, Sequence
from functools import cached_property
from itertools import chain
from typing import Any, NamedTuple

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
    STATE_LENGTH,
    SUMMAND,
    UNKNOWN,
    NgramTable,
    SentenceScorer,
    Tensor,
    UnweightedNgrams,
)
from tts_kernels.numba_backend.sentences import score_sentences
from tts_kernels.ragged import Ragged
from tts_torch.formats.folders.folder import pack_strings
from tts_torch.formats.folders.records import part_of, record_of, vocabulary_of
from tts_torch.runtime.vocabulary import Vocabulary
from tts_torch.system.lm.language_model import LanguageModel
from tts_torch.system.lm.ngrams import SPECIAL_WORDS, Ngrams, closure, key


def feature_names(count: int) -> list[str]:
    """Name each model's log10 probability and its count of unknown words: lm, lmunk, lm2, lm2unk and so on."""
    names = ["lm" if index == 0 else f"lm{index + 1}" for index in range(count)]
    return [name + ending for name in names for ending in ("", "unk")]


def _backoffs(ngrams: Ngrams) -> Array:
    """The back-off weights, float32 [G], with none for an n-gram that ends in </s>, which nothing follows."""
    ends = np.arange(len(ngrams.first), dtype=np.int32) == END
    for order in range(2, ngrams.order + 1):
        ends[ngrams.of_order(order)] = ends[ngrams.suffix[ngrams.of_order(order)]]
    return np.where(ends, 0, ngrams.backoff)


def _write_terms(ngrams: Ngrams, terms: Array) -> None:
    """Write each n-gram's term into float64 [G]."""
    logprob, backoff = ngrams.logprob.copy(), _backoffs(ngrams)
    logprob[BEGIN] = 0  # Nothing predicts <s>.
    terms[:] = logprob
    terms -= logprob[ngrams.suffix]
    terms -= backoff[ngrams.prefix]
    terms += backoff


def _add_suffixes(ngrams: Ngrams, values: Array) -> None:
    """Add to each n-gram's row those of all its suffixes."""
    for order in range(2, ngrams.order + 1):
        values[ngrams.of_order(order)] += values[ngrams.suffix[ngrams.of_order(order)]]


def _write_columns(model: LanguageModel, columns: Array) -> Array:
    """Write each n-gram's term, and its rest costs as a left and as a right state, into float64 [3, G]."""
    _write_terms(model.ngrams, columns[SUMMAND])
    columns[LEFT_REST] = model.rest_costs
    # A string's last words are charged for backing off before the next word is known.
    columns[RIGHT_REST] = -_backoffs(model.ngrams)
    _add_suffixes(model.ngrams, columns[RIGHT_REST])
    return columns


def _merged(models: Sequence[LanguageModel]) -> tuple[Vocabulary, Ngrams, Array]:
    """The union of the models' n-grams, and the columns of each feature: float64 [features, 3, G]."""
    vocabulary = Vocabulary(dict.fromkeys(chain(SPECIAL_WORDS, *(model.vocabulary.strings for model in models))))
    word_rows = []
    for model in models:
        renumbered = np.append(0, vocabulary.find_all(model.vocabulary.strings) + 1)
        word_rows.append([renumbered[model.ngrams.words(order + 1)] for order in range(model.ngrams.order)])
    union = closure(len(vocabulary), [np.empty((0, 1), np.int32), *chain.from_iterable(word_rows)])
    values = np.zeros((2 * len(models), 3, len(union.first)))
    for index, model in enumerate(models):
        origin = np.full(len(union.first), -1)  # each n-gram's id in this model
        origin[0], origin[union.of_order(1)] = 0, UNKNOWN
        places = np.concatenate([union.find(words) for words in word_rows[index]])
        origin[places] = np.arange(1, len(model.ngrams.first))
        columns = values[2 * index]
        columns[:] = np.where(origin >= 0, _write_columns(model, np.empty((3, len(model.rest_costs))))[:, origin], 0)
        values[2 * index + 1, SUMMAND] = origin == UNKNOWN
        for order in range(2, union.order + 1):
            absent = np.flatnonzero(origin[union.of_order(order)] < 0) + union.splits[order]
            columns[LEFT_REST, absent] = columns[LEFT_REST, union.prefix[absent]]
            columns[RIGHT_REST, absent] = columns[RIGHT_REST, union.suffix[absent]]
    return vocabulary, union, values


def _flags(ngrams: Ngrams) -> Array:
    is_left, is_right, left_grows, right_grows = np.zeros((4, len(ngrams.first)), np.bool_)
    is_left[ngrams.suffix], is_right[ngrams.prefix] = True, True
    left_grows[ngrams.prefix[is_left]], right_grows[ngrams.suffix[is_right]] = True, True
    flags = is_left * np.uint8(IS_LEFT) | is_right * np.uint8(IS_RIGHT)
    return flags | left_grows * np.uint8(LEFT_GROWS) | right_grows * np.uint8(RIGHT_GROWS)


def _state_rows(ngrams: Ngrams) -> tuple[Array, Array]:
    left, right = np.zeros((2, ngrams.splits[max(ngrams.order, 2)], ngrams.order + 1), np.int32)
    for order in range(1, ngrams.order):
        span = ngrams.of_order(order)
        left[span], right[span] = left[ngrams.prefix[span]], right[ngrams.suffix[span]]
        left[span, STATE_LENGTH] = right[span, STATE_LENGTH] = order
        left[span, order + 1], right[span, order + 1] = np.arange(span.start, span.stop), ngrams.first[span]
    return left, right


def _hashed(ngrams: Ngrams) -> tuple[Array, Array]:
    """The keys and ids of the n-grams of two words or more, as a cuckoo table."""
    start = ngrams.splits[2]
    ids = np.arange(start, len(ngrams.first), dtype=np.int32)
    return cuckoo_table(key(ngrams.suffix[start:], ngrams.first[start:]), ids)


def probability_scorer(model: LanguageModel) -> SentenceScorer:
    """Make a scorer whose one feature is the log10 probability."""
    totals = np.empty(len(model.ngrams.first))
    _write_terms(model.ngrams, totals)
    _add_suffixes(model.ngrams, totals)
    return SentenceScorer(*_hashed(model.ngrams), totals.reshape(-1, 1))


class WeightedNgrams(NamedTuple):
    """An NgramTable but for its keys, which are the scorer's."""

    factors: Array  # float64 [features], under which it was made
    entries: Array
    left_rows: Array
    right_rows: Array
    unigrams: Array  # as `weigh_ngrams` returns them


class LanguageModels:
    """The tables of some language models. Each is made when first needed, unless a model's file had it."""

    def __init__(self, models: Sequence[LanguageModel]) -> None:
        self.models, self.names = tuple(models), feature_names(len(models))
        self._saved: WeightedNgrams | None = None

    @cached_property
    def _union(self) -> tuple[Vocabulary, Ngrams, Array]:
        if len(self.models) > 1:
            return _merged(self.models)
        (model,) = self.models
        values = np.zeros((2, 3, len(model.rest_costs)))
        _write_columns(model, values[0])
        values[1, SUMMAND, UNKNOWN] = 1
        return model.vocabulary, model.ngrams, values

    @cached_property
    def vocabulary(self) -> Vocabulary:
        return self.models[0].vocabulary if len(self.models) == 1 else self._union[0]

    @cached_property
    def scorer(self) -> SentenceScorer:
        _, ngrams, values = self._union
        totals = values[:, SUMMAND].T.copy()
        _add_suffixes(ngrams, totals)
        return SentenceScorer(*_hashed(ngrams), totals)

    @cached_property
    def unweighted(self) -> UnweightedNgrams:
        """The search's table before it is weighted. Only a model that guides the search needs it."""
        (keys, grams, _), (vocabulary, ngrams, values) = self.scorer, self._union
        return UnweightedNgrams(keys, grams, values, _flags(ngrams), *_state_rows(ngrams), len(vocabulary))

    def features(self, sentences: Ragged) -> Array:
        """The features of whole sentences of unigram ids: float64 [rows, features]."""
        return score_sentences(self.scorer, sentences)

    def factors(self, weights: Mapping[str, float], scale: float) -> list[float]:
        """What turns each feature into a score in fixed point."""
        return [weights.get(name, 0.0) * scale for name in self.names]

    def weighted(self, weights: Mapping[str, float], scale: float) -> WeightedNgrams:
        factors = self.factors(weights, scale)
        if self._saved and self._saved.factors.tolist() == factors:
            return self._saved
        table, unigrams = weigh_ngrams(self.unweighted, factors, np)
        return WeightedNgrams(np.array(factors), *table[1:], unigrams)

    def table(self, weights: Mapping[str, float], scale: float) -> tuple[NgramTable, Array]:
        _, entries, left_rows, right_rows, unigrams = self.weighted(weights, scale)
        return NgramTable(self.scorer.keys, entries, left_rows, right_rows), unigrams

    def saved(self, search_weights: tuple[Mapping[str, float], float] | None) -> dict[str, Any]:
        """Give the tables that opening would otherwise have to make. The models are saved apart from them."""
        words = pack_strings(self.vocabulary.strings) if len(self.models) > 1 else None
        return {"scorer": self.scorer, "words": words, "weighted": search_weights and self.weighted(*search_weights)}

    @staticmethod
    def opened(models: Sequence[LanguageModel], arrays: Mapping[str, Array]) -> "LanguageModels":
        tables = LanguageModels(models)
        if scorer := part_of(arrays, "scorer"):  # Format 1 has no tables.
            tables.scorer = record_of(SentenceScorer, scorer)
        if "words" in arrays:
            tables.vocabulary = vocabulary_of(arrays["words"])
        if weighted := part_of(arrays, "weighted"):
            tables._saved = record_of(WeightedNgrams, weighted)
        return tables


def weigh_ngrams(ngrams: UnweightedNgrams, factors: Sequence[float], xp: Any) -> tuple[NgramTable, Tensor]:
    """Weigh the table, and find each word's left state, right state and score alone: int64 [words + 1, 3].

    `xp` is numpy for arrays on the host, or torch for tensors on a device. Both give the same bits.
    """

    def weighted(column: int, rows: int) -> Tensor:
        total = sum(factor * values[column, :rows] for factor, values in zip(factors, ngrams.values))
        bounded = xp.round(total).clip(-LARGEST_NGRAM_SCORE, LARGEST_NGRAM_SCORE)
        return xp.asarray(bounded, dtype=xp.int64, device=bounded.device)

    term = weighted(SUMMAND, len(ngrams.flags))
    ids = xp.arange(len(term), device=term.device)
    entries = (term << 32 | ids << FLAG_BITS | ngrams.flags)[ngrams.grams]
    left, right = (xp.asarray(rows, copy=True, device=rows.device) for rows in (ngrams.left_rows, ngrams.right_rows))
    left[:, REST_COST], right[:, REST_COST] = weighted(LEFT_REST, len(left)), weighted(RIGHT_REST, len(right))

    words, flags = ids[: ngrams.words + 1], ngrams.flags[: ngrams.words + 1]
    as_left = xp.where(flags & IS_LEFT > 0, words << 1 | (flags & LEFT_GROWS > 0), 0)
    as_right = xp.where(flags & IS_RIGHT > 0, words << 1 | (flags & RIGHT_GROWS > 0), 0)
    alone = term[words] + left[as_left >> 1, REST_COST] + right[as_right >> 1, REST_COST]
    if len(words) == len(term):  # With only unigrams, no string differs from the empty one.
        as_left[:] = as_right[:] = EMPTY
    return NgramTable(ngrams.keys, entries, left, right), xp.stack([as_left, as_right, alone], 1)
