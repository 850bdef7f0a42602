"""The Viterbi derivations of a corpus."""

import numpy as np
from torch import Tensor

from tts_kernels.layout import ViterbiSteps
from tts_kernels.ragged import select_rows, splits_of
from tts_torch.em.pairs import PairBatch, by_template, each_batch
from tts_torch.runtime.execution import Execution

# Coarse enough that the last bits of a weight, which depend on the order of summation, do not show.
_SCALE = 1024.0
_LEAST_WEIGHT = 1e-250  # Below this, whether a count underflows depends on the back end.


def best_derivations(pairs: PairBatch, weights: Tensor, execution: Execution) -> ViterbiSteps:
    """In the order of the whole corpus, of which each process holds every n-th pair."""
    scores = (weights.clamp(min=_LEAST_WEIGHT).log() * _SCALE).round()
    rank, size = execution.processes.rank, execution.processes.size
    results = each_batch(
        pairs,
        execution.backend.viterbi,
        by_template(scores, execution.backend),
        execution.backend,
        execution.threads,
        "Viterbi",
    )
    own = [(part.places * size + rank, np.diff(found.splits), found.steps) for part, found in results]
    places, sizes, steps = map(
        np.concatenate, zip(*(entry for share in execution.processes.gather(own) for entry in share))
    )
    positions, splits = select_rows(splits_of(sizes), np.argsort(places))
    return ViterbiSteps(splits, steps[positions])
