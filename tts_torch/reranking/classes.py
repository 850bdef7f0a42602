"""Word classes by the exchange algorithm, which moves each word to where a class bigram likes it best."""

import numpy as np

from tts_kernels.jit import Array, jit
from tts_kernels.ragged import Ragged, splits_of


def _neighbours(own: Array, other: Array, words: int) -> tuple[Ragged, Array]:
    """Each word's distinct neighbours on one side, and their counts."""
    pairs, counts = np.unique(own.astype(np.int64) << 32 | other, return_counts=True)
    return Ragged((pairs & 0xFFFFFFFF).astype(np.int32), splits_of(np.bincount(pairs >> 32, minlength=words))), counts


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
def _exchange(
    sides: tuple[Ragged, Array, Ragged, Array],
    frequency: Array,
    order: Array,
    classes: Array,
    pairs: Array,
    nlogn: Array,
) -> None:
    """One sweep. `pairs` is int64 [K, K], the count of each class before each other."""
    size, count = pairs.sum(axis=1), len(pairs)
    after, before = np.zeros(count, np.int64), np.zeros(count, np.int64)
    for word in order:
        repeats = _by_class(sides[0], sides[1], word, classes, after)
        _by_class(sides[2], sides[3], word, classes, before)
        touched = [other for other in range(count) if after[other] or before[other]]
        for sign in (-1, 1):  # Take the word out of its class, and put it in the best.
            best = -np.inf
            for new in range(count if sign > 0 else 0):
                gain = nlogn[pairs[new, new] + after[new] + before[new] + repeats] - nlogn[pairs[new, new]]
                gain -= 2 * (nlogn[size[new] + frequency[word]] - nlogn[size[new]])
                for other in touched:
                    if other != new:
                        gain += nlogn[pairs[new, other] + after[other]] - nlogn[pairs[new, other]]
                        gain += nlogn[pairs[other, new] + before[other]] - nlogn[pairs[other, new]]
                if gain > best + 1e-9:
                    best, classes[word] = gain, new
            own = classes[word]
            for other in touched:
                pairs[own, other] += sign * after[other]
                pairs[other, own] += sign * before[other]
            pairs[own, own] += sign * repeats
            size[own] += sign * frequency[word]


def word_classes(sentences: Ragged, words: int, count: int, sweeps: int = 6) -> Array:
    """The class of each word, and last that of the boundary between sentences: int32 [words + 1]."""
    text = np.append(np.insert(sentences.values, sentences.splits[:-1], words), words)
    frequency = np.bincount(text[1:], minlength=words + 1)
    order, classes = np.argsort(-frequency, kind="stable"), np.empty(words + 1, np.int32)
    classes[order] = np.arange(words + 1).clip(max=count - 1)
    pairs = np.bincount(classes[text[:-1]] * count + classes[text[1:]], minlength=count**2).reshape(count, count)
    sides = *_neighbours(text[:-1], text[1:], words + 1), *_neighbours(text[1:], text[:-1], words + 1)
    numbers = np.arange(len(text))
    nlogn = numbers * np.log(numbers.clip(min=1))
    for _ in range(sweeps):
        _exchange(sides, frequency, order, classes, pairs, nlogn)
    return classes
