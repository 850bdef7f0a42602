"""How much likelier a target n-gram is beside this source sentence than in general.

A template sees only its own fragment. This model sees the whole sentence: an n-gram's log odds are a sum with
one weight for each of the sentence's features. It learns by telling real n-grams from ones drawn at random
(noise-contrastive estimation; Gutmann and Hyvärinen, 2010). Weights are found by hash alone, and collisions are learned
along with the rest.
"""

from collections.abc import Callable

import numpy as np

from tts_kernels.hashing import FIRST_MULTIPLIER, scramble, slot_of
from tts_kernels.jit import Array, hot, inline, jit, prefetch, unsigned, wide
from tts_kernels.layout import GAP, GAPPED, PLACED, QUARTERS
from tts_kernels.ragged import Ragged

STEPS = 32  # of a stored weight, in one unit of log odds
_USUAL_FEATURES = 20
_EPOCHS, _NOISE, _RATE = 3, 5, 0.25
_MOST_SLOTS = 1 << 24
_WEIGHT, _SQUARES = range(2)


@inline
def _with_token(code: int, token: int) -> int:
    return scramble(code ^ token, FIRST_MULTIPLIER)


@inline
def _token(words: Array, position: int) -> int:
    return wide(words[unsigned(position)]) + 2 if unsigned(position) < unsigned(len(words)) else 0


@inline
def _gram(words: Array, last: int, kind: int) -> int:
    """Hash the gram that ends at `last`, as `hash_row` would hash its tokens from the last back."""
    code = _with_token(scramble(kind, FIRST_MULTIPLIER), _token(words, last))
    if kind == PLACED:
        code = _with_token(code, QUARTERS * last // (len(words) + 1) if last < len(words) else last)
    elif kind > 1:
        code = _with_token(code, _token(words, last - (GAP if kind == GAPPED else 1)))
    if kind == 3:
        code = _with_token(code, _token(words, last - 2))
    return (code ^ code >> 29) & 0x7FFFFFFF


@hot
def _write_grams(sentences: Ragged, kind: int, grams: Array) -> None:
    for row in range(len(sentences.splits) - 1):
        words, first = sentences.values[sentences.splits[row] : sentences.splits[row + 1]], sentences.splits[row] + row
        for last in range(len(words) + 1):
            grams[unsigned(first + last)] = _gram(words, last, kind)


def grams_of(sentences: Ragged, kind: int) -> Ragged:
    """The hash of the gram that ends at each word, and at each sentence's end: int32. Word -1 is any unseen one.

    `tts_kernels.layout` lists the kinds.
    """
    splits = sentences.splits + np.arange(len(sentences.splits))
    grams = np.empty(splits[-1], np.int32)
    _write_grams(sentences, kind, grams)
    return Ragged(grams, splits)


@inline
def _damping(features: int) -> float:
    """The factor that keeps a long sentence's many features from outweighing a short one's."""
    return np.sqrt(_USUAL_FEATURES / max(features, 1))


@hot
def _epoch(features: Ragged, grams: Ragged, rows: Array, draw: int, table: Array) -> None:
    """Run an epoch of AdaGrad. `table` is float32 [slots, 2], each weight beside the sum of its squared gradients."""
    mask = len(table) - 1
    for row in rows:
        present = features.values[features.splits[row] : features.splits[row + 1]]
        for position in range(grams.splits[row], grams.splits[row + 1]):
            for trial in range(_NOISE + 1):
                draw += 1
                gram = grams.values[slot_of(draw, FIRST_MULTIPLIER, len(grams.values)) if trial else position]
                odds = 0.0
                for feature in present:
                    odds += table[np.uint64((feature ^ gram) & mask), _WEIGHT]
                error = (trial == 0) - 1 / (1 + _NOISE * np.exp(-odds * _damping(len(present))))
                for feature in present:
                    slot = np.uint64((feature ^ gram) & mask)
                    table[slot, _SQUARES] += error * error
                    table[slot, _WEIGHT] += _RATE * error / np.sqrt(np.float32(1) + table[slot, _SQUARES])


def learn_weights(
    block: Callable[[int], tuple[Ragged, Ragged]], *, blocks: int, pairings: int, kind: int, seed: int
) -> Array:
    """Learn one model's weights, int8 [a power of two], from blocks of sentences' context features and targets.

    `pairings` counts each feature with each word. A corpus of many blocks is read once, as fresh sentences teach more
    than a second epoch.
    """
    random = np.random.default_rng([seed, kind])
    table = np.zeros((min(1 << (4 * pairings).bit_length(), _MOST_SLOTS), 2), np.float32)
    for visit in range(blocks * max(_EPOCHS // blocks, 1)):
        features, targets = block(visit % blocks)
        _epoch(
            features, grams_of(targets, kind), random.permutation(features.rows), int(random.integers(1 << 60)), table
        )
    return np.clip(np.rint(table[:, _WEIGHT] * STEPS), -127, 127).astype(np.int8)


def dampings(features: Ragged) -> Array:
    """`_damping` for each row: float64."""
    return np.sqrt(_USUAL_FEATURES / features.lengths.clip(min=1))


@hot
def _number_distinct(grams: Array, table: Array, distinct: Array, numbers: Array) -> int:
    """Write the distinct grams, and each gram's index among them. Returns how many there are."""
    count, mask = 0, len(table) - 1
    table[:] = -1
    for position, gram in enumerate(grams):
        distinct[unsigned(count)], slot = gram, wide(gram) & mask
        while True:
            number = min(np.uint32(table[unsigned(slot)]), np.uint32(count))
            if distinct[number] == gram:
                break
            slot = slot + 1 & mask
        table[unsigned(slot)] = numbers[unsigned(position)] = number
        count += number == count
    return count


@hot
def _sum_over_features(weights: Array, features: Array, grams: Array) -> None:
    """Replace each gram by the sum of its weights. Nearly every read misses the cache, so they are started early."""
    mask = len(weights) - 1
    for index in range(len(grams)):
        gram, later, total = grams[index], grams[min(index + 2, len(grams) - 1)], 0
        for feature in features:
            prefetch(weights, (feature ^ later) & mask)
            total += weights[unsigned((feature ^ gram) & mask)]
        grams[index] = total


@jit
def log_odds(weights: Array, features: Ragged, splits: Array, grams: Ragged) -> Array:
    """Sum each hypothesis's log odds: float64 [H]. `splits` shares them out among the rows of `features`."""
    totals, most = np.zeros(len(grams.splits) - 1), 1
    for sentence in range(len(splits) - 1):
        most = max(most, grams.splits[splits[sentence + 1]] - grams.splits[splits[sentence]])
    table, sums, numbers = np.empty(4 * most, np.int32), np.empty(most, np.int32), np.empty(most, np.uint32)
    for sentence in range(len(splits) - 1):
        present = features.values[features.splits[sentence] : features.splits[sentence + 1]]
        first, last, size = grams.splits[splits[sentence]], grams.splits[splits[sentence + 1]], 2
        while size < 2 * (last - first):
            size *= 2
        # A sentence's hypotheses share most of their n-grams.
        _sum_over_features(
            weights, present, sums[: _number_distinct(grams.values[first:last], table[:size], sums, numbers)]
        )
        for row in range(splits[sentence], splits[sentence + 1]):
            total = 0
            for number in numbers[grams.splits[row] - first : grams.splits[row + 1] - first]:
                total += sums[number]
            totals[row] = total * _damping(len(present)) / STEPS
    return totals
