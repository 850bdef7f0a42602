"""Any number of language models as the one table that the search queries.

A back-off model's score for a sentence is a sum with one term for each occurrence of one of its n-grams:
the n-gram's probability less what backing off would have given, plus its own back-off weight. So models
add up n-gram by n-gram, and joining two strings only adds the n-grams that cross the junction.
"""

from collections.abc import Mapping, Sequence
from itertools import chain

import numpy as np

from tts_kernels.hashing import cuckoo_table, find
from tts_kernels.jit import Array, hot, wide
from tts_kernels.layout import EMPTY, FLAG_BITS, IS_LEFT, IS_RIGHT, LEFT_GROWS, RIGHT_GROWS, NgramTable
from tts_kernels.ragged import Ragged
from tts_torch.lm.model import LanguageModel
from tts_torch.lm.ngrams import BEGIN, END, SPECIAL_WORDS, UNKNOWN, Ngrams, closure, key
from tts_torch.vocabulary import Vocabulary

_LARGEST = (1 << 30) - 1  # An n-gram's fixed-point score has to fit 32 bits.
TERM, LEFT_REST, RIGHT_REST = range(3)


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
        values[2 * index + 1, TERM] = own == UNKNOWN
        for order in range(2, union.order + 1):
            absent = np.flatnonzero(own[union.of_order(order)] < 0) + union.splits[order]
            columns[LEFT_REST, absent] = columns[LEFT_REST, union.prefix[absent]]
            columns[RIGHT_REST, absent] = columns[RIGHT_REST, union.suffix[absent]]
    return vocabulary, union, values


def _flags(ngrams: Ngrams) -> Array:
    is_left, is_right, left_grows, right_grows = np.zeros((4, len(ngrams.first)), np.bool_)
    is_left[ngrams.suffix], is_right[ngrams.prefix] = True, True
    left_grows[ngrams.prefix[is_left]], right_grows[ngrams.suffix[is_right]] = True, True
    return is_left * IS_LEFT | is_right * IS_RIGHT | left_grows * LEFT_GROWS | right_grows * RIGHT_GROWS


def _state_rows(ngrams: Ngrams) -> tuple[Array, Array]:
    left, right = np.zeros((2, ngrams.splits[max(ngrams.order, 2)], ngrams.order + 1), np.int32)
    for order in range(1, ngrams.order):
        span = ngrams.of_order(order)
        left[span], right[span] = left[ngrams.prefix[span]], right[ngrams.suffix[span]]
        left[span, 1] = right[span, 1] = order
        left[span, order + 1], right[span, order + 1] = np.arange(span.start, span.stop), ngrams.first[span]
    return left, right


@hot
def _add_sentences(keys: Array, grams: Array, terms: Array, sentences: Ragged, totals: Array) -> None:
    for row in range(len(totals)):
        start, end = sentences.splits[row], sentences.splits[row + 1]
        for last in range(start - 1, end + 1):
            gram = BEGIN if last < start else END if last == end else wide(sentences.values[last])
            for first in range(last - 1, start - 3, -1):
                for feature in range(terms.shape[1]):
                    totals[row, feature] += terms[gram, feature]
                if first < start - 1:
                    break
                slot = find(keys, gram << 32 | (BEGIN if first < start else wide(sentences.values[first])))
                if slot < 0:
                    break
                gram = grams[slot]


class LanguageModels:
    def __init__(self, models: Sequence[LanguageModel]) -> None:
        self.names = feature_names(len(models))
        if len(models) == 1:
            self.vocabulary, ngrams = models[0].vocabulary, models[0].ngrams
            self._values = np.zeros((2, 3, len(ngrams.first)))
            self._values[0], self._values[1, TERM, UNKNOWN] = _columns(models[0]), 1
        else:
            self.vocabulary, ngrams, self._values = _merged(models)
        longer = np.arange(ngrams.splits[2], len(ngrams.first))
        self._keys, self._grams = cuckoo_table(key(ngrams.suffix[longer], ngrams.first[longer]), longer)
        self._flags, self._rows = _flags(ngrams), _state_rows(ngrams)
        self._terms = np.ascontiguousarray(self._values[:, TERM].T)

    def features(self, sentences: Ragged) -> Array:
        """The features of whole sentences of unigram ids: float64 [rows, features]."""
        totals = np.zeros((sentences.rows, len(self.names)))
        _add_sentences(self._keys, self._grams, self._terms, sentences, totals)
        return totals

    def table(self, weights: Mapping[str, float], scale: float) -> tuple[NgramTable, Array]:
        """The weighted table, and each word's left state, right state and score alone: int64 [words + 1, 3]."""
        total = np.zeros(self._values.shape[1:])
        for name, values in zip(self.names, self._values):
            total += weights.get(name, 0.0) * scale * values
        term, left_rest, right_rest = np.clip(np.rint(total), -_LARGEST, _LARGEST).astype(np.int64)
        left, right = (rows.copy() for rows in self._rows)
        left[:, 0], right[:, 0] = left_rest[: len(left)], right_rest[: len(right)]
        entries = (term << 32 | np.arange(len(term)) << FLAG_BITS | self._flags)[self._grams]

        words = np.arange(len(self.vocabulary) + 1)
        flags = self._flags[words]
        as_left = np.where(flags & IS_LEFT, words << 1 | (flags & LEFT_GROWS > 0), 0)
        as_right = np.where(flags & IS_RIGHT, words << 1 | (flags & RIGHT_GROWS > 0), 0)
        alone = term[words] + left[as_left >> 1, 0] + right[as_right >> 1, 0]
        if len(words) == len(term):  # With only unigrams, no string differs from the empty one.
            as_left[:] = as_right[:] = EMPTY
        return NgramTable(self._keys, entries, left, right), np.stack([as_left, as_right, alone], axis=1)
