"""What a scorer is given, and what it gives."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from tts_kernels.jit import Array
from tts_kernels.ragged import Ragged, owners_of
from tts_torch.runtime.vocabulary import Vocabulary
from tts_torch.trees.tree import Tree, unescape

Numbering = Callable[[Sequence[str]], Array]  # from words to a scorer's own int32 numbers for them


class KnownWords:
    """A model's target words, which each scorer's tables have to number only once."""

    def __init__(self, words: Vocabulary) -> None:
        self._words, self._numbers = words, WeakKeyDictionary[object, Array]()

    def numbers(self, tables: object, numbering: Numbering) -> Array:
        """Number the words for a scorer's tables, or recall their numbers: int32 [words]."""
        if tables not in self._numbers:
            self._numbers[tables] = numbering(self._words.strings)
        return self._numbers[tables]


class Texts(NamedTuple):
    sources: list[str]  # B
    translations: list[str]  # H


class Candidates(NamedTuple):
    """A batch of B sources with their H translations."""

    trees: Sequence[Tree | None]  # A failed parse has no translations.
    splits: Array  # int64 [B + 1]
    words: Ragged  # of each translation
    vocabulary: Vocabulary  # the known words, and then the batch's own
    known: KnownWords
    device: str  # where the search runs
    finished: Texts | None = None  # as a user reads them, for raw text and a scorer that asks

    def take(self, rows: Array) -> "Candidates":
        """Keep some translations: int64, in rising order."""
        finished = self.finished and Texts(self.finished.sources, [self.finished.translations[row] for row in rows])
        return self._replace(splits=np.searchsorted(rows, self.splits), words=self.words.take(rows), finished=finished)

    def numbered(self, tables: object, numbering: Numbering) -> Ragged:
        numbers = np.append(self.known.numbers(tables, numbering), numbering(self.vocabulary.strings))
        return self.words._replace(values=numbers.take(self.words.values))

    def sources(self) -> list[str]:
        """Each tree's words, as they are in the tree. A glossary's stand-in loses its mark."""
        return [" ".join(word.rstrip(" ") for word in tree.words) if tree else "" for tree in self.trees]

    def texts(self) -> list[str]:
        return [" ".join(self.vocabulary.lookup(self.words.row(row))) for row in range(self.words.rows)]


class Scorer(ABC):
    """Gives whole translations named values. The search's lists are then sorted by the weighted sum of all features."""

    # Its features, each with its weight before tuning beside a language model's weight of 1.
    weights: Mapping[str, float]
    # Whether the search has counted its features already. If not, they wait for the second pass.
    guides_search = False
    # Whether every back end has kernels for it, with identical results. If not, it is taken to be slow: whole lists
    # come back to the host for it, it is called in the caller's thread, and tuning calls it as little as it can.
    is_compiled = False
    # Whether its values are counts or logarithms, as the search's are. If not, tuning takes their unit from them alone.
    has_known_scale = True
    # Whether it reads raw sentences and their finished translations, and not the model's words.
    finished_text = False
    # If not 0, it comes after the others, and scores only this many of their best.
    shortlist = 0
    # With a shortlist: how much a candidate can gain on the best in each feature. Those further behind are not scored.
    reach: Mapping[str, float] | None = None

    def texts_in(self, candidates: Candidates) -> Texts:
        if self.finished_text and candidates.finished:
            return candidates.finished
        return Texts(list(map(unescape, candidates.sources())), candidates.texts())

    @abstractmethod
    def score(self, candidates: Candidates) -> Array:
        """Give each translation its values: float64 [H, this scorer's features]."""

    def remembering(self) -> "Scorer":
        """Make a copy that scores no candidate twice. Most come again from one round of tuning to the next."""
        known: dict[tuple[str, str], Array] = {}

        def score(candidates: Candidates) -> Array:
            sources, texts = self.texts_in(candidates)
            keys = [(sources[owner], text) for owner, text in zip(owners_of(candidates.splits), texts)]
            new = np.flatnonzero([key not in known for key in keys])
            if len(new):
                known.update(zip((keys[row] for row in new), self.score(candidates.take(new))))
            return np.array([known[key] for key in keys])

        twin = copy.copy(self)
        vars(twin)["score"] = score
        return twin
