"""Leave-one-out estimation (Wuebker et al., 2010): in a pair, a template weighs what the other pairs say.

It needs nothing of a back end's kernels, since they take a weight for each term. Beside numba's, the tensor operations
here would take over half as long again, so each has a fused loop with the same result.
"""

from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from tts_kernels.backend import Backend
from tts_kernels.jit import Array, hot
from tts_kernels.ragged import owners_of, select_rows
from tts_kernels.torch_backend.spans import add_rows
from tts_torch.em.buckets import Bucket, PairCounts, TermWeights, in_corpus_order
from tts_torch.em.pairs import PairBatch
from tts_torch.em.start import Start
from tts_torch.runtime.errors import TtsError, spelt
from tts_torch.runtime.parallel import Processes

_UNSEEN = 0.01  # to the power of a template's target words
# A pair's counts are multiples of this, so that taking one from a small total is exact and leaves no noise.
_QUANTUM = 2.0**-40
_TOTAL, _LEAST, _FACTOR = range(3)


@hot
def _find_firsts(template: Array, term_splits: Array, first: Array, back: Array) -> None:
    """Write how far `back` each term's template first comes in its pair. `first` is int64 [T + 1], all -1."""
    for pair in range(len(term_splits) - 1):
        for term in range(term_splits[pair], term_splits[pair + 1]):
            if first[template[term] + 1] < term_splits[pair]:
                first[template[term] + 1] = term
            back[term] = term - first[template[term] + 1]
    for term in range(len(template)):
        first[template[term] + 1] = -1


def _write_counts(path: Path, back: Array) -> None:
    """Write every byte now, as a full disk would end the process without a word once the file is mapped."""
    try:
        with path.open("wb") as file:
            file.writelines([np.zeros(len(back)).data, back.data])
    except OSError as error:
        advice = f"make room, and go on with {spelt('resume', True)}"
        raise TtsError(f"{path.parent}: cannot write there ({error.strerror}): {advice}") from None


def with_pair_counts(pairs: PairBatch) -> PairBatch:
    """The same pairs, each with room for its counts on the device or the disk that holds it."""
    first, buckets = np.full(pairs._templates + 1, -1, np.int64), []
    for bucket in pairs._buckets:
        template = bucket.loaded().program.template
        back = np.empty(len(template), np.int32)
        _find_firsts(template.cpu().numpy(), bucket.term_splits, first, back)
        if bucket.stored is not None:
            _write_counts(bucket.stored.counts_file, back)
            buckets.append(bucket._replace(stored=bucket.stored._replace(has_counts=True)))
            continue
        empty = torch.as_tensor(back, device=template.device), template.new_zeros(len(back), dtype=torch.float64)
        buckets.append(bucket._replace(pair_counts=PairCounts(*empty)))
    return PairBatch(buckets, pairs._templates)


def _firsts(pair_counts: PairCounts, device: Any) -> Tensor:
    return torch.arange(len(pair_counts.back), device=device) - pair_counts.back.to(device)


@hot
def _gather_uses(back: Array, uses: Array, count: Array) -> None:
    for term in range(len(uses)):
        count[term] = 0
        count[term - back[term]] += uses[term]
    for term in range(len(uses)):
        count[term] = np.rint(count[term] * (1 / _QUANTUM)) * _QUANTUM


def remember(pair_counts: PairCounts, uses: Tensor, backend: Backend) -> Tensor:
    """Keep a batch's expected uses, float64 [U], as its pairs' own counts, and return those."""
    if backend.runs_on_host:
        _gather_uses(pair_counts.back.numpy(), uses.numpy(), pair_counts.uses.numpy())
        return pair_counts.uses
    count = torch.zeros_like(uses)
    add_rows(count, _firsts(pair_counts, uses.device), uses)
    pair_counts.uses.copy_(count.div_(_QUANTUM).round_().mul_(_QUANTUM))
    return count


def unseen_counts(start: Start) -> Array:
    """The count that each template has in any case: float64 [T]. One that starts at zero stays there."""
    table = start.table
    words = table.targets.count_where(table.targets.values >= 0)
    return np.where(start.weights > 0, (_UNSEEN ** np.maximum(words, 1))[table.target], 0.0)


@hot
def _weigh_terms(columns: Array, template: Array, back: Array, in_pair: Array, weights: Array) -> None:
    for term in range(len(template)):
        row = columns[template[term] + 1]
        weights[term] = (max(row[_TOTAL] - in_pair[term - back[term]], 0.0) + row[_LEAST]) * row[_FACTOR]


def left_out(counts: Tensor, unseen: Tensor, scale: Tensor, backend: Backend) -> TermWeights:
    """In each pair, (counts - the pair's own + unseen) * scale. The arguments are float64 [T]."""
    columns = counts.new_ones((len(counts) + 1, 3))  # The first row gives template -1 the weight 1.
    columns[0, _TOTAL], columns[1:, _TOTAL], columns[1:, _LEAST], columns[1:, _FACTOR] = 0, counts, unseen, scale

    def weigh(part: Bucket) -> Any:
        assert part.pair_counts is not None
        if backend.runs_on_host:
            weights = np.empty(len(part.program.template))
            _weigh_terms(
                columns.numpy(),
                part.program.template,
                part.pair_counts.back.numpy(),
                part.pair_counts.uses.numpy(),
                weights,
            )
            return torch.from_numpy(weights).log_().numpy()
        template = torch.as_tensor(part.program.template, device=columns.device)
        total, least, factor = columns.index_select(0, template + 1).unbind(1)
        in_pair = part.pair_counts.uses.to(columns.device).index_select(0, _firsts(part.pair_counts, columns.device))
        return backend.put((total - in_pair).clamp_(min=0).add_(least).mul_(factor).log_())

    return weigh


def saved_counts(pairs: PairBatch, processes: Processes) -> dict[str, Array]:
    """The own counts that are not zero, as a row for each pair of the whole corpus, however it is shared out."""
    parts = []
    for bucket in pairs._buckets:
        count = bucket.counts().uses.cpu().numpy()
        terms = np.flatnonzero(count)
        splits = np.searchsorted(terms, bucket.term_splits)
        offsets = (terms - bucket.term_splits[owners_of(splits)]).astype(np.int32)
        parts.append((bucket.places, np.diff(splits), offsets, count[terms]))
    splits, offsets, counts = in_corpus_order(parts, processes)
    return {"own_splits": splits, "own_terms": offsets, "own_counts": counts}


def restore_counts(pairs: PairBatch, saved: dict[str, Array], processes: Processes) -> None:
    """Give each pair its saved counts. The rows take a pair from each process in turn, while it has any left."""
    shares, earlier = np.array(processes.gather(len(pairs))), np.arange(processes.size) < processes.rank
    for bucket in pairs._buckets:
        rows = np.minimum(bucket.places[:, None] + earlier, shares).sum(axis=1)
        positions, splits = select_rows(saved["own_splits"], rows)
        count = np.zeros(bucket.term_splits[-1])
        count[saved["own_terms"][positions] + bucket.term_splits[owners_of(splits)]] = saved["own_counts"][positions]
        bucket.counts().uses.copy_(torch.from_numpy(count))
