"""The networks of the recipe `neural`, as a scorer."""

from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from tts_kernels.jit import Array
from tts_torch.system.scorers.interface import Candidates, Scorer
from tts_torch.system.scorers.neural.subwords import DIRECTIONS, SUBWORDS, Subwords, oriented

if TYPE_CHECKING:  # Opening a model does not wait for torch.
    from tts_torch.system.scorers.neural.network import Networks

_STEPS = 64  # in a nat. Rounding to these hides nearly all of the differences between devices and batches.


class NeuralScorer(Scorer):
    def __init__(self, arrays: Mapping[str, Array]) -> None:
        """Keep each side's subwords and the networks' weights, which are loaded when they first score."""
        self.arrays, self._loaded = arrays, dict[str, "Networks"]()
        self.weights = {name: direction.weight for name, direction in DIRECTIONS.items()}

    @cached_property
    def subwords(self) -> list[Subwords]:
        """The source's subwords and the target's."""
        return [Subwords(self.arrays[name]) for name in SUBWORDS]

    def networks(self, device: str) -> "Networks":
        from tts_torch.system.scorers.neural.network import Networks

        if device not in self._loaded:
            self._loaded[device] = Networks.of(self.arrays).to(device)
        return self._loaded[device]

    def score(self, candidates: Candidates) -> Array:
        from tts_torch.system.scorers.neural.prefixes import log_probabilities

        sources, targets = self.subwords[0].cut(candidates.sources()), self.subwords[1].cut(candidates.texts())
        columns = [
            log_probabilities(network, *oriented(DIRECTIONS[name], sources, targets, candidates.splits))
            for name, network in self.networks(candidates.device).by_name.items()
        ]
        return np.rint(np.column_stack(columns) * _STEPS) / _STEPS

    def saved(self) -> Mapping[str, Array]:
        return self.arrays

    @staticmethod
    def opened(arrays: Mapping[str, Array]) -> "NeuralScorer":
        return NeuralScorer(arrays)
