"""Sentences as rows of numbers, beside the words that those stand for."""

from collections.abc import Sequence
from itertools import chain, pairwise
from typing import NamedTuple

import numpy as np

from tts_kernels.ragged import Ragged
from tts_torch.runtime.vocabulary import Vocabulary


class Sentences(NamedTuple):
    """Rows of words, numbered within one shard."""

    strings: list[str]
    rows: Ragged

    @staticmethod
    def of(sentences: Sequence[Sequence[str]]) -> "Sentences":
        vocabulary = Vocabulary(dict.fromkeys(chain.from_iterable(sentences)))
        return Sentences(list(vocabulary.strings), vocabulary.add_rows(sentences))

    def lists(self) -> list[list[str]]:
        words = np.array(self.strings, object)[self.rows.values].tolist()
        return [words[start:end] for start, end in pairwise(self.rows.splits.tolist())]

    def numbered(self, vocabulary: Vocabulary) -> Ragged:
        """Number the rows in a vocabulary, which gains the words that occur here, in their order."""
        used, first = np.unique(self.rows.values, return_index=True)
        used, ids = used[np.argsort(first)], np.empty(len(self.strings), np.int32)
        ids[used] = vocabulary.add_all([self.strings[word] for word in used.tolist()])
        return self.rows._replace(values=ids[self.rows.values])
