"""Matching hypotheses' n-grams with their references', for the statistics that `metrics` describes."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from tts_kernels.hashing import cuckoo_table, find
from tts_kernels.jit import Array, jit, wide
from tts_kernels.ragged import Ragged, splits_of
from tts_torch.runtime.vocabulary import Vocabulary
from tts_torch.tuning.metrics import BLEU_ORDER, CHRF_ORDER, metric_of_each

Versions = Sequence[Sequence[Sequence[str]]]  # each sentence's versions, as words


@jit
def _matches(keys: Array, grams: Array, allowed: Array, orders: int, sentence: Array, units: Ragged) -> Array:
    matches = np.zeros((len(sentence), orders), np.int32)
    used, user = np.zeros(len(allowed), np.int64), np.full(len(allowed), -1)
    for row in range(len(sentence)):
        end = units.splits[row + 1]
        for first in range(units.splits[row], end):
            gram = wide(sentence[row])
            for order in range(min(orders, end - first)):
                unit = units.values[first + order]
                slot = find(keys, gram << 32 | unit) if unit >= 0 else -1
                if slot < 0:
                    break
                gram = grams[slot]
                used[gram], user[gram] = used[gram] + 1 if user[gram] == row else 1, row
                matches[row, order] += used[gram] <= allowed[gram]
    return matches


class _Tries:
    """Each sentence's reference n-grams, as a trie whose root is the sentence's number."""

    def __init__(self, references: Versions, vocabulary: Vocabulary, orders: int) -> None:
        nodes, allowed = dict[int, int](), Counter[int]()
        for sentence, versions in enumerate(references):
            for version in versions:
                units, counts = vocabulary.add_all(version).tolist(), Counter[int]()
                for first in range(len(units)):
                    gram = sentence
                    for unit in units[first : first + orders]:
                        gram = nodes.setdefault(gram << 32 | unit, len(references) + len(nodes))
                        counts[gram] += 1
                allowed.update({gram: max(0, count - allowed[gram]) for gram, count in counts.items()})
        self._table = cuckoo_table(np.array(list(nodes), np.int64), np.array(list(nodes.values()), np.int64))
        self._allowed = np.array([allowed[gram] for gram in range(len(references) + len(nodes))])
        self._orders, self.lengths = orders, np.array([list(map(len, versions)) for versions in references])

    def matches(self, sentence: Array, units: Ragged) -> Array:
        """Count each hypothesis's clipped matches: int32 [H, orders]."""
        return _matches(*self._table, self._allowed, self._orders, sentence, units)


def _ngram_counts(lengths: Array, orders: int) -> Array:
    return np.maximum(lengths[:, None] - np.arange(orders), 0)


class References:
    """References in a metric's units: words, or for `char-bleu` and `chrf` characters without the spaces."""

    def __init__(self, references: Versions, metric: str = "bleu") -> None:
        self._metric, self._units = metric, Vocabulary()
        if metric != "bleu":
            references = [[list("".join(words)) for words in versions] for versions in references]
        if metric == "chrf":  # It takes each reference alone.
            apart = ([[version] for version in versions] for versions in zip(*references))
            self._tries = [_Tries(alone, self._units, CHRF_ORDER) for alone in apart]
        else:
            self._tries = [_Tries(references, self._units, BLEU_ORDER)]

    def units_of(self, words: Sequence[str]) -> Ragged:
        """Each word's units, with -1 for those that no reference has."""
        if self._metric == "bleu":
            return Ragged(self._units.find_all(words), np.arange(len(words) + 1))
        return Ragged(self._units.find_all(list("".join(words))), splits_of(list(map(len, words))))

    def statistics(self, sentence: Array, units: Ragged) -> Array:
        """Count the metric's statistics, int32 [H, statistics], for hypotheses of `sentence`, int32 [H]."""
        if self._metric == "chrf":
            each = np.stack([self._for_chrf(tries, sentence, units) for tries in self._tries])
            best = np.argmax([metric_of_each(rows) for rows in each], axis=0)
            return each[best, np.arange(units.rows)].astype(np.int32)
        (tries,) = self._tries
        lengths = np.sort(tries.lengths[sentence], axis=1)  # Of two that are as close, the shorter counts.
        closest = lengths[np.arange(units.rows), np.abs(lengths - units.lengths[:, None]).argmin(axis=1)]
        columns = tries.matches(sentence, units), _ngram_counts(units.lengths, BLEU_ORDER), closest
        return np.column_stack(columns).astype(np.int32)

    @staticmethod
    def _for_chrf(tries: _Tries, sentence: Array, units: Ragged) -> Array:
        """Count for chrF. As in sacrebleu, a hypothesis has no n-grams of an order that its reference lacks."""
        found, wanted = (_ngram_counts(lengths, CHRF_ORDER) for lengths in (units.lengths, tries.lengths[sentence, 0]))
        return np.column_stack([tries.matches(sentence, units), found * (wanted > 0), wanted])


def references_for(references: Versions, metric: str) -> list[References]:
    """Prepare references for each of the metrics whose statistics, side by side, are those of `metric`."""
    return [References(references, part) for part in (("bleu", "chrf") if metric == "bleu-chrf" else (metric,))]
