"""Operations on runs of values. Every sort is stable, so ties fall the same way on every device."""

import torch
from torch import Tensor

LOWEST = -(1 << 62)
_LOSS_BITS = 41  # Leaves 22 bits of a sort key for the segment.


def counting(size: int, like: Tensor) -> Tensor:
    return torch.arange(size, device=like.device)


def splits_of(lengths: Tensor) -> Tensor:
    """Lengths [R] as splits: int64 [R + 1]."""
    return torch.cat([lengths.new_zeros(1, dtype=torch.int64), lengths.cumsum(0)])


def where_true(mask: Tensor) -> Tensor:
    """The indices at which `mask` [N] is set. Their number goes to the host."""
    return mask.nonzero().squeeze(1)


def spread(lengths: Tensor) -> tuple[Tensor, Tensor]:
    """For rows of these lengths, each value's row and its offset there. Their number goes to the host."""
    rows = torch.repeat_interleave(lengths)
    return rows, counting(len(rows), rows) - (lengths.cumsum(0) - lengths)[rows]


def segment_max(values: Tensor, segment: Tensor, segments: int) -> Tensor:
    return values.new_full((segments,), LOWEST).scatter_reduce_(0, segment, values, "amax")


def segment_sizes(segment: Tensor, segments: int) -> Tensor:
    return segment.new_zeros(segments).index_add_(0, segment, torch.ones_like(segment))


def stable_order(keys: Tensor) -> Tensor:
    return torch.sort(keys, stable=True).indices


def best_first(scores: Tensor, segment: Tensor, segments: int) -> tuple[Tensor, Tensor]:
    """The order by segment and then falling score, and how far each score is below its segment's best."""
    loss = segment_max(scores, segment, segments)[segment] - scores
    return stable_order(segment << _LOSS_BITS | loss.clamp(max=(1 << _LOSS_BITS) - 1)), loss


def run_starts(*keys: Tensor) -> Tensor:
    """Where any of the keys [N] differs from the one before it: bool [N]."""
    starts = torch.zeros_like(keys[0], dtype=torch.bool)
    starts[:1] = True
    for key in keys:
        starts[1:] |= key[1:] != key[:-1]
    return starts


def run_heads(starts: Tensor) -> Tensor:
    """For each position, where its run starts. A sum scans in parallel on any device."""
    run = starts.cumsum(0) - 1
    return torch.zeros_like(run).index_add_(0, run, counting(len(run), run) * starts)[run]


def rank_in_runs(keys: Tensor) -> Tensor:
    """The place of each of the sorted keys [N] among its equals."""
    return counting(len(keys), keys) - run_heads(run_starts(keys))


def unsorted(values: Tensor, order: Tensor) -> Tensor:
    """Undo `values = original[order]`. No index repeats, so the write is deterministic."""
    return torch.empty_like(values).index_copy_(0, order, values)
