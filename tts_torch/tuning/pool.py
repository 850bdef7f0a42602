"""The hypotheses that tuning has seen so far."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from tts_kernels.jit import Array, jit
from tts_kernels.ragged import Ragged, distinct_rows, group_by, owners_of
from tts_torch.search.results import Decoded
from tts_torch.search.scores import weighted_sum
from tts_torch.tuning.bleu import References, bleu
from tts_torch.vocabulary import Vocabulary


class Pool(NamedTuple):
    """Hypotheses grouped by sentence. Every sentence has one."""

    splits: Array  # int64 [sentences + 1]
    features: Array  # float32 [H, F]
    statistics: Array  # int16 [H, 9]

    def varying(self) -> Array:
        """Which features ever differ between a sentence's hypotheses: bool [F]. The others cannot be tuned."""
        starts = self.splits[:-1]
        return (np.maximum.reduceat(self.features, starts) > np.minimum.reduceat(self.features, starts)).any(axis=0)

    def first_bleu(self) -> float:
        return bleu(self.statistics[self.splits[:-1]].sum(axis=0))

    def totals(self, weights: Array) -> Array:
        """The statistics of each sentence's best hypothesis, summed."""
        return self.statistics[best_rows(self.splits, weighted_sum(self.features, weights))].sum(axis=0)

    def merged(self, other: "Pool") -> "Pool":
        sentence = np.append(owners_of(self.splits), owners_of(other.splits))
        features, statistics = (np.concatenate(both) for both in zip(self[1:], other[1:]))
        rows = np.column_stack([sentence, features.view(np.int32), statistics])
        _, ids = distinct_rows(Ragged(rows.ravel(), np.arange(len(rows) + 1) * rows.shape[1]))
        fresh = np.flatnonzero(np.diff(np.maximum.accumulate(ids), prepend=-1))
        order, splits = group_by(sentence[fresh], len(self.splits) - 1)
        return Pool(splits, features[fresh[order]], statistics[fresh[order]])


@jit
def best_rows(splits: Array, scores: Array) -> Array:
    best = splits[:-1].copy()
    for sentence in range(len(best)):
        for row in range(splits[sentence], splits[sentence + 1]):
            if scores[row] > scores[best[sentence]]:
                best[sentence] = row
    return best


def pool_of(batches: Iterable[Decoded], known: Vocabulary, references: References) -> Pool:
    """`known` is the vocabulary that the batches' own are built on."""
    translated = references.vocabulary.find_all(known.strings)
    sizes, features, statistics = [], [], []
    for batch in batches:
        ids = np.append(translated, references.vocabulary.find_all(batch.vocabulary.strings))
        sentence = owners_of(batch.splits) + len(sizes)
        statistics.append(references.statistics(sentence, Ragged(ids[batch.words.values], batch.words.splits)))
        features.append(batch.features.astype(np.float32))
        sizes += np.diff(batch.splits).tolist()
    return Pool(np.cumsum([0, *sizes]), np.concatenate(features), np.concatenate(statistics))
