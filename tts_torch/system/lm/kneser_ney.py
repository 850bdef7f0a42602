"""Interpolated modified Kneser-Ney estimation (Chen and Goodman, 1998), with no pruning."""

from collections.abc import Sequence
from itertools import chain

import numpy as np

from tts_kernels.jit import Array
from tts_kernels.layout import BEGIN, END
from tts_kernels.ragged import Ragged, splits_of
from tts_torch.runtime.vocabulary import Vocabulary
from tts_torch.system.lm.language_model import LanguageModel
from tts_torch.system.lm.ngrams import SPECIAL_WORDS, Ngrams, key, skeleton, word_grams

_FALLBACK_DISCOUNTS = np.array([0.0, 0.5, 1.0, 1.5])


def discounts_for(having: Array) -> Array:
    """What to take from a count of 0, 1, 2, and 3 or more, given how many n-grams have each count up to 4.

    A tiny corpus gets fixed values.
    """
    if not having[1:4].all():
        return _FALLBACK_DISCOUNTS
    ratio, small = having[1] / (having[1] + 2 * having[2]), np.arange(1, 4)
    amounts = small - (small + 1) * ratio * having[2:5] / having[1:4]
    return np.append(0.0, amounts) if (amounts > 0).all() else _FALLBACK_DISCOUNTS


def smoothed(count: Array, taken: Array, context: Array, lower: Array, contexts: int) -> tuple[Array, Array]:
    """Each n-gram's probability, given that of its suffix, and the share that each context leaves to backing off."""
    total, left = np.bincount(context, count, contexts), np.bincount(context, taken, contexts)
    spare = np.divide(left, total, np.ones(len(total)), where=total > 0)
    return (count - taken) / np.maximum(total[context], 1) + spare[context] * lower, spare


def bounded(sentences: Ragged) -> Ragged:
    """Each sentence of unigrams between <s> and </s>."""
    splits = splits_of(sentences.lengths + 2)
    values = np.zeros(splits[-1], np.int32)
    values[splits[:-1]], values[splits[1:] - 1] = BEGIN, END
    values[values == 0] = sentences.values
    return Ragged(values, splits)


def _count(sequences: Ragged, words: int, order: int) -> tuple[Ngrams, Array]:
    """Every n-gram, and how often it is the longest one that ends at a predicted position."""
    tokens = sequences.values
    history = np.arange(len(tokens)) - np.repeat(sequences.splits[:-1], sequences.lengths)
    longest, keys, prefixes, offset = tokens.astype(np.int64), [], [], words + 1
    for length in range(2, order + 1):
        ends = np.flatnonzero(history >= length - 1)
        distinct, inverse = np.unique(key(longest[ends], tokens[ends - length + 1]), return_inverse=True)
        prefix = np.empty(len(distinct), np.int64)
        prefix[inverse] = longest[ends - 1]
        longest[ends] = inverse + offset
        keys.append(distinct)
        prefixes.append(prefix)
        offset += len(distinct)
    return skeleton(words, keys, prefixes), np.bincount(longest[history > 0], minlength=offset)


def estimate_ngrams(sequences: Ragged, words: int, order: int) -> Ngrams:
    """A model of sequences of unigram ids. The first of each sequence is only a context."""
    ngrams, counts = _count(sequences, words, order)
    counts += np.bincount(ngrams.suffix[words + 1 :], minlength=len(counts))  # Distinct words before it.
    probability = np.full(len(counts), 1 / (words - 1))  # The empty n-gram is uniform over all but <s>.
    for length in range(1, order + 1):
        span = ngrams.of_order(length)
        count, context = counts[span], ngrams.prefix[span]
        taken = discounts_for(np.bincount(np.minimum(count, 5), minlength=6))[np.minimum(count, 3)]
        probability[span], spare = smoothed(count, taken, context, probability[ngrams.suffix[span]], span.start)
        ngrams.backoff[1 : span.start] += np.log10(spare[1:])
    ngrams.logprob[1:] = np.log10(probability[1:])
    ngrams.logprob[BEGIN] = 0
    return ngrams


def estimate(sentences: Sequence[Sequence[str]], order: int) -> LanguageModel:
    tokens = list(chain.from_iterable(sentences))
    vocabulary = Vocabulary(dict.fromkeys(chain(SPECIAL_WORDS, tokens)))
    text = bounded(Ragged(word_grams(vocabulary, tokens), splits_of([len(sentence) for sentence in sentences])))
    return LanguageModel.of(vocabulary, estimate_ngrams(text, len(vocabulary), order))
