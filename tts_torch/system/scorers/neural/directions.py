"""Which way each network reads and writes."""

from typing import NamedTuple

import numpy as np

from tts_kernels.jit import Array
from tts_kernels.ragged import Ragged, owners_of

SUBWORDS = ("source_subwords", "target_subwords")


class Direction(NamedTuple):
    weight: float  # before tuning, beside a language model's weight of 1
    writes_backwards: bool = False
    writes_source: bool = False


# By the name of its feature.
DIRECTIONS = {
    "neural": Direction(0.25),
    "neural_reverse": Direction(0.25, writes_backwards=True),
    "neural_inverse": Direction(0.2, writes_source=True),
}


def _reversed(rows: Ragged) -> Ragged:
    ends = (rows.splits[:-1] + rows.splits[1:] - 1)[owners_of(rows.splits)]
    return rows._replace(values=rows.values[ends - np.arange(len(ends))])


def oriented(direction: Direction, sources: Ragged, targets: Ragged, splits: Array) -> tuple[Ragged, Ragged, Array]:
    """What a network reads, what it writes, and the splits that share the second among the first."""
    if direction.writes_source:
        sources, targets, splits = targets, sources.take(owners_of(splits)), np.arange(targets.rows + 1)
    return sources, _reversed(targets) if direction.writes_backwards else targets, splits
