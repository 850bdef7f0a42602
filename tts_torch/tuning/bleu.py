"""BLEU-4 from sentence statistics, for the millions of hypotheses that tuning scores. Reports use sacrebleu."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from tts_kernels.hashing import cuckoo_table, find
from tts_kernels.jit import Array, hot, jit, wide
from tts_kernels.ragged import Ragged
from tts_torch.vocabulary import Vocabulary

ORDER = 4
# A row of statistics is the matches of each order, the n-grams of each order, then the reference's length.
LENGTH, REFERENCE_LENGTH = ORDER, 2 * ORDER


@hot
def bleu(totals: Array) -> float:
    """In percent. An order with no match counts a little above none, so that there is a slope to climb."""
    if totals[LENGTH] == 0:
        return 0.0
    logarithm = min(0.0, 1 - totals[REFERENCE_LENGTH] / totals[LENGTH])
    for order in range(ORDER):
        logarithm += np.log(max(totals[order], 0.01) / max(totals[ORDER + order], 1)) / ORDER
    return 100 * np.exp(logarithm)


@jit
def _statistics(keys: Array, grams: Array, allowed: Array, lengths: Array, sentence: Array, words: Ragged) -> Array:
    statistics = np.zeros((len(sentence), 2 * ORDER + 1), np.int16)
    used, user = np.zeros(len(allowed), np.int64), np.full(len(allowed), -1)
    for row in range(len(sentence)):
        start, end = words.splits[row], words.splits[row + 1]
        for first in range(start, end):
            gram = wide(sentence[row])
            for order in range(min(ORDER, end - first)):
                word = words.values[first + order]
                slot = find(keys, gram << 32 | word) if word >= 0 else -1
                if slot < 0:
                    break
                gram = grams[slot]
                used[gram], user[gram] = used[gram] + 1 if user[gram] == row else 1, row
                statistics[row, order] += used[gram] <= allowed[gram]
        for order in range(ORDER):
            statistics[row, ORDER + order] = max(0, end - start - order)
        closest = lengths[sentence[row], 0]
        for length in lengths[sentence[row]]:
            if (abs(length - end + start), length) < (abs(closest - end + start), closest):
                closest = length
        statistics[row, REFERENCE_LENGTH] = closest
    return statistics


class References:
    """Each sentence's reference n-grams, as a trie whose root is the sentence's number."""

    def __init__(self, references: Sequence[Sequence[Sequence[str]]]) -> None:
        self.vocabulary, nodes, allowed = Vocabulary(), dict[int, int](), Counter[int]()
        for sentence, versions in enumerate(references):
            for version in versions:
                words, counts = self.vocabulary.add_all(version).tolist(), Counter[int]()
                for first in range(len(words)):
                    gram = sentence
                    for word in words[first : first + ORDER]:
                        gram = nodes.setdefault(gram << 32 | word, len(references) + len(nodes))
                        counts[gram] += 1
                allowed.update({gram: max(0, count - allowed[gram]) for gram, count in counts.items()})
        self._table = cuckoo_table(np.array(list(nodes), np.int64), np.array(list(nodes.values()), np.int64))
        self._allowed = np.array([allowed[gram] for gram in range(len(references) + len(nodes))])
        self._lengths = np.array([list(map(len, versions)) for versions in references])

    def statistics(self, sentence: Array, words: Ragged) -> Array:
        """int16 [H, 9], for hypotheses of `sentence` [H] in this vocabulary, with -1 for other words."""
        return _statistics(*self._table, self._allowed, self._lengths, sentence, words)
