"""The exchange algorithm (Kneser and Ney, 1993), which moves each word to the class that suits a class bigram best."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from tts_kernels.jit import Array, inline, jit
from tts_kernels.ragged import Ragged, group_by
from tts_torch.runtime.progress import progress
from tts_torch.runtime.sorted_runs import count_keys

_TABULATED = 1 << 22  # counts, whose n log n is looked up


class _Word(NamedTuple):
    frequency: int
    repeats: int  # how often it follows itself
    after: Array  # int64 [K], the other words that follow it, by class
    before: Array  # int64 [K]
    touched: Array  # int64, the classes that occur in either


def _neighbours(side: Array, other: Array, counts: Array, words: int) -> tuple[Ragged, Array]:
    """Each word's distinct neighbours on one side, and their counts."""
    order, splits = group_by(side, words)
    return Ragged(other[order].astype(np.int32), splits), counts[order]


@inline
def _n_log_n(table: Array, count: int) -> float:
    return table[count] if count < len(table) else count * np.log(count)


@jit
def _by_class(neighbours: Ragged, counts: Array, word: int, classes: Array, totals: Array) -> int:
    """Count a word's other neighbours by class. Returns how often it is its own neighbour."""
    totals[:] = repeats = 0
    for position in range(neighbours.splits[word], neighbours.splits[word + 1]):
        if neighbours.values[position] == word:
            repeats = counts[position]
        else:
            totals[classes[neighbours.values[position]]] += counts[position]
    return repeats


@jit
def _shift(pairs: Array, size: Array, word: _Word, label: int, sign: int) -> None:
    """Add a word's counts to a class, or with a negative sign take them out."""
    for other in word.touched:
        pairs[label, other] += sign * word.after[other]
        pairs[other, label] += sign * word.before[other]
    pairs[label, label] += sign * word.repeats
    size[label] += sign * word.frequency


@jit
def _best_class(pairs: Array, size: Array, word: _Word, nlogn: Array) -> int:
    """Where a word that is in no class raises the likelihood most. The first wins ties."""
    best, chosen = -np.inf, 0
    for new in range(len(pairs)):
        inside = pairs[new, new] + word.after[new] + word.before[new] + word.repeats
        gain = _n_log_n(nlogn, inside) - _n_log_n(nlogn, pairs[new, new])
        gain -= 2 * (_n_log_n(nlogn, size[new] + word.frequency) - _n_log_n(nlogn, size[new]))
        for other in word.touched:
            if other != new:
                gain += _n_log_n(nlogn, pairs[new, other] + word.after[other]) - _n_log_n(nlogn, pairs[new, other])
                gain += _n_log_n(nlogn, pairs[other, new] + word.before[other]) - _n_log_n(nlogn, pairs[other, new])
        if gain > best + 1e-9:
            best, chosen = gain, new
    return chosen


@jit
def _exchange(
    sides: tuple[Ragged, Array, Ragged, Array],
    frequency: Array,
    order: Array,
    classes: Array,
    pairs: Array,
    nlogn: Array,
) -> None:
    """Move each word once to its best class. `pairs` is int64 [K, K], the count of each class before each other."""
    size = pairs.sum(axis=1)
    after, before = np.zeros_like(size), np.zeros_like(size)
    for index in order:
        repeats = _by_class(sides[0], sides[1], index, classes, after)
        _by_class(sides[2], sides[3], index, classes, before)
        word = _Word(frequency[index], repeats, after, before, np.flatnonzero(after + before))
        _shift(pairs, size, word, classes[index], -1)
        classes[index] = _best_class(pairs, size, word, nlogn)
        _shift(pairs, size, word, classes[index], 1)


def _bigrams(sentences: Ragged, boundary: int) -> Array:
    text = np.append(np.insert(sentences.values, sentences.splits[:-1], boundary), boundary).astype(np.int64)
    return text[:-1] << 32 | text[1:]


def word_classes(text: Iterable[Ragged], words: int, count: int, sweeps: int = 6) -> tuple[Array, Array]:
    """Find each word's class, int32 [words + 1], and its frequency. The last is the boundary between sentences."""
    bigrams, counts = count_keys(_bigrams(sentences, words) for sentences in text)
    left, right = bigrams >> 32, bigrams & 0xFFFFFFFF
    frequency = np.bincount(right, counts, words + 1).astype(np.int64)
    order, classes = np.argsort(-frequency, kind="stable"), np.empty(words + 1, np.int32)
    classes[order] = np.arange(words + 1).clip(max=count - 1)
    pairs = np.bincount(classes[left] * count + classes[right], counts, count**2).astype(np.int64).reshape(count, count)
    sides = *_neighbours(left, right, counts, words + 1), *_neighbours(right, left, counts, words + 1)
    numbers = np.arange(min(counts.sum() + 1, _TABULATED))
    nlogn = numbers * np.log(numbers.clip(min=1))
    for _ in progress(range(sweeps), "word classes", unit="sweeps"):
        _exchange(sides, frequency, order, classes, pairs, nlogn)
    return classes, frequency
