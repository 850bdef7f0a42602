"""Compiled pairs, and their log-likelihood as a differentiable function of the templates' log-weights."""

import operator
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property
from itertools import chain
from typing import Any, NamedTuple, TypeVar

import numpy as np
import torch
from torch import Tensor

from tts_kernels.backend import Backend, map_arrays
from tts_kernels.jit import Array
from tts_kernels.layout import SpanProgram
from tts_kernels.ragged import select_rows, splits_of
from tts_kernels.torch_backend.spans import add_rows
from tts_torch.em.program import Compiler
from tts_torch.runtime.api import public
from tts_torch.runtime.batching import MemoryGuard
from tts_torch.runtime.devices import choose_backend, worker_count
from tts_torch.runtime.errors import TtsError
from tts_torch.runtime.execution import Execution
from tts_torch.runtime.parallel import Processes, ordered_map, thread_count
from tts_torch.runtime.progress import log, progress
from tts_torch.trees.tree import Tree

MAX_EM_WORDS = 250  # on either side; a pair's work grows with the cube of its length
_BUCKET_PAIRS = 2048
_FUSED_PAIRS = 64
_WORTH_A_BATCH = 1 / 16  # of the budget; a smaller batch takes in longer pairs, and pads
_NO_PAIR = Tree([" "], [-1], [" "])
_Result = TypeVar("_Result")


def checked_index(index: Any, size: int, what: str) -> int | slice:
    """Check an index from a script. One out of range raises IndexError, which is how a `for` loop ends."""
    try:
        chosen = range(size)[index]
    except (TypeError, ValueError):
        raise TtsError(f"{what} takes a whole number or a slice as an index, not {index!r:.60}") from None
    except IndexError:
        raise IndexError(f"there are {size:,} {what}, so {operator.index(index)} is out of range") from None
    return index if isinstance(index, slice) else chosen


def checked_vector(values: Any, size: int, name: str) -> Tensor:
    """A tensor, an array or a list, with a number for each template, as a floating-point tensor."""
    if not isinstance(values, Tensor):
        try:
            values = torch.from_numpy(np.array(values).astype(np.float64, casting="same_kind"))
        except (TypeError, ValueError, RuntimeError):
            raise TtsError(f"{name} takes a tensor or an array of numbers, not {values!r:.60}") from None
    if values.shape != (size,):
        raise TtsError(f"{name} needs the shape ({size},), not {tuple(values.shape)}")
    return values if values.is_floating_point() else values.double()


class PairCounts(NamedTuple):
    """For leave-one-out: each pair's expected uses of each template, kept at the pair's first term with it."""

    back: Tensor  # int32 [U], how many terms earlier that first one is
    uses: Tensor  # float64 [U], 0 at later terms


class Bucket(NamedTuple):
    """Pairs in order of length. Their sizes stay on the host, so that cutting a batch never waits."""

    program: Any  # a SpanProgram of tensors, or None if it is `stored`
    places: Array  # int64 [B], where each pair is in its PairBatch
    lengths: Array  # int32 [B]
    chart_splits: Array  # int64 [B + 1]
    term_splits: Array  # int64 [B + 1]
    stored: Callable[[], SpanProgram] | None = None  # reads it from the disk
    pair_counts: PairCounts | None = None

    def loaded(self) -> "Bucket":
        return self if self.stored is None else self._replace(program=self.stored(), stored=None)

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
        places, pair_counts = (
            self.places[start:end],
            self.pair_counts and PairCounts(*(terms[low:high] for terms in self.pair_counts)),
        )
        return Bucket(
            program, places, self.lengths[start:end], chart_splits - first, term_splits - low, pair_counts=pair_counts
        )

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


def _joined(buckets: Sequence[Bucket]) -> Bucket:
    def splits(parts: Sequence[Tensor]) -> Tensor:
        return torch.cat([parts[0][:1], torch.cat([part.diff() for part in parts]).cumsum(0)])

    programs, places, lengths, charts, terms, *_ = zip(*buckets)
    fields = zip(SpanProgram._fields, zip(*programs))
    program = SpanProgram(*(splits(parts) if name.endswith("splits") else torch.cat(parts) for name, parts in fields))
    chart_splits, term_splits = (
        splits_of(np.concatenate([np.diff(part) for part in parts])) for parts in (charts, terms)
    )
    return Bucket(program, np.concatenate(places), np.concatenate(lengths), chart_splits, term_splits)


class PairBatch:
    """(tree, target) pairs compiled against one set of templates. `Templates.compile` makes one.

    It is also a data set of single pairs: `DataLoader(pairs, batch_size=32, collate_fn=PairBatch.collate)`.
    """

    def __init__(self, buckets: Sequence[Bucket], templates: int) -> None:
        self._buckets, self._templates = list(buckets), templates

    def __len__(self) -> int:
        return sum(len(bucket.places) for bucket in self._buckets)

    @cached_property
    def _whereabouts(self) -> list[tuple[Bucket, int]]:
        rows = [(place, bucket, row) for bucket in self._buckets for row, place in enumerate(bucket.places.tolist())]
        return [entry[1:] for entry in sorted(rows, key=lambda entry: entry[0])]

    def __getitem__(self, index: int | slice) -> "PairBatch":
        chosen = self._whereabouts[checked_index(index, len(self), "pairs")]
        return _gathered(chosen if isinstance(chosen, list) else [chosen], self._templates)

    @staticmethod
    def collate(batches: Sequence["PairBatch"]) -> "PairBatch":
        """Join batches into one, as a DataLoader's `collate_fn`.

        Args:
            batches: One or more, all compiled against the same templates.

        Returns:
            Their pairs, in order.

        Raises:
            TtsError: If there are none, or their templates differ.
        """
        parts = list(batches) if isinstance(batches, Iterable) else []
        if not parts or not all(isinstance(part, PairBatch) for part in parts):
            raise TtsError("collate takes a list of one or more PairBatch")
        if len({part._templates for part in parts}) > 1:
            raise TtsError("the batches were compiled against different templates")
        return _gathered([pair for part in parts for pair in part._whereabouts], parts[0]._templates)

    def _moved(self, move: Callable[[Tensor], Tensor]) -> "PairBatch":
        return PairBatch(
            [bucket._replace(program=map_arrays(move, bucket.program)) for bucket in self._buckets], self._templates
        )

    def to(self, device: torch.device | str, non_blocking: bool = False) -> "PairBatch":
        """Copy the pairs to a device.

        Args:
            device: As `torch.Tensor.to` takes it.
            non_blocking: Whether a copy from pinned memory may return before it has finished.

        Returns:
            The same pairs on that device.
        """
        return self._moved(lambda tensor: tensor.to(device, non_blocking=non_blocking))

    def _resident(self, backend: Backend) -> "PairBatch":
        """The same pairs, with as many on the back end's device as fit in one batch's budget."""
        if backend.device == "cpu":
            return self
        buckets, room = [], backend.budget()
        for bucket in self._buckets:
            loaded = bucket.loaded() if room >= 0 else bucket
            room -= sum(tensor.nbytes for tensor in loaded.program or () if str(tensor.device) != backend.device)
            buckets.append(loaded._replace(program=backend.put(loaded.program)) if room >= 0 else bucket)
        return PairBatch(buckets, self._templates)

    def pin_memory(self) -> "PairBatch":
        """Copy the pairs to page-locked memory, as a DataLoader does with `pin_memory=True`.

        Returns:
            The same pairs, ready for a quick copy to a GPU.
        """
        return self._moved(Tensor.pin_memory)

    @public
    def log_likelihood(self, log_weights: Tensor, *, backend: str = "auto") -> Tensor:
        """Each pair's log of the summed weights of its derivations. Its gradient is the templates' expected counts.

        Args:
            log_weights: Each template's log-weight: floating point, [T]. The work runs on its device, in float64.
            backend: `numba`, `warp`, `torch`, or `auto` for `numba` on a CPU and `warp` on a GPU.

        Returns:
            A tensor [pairs] of the same dtype. A pair with no derivation gives -inf and no gradient.

        Raises:
            TtsError: If the shape is wrong, or the back end cannot run on that device.
        """
        log_weights = checked_vector(log_weights, self._templates, "log_weights")
        return _LogLikelihood.apply(log_weights, self, choose_backend(log_weights.device, backend))


def _gathered(rows: Sequence[tuple[Bucket, int]], templates: int) -> PairBatch:
    pairs = [bucket.rows(row, row + 1)._replace(places=np.array([place])) for place, (bucket, row) in enumerate(rows)]
    return PairBatch([_joined(sorted(pairs, key=lambda pair: pair.lengths[0]))] if len(pairs) > 1 else pairs, templates)


TermWeights = Callable[[Bucket], Any]  # gives a batch's log-weights on its back end: float64 [U]


def by_template(log_weights: Tensor, backend: Backend) -> TermWeights:
    """The same weights in every pair. `log_weights` is float64 [T]."""
    weights = backend.put(torch.cat([log_weights, log_weights.new_zeros(1)]))  # Template -1 has the weight 1.
    return lambda part: weights[part.program.template]


def each_batch(
    pairs: PairBatch, kernel: Callable[[SpanProgram, Any], _Result], weigh: TermWeights, on: Execution, label: str
) -> Iterator[tuple[Bucket, _Result]]:
    """Run a kernel on every batch, in a fixed order."""
    backend, guard = on.backend, MemoryGuard(on.backend)

    def run(job: tuple[Bucket, range]) -> list[tuple[Bucket, _Result]]:
        def attempt(rows: Sequence[int]) -> tuple[Bucket, _Result]:
            part = job[0].rows(rows[0], rows[-1] + 1)
            part = part._replace(program=backend.put(part.program))
            return part, kernel(part.program, weigh(part))

        return guard.run(attempt, job[1])

    batches = [list(bucket.batches(backend)) for bucket in pairs._buckets]
    jobs = ((bucket, rows) for bucket, cuts in zip(map(Bucket.loaded, pairs._buckets), batches) for rows in cuts)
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


class _LogLikelihood(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, log_weights: Tensor, pairs: PairBatch, backend: Backend) -> Tensor:
        exact = log_weights.detach().double()
        weigh = by_template(exact, backend)
        context.results = list(each_batch(pairs, backend.posteriors, weigh, Execution(backend), "inside-outside"))
        context.templates, totals = len(exact), exact.new_empty(len(pairs))
        for part, result in context.results:
            places, values = (
                torch.as_tensor(array, device=exact.device) for array in (part.places, result.log_likelihood)
            )
            totals[places] = values
        return totals.to(log_weights.dtype)

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(context: Any, gradient: Tensor) -> tuple[Tensor, None, None]:
        counts = gradient.new_zeros(context.templates + 1, dtype=torch.float64)
        for part, result in context.results:
            owners = np.repeat(part.places, np.diff(part.term_splits))
            owner, uses = (torch.as_tensor(array, device=counts.device) for array in (owners, result.uses))
            add_uses(counts, part.program.template, torch.where(uses > 0, uses * gradient[owner], 0.0))
        return counts[1:].to(gradient.dtype), None, None


def fits_em(tree: Tree, target: Sequence[str]) -> bool:
    return max(len(tree.words), len(target)) <= MAX_EM_WORDS


def compile_pairs(
    compiler: Compiler, trees: Sequence[Tree | None], targets: Sequence[Sequence[str]], threads: int | None = None
) -> PairBatch:
    """Compile pairs in buckets by length. A failed parse, or a pair that is too long, gets no derivation."""
    pairs = [(tree or _NO_PAIR, target) for tree, target in zip(trees, targets)]
    too_long = [at for at, pair in enumerate(pairs) if not fits_em(*pair)]
    if too_long:
        log.warning("%d pairs have more than %d words on a side, so EM leaves them out", len(too_long), MAX_EM_WORDS)
    for at in too_long:
        pairs[at] = _NO_PAIR, []
    order = np.argsort([len(target) for _, target in pairs], kind="stable")

    def bucket(places: Array) -> Bucket:
        program = compiler.compile(*zip(*(pairs[place] for place in places.tolist())))
        tensors = map_arrays(torch.from_numpy, program)
        return Bucket(tensors, places, program.lengths, program.chart_splits, program.term_splits[program.chart_splits])

    chunks = [order[start : start + _BUCKET_PAIRS] for start in range(0, len(order), _BUCKET_PAIRS)]
    buckets = progress(ordered_map(bucket, chunks, thread_count(threads)), "compiling", len(chunks), "buckets")
    return PairBatch(list(buckets), compiler.templates)
