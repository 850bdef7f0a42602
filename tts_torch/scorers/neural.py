"""The networks of the recipe `neural`, as a scorer."""

from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from tts_kernels.jit import Array
from tts_torch.neural.directions import DIRECTIONS, SUBWORDS, oriented
from tts_torch.scorers.interface import Candidates, Scorer

if TYPE_CHECKING:  # Opening a model does not wait for torch.
    from tts_torch.neural.network import Network
    from tts_torch.neural.subwords import Subwords

_STEPS = 64  # in a nat. Rounding to these hides nearly all of the differences between devices and batches.


class NeuralScorer(Scorer):
    def __init__(self, arrays: Mapping[str, Array]) -> None:
        """`arrays` has each side's subwords, and each network's weights under the name of its feature."""
        self.arrays, self._loaded = arrays, dict[tuple[str, str], "Network"]()
        present = {name.split(".")[0] for name in arrays}
        self.weights = {name: direction.weight for name, direction in DIRECTIONS.items() if name in present}

    @cached_property
    def subwords(self) -> list["Subwords"]:
        """The source's and the target's."""
        from tts_torch.neural.subwords import Subwords

        return [Subwords(self.arrays[name]) for name in SUBWORDS]

    def network(self, name: str, device: str) -> "Network":
        from tts_torch.neural.network import Network

        if (name, device) not in self._loaded:
            own = {key[len(name) + 1 :]: array for key, array in self.arrays.items() if key.startswith(name + ".")}
            self._loaded[name, device] = Network.of(own).to(device)
        return self._loaded[name, device]

    def score(self, candidates: Candidates) -> Array:
        from tts_torch.neural.prefixes import log_probabilities

        sources, targets = self.subwords[0].cut(candidates.sources()), self.subwords[1].cut(candidates.texts())
        columns = [
            log_probabilities(
                self.network(name, candidates.device), *oriented(DIRECTIONS[name], sources, targets, candidates.splits)
            )
            for name in self.weights
        ]
        return np.rint(np.column_stack(columns) * _STEPS) / _STEPS
