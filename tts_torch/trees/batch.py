"""Trees as padded arrays."""

from collections.abc import Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from tts_kernels.jit import Array
from tts_torch.runtime.vocabulary import Vocabulary
from tts_torch.trees.tree import Tree


class TreeBatch(NamedTuple):
    """Each row is one tree's lists, padded with -1."""

    labels: Array  # int32 [B, N]
    parents: Array  # int32 [B, N]
    words: Array  # int32 [B, W]


def _padded(values: Array, lengths: list[int]) -> Array:
    filled = np.arange(max(lengths)) < np.array(lengths)[:, None]
    rows = np.full(filled.shape, -1, np.int32)
    rows[filled] = values
    return rows


def compile_trees(trees: Sequence[Tree], symbols: Vocabulary) -> TreeBatch:
    """New labels and words are added to `symbols`."""
    labels, parents, words, _ = zip(*trees)
    nodes = list(map(len, labels))
    return TreeBatch(
        _padded(symbols.add_all(list(chain.from_iterable(labels))), nodes),
        _padded(np.fromiter(chain.from_iterable(parents), np.int32), nodes),
        _padded(symbols.add_all(list(chain.from_iterable(words))), list(map(len, words))),
    )
