"""Interpolated modified Kneser-Ney estimation (Chen and Goodman, 1998), in parts that each fit in memory.

An n-gram belongs to the part of its last word but one. So do its suffixes above the unigram, the longer n-grams that
end in it, and the others with its context, which is all that its probability needs. Only the discounts and the
unigrams are shared. What a pruned n-gram had goes to its context's back-off weight.
"""

from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from tts_kernels.jit import Array
from tts_kernels.layout import BEGIN, END
from tts_kernels.ragged import Ragged, splits_of
from tts_torch.runtime.vocabulary import Vocabulary
from tts_torch.system.lm.language_model import LanguageModel
from tts_torch.system.lm.ngrams import SPECIAL_WORDS, Ngrams, key, skeleton, word_grams

_FALLBACK_DISCOUNTS = np.array([0.0, 0.5, 1.0, 1.5])
MOST_COUNTED = 63  # An n-gram that was seen this often is never pruned.
_HARD_LIMIT = 10  # times the limit, past which more than the singletons go


def bounded(sentences: Ragged) -> Ragged:
    """Put each sentence of unigrams between <s> and </s>."""
    splits = splits_of(sentences.lengths + 2)
    values = np.zeros(splits[-1], np.int32)
    values[splits[:-1]], values[splits[1:] - 1] = BEGIN, END
    values[values == 0] = sentences.values
    return Ragged(values, splits)


class Level(NamedTuple):
    """A part's n-grams of one order above 1. Every field is int32 [N]."""

    first: Array  # as a unigram
    suffix: Array  # in the level below; for a bigram, its last word
    context: Array  # the same number for the n-grams that differ only in their last word
    seen: Array
    counts: Array  # the distinct words before it; `seen` if none can be


class Estimated(NamedTuple):
    """The n-grams of one order that stay."""

    words: Array  # int32 [N, order], of unigrams
    logprob: Array  # float32 [N]
    backoff: Array  # float32 [N], of each one's context


def windows(text: Iterable[Ragged], in_part: Array, order: int) -> Array:
    """List each word whose predecessor is in the part, with the words before it, backwards: int32 [N, order].

    `text` is `bounded`, and 0 stands before a sentence's start.
    """
    found = []
    for tokens, splits in text:
        history = np.arange(len(tokens)) - np.repeat(splits[:-1], np.diff(splits))
        ends = np.flatnonzero((history > 0) & in_part[np.roll(tokens, 1)])[:, None]
        found.append(np.where(history[ends] >= np.arange(order), tokens[(ends - np.arange(order)).clip(min=0)], 0))
    return np.concatenate(found)


def count_levels(seen: Array) -> list[Level]:
    """Count the n-grams of each order above 1 in a part's `windows`."""
    levels: list[Level] = []
    rows, gram = np.arange(len(seen)), seen[:, 0]
    for back in range(1, seen.shape[1]):
        alive = seen[rows, back] > 0
        rows = rows[alive]
        distinct, gram, counts = np.unique(key(gram[alive], seen[rows, back]), return_inverse=True, return_counts=True)
        first, suffix = distinct & 0xFFFFFFFF, distinct >> 32
        context = np.unique(key(levels[-1].context[suffix], first) if levels else first, return_inverse=True)[1]
        if levels:
            before = np.bincount(suffix, minlength=len(levels[-1].first))
            levels[-1].counts[before > 0] = before[before > 0]
        levels.append(Level(*(column.astype(np.int32) for column in (first, suffix, context, counts, counts))))
    return levels


def histogram(counts: Array) -> Array:
    """Count how many n-grams have each count: int64 [MOST_COUNTED + 1]."""
    return np.bincount(counts.clip(max=MOST_COUNTED), minlength=MOST_COUNTED + 1)


def least_counts(seen: Array, limit: int) -> Array:
    """Choose how often an n-gram of each order from 2 must be seen to stay, given each order's `histogram` of that.

    Over the limit, singletons go from the longest order down to the trigrams. Far over it, more go.
    """
    least = np.ones(len(seen), np.int64)

    def size() -> int:
        return sum(int(row[count:].sum()) for row, count in zip(seen, least))

    for order in range(len(seen) - 1, 0, -1):
        least[order] += bool(limit) and size() > limit
    while limit and size() > _HARD_LIMIT * limit and least.max() < MOST_COUNTED:
        least[np.flatnonzero(least == least.min())[-1] if least[0] < least[-1] else -1] += 1
    return least


def _discounts(having: Array) -> Array:
    """What to take from a count of 0, 1, 2, and 3 or more, given a `histogram`. A tiny corpus gets fixed values."""
    if not having[1:4].all():
        return _FALLBACK_DISCOUNTS
    ratio, small = having[1] / (having[1] + 2 * having[2]), np.arange(1, 4)
    amounts = small - (small + 1) * ratio * having[2:5] / having[1:4]
    return np.append(0.0, amounts) if (amounts > 0).all() else _FALLBACK_DISCOUNTS


def _smoothed(count: Array, taken: Array, context: Array, lower: Array | float) -> tuple[Array, Array]:
    """Each n-gram's probability, given that of its suffix, and the share that each context leaves to backing off."""
    total, left = np.bincount(context, count), np.bincount(context, taken)
    spare = np.divide(left, total, np.ones(len(total)), where=total > 0)
    return (count - taken) / np.maximum(total[context], 1) + spare[context] * lower, spare


def unigram_probabilities(counts: Array) -> Array:
    """Smooth the unigrams' counts, which start with the empty n-gram's: float64 [words + 1]."""
    counts, uniform = counts[1:], 1 / (len(counts) - 2)  # over all but <s>
    taken = _discounts(histogram(counts))[counts.clip(max=3)]
    return np.append(1.0, _smoothed(counts, taken, np.zeros_like(counts), uniform)[0])


def estimate_levels(levels: Sequence[Level], unigrams: Array, having: Array, least: Array) -> Iterator[Estimated]:
    """Smooth and prune a part's n-grams. `having` is each order's `histogram` of counts, over all the parts."""
    probability, words = unigrams, np.arange(len(unigrams), dtype=np.int32)[:, None]
    place = words[:, 0]  # where each n-gram of the level below is in `words`, if it stays
    for level, count_of_counts, fewest in zip(levels, having, least):
        kept = level.seen >= fewest
        taken = np.where(kept, _discounts(count_of_counts)[level.counts.clip(max=3)], level.counts)
        probability, spare = _smoothed(level.counts, taken, level.context, probability[level.suffix])
        words, place = np.column_stack([level.first[kept], words[place[level.suffix[kept]]]]), np.cumsum(kept) - 1
        logprob, backoff = (
            np.log10(values).astype(np.float32) for values in (probability[kept], spare[level.context[kept]])
        )
        yield Estimated(words, logprob, backoff)


def assembled(unigrams: Array, orders: Iterable[Estimated]) -> Ngrams:
    """Put a model together from each order's n-grams of all the parts."""
    keys, prefixes, logprobs, backoffs = list[Array](), [], [np.log10(unigrams).astype(np.float32)], []
    starts = [len(unigrams)]

    def ids_of(words: Array) -> Array:
        grams = words[:, -1]
        for back in range(2, words.shape[1] + 1):
            grams = np.searchsorted(keys[back - 2], key(grams, words[:, -back])) + starts[back - 2]
        return grams

    for words, logprob, backoff in orders:
        order_keys = key(ids_of(words[:, 1:]), words[:, 0])
        order = np.argsort(order_keys, kind="stable")
        prefixes.append(ids_of(words[:, :-1])[order])
        keys.append(order_keys[order])
        logprobs.append(logprob[order])
        backoffs.append(backoff[order])
        starts.append(starts[-1] + len(order_keys))
    ngrams = skeleton(len(unigrams) - 1, keys, prefixes)
    np.concatenate(logprobs, out=ngrams.logprob)
    ngrams.logprob[BEGIN] = 0
    for prefix, backoff in zip(prefixes, backoffs):
        ngrams.backoff[prefix] = backoff
    return ngrams


def estimate_ngrams(sequences: Ragged, words: int, order: int) -> Ngrams:
    """Estimate an unpruned model of sequences of unigram ids, in one part. The first id of each is only a context."""
    if order == 1:
        predicted = np.delete(sequences.values, sequences.splits[:-1])
        return assembled(unigram_probabilities(np.bincount(predicted, minlength=words + 1)), [])
    levels = count_levels(windows([sequences], np.ones(words + 1, np.bool_), order))
    unigrams = unigram_probabilities(np.bincount(levels[0].suffix, minlength=words + 1))
    having = np.stack([histogram(level.counts) for level in levels])
    return assembled(unigrams, estimate_levels(levels, unigrams, having, np.ones(len(levels))))


def estimate(sentences: Sequence[Sequence[str]], order: int) -> LanguageModel:
    tokens = list(chain.from_iterable(sentences))
    vocabulary = Vocabulary(dict.fromkeys(chain(SPECIAL_WORDS, tokens)))
    text = bounded(Ragged(word_grams(vocabulary, tokens), splits_of([len(sentence) for sentence in sentences])))
    return LanguageModel.of(vocabulary, estimate_ngrams(text, len(vocabulary), order))
