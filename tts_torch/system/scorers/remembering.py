"""Sparing a slow scorer the candidates that it has scored before, as most are from one round of tuning to the next."""

import numpy as np

from tts_kernels.jit import Array
from tts_kernels.ragged import owners_of
from tts_torch.system.scorers.interface import Candidates, Scorer


class Remembering(Scorer):
    def __init__(self, scorer: Scorer) -> None:
        self._scorer, self.weights, self._known = scorer, scorer.weights, dict[tuple[str, str], Array]()
        self.has_known_scale = scorer.has_known_scale

    def score(self, candidates: Candidates) -> Array:
        sources = candidates.sources()
        keys = [(sources[owner], text) for owner, text in zip(owners_of(candidates.splits), candidates.texts())]
        new = np.flatnonzero([key not in self._known for key in keys])
        if len(new):
            unseen = candidates._replace(
                splits=np.searchsorted(new, candidates.splits), words=candidates.words.take(new)
            )
            self._known.update(zip((keys[row] for row in new), self._scorer.score(unseen)))
        return np.array([self._known[key] for key in keys])
