"""The subtree bigram's stacks (Liu and Gildea, 2008, section 3.3), a thread for each edge.

Each edge becomes a node, and so does each of its tails, which merges the nodes of that tail's edges. The merging
edges carry the bigram's scores.
"""

from itertools import pairwise
from typing import Any, NamedTuple

import torch
import warp as wp

from tts_kernels.jit import Array
from tts_kernels.layout import BEGIN, EMPTY, END, GOAL, PASS, UNKNOWN, Tensor
from tts_kernels.warp_backend.forest import DeviceForest, Edges
from tts_kernels.warp_backend.launcher import Launcher, row_splits
from tts_kernels.warp_backend.lookup import pair_key, row_of, to_fixed_point
from tts_kernels.warp_backend.native import Doubles, Floats, Longs, configure

configure(__name__)


class BigramTables(NamedTuple):
    """Pattern p is the unigram p + END + 1."""

    keys: Tensor  # int64, sorted: `child << 32 | parent` for each bigram
    logprob: Tensor  # float32, of the unigrams and then the bigrams
    backoff: Tensor  # float32
    built_in: int  # the first built-in pattern


@wp.struct
class Bigram:
    keys: Longs
    logprob: Floats
    backoff: Floats
    built_in: int
    weight: wp.float64
    scale: wp.float64


@wp.func
def _unigram(model: Bigram, pattern: int) -> int:
    if pattern < model.built_in:
        return pattern + END + 1
    return BEGIN if pattern == model.built_in + GOAL else UNKNOWN


@wp.func
def _logprob(model: Bigram, above: int, below: int) -> wp.float64:
    parent = _unigram(model, above)
    child = _unigram(model, below)
    bigrams = model.keys.shape[0]
    if bigrams > 0:
        at = wp.lower_bound(model.keys, pair_key(child, parent))
        if model.keys[at] == pair_key(child, parent):
            return wp.float64(model.logprob[model.logprob.shape[0] - bigrams + at])
    return wp.float64(model.backoff[parent]) + wp.float64(model.logprob[child])


@wp.func
def _write_merger(model: Bigram, plain: Edges, stacked: Edges, bigram: Doubles, above: int, position: int) -> None:
    stacks = plain.pattern.shape[0]
    first, last = row_of(plain.edge_splits, plain.tails[position])
    for below in range(first, last):
        edge = int(stacked.edge_splits[stacks + position]) + below - first
        tail = plain.tails.shape[0] + edge - stacks
        bigram[edge] = _logprob(model, plain.pattern[above], plain.pattern[below])
        stacked.pattern[edge] = model.built_in + PASS
        stacked.bias[edge] = to_fixed_point(bigram[edge] * model.weight, model.scale)
        stacked.origin[edge] = plain.origin[below]
        stacked.tails[tail] = below
        stacked.tail_splits[edge + 1] = wp.int64(tail + 1)


@wp.kernel
def write_mergers(model: Bigram, plain: Edges, stacked: Edges, bigram: Doubles) -> None:
    edge = wp.tid()
    first, last = row_of(plain.tail_splits, edge)
    for position in range(first, last):
        stacked.tails[position] = plain.pattern.shape[0] + position
        _write_merger(model, plain, stacked, bigram, edge, position)


def with_stacks(
    launcher: Launcher, forest: DeviceForest, level_splits: Array, tables: BigramTables, weight: float, scale: float
) -> DeviceForest:
    """Add the subtree bigram's stacks to a forest.

    `level_splits`, int64 [2 or more, levels + 1], has where each level's edges and tails start.
    """
    stacks, pad = len(forest.pattern), torch.nn.functional.pad
    edge_splits = row_splits(pad(forest.edge_splits.diff()[forest.tails], (stacks, 0), value=1))
    added = int(launcher.download(edge_splits[-1])[0]) - stacks
    levels = []
    for edges, tails in zip(pairwise(level_splits[0].tolist()), pairwise((level_splits[1] + stacks).tolist())):
        levels += [range(*tails), range(*edges)]
    longer: dict[str, Any] = {
        name: pad(getattr(forest, name), (0, added), value=-1 if name == "literal" else 0)
        for name in ("pattern", "bias", "tail_splits", "tails", "literal", "origin", "bigram")
    }
    states = pad(forest.states, (0, 2 * added), value=EMPTY)
    stacked = forest._replace(edge_splits=edge_splits, states=states, levels=levels, **longer)
    model = launcher.struct(Bigram, tables, weight=weight, scale=scale)
    launcher.threads(write_mergers, stacks, model, forest, stacked, stacked.bigram)
    return stacked._replace(templates=forest.templates + added)
