"""All of a translation's features on the warp back end, and their weighted sum. The host's are in staged.py."""

from collections.abc import Sequence

import torch
from torch import Tensor

from tts_kernels.warp_backend import features as kernels
from tts_kernels.warp_backend.backend import WarpBackend
from tts_kernels.warp_backend.hypotheses import Hypotheses
from tts_torch.decoding.search.decoded import Literals, step_columns
from tts_torch.decoding.search.fused_scorers import DeviceCandidates, empty_table, on_device
from tts_torch.decoding.search.second_pass import all_weights, compiled_scorers, enter_values
from tts_torch.system.scorers.interface import KnownWords
from tts_torch.system.system import System
from tts_torch.trees.tree import Tree


class FusedFeatures:
    def __init__(self, system: System, known: KnownWords, backend: WarpBackend) -> None:
        """Brings to the device whatever tables are not there yet."""
        self._system, self._launcher = system, backend.launcher
        self._table = backend.resident(system.templates, "features", lambda: system.templates.features)
        self._scorers = {scorer: on_device(scorer, backend, known) for scorer in compiled_scorers(system)}

    def features(self, trees: Sequence[Tree], sentence: Tensor, found: Hypotheses, literals: Literals) -> Tensor:
        """Compute all but the slow scorers' features: float64 [H, F]. `sentence` is int32 [H], each one's tree."""
        system, launcher = self._system, self._launcher
        features, table = empty_table(launcher, len(sentence), len(system.feature_names))
        unknown, bigram = step_columns(system)
        values = launcher.struct(
            kernels.StepValues,
            template_features=self._table,
            templates=self._table.shape[0],
            own=self._table.shape[1],
            literal_features=launcher.upload(literals.features)[0],
            unknown=unknown,
            bigram=bigram,
        )
        launcher.threads(kernels.sum_steps, len(sentence), values, found.steps, table)
        candidates = DeviceCandidates(trees, sentence, found.words, literals.vocabulary.strings)
        for scorer, score in self._scorers.items():
            enter_values(features, system, scorer, score(candidates))  # type: ignore[arg-type]
        return features

    def weighted(self, features: Tensor) -> Tensor:
        """The scores under all the weights, in fixed point: int64 [H]."""
        launcher, (weights, scale) = self._launcher, all_weights(self._system)
        score = launcher.empty(len(features), torch.int64)
        table = launcher.struct(kernels.Table, values=features, columns=features.shape[1])
        launcher.threads(kernels.weigh_features, len(features), table, launcher.upload(weights)[0], scale, score)
        return score
