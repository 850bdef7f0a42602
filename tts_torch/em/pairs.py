"""Compiled pairs as a script sees them: a data set, with its uses and its log-likelihood."""

import operator
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import torch
from torch import Tensor

from tts_kernels.backend import Backend, map_arrays
from tts_kernels.jit import Array
from tts_kernels.ragged import splits_of
from tts_torch.em.buckets import Bucket, joined
from tts_torch.em.likelihood import InsideOutside, Scores
from tts_torch.em.program import MAX_EM_WORDS, NO_TREE, SOURCE_WORDS, USES, Compiler, concatenated, fits_em
from tts_torch.em.saving import load_pairs, save_pairs
from tts_torch.runtime.api import public
from tts_torch.runtime.argument_types import PathLike
from tts_torch.runtime.devices import choose_backend
from tts_torch.runtime.errors import TtsError
from tts_torch.runtime.execution import Execution
from tts_torch.runtime.parallel import ordered_map, thread_count
from tts_torch.runtime.progress import log, progress
from tts_torch.trees.tree import Tree

_BUCKET_PAIRS = 2048
_PART_PAIRS = 64


def checked_index(index: Any, size: int, what: str) -> int | Sequence[int]:
    """The row or rows that a script's index means. One out of range raises IndexError, which ends a `for` loop."""
    chosen = index.tolist() if isinstance(index, Tensor | np.ndarray) else index
    if isinstance(chosen, list) and chosen and all(isinstance(row, bool | np.bool_) for row in chosen):
        if len(chosen) != size:
            raise IndexError(f"there are {size:,} {what}, but the mask has {len(chosen):,} entries")
        return np.flatnonzero(chosen).tolist()
    try:
        return [range(size)[operator.index(row)] for row in chosen] if isinstance(chosen, list) else range(size)[chosen]
    except (TypeError, ValueError):
        wanted = "a whole number or a slice as an index, or a row of whole numbers or of booleans"
        raise TtsError(f"{what} takes {wanted}, not {index!r:.60}") from None
    except IndexError:
        raise IndexError(f"there are {size:,} {what}, so {chosen!r:.60} is out of range") from None


def checked_vector(values: Any, size: int, name: str) -> Tensor:
    """A tensor, an array or a list of `size` real numbers, as a floating-point tensor."""
    if not isinstance(values, Tensor):
        try:
            values = torch.from_numpy(np.array(values).astype(np.float64, casting="same_kind"))
        except (TypeError, ValueError, RuntimeError):
            raise TtsError(f"{name} takes a tensor or an array of numbers, not {values!r:.60}") from None
    if values.is_complex():
        raise TtsError(f"{name} takes real numbers, not {values.dtype}")
    if values.shape != (size,):
        raise TtsError(f"{name} needs the shape ({size},), not {tuple(values.shape)}")
    return values if values.is_floating_point() else values.double()


def checked_weights(weights: Any, size: int) -> Array:
    """A script's weights, which are not logarithms, as a copy on the host: float64 [T]."""
    values = checked_vector(weights, size, "weights").detach().cpu().double().numpy().copy()
    for row in np.flatnonzero(~(np.isfinite(values) & (values >= 0)))[:1]:
        advice = ": for log-weights, give their exp()" if values[row] < 0 else ""
        raise TtsError(f"weights[{row}] is {values[row]:g}, but a weight is finite and not negative{advice}")
    return values


def script_threads(threads: int | None) -> int:
    """How many threads a script's call takes: no more than torch does, unless it is told."""
    return min(torch.get_num_threads(), thread_count(None)) if threads is None else thread_count(threads)


@contextmanager
def _plain_tensors() -> Iterator[None]:
    """Make tensors that kernels can read and later calls can use, even inside torch.func or inference mode."""
    with torch._C._DisableFuncTorch(), torch.inference_mode(False):
        yield


@dataclass(frozen=True, eq=False)
class Uses:
    """Each place where a template fits a pair: its pattern matches a node, and the target has its words.

    They are in the order of the pairs, and a node's come after its children's. Each attribute is int64 [uses].

    Attributes:
        pair: The pair's place in its batch.
        template: The template's number.
        start: The first source word under the node.
        end: The source word after the last.
    """

    pair: Tensor
    template: Tensor
    start: Tensor
    end: Tensor

    def __len__(self) -> int:
        return len(self.pair)


class PairBatch:
    """(tree, target) pairs compiled against one set of templates. `Templates.compile` makes one.

    It is also a data set of single pairs: `DataLoader(pairs, batch_size=32, collate_fn=PairBatch.collate)`. An index is
    a number, a slice, or a list or tensor of numbers or of booleans.
    """

    def __init__(self, buckets: Sequence[Bucket], templates: int, checksum: int = 0) -> None:
        self._buckets, self._templates, self._checksum = list(buckets), templates, checksum

    def __len__(self) -> int:
        return sum(len(bucket.places) for bucket in self._buckets)

    @cached_property
    def _whereabouts(self) -> list[tuple[Bucket, int]]:
        rows = [(place, bucket, row) for bucket in self._buckets for row, place in enumerate(bucket.places.tolist())]
        return [entry[1:] for entry in sorted(rows, key=lambda entry: entry[0])]

    def __getitem__(self, index: int | slice | Sequence[int] | Tensor) -> "PairBatch":
        rows = checked_index(index, len(self), "pairs")
        return self._gathered([self._whereabouts[row] for row in ([rows] if isinstance(rows, int) else rows)])

    @_plain_tensors()
    def _gathered(self, rows: Sequence[tuple[Bucket, int]]) -> "PairBatch":
        pairs = [bucket.rows(row, row + 1)._replace(places=np.array([at])) for at, (bucket, row) in enumerate(rows)]
        buckets = [joined(sorted(pairs, key=lambda pair: pair.lengths[0]))] if len(pairs) > 1 else pairs
        return PairBatch(buckets, self._templates, self._checksum)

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
        if len({(part._templates, part._checksum) for part in parts}) > 1:
            raise TtsError("the batches were compiled against different templates")
        return parts[0]._gathered([pair for part in parts for pair in part._whereabouts])

    @_plain_tensors()
    def _moved(self, move: Callable[[Tensor], Tensor]) -> "PairBatch":
        return PairBatch([bucket.moved(move) for bucket in self._buckets], self._templates, self._checksum)

    def to(self, device: torch.device | str, non_blocking: bool = False) -> "PairBatch":
        """Copy the pairs to a device.

        Args:
            device: As `torch.Tensor.to` takes it.
            non_blocking: Whether a copy from pinned memory may return before it has finished.

        Returns:
            The same pairs on that device.
        """
        return self._moved(lambda tensor: tensor.to(device, non_blocking=non_blocking))

    def _resident(self, backend: Backend, *, leave_one_out: bool = False) -> "PairBatch":
        """The same pairs, with as many on the back end's device as fit in one batch's budget."""
        if backend.device == "cpu":
            return self
        buckets, room = [], backend.budget()
        for bucket in self._buckets:
            loaded = bucket.loaded() if room >= 0 else bucket
            if loaded.program is not None and str(loaded.program.template.device) != backend.device:
                room -= loaded.nbytes(leave_one_out=leave_one_out)
            buckets.append(loaded._replace(program=backend.put(loaded.program)) if room >= 0 else bucket)
        return PairBatch(buckets, self._templates)

    def pin_memory(self) -> "PairBatch":
        """Copy the pairs to page-locked memory, as a DataLoader does with `pin_memory=True`.

        Returns:
            The same pairs, ready for a quick copy to a GPU.
        """
        return self._moved(Tensor.pin_memory)

    @public
    def save(self, path: PathLike, *, force: bool = False) -> None:
        """Save the pairs to a folder, with no pickle in it.

        Args:
            path: The folder.
            force: Whether to replace pairs that are there.

        Raises:
            TtsError: If the folder is taken or cannot be written.
        """
        save_pairs(path, self._buckets, self._templates, self._checksum, force)

    @staticmethod
    @public
    def load(path: PathLike) -> "PairBatch":
        """Open pairs that `save` wrote.

        Args:
            path: The folder.

        Returns:
            The pairs, on the CPU, for the templates that they were compiled against.

        Raises:
            TtsError: If the folder is missing or damaged.
        """
        return PairBatch(*load_pairs(path))

    @property
    def _device(self) -> torch.device:
        return self._buckets[0].program.template.device if self._buckets else torch.device("cpu")

    @cached_property
    def _sizes(self) -> Array:
        """Each pair's uses, source words and target words: int64 [pairs, 3]."""
        sizes = np.empty((len(self), 3), np.int64)
        for bucket in self._buckets:
            sizes[bucket.places] = np.column_stack([np.diff(bucket.site_splits, axis=0), bucket.lengths])
        return sizes

    @cached_property
    @_plain_tensors()
    def uses(self) -> Uses:
        """The places where templates fit these pairs, on the pairs' device."""
        counts, device = self._sizes[:, USES], self._device
        splits, total = torch.as_tensor(splits_of(counts), device=device), int(counts.sum())
        columns = splits.new_empty((3, total + 1))
        for bucket in self._buckets:
            program, use = bucket.program, bucket.term_uses(splits)
            spans = bucket.sites.spans.repeat_interleave(program.term_splits.diff(), 0, output_size=len(use))
            for column, values in zip(columns, (program.template, *spans.unbind(1))):
                column.scatter_(0, use, values.long())  # The terms of one use all write the same.
        return Uses(torch.repeat_interleave(splits.diff(), output_size=total), *columns[:, 1:])

    @cached_property
    @_plain_tensors()
    def source(self) -> Tensor:
        """The source words, as ids in `TemplateIds.source_vocabulary`, on the pairs' device: int64 [pairs, longest].

        Padding is 0, and so is a word that the vocabulary lacks.
        """
        longest, device = int(self._sizes[:, SOURCE_WORDS].max(initial=0)), self._device
        ids = torch.zeros((len(self), longest), dtype=torch.int64, device=device)
        for bucket in self._buckets:
            rows, columns = np.nonzero(np.arange(longest) < self._sizes[bucket.places, SOURCE_WORDS, None])
            places = tuple(torch.as_tensor(index, device=device) for index in (bucket.places[rows], columns))
            ids[places] = bucket.sites.words.long() + 1
        return ids

    def _inside_outside(self, log_weights: Any, scores: Any, backend: str, threads: int | None) -> InsideOutside:
        """Check a script's arguments, and run the passes on their device."""
        counts = self._sizes[:, USES]
        if scores is not None:
            scores = checked_vector(scores, int(counts.sum()), "scores")
        if scores is None or log_weights is not None:
            log_weights = checked_vector(log_weights, self._templates, "log_weights")
        given = Scores(log_weights, scores)
        execution = Execution(choose_backend(given.device, backend), script_threads(threads))
        return InsideOutside(self._buckets, splits_of(counts), given, execution)

    @public
    def log_likelihood(
        self,
        log_weights: Tensor | None = None,
        *,
        scores: Tensor | None = None,
        backend: str = "auto",
        threads: int | None = None,
    ) -> Tensor:
        """Each pair's log of the summed weights of its derivations, as a differentiable function.

        A use's log-weight is its template's plus its score. The gradient is the templates' expected counts, and the
        marginals of the uses. The work runs on the arguments' device, in float64. A second derivative is refused.

        Args:
            log_weights: Each template's log-weight: floating point, [T]. With `scores`, it may be left out.
            scores: A score for each of `uses`: floating point, [uses]. With -inf, a use is ruled out.
            backend: `numba`, `warp`, `torch`, or `auto` for `numba` on a CPU and `warp` on a GPU.
            threads: How many threads to use. The default follows `torch.get_num_threads`.

        Returns:
            A tensor [pairs] of the same dtype, or at least float32 under autocast. A pair with no derivation gives -inf
            and no gradient.

        Raises:
            TtsError: If a shape is wrong, a value is NaN or +inf, or the back end cannot run on that device.
        """
        return self._inside_outside(log_weights, scores, backend, threads).log_likelihood()


def _cut(places: Array, size: int) -> list[Array]:
    return [places[start : start + size] for start in range(0, len(places), size)]


def compile_pairs(
    compiler: Compiler,
    trees: Sequence[Tree | None],
    targets: Sequence[Sequence[str]],
    threads: int | None = None,
    *,
    checksum: int | None = None,
) -> PairBatch:
    """Compile pairs in buckets by length. A failed parse, or a pair that is too long, gets no derivation.

    Pairs for a script are given their templates' `checksum`, and only they keep their sites.
    """
    pairs = [(tree or NO_TREE, target) for tree, target in zip(trees, targets)]
    too_long = [at for at, pair in enumerate(pairs) if not fits_em(*pair)]
    if too_long:
        log.warning("%d pairs have more than %d words on a side, so EM leaves them out", len(too_long), MAX_EM_WORDS)
    for at in too_long:
        pairs[at] = NO_TREE, []
    order = np.argsort([len(target) for _, target in pairs], kind="stable")

    def sides(places: Array) -> Iterator[Any]:
        return zip(*(pairs[place] for place in places.tolist()))

    def with_sites(places: Array) -> Bucket:
        program, sites, splits = compiler.with_sites(*sides(places))
        return Bucket.of(program, places)._replace(sites=map_arrays(torch.from_numpy, sites), site_splits=splits)

    def in_parts(places: Array) -> Bucket:
        """Training compiles a shard at a time, which has too few buckets to give each thread one."""
        parts = ordered_map(lambda part: compiler.compile(*sides(part)), _cut(places, _PART_PAIRS), workers)
        return Bucket.of(concatenated(list(parts)), places)

    chunks, workers = _cut(order, _BUCKET_PAIRS), thread_count(threads)
    buckets = map(in_parts, chunks) if checksum is None else ordered_map(with_sites, chunks, workers)
    return PairBatch(list(progress(buckets, "compiling", len(chunks), "buckets")), compiler.templates, checksum or 0)
