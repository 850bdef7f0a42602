"""IBM Model 1 in both directions (Brown et al., 1993), as a measure of how well two words translate each other."""

from typing import NamedTuple

import numpy as np

from tts_kernels.jit import Array, grown, hot, inline, jit, unsigned
from tts_kernels.ragged import Ragged, group_by, owners_of, splits_of

_ITERATIONS = 5


class Affinities(NamedTuple):
    """For each source word w and target word e that share a pair, sqrt(t(e|w) t(w|e))."""

    met: Ragged  # each source word's target words, rising
    values: Array  # float64, one for each of those


@inline
def affinity(affinities: Affinities, source: int, target: int) -> float:
    """Look up two words. It is 0 for words that share no pair."""
    words, splits = affinities.met
    if source + 1 >= len(splits) or splits[source] == splits[source + 1]:
        return 0.0
    low, size = splits[source], splits[source + 1] - splits[source]
    while size > 1:
        low += (size >> 1) * (words[unsigned(low + (size >> 1))] <= target)
        size -= size >> 1
    return affinities.values[low] if words[low] == target else 0.0


@jit
def _meetings(sources: Ragged, targets: Ragged, pair_of: Array, starts: Array) -> tuple[Ragged, Array]:
    """Find the target words that each source word meets, and each meeting's entry among them all: int32.

    A source position is in the pair `pair_of[position]`, and its meetings start at `starts[position]`.
    """
    positions, word_splits = group_by(sources.values, sources.values.max() + 1)
    met, splits, count = np.empty(64, np.int32), np.zeros(len(word_splits), np.int64), 0
    entries, entry_of = np.empty(starts[-1], np.int32), np.full(targets.values.max() + 1, -1, np.int64)
    for word in range(len(word_splits) - 1):
        met, first = grown(met, count + len(entry_of)), count
        for position in positions[word_splits[word] : word_splits[word + 1]]:
            for at in range(targets.splits[pair_of[position]], targets.splits[pair_of[position] + 1]):
                if entry_of[targets.values[at]] < first:
                    entry_of[targets.values[at]], met[count] = first, targets.values[at]
                    count += 1
        met[first:count].sort()
        for entry in range(first, count):
            entry_of[met[entry]] = entry
        for position in positions[word_splits[word] : word_splits[word + 1]]:
            for offset in range(starts[position + 1] - starts[position]):
                target = targets.values[targets.splits[pair_of[position]] + offset]
                entries[starts[position] + offset] = entry_of[target]
        splits[word + 1] = count
    return Ragged(met[:count].copy(), splits), entries


_PROBABILITY, _COUNT = range(2)  # The columns of a table of parameters.


@jit
def _expect(sources: Ragged, targets: Ragged, entries: Array, of_target: bool, table: Array, empty: Array) -> None:
    """Add the expected counts of the words of one side, to `table` and to the `empty` word's."""
    generated, first = targets if of_target else sources, 0
    for pair in range(len(sources.splits) - 1):
        rows, columns = sources.splits[pair + 1] - sources.splits[pair], targets.splits[pair + 1] - targets.splits[pair]
        words = generated.values[generated.splits[pair] : generated.splits[pair + 1]]
        total = np.zeros(len(words))
        for i in range(rows):
            for j in range(columns):
                total[j if of_target else i] += table[entries[first + i * columns + j], _PROBABILITY]
        for at in range(len(words)):
            total[at] += empty[words[at], _PROBABILITY]
            empty[words[at], _COUNT] += empty[words[at], _PROBABILITY] / total[at]
        for i in range(rows):
            for j in range(columns):
                entry = entries[first + i * columns + j]
                table[entry, _COUNT] += table[entry, _PROBABILITY] / total[j if of_target else i]
        first += rows * columns


@hot
def _maximize(table: Array, given: Array, totals: Array) -> None:
    for entry in range(len(given)):
        totals[given[entry]] += table[entry, _COUNT]
    for entry in range(len(given)):
        table[entry, _PROBABILITY], table[entry, _COUNT] = table[entry, _COUNT] / totals[given[entry]], 0.0


def _one_way(sources: Ragged, targets: Ragged, entries: Array, given: Array, *, of_target: bool) -> Array:
    """For each entry, the probability of its word on one side given its other word, which is `given`: float64 [N]."""
    words = int((targets if of_target else sources).values.max()) + 1
    table, empty = np.zeros((len(given), 2)), np.zeros((words, 2))
    table[:, _PROBABILITY] = empty[:, _PROBABILITY] = 1
    for _ in range(_ITERATIONS):
        _expect(sources, targets, entries, of_target, table, empty)
        _maximize(table, given, np.zeros(int(given.max()) + 1))
        counts = empty[:, _COUNT].copy()
        empty[:, _PROBABILITY], empty[:, _COUNT] = counts / counts.sum(), 0
    return table[:, _PROBABILITY]


NO_AFFINITIES = Affinities(Ragged.of([]), np.empty(0))


def word_affinities(sources: Ragged, targets: Ragged) -> Affinities:
    """Train on pairs, whose words are a row of each argument."""
    pair_of = owners_of(sources.splits)
    starts = splits_of(targets.lengths[pair_of])
    if starts[-1] == 0:
        return NO_AFFINITIES
    met, entries = _meetings(sources, targets, pair_of, starts)
    values = _one_way(sources, targets, entries, owners_of(met.splits), of_target=True).copy()
    values *= _one_way(sources, targets, entries, met.values, of_target=False)
    return Affinities(met, np.sqrt(values, out=values))
