"""A development set from the training pairs themselves, for those who have no other."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from tts_kernels.jit import Array
from tts_torch.templates.recurrence import string_hashes

LEAST_SOURCES = 1000  # distinct sentences; a tenth of fewer would tune the weights to noise
_MOST_PAIRS, _MOST_WORDS = 1000, 10_000
_LONGEST = 80  # words
_RUNS = 25


class Split(NamedTuple):
    """Positions among the pairs: int64. A repeat of a development sentence is in neither."""

    training: Array
    development: Array


def hold_out(sources: Iterable[Sequence[Sequence[str]]], seed: int) -> Split | None:
    """About a tenth of the distinct sources, which come in parts, or None if there are too few.

    They come in runs of neighbours. A sentence picked alone would leave its document behind to be learned from, and
    the weights would then trust the model more than new text allows.
    """
    parts = [
        (string_hashes([" ".join(words).lower() for words in part]), np.fromiter(map(len, part), np.int32))
        for part in sources
    ]
    keys, lengths = map(np.concatenate, zip(*parts))
    _, first, kind = np.unique(keys, return_index=True, return_inverse=True)
    original, usable = first[kind], np.sort(first[lengths[first] <= _LONGEST])
    if len(usable) < LEAST_SOURCES:
        return None
    mean_length = lengths[usable].mean()
    size = min(len(usable) // 10, _MOST_PAIRS, int(_MOST_WORDS / mean_length)) // _RUNS
    random, stretches = np.random.default_rng(seed), np.array_split(usable, _RUNS)
    held = np.concatenate([stretch[random.integers(len(stretch) - size + 1) :][:size] for stretch in stretches])
    return Split(np.flatnonzero(~np.isin(original, held)), held)
