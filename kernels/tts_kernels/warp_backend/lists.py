"""From a forest to each sentence's list, with larger pools whenever one proves too small."""

import numpy as np
import torch
from torch import Tensor

from tts_kernels.jit import Array
from tts_kernels.layout import Beam, NgramTable, TemplateScores, Yields
from tts_kernels.warp_backend import kbest
from tts_kernels.warp_backend.forest import DeviceForest
from tts_kernels.warp_backend.launcher import Launcher
from tts_kernels.warp_backend.search import search


def first_shares(launcher: Launcher, tree_sizes: Array, count: int) -> Array:
    """Each sentence's records and words in the k-best pools, int64 [B, 2], from its tree's nodes and words."""
    records = 16 + tree_sizes[:, 0].astype(np.int64) * launcher.room(kbest.records_a_node(count))
    return np.column_stack([records, records * (2 + np.minimum(tree_sizes[:, 1], 64) // 4)])


def search_lists(
    launcher: Launcher,
    lm: NgramTable,
    templates: TemplateScores,
    forest: DeviceForest,
    beam: Beam,
    yields: Yields,
    count: int,
    margin: int,
    tree_sizes: Array,
) -> tuple[kbest.Listed, Array]:
    """The lists, and on the host their lengths: int32 [B]."""
    shares, growth = first_shares(launcher, tree_sizes, count), 1
    searched = search(launcher, lm, templates, forest, beam, growth)
    while True:
        listed = kbest.best_distinct(launcher, searched.chart, forest, yields, count, margin, shares)
        lengths, used = launcher.download(listed.found, searched.used)
        if (lengths >= 0).all():
            return listed, lengths
        del listed
        if (used > searched.capacities).any():
            del searched
            growth *= 4
            searched = search(launcher, lm, templates, forest, beam, growth)
        else:
            shares[lengths < 0] *= 4


def best_first(score: Tensor, sentence: Tensor) -> Tensor:
    """The order by sentence, int32 [H], and then by falling score, int64 [H]. Ties keep their order."""
    return torch.sort((sentence.long() << 38) - score, stable=True).indices
