"""A back-off n-gram model as a trie of arrays."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from tts_kernels.jit import Array
from tts_kernels.layout import END, UNKNOWN
from tts_kernels.ragged import splits_of
from tts_torch.runtime.vocabulary import Vocabulary

SPECIAL_WORDS = ("<unk>", "<s>", "</s>")


class Ngrams(NamedTuple):
    """N-gram 0 is empty, word w is n-gram w + 1, and longer ones follow by order.

    Every n-gram's prefix and suffix are n-grams too. Each order is sorted by `key`.
    """

    splits: Array  # int64 [order + 2], where each order starts
    first: Array  # int32 [G], the first word, as an n-gram
    suffix: Array  # int32 [G], the n-gram without its first word
    prefix: Array  # int32 [G], the n-gram without its last word
    logprob: Array  # float32 [G], base 10
    backoff: Array  # float32 [G], base 10

    @property
    def order(self) -> int:
        return len(self.splits) - 2

    def of_order(self, order: int) -> slice:
        return slice(int(self.splits[order]), int(self.splits[order + 1]))

    def words(self, order: int) -> Array:
        """The n-grams of one order, written out as unigram ids: int32 [count, order]."""
        grams = np.arange(self.splits[order], self.splits[order + 1])
        columns = []
        for _ in range(order):
            columns.append(self.first[grams])
            grams = self.suffix[grams]
        return np.stack(columns, axis=1)

    def find(self, words: Array) -> Array:
        """The ids of n-grams written out as int32 [N, n], or -1."""
        grams = words[:, -1].astype(np.int64)
        for order in range(2, words.shape[1] + 1):
            span = self.of_order(order)
            keys = np.append(key(self.suffix[span], self.first[span]), np.iinfo(np.int64).max)
            wanted = key(grams, words[:, -order])
            place = np.searchsorted(keys, wanted)
            grams = np.where(keys[place] == wanted, place + span.start, -1)
        return grams

    def saved(self) -> "Ngrams":
        return self

    @staticmethod
    def opened(arrays: Mapping[str, Array]) -> "Ngrams":
        return Ngrams(*(arrays[name] for name in Ngrams._fields))


def key(suffix: Array, first: Array) -> Array:
    return suffix.astype(np.int64) << 32 | first


def word_grams(vocabulary: Vocabulary, words: Sequence[str]) -> Array:
    """The unigram ids of words in text, int32 [N]. There `<s>` and `</s>` are only unknown words."""
    grams = vocabulary.find_all(words, UNKNOWN - 1) + 1
    return np.where(grams <= END, UNKNOWN, grams).astype(np.int32)


def skeleton(words: int, keys: Sequence[Array], prefixes: Sequence[Array]) -> Ngrams:
    """Make n-grams with no weights yet, from the sorted keys and the prefixes of each order above 1."""
    unigrams, nothing = np.arange(words + 1), np.zeros(words + 1, np.int64)
    first = np.concatenate([unigrams, *(level & 0xFFFFFFFF for level in keys)]).astype(np.int32)
    return Ngrams(
        splits_of([1, words, *map(len, keys)]),
        first,
        np.concatenate([nothing, *(level >> 32 for level in keys)]).astype(np.int32),
        np.concatenate([nothing, *prefixes]).astype(np.int32),
        np.zeros(len(first), np.float32),
        np.zeros(len(first), np.float32),
    )


def closure(words: int, word_rows: Sequence[Array]) -> Ngrams:
    """Make the weightless trie of every substring of some n-grams, each array of which is int32 [N, n]."""
    keys, prefixes, offset = [], [], words + 1
    windows = [block.astype(np.int64) for block in word_rows]  # The id of the n-gram that starts at each column.
    for order in range(2, max(block.shape[1] for block in word_rows) + 1):
        word_rows, windows = zip(*((block, ids) for block, ids in zip(word_rows, windows) if block.shape[1] >= order))  # type: ignore[assignment]
        wanted = [key(ids[:, 1:], block[:, : ids.shape[1] - 1]) for block, ids in zip(word_rows, windows)]
        distinct, inverse = np.unique(np.concatenate([level.ravel() for level in wanted]), return_inverse=True)
        prefix = np.empty(len(distinct), np.int64)
        prefix[inverse] = np.concatenate([ids[:, :-1].ravel() for ids in windows])
        parts = np.split(inverse + offset, np.cumsum([level.size for level in wanted])[:-1])
        windows = [part.reshape(level.shape) for part, level in zip(parts, wanted)]
        keys.append(distinct)
        prefixes.append(prefix)
        offset += len(distinct)
    return skeleton(words, keys, prefixes)


def from_entries(words: int, entries: Sequence[tuple[Array, Array, Array]]) -> Ngrams:
    """Make a model from each order's n-grams as rows of words, log probabilities and back-off weights.

    An n-gram that pruning removed from under a longer one gets the probability that backing off gives it.
    """
    ngrams = closure(words, [word_rows for word_rows, _, _ in entries])
    for order, (word_rows, logprob, backoff) in enumerate(entries, 1):
        span, given = ngrams.of_order(order), ngrams.find(word_rows)
        ngrams.logprob[span] = ngrams.logprob[ngrams.suffix[span]] + ngrams.backoff[ngrams.prefix[span]]
        ngrams.logprob[given] = logprob
        if order < len(entries):
            ngrams.backoff[given] = backoff
    return ngrams
