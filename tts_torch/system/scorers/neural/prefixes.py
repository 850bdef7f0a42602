"""Scoring each source's candidates as a trie, so that the source and each common prefix are computed once."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from tts_kernels.jit import Array
from tts_kernels.ragged import Ragged, group_by, owners_of, select_rows, splits_of
from tts_torch.system.scorers.neural.network import Network, Padded, along_rows
from tts_torch.system.scorers.neural.subwords import BOUNDARY

_BATCH_SUBWORDS = 20_000  # of sources and candidates
_SOFTMAX_ROWS = 512  # Their logits stay in the cache.


class Tries(NamedTuple):
    """The prefixes of B sources' candidates. Each source has up to N, whose places are indices in [B * N]."""

    last: Array  # int64 [B, N], the subword that ends the prefix
    levels: list[tuple[Array, Array]]  # by length: the prefixes' places, and their parents' indices in the level before
    before: Array  # int64 [H, T], the place of the prefix before each subword of each candidate


def tries_of(candidates: Padded, splits: Array) -> Tries:
    """Make each source's trie. `splits` shares the candidates, which are on the CPU, among the sources."""
    previous, is_real = candidates.previous().numpy(), candidates.is_real.numpy()
    owner, index = owners_of(splits), owners_of(splits).astype(np.int64)
    before, owners, subwords, parents, count = np.zeros_like(previous), [], [], [], 0
    for depth in range(previous.shape[1]):
        rows = np.flatnonzero(is_real[:, depth])
        keys, first, found = np.unique(index[rows] << 32 | previous[rows, depth], True, True)
        index[rows], before[rows, depth], count = found, count + found, count + len(keys)
        owners.append(owner[rows[first]])
        subwords.append(keys & 0xFFFFFFFF)
        parents.append(keys >> 32)
    order, node_splits = group_by(np.concatenate(owners), len(splits) - 1)
    sizes = np.diff(node_splits)
    places = np.empty(count, np.int64)
    places[order] = np.flatnonzero(np.arange(sizes.max()) < sizes[:, None])
    last = np.full((len(sizes), sizes.max()), BOUNDARY)
    last.flat[places] = np.concatenate(subwords)
    by_level = np.split(places, splits_of(list(map(len, parents)))[1:-1])
    return Tries(last, list(zip(by_level, parents)), places[before])


def _down_the_tries(levels: list[tuple[Tensor, Tensor]], lstm: nn.LSTM, inputs: Tensor) -> Tensor:
    flat, state = inputs.flatten(0, 1), None
    outputs = torch.zeros_like(flat)
    for places, parents in levels:
        found, state = lstm(flat[places, None], state and (state[0][:, parents], state[1][:, parents]))
        outputs[places] = found[:, 0]
    return outputs.view_as(inputs)


def _score_batch(network: Network, sources: Ragged, candidates: Ragged, splits: Array) -> Array:
    device, padded = network.output_bias.device, Padded.of(candidates, "cpu")
    on_device = partial(torch.as_tensor, device=device)
    tries, is_real = tries_of(padded, splits), padded.is_real.numpy()
    levels = [(on_device(places), on_device(parents)) for places, parents in tries.levels]
    recurrence = along_rows if sources.rows == candidates.rows else partial(_down_the_tries, levels)
    states = network.decode(network.encoder(Padded.of(sources, device)), on_device(tries.last), recurrence)

    used, node = np.unique(tries.before[is_real], return_inverse=True)
    order, node_splits = group_by(node, len(used))
    states, wanted = states.flatten(0, 1)[on_device(used)], on_device(padded.subwords.numpy()[is_real][order])
    rows, found = on_device(node[order]), []
    for start in range(0, len(used), _SOFTMAX_ROWS):
        block = slice(node_splits[start], node_splits[min(start + _SOFTMAX_ROWS, len(used))])
        table = network.logits(states[start : start + _SOFTMAX_ROWS]).log_softmax(dim=1)
        found.append(table[rows[block] - start, wanted[block]])
    return np.bincount(np.nonzero(is_real)[0][order], torch.cat(found).cpu().numpy(), candidates.rows)


def _batches(sources: Ragged, candidates: Ragged, splits: Array) -> Iterator[Array]:
    """Group sources of like size, without those that have no candidate."""
    sizes = np.diff(candidates.splits[splits]) + np.diff(splits) + sources.lengths
    order = np.argsort(sizes, kind="stable")
    order = order[np.diff(splits)[order] > 0]
    batch = np.cumsum(sizes[order]) // _BATCH_SUBWORDS
    return (rows for rows in np.split(order, np.flatnonzero(np.diff(batch)) + 1) if len(rows))


@contextmanager
def full_precision(device: torch.device) -> Iterator[None]:
    """Turn off gradients, a caller's autocast and cuDNN's TF32. The last two would keep only three digits."""
    had_cudnn, torch.backends.cudnn.enabled = torch.backends.cudnn.enabled, False
    try:
        with torch.no_grad(), torch.autocast(device.type, enabled=False):
            yield
    finally:
        torch.backends.cudnn.enabled = had_cudnn


def log_probabilities(network: Network, sources: Ragged, candidates: Ragged, splits: Array) -> Array:
    """Score candidates that `splits` shares among the sources: float64 [H], natural logarithms."""
    totals = np.zeros(candidates.rows)
    with full_precision(network.output_bias.device):
        for rows in _batches(sources, candidates, splits):
            members, member_splits = select_rows(splits, rows)
            totals[members] = _score_batch(network, sources.take(rows), candidates.take(members), member_splits)
    return totals
