"""A development set from the training pairs themselves, for those who have no other."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tts_kernels.jit import Array

LEAST_SOURCES = 1000  # distinct sentences; a tenth of fewer would tune the weights to noise
_MOST_PAIRS, _MOST_WORDS = 1000, 10_000
_LONGEST = 80  # words
_RUNS = 25


class Split(NamedTuple):
    """Positions among the pairs: int64. A repeat of a development sentence is in neither."""

    training: Array
    development: Array


def hold_out(sources: Sequence[Sequence[str]], seed: int) -> Split | None:
    """About a tenth of the distinct sources, or None if there are too few.

    They come in runs of neighbours. A sentence picked alone would leave its document behind to be learned from, and
    the weights would then trust the model more than new text allows.
    """
    first_seen: dict[str, int] = {}
    original = np.array([first_seen.setdefault(" ".join(words).lower(), at) for at, words in enumerate(sources)])
    usable = np.array([at for at in first_seen.values() if len(sources[at]) <= _LONGEST], np.int64)
    if len(usable) < LEAST_SOURCES:
        return None
    mean_length = np.mean([len(sources[at]) for at in usable])
    size = min(len(usable) // 10, _MOST_PAIRS, int(_MOST_WORDS / mean_length)) // _RUNS
    random, stretches = np.random.default_rng(seed), np.array_split(usable, _RUNS)
    held = np.concatenate([stretch[random.integers(len(stretch) - size + 1) :][:size] for stretch in stretches])
    return Split(np.flatnonzero(~np.isin(original, held)), held)
