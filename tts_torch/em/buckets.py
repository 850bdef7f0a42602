"""Compiled pairs in buckets by length, and running a kernel over them in batches."""

from collections.abc import Callable, Iterator, Sequence
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np
import torch
from torch import Tensor

from tts_kernels.backend import Backend, map_arrays
from tts_kernels.jit import Array
from tts_kernels.layout import SpanProgram
from tts_kernels.ragged import select_rows, splits_of
from tts_kernels.torch_backend.spans import add_rows
from tts_torch.em.program import SOURCE_WORDS, Sites
from tts_torch.runtime.batching import MemoryGuard
from tts_torch.runtime.devices import worker_count
from tts_torch.runtime.execution import Execution
from tts_torch.runtime.parallel import Processes, ordered_map
from tts_torch.runtime.progress import progress

_FUSED_PAIRS = 64
_PAIR_COUNT_BYTES = 12  # for each term
_WORTH_A_BATCH = 1 / 16  # of the budget; a smaller batch takes in longer pairs, and pads
_Result = TypeVar("_Result")


class PairCounts(NamedTuple):
    """For leave-one-out: each pair's expected uses of each template, kept at the pair's first term with it."""

    back: Tensor  # int32 [U], how many terms earlier that first one is
    uses: Tensor  # float64 [U], 0 at later terms


class Stored(NamedTuple):
    """Where a bucket is on the disk."""

    read: Callable[[], SpanProgram]
    counts_file: Path  # for its PairCounts, if it is given any: the uses and then `back`
    has_counts: bool = False


class Bucket(NamedTuple):
    """Pairs in order of length. Their sizes stay on the host, so that cutting a batch never waits."""

    program: Any  # a SpanProgram of tensors, or None if it is `stored`
    places: Array  # int64 [B], where each pair is in its PairBatch
    lengths: Array  # int32 [B]
    chart_splits: Array  # int64 [B + 1]
    term_splits: Array  # int64 [B + 1]
    stored: Stored | None = None
    pair_counts: PairCounts | None = None
    # Only a script's pairs have these, as EM does not need them.
    sites: Any = None  # Sites, of tensors
    site_splits: Any = None  # int64 [B + 1, 2], where each pair's uses and source words start

    @staticmethod
    def of(program: SpanProgram, places: Array) -> "Bucket":
        """A bucket for a program of NumPy's arrays."""
        tensors = map_arrays(torch.from_numpy, program)
        return Bucket(tensors, places, program.lengths, program.chart_splits, program.term_splits[program.chart_splits])

    def loaded(self) -> "Bucket":
        if self.stored is None:
            return self
        pair_counts = self.counts() if self.stored.has_counts else None
        return self._replace(program=self.stored.read(), stored=None, pair_counts=pair_counts)

    def counts(self) -> PairCounts:
        """Give the pairs' counts for leave-one-out. Those on the disk are mapped, so a change to them is kept there."""
        if self.stored is None:
            assert self.pair_counts is not None
            return self.pair_counts
        terms = int(self.term_splits[-1])
        data = np.memmap(self.stored.counts_file, mode="r+") if terms else np.empty(0, np.uint8)
        uses, back = np.split(np.asarray(data), [8 * terms])
        return PairCounts(torch.from_numpy(back.view(np.int32)), torch.from_numpy(uses.view(np.float64)))

    def nbytes(self, *, leave_one_out: bool) -> int:
        """What a loaded bucket takes in memory, with the counts that leave-one-out would add."""
        counts = _PAIR_COUNT_BYTES * int(self.term_splits[-1]) if leave_one_out else 0
        return sum(tensor.nbytes for tensor in self.program) + counts

    def rows(self, start: int, end: int) -> "Bucket":
        chart_splits, term_splits = self.chart_splits[start : end + 1], self.term_splits[start : end + 1]
        (first, last), (low, high) = chart_splits[[0, -1]].tolist(), term_splits[[0, -1]].tolist()
        whole = self.program
        program = SpanProgram(
            whole.lengths[start:end],
            whole.chart_splits[start : end + 1] - first,
            whole.factors[first:last],
            whole.level[first:last],
            whole.term_splits[first : last + 1] - low,
            whole.source[low:high],
            whole.template[low:high],
        )
        part = Bucket(program, self.places[start:end], self.lengths[start:end], chart_splits - first, term_splits - low)
        if self.pair_counts is not None:
            part = part._replace(pair_counts=PairCounts(*(terms[low:high] for terms in self.pair_counts)))
        if self.sites is None:
            return part
        splits = self.site_splits[start : end + 1]
        words = self.sites.words[splits[0, SOURCE_WORDS] : splits[-1, SOURCE_WORDS]]
        sites = Sites(self.sites.use[low:high], self.sites.spans[first:last], words)
        return part._replace(sites=sites, site_splits=splits - splits[0])

    def moved(self, move: Callable[[Tensor], Tensor]) -> "Bucket":
        return self._replace(program=map_arrays(move, self.program), sites=self.sites and map_arrays(move, self.sites))

    def of_terms(self, values: Tensor) -> Tensor:
        """Give each term its pair's value, from a tensor with one for each pair of the PairBatch: [U]."""
        places, sizes = (torch.as_tensor(row, device=values.device) for row in (self.places, np.diff(self.term_splits)))
        return values[places].repeat_interleave(sizes, output_size=int(self.term_splits[-1]))

    def term_uses(self, use_splits: Tensor) -> Tensor:
        """Each term's use in the PairBatch, counted from 1, or 0 for a term with no template: int64 [U]."""
        use = self.sites.use.to(use_splits.device)
        return self.of_terms(use_splits).add_(use).mul_(use > 0)

    def batches(self, backend: Backend) -> Iterator[range]:
        if backend.runs_on_host:
            pairs = range(len(self.places))
            yield from (pairs[start : start + _FUSED_PAIRS] for start in pairs[::_FUSED_PAIRS])
            return
        start, budget = 0, backend.budget()
        while start < len(self.places):
            charts, sizes = self.chart_splits[start + 1 :] - self.chart_splits[start], self.lengths[start:] + 1
            cost = charts * backend.chart_bytes(sizes.astype(np.int64))
            fits = cost <= budget
            if backend.pads_charts:
                fits &= (cost <= budget * _WORTH_A_BATCH) | (sizes <= sizes[0] * 1.1)
            end = start + max(int(fits.sum()), 1)
            yield range(start, end)
            start = end


def joined(buckets: Sequence[Bucket]) -> Bucket:
    """Join some of a script's pairs, which are in order of length."""

    def splits(parts: Sequence[Tensor]) -> Tensor:
        return torch.cat([parts[0][:1], torch.cat([part.diff() for part in parts]).cumsum(0)])

    programs, places, lengths, charts, terms, *_ = zip(*buckets)
    fields = zip(SpanProgram._fields, zip(*programs))
    program = SpanProgram(*(splits(parts) if name.endswith("splits") else torch.cat(parts) for name, parts in fields))
    chart_splits, term_splits = (
        splits_of(np.concatenate([np.diff(part) for part in parts])) for parts in (charts, terms)
    )
    whole = Bucket(program, np.concatenate(places), np.concatenate(lengths), chart_splits, term_splits)
    sites = Sites(*map(torch.cat, zip(*(bucket.sites for bucket in buckets))))
    sizes = np.concatenate([np.zeros((1, 2), np.int64), *(np.diff(bucket.site_splits, axis=0) for bucket in buckets)])
    return whole._replace(sites=sites, site_splits=sizes.cumsum(axis=0))


TermWeights = Callable[[Bucket], Any]  # gives a batch's log-weights on its back end: float64 [U]


def by_template(log_weights: Tensor, backend: Backend) -> TermWeights:
    """The same weights in every pair. `log_weights` is float64 [T]."""
    weights = backend.put(torch.cat([log_weights, log_weights.new_zeros(1)]))  # Template -1 has the weight 1.
    return lambda part: weights[part.program.template]


def each_batch(
    buckets: Sequence[Bucket], work: Callable[[Bucket], _Result], on: Execution, label: str
) -> Iterator[tuple[Bucket, _Result]]:
    """Do some work on every batch, whose program is on the back end by then, in a fixed order."""
    backend, guard = on.backend, MemoryGuard(on.backend)

    def run(job: tuple[Bucket, range]) -> list[tuple[Bucket, _Result]]:
        def attempt(rows: Sequence[int]) -> tuple[Bucket, _Result]:
            part = job[0].rows(rows[0], rows[-1] + 1)
            part = part._replace(program=backend.put(part.program))
            return part, work(part)

        return guard.run(attempt, job[1])

    batches = [list(bucket.batches(backend)) for bucket in buckets]
    jobs = ((bucket, rows) for bucket, cuts in zip(map(Bucket.loaded, buckets), batches) for rows in cuts)
    results = ordered_map(backend.on_this_stream(run), jobs, worker_count(backend, on.threads))
    return chain.from_iterable(progress(results, label, sum(map(len, batches)), "batches"))


def in_corpus_order(parts: Sequence[Sequence[Array]], processes: Processes) -> list[Array]:
    """Gather a row for each pair from processes that each hold every n-th pair, and return the splits and columns.

    A part has some pairs' places in this process, the sizes of their rows, and the columns.
    """
    shares = enumerate(processes.gather(parts))
    placed = [(places * processes.size + rank, *rest) for rank, share in shares for places, *rest in share]
    places, sizes, *columns = map(np.concatenate, zip(*placed))
    positions, splits = select_rows(splits_of(sizes), np.argsort(places))
    return [splits, *(column[positions] for column in columns)]


def add_uses(counts: Tensor, template: Any, uses: Any) -> None:
    """Add each term's uses to its template's count. `counts` is float64 [T + 1], and starts with template -1."""
    index, values = (torch.as_tensor(array, device=counts.device) for array in (template, uses))
    add_rows(counts, index.long() + 1, values)
