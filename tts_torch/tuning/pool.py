"""The hypotheses that tuning has seen so far."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from tts_kernels.jit import Array, jit
from tts_kernels.ragged import Ragged, distinct_rows, group_by, owners_of, splits_of
from tts_torch.decoding.search.decoded import Decoded
from tts_torch.decoding.search.fixed_point import weighted_sum
from tts_torch.runtime.vocabulary import Vocabulary
from tts_torch.tuning.metrics import metric_of
from tts_torch.tuning.references import References


class Pool(NamedTuple):
    """Hypotheses grouped by sentence. Every sentence has one."""

    splits: Array  # int64 [sentences + 1]
    features: Array  # float32 [H, F]
    statistics: Array  # int32 [H, statistics]

    @staticmethod
    def concat(parts: Sequence["Pool"]) -> "Pool":
        """The sentences of each in turn."""
        sizes, features, statistics = zip(*((np.diff(part.splits), part.features, part.statistics) for part in parts))
        return Pool(splits_of(np.concatenate(sizes)), np.concatenate(features), np.concatenate(statistics))

    def _ranges(self) -> Array:
        """The most that each feature differs between one sentence's hypotheses: float32 [F]."""
        starts = self.splits[:-1]
        return (np.maximum.reduceat(self.features, starts) - np.minimum.reduceat(self.features, starts)).max(axis=0)

    def varying(self) -> Array:
        """Which features ever differ between a sentence's hypotheses: bool [F]. The others cannot be tuned."""
        return self._ranges() > 0

    def covariance(self) -> Array:
        """The features' covariance within sentences: float64 [F, F]."""
        return _covariance(self.splits, self.features)

    def feature_units(self, least: float = 0.5) -> Array:
        """How much each feature typically varies, with a floor that keeps rare ones in check: float64 [F]."""
        ranges = self._ranges()  # A user's feature may be on any scale.
        scales = np.where(ranges > 0, np.minimum(ranges, 1), 1)
        return np.maximum(np.sqrt(self.covariance().diagonal()), least * scales)

    def standardized(self, weights: Array) -> Array:
        """The weights, scaled so that scores vary by 1 within sentences."""
        return weights / (np.sqrt(max((weighted_sum(self.covariance(), weights) * weights).sum(), 0)) or 1)

    def first_totals(self) -> Array:
        """The statistics of each sentence's first hypothesis, summed."""
        return self.statistics[self.splits[:-1]].sum(axis=0)

    def totals(self, weights: Array) -> Array:
        """The statistics of each sentence's best hypothesis, summed."""
        return self.statistics[best_rows(self.splits, weighted_sum(self.features, weights))].sum(axis=0)

    def metric(self, weights: Array) -> float:
        return metric_of(self.totals(weights))

    def merged(self, others: Iterable["Pool"]) -> "Pool":
        parts = [(owners_of(pool.splits), pool.features, pool.statistics) for pool in (self, *others)]
        sentence, features, statistics = map(np.concatenate, zip(*parts))
        _, ids = distinct_rows(Ragged.of_columns(sentence, features.view(np.int32), statistics))
        fresh = np.flatnonzero(np.diff(np.maximum.accumulate(ids), prepend=-1))
        order, splits = group_by(sentence[fresh], len(self.splits) - 1)
        return Pool(splits, features[fresh[order]], statistics[fresh[order]])


@jit
def _covariance(splits: Array, features: Array) -> Array:
    size = features.shape[1]
    total, mean, centred = np.zeros((size, size)), np.empty(size), np.empty(size)
    for sentence in range(len(splits) - 1):
        rows = features[splits[sentence] : splits[sentence + 1]]
        mean[:] = 0
        for row in range(len(rows)):
            for column in range(size):
                mean[column] += rows[row, column] / len(rows)
        for row in range(len(rows)):
            for column in range(size):
                centred[column] = rows[row, column] - mean[column]
            for column in range(size):
                for other in range(size):
                    total[column, other] += centred[column] * centred[other]
    return total / len(features)


@jit
def best_rows(splits: Array, scores: Array) -> Array:
    best = splits[:-1].copy()
    for sentence in range(len(best)):
        for row in range(splits[sentence], splits[sentence + 1]):
            if scores[row] > scores[best[sentence]]:
                best[sentence] = row
    return best


def pool_of(batches: Iterable[Decoded], known: Vocabulary, references: Sequence[References]) -> Pool:
    """Gather batches into a pool. `known` is the vocabulary that theirs are built on."""
    known_units = [part.units_of(known.strings) for part in references]
    sizes, features, statistics = list[int](), [], []
    for batch in batches:
        sentence, columns = owners_of(batch.splits) + len(sizes), []
        for part, of_known in zip(references, known_units):
            units = Ragged.concat([of_known, part.units_of(batch.vocabulary.strings)]).take(batch.words.values)
            columns.append(part.statistics(sentence, Ragged(units.values, units.splits[batch.words.splits])))
        statistics.append(np.hstack(columns))
        features.append(batch.features.astype(np.float32))
        sizes += np.diff(batch.splits).tolist()
    return Pool(np.cumsum([0, *sizes]), np.concatenate(features), np.concatenate(statistics))
