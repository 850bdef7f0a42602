"""The subtree bigram (Liu and Gildea, 2008, section 3.3): its estimate, and its place in the search."""

import numpy as np

from tts_kernels.jit import Array
from tts_kernels.layout import BEGIN, END, GOAL, PASS, UNKNOWN
from tts_kernels.ragged import Ragged, group_by, owners_of, select_rows
from tts_torch.decoding.search.forest import Edges, HostForest, one_tail
from tts_torch.system.lm.kneser_ney import estimate_ngrams
from tts_torch.system.lm.ngrams import Ngrams


def estimate_bigram(parent: Array, child: Array, patterns: int) -> Ngrams:
    """A Kneser-Ney model of patterns given the pattern above them, which is -1 at a root."""
    pairs = Ragged.of_columns(np.where(parent < 0, BEGIN, parent + END + 1), child + END + 1)
    return estimate_ngrams(pairs, patterns + END, 2)


def bigram_logprob(model: Ngrams, parent: Array, child: Array, built_in: int) -> Array:
    """Score pairs of patterns in base 10: float64 [N]. Every built-in pattern but the goal counts as unknown."""
    pairs = np.stack([parent, child], axis=1)
    grams = np.where(pairs < built_in, pairs + END + 1, np.where(pairs == built_in + GOAL, BEGIN, UNKNOWN))
    found = model.find(grams)
    backed_off = model.backoff[grams[:, 0]].astype(np.float64) + model.logprob[grams[:, 1]]
    return np.where(found >= 0, model.logprob[found], backed_off)


def with_pattern_stacks(host_forest: HostForest, model: Ngrams, built_in: int) -> HostForest:
    """Give each pattern at a node a stack of its own, and merge the stacks once for each pattern above them.

    The merging nodes carry the bigram's score, so the search itself needs no further state.
    """
    edges, count = host_forest.edges, len(host_forest.edges.node)
    above = edges.pattern[owners_of(edges.tails.splits)]
    wanted, merger = np.unique(edges.tails.values.astype(np.int64) << 32 | above, return_inverse=True)
    node, parent = wanted >> 32, wanted & 0xFFFFFFFF
    order, splits = group_by(edges.node, len(host_forest.level))
    positions, merged_splits = select_rows(splits, node)
    stack, owner = order[positions], owners_of(merged_splits)
    merging = Edges.of(owner + count, built_in + PASS, one_tail(stack))
    merging = merging._replace(bigram=bigram_logprob(model, parent[owner], edges.pattern[stack], built_in))
    tails = Ragged((merger + count).astype(np.int32), edges.tails.splits)
    stacks = edges._replace(node=np.arange(count, dtype=np.int32), tails=tails)
    return HostForest(
        np.append(2 * host_forest.level[edges.node], 2 * host_forest.level[node] + 1),
        host_forest.origin[np.append(edges.node, node)],
        order[splits[host_forest.goals]],
        Edges.concat([stacks, merging]),
    )
