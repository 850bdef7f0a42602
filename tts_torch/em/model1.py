"""IBM Model 1 in both directions (Brown et al., 1993), as a measure of how well two words translate each other."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tts_kernels.jit import Array
from tts_kernels.ragged import Ragged, owners_of, select_rows
from tts_torch.runtime.sorted_runs import count_keys

_ITERATIONS = 5
Part = tuple[Ragged, Ragged]  # some pairs' source words and target words


class Affinities(NamedTuple):
    """For each source word w and target word e that share a pair, sqrt(t(e|w) t(w|e))."""

    keys: Array  # int64 [N], w << 32 | e, rising
    values: Array  # float64 [N]

    def of(self, source: Array, target: Array) -> Array:
        """float64 [M]; 0 for words that share no pair."""
        wanted = source.astype(np.int64) << 32 | target
        places = np.searchsorted(self.keys, wanted)
        return np.where(np.append(self.keys, -1)[places] == wanted, np.append(self.values, 0.0)[places], 0.0)


def _meetings(sources: Ragged, targets: Ragged) -> tuple[Array, Array]:
    """The positions of every source word and target word that are in one pair."""
    target, splits = select_rows(targets.splits, owners_of(sources.splits))
    return owners_of(splits), target


def _keys(sources: Ragged, targets: Ragged) -> Array:
    source, target = _meetings(sources, targets)
    return sources.values[source].astype(np.int64) << 32 | targets.values[target]


def _one_way(parts: Sequence[Part], entries: Sequence[Array], given: Array, side: int) -> Array:
    """For each key, the probability of its word on `side` given its other word, which is `given`: float64 [N]."""
    words = max(int(part[side].values.max(initial=0)) for part in parts) + 1
    probability, from_empty = np.ones(len(given)), np.ones(words)
    for _ in range(_ITERATIONS):
        counts, empty_counts = np.zeros(len(given)), np.zeros(words)
        for part, entry in zip(parts, entries):
            generated, position, likelihood = part[side].values, _meetings(*part)[side], probability[entry]
            total = np.bincount(position, likelihood, len(generated)) + from_empty[generated]
            np.add.at(counts, entry, likelihood / total[position])
            np.add.at(empty_counts, generated, from_empty[generated] / total)
        probability, from_empty = counts / np.bincount(given, counts)[given], empty_counts / empty_counts.sum()
    return probability


def word_affinities(parts: Sequence[Part]) -> Affinities:
    keys, _ = count_keys(_keys(*part) for part in parts)
    if len(keys) == 0:
        return Affinities(keys, np.empty(0))
    entries = [np.searchsorted(keys, _keys(*part)).astype(np.int32) for part in parts]
    forward, backward = _one_way(parts, entries, keys >> 32, 1), _one_way(parts, entries, keys & 0xFFFFFFFF, 0)
    return Affinities(keys, np.sqrt(forward * backward))
