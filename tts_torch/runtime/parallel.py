"""Running batches on several threads, and sharing a job among several processes."""

import os
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import cache
from queue import SimpleQueue
from typing import Any, NamedTuple, TypeVar

from tts_kernels.signals import HeldSignals
from tts_torch.runtime.control_groups import core_limits
from tts_torch.runtime.errors import TtsError, cause_of, spelt
from tts_torch.runtime.launch import place_in_launch, processes_on_machine
from tts_torch.runtime.progress import log

_In = TypeVar("_In")
_Out = TypeVar("_Out")


@cache
def cores_in_quota() -> int | None:
    """Count the cores that a quota of CPU time leaves this process, if it has one."""
    return min(core_limits(), default=None)


def thread_count(threads: int | None) -> int:
    if threads is None:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        return max(1, min(min(cores, cores_in_quota() or cores) // processes_on_machine(), 16))
    if threads < 1:
        raise TtsError(f"threads must be at least 1, not {threads}")
    return threads


def result_of(future: Future[_Out]) -> _Out:
    """Wait for a result. A Ctrl-C inside `Future.result` can leave a lock held, on which the worker then hangs."""
    finished: SimpleQueue[Future[_Out]] = SimpleQueue()
    with HeldSignals():
        future.add_done_callback(finished.put)
    finished.get()
    with HeldSignals():
        return future.result()


def read_ahead(items: Iterable[_In], count: Callable[[], int]) -> Iterator[_In]:
    """Give items in order, each once `count()` more have been taken. Those ahead of bad input still come out."""
    taken: deque[_In] = deque()
    try:
        for item in items:
            taken.append(item)
            while len(taken) > count():
                yield taken.popleft()
    except TtsError:
        yield from taken
        raise
    yield from taken


def ordered_map(function: Callable[[_In], _Out], items: Iterable[_In], workers: int) -> Generator[_Out, None, None]:
    """Like `map`, with a bounded number of items in flight. Results ahead of bad input still come out."""
    if workers == 1:
        yield from map(function, items)
        return
    pool = ThreadPoolExecutor(workers)

    def started(item: _In) -> Future[_Out]:
        with HeldSignals():
            return pool.submit(function, item)

    try:
        yield from map(result_of, read_ahead(map(started, items), lambda: workers + 1))
    finally:
        with HeldSignals():
            pool.shutdown(wait=False, cancel_futures=True)
        pool.shutdown()


class JobError(TtsError):
    """A failure that every process of a job knows of already."""


class LostContact(JobError):
    """Another process of the job has gone without a word."""


class _Failure(NamedTuple):
    """What a process that has failed sends in the place of its next value."""

    cause: str


@contextmanager
def _communicating() -> Iterator[None]:
    try:
        with HeldSignals():  # A message that is cut short would put the processes out of step.
            yield
    except RuntimeError as error:
        detail = str(error).partition("\n")[0].rpartition("] ")[2].partition(". ")[0]
        raise LostContact(f"another process of the job was killed, or does not answer: {detail}") from None


class Processes(NamedTuple):
    """This process's place among those that share a job. The default is a process on its own."""

    rank: int = 0
    size: int = 1
    group: Any = None  # None is the default group.
    device_group: Any = None  # an NCCL group, through which sums stay on the device
    names: tuple[str, ...] = ()  # by rank, for messages
    is_watched: bool = False  # whether this is a command's own job, whose watch tells all when one fails

    @staticmethod
    def of(group: Any, device: str | None = None) -> "Processes":
        """Take the members of a caller's process group, or this process alone for None, whatever groups there are."""
        if group is None:
            return ALONE
        if not isinstance(group, Processes):  # The command line has joined its own.
            from torch import distributed

            if not (distributed.is_available() and isinstance(group, distributed.ProcessGroup)):
                raise TtsError(f"group takes a torch.distributed process group that this rank is in, not {group!r:.60}")
            names = tuple(f"process {rank}" for rank in distributed.get_process_group_ranks(group))
            group = Processes(group.rank(), group.size(), group, names=names)
        return group if device is None else group.with_device(device)

    def with_device(self, device: str) -> "Processes":
        """Choose how sums are taken: on the device if NCCL can be used, and otherwise on the host."""
        if self.size == 1:
            return self
        if self.is_watched:
            return self._with_new_device_group(device)
        from torch import distributed

        backends = distributed.get_backend_config(self.group)
        if device == "cpu" and "cpu:" not in backends:
            raise TtsError('an NCCL group cannot sum on the CPU: give one from new_group(backend="gloo")')
        return self._replace(device_group=self.group) if device != "cpu" and "nccl" in backends else self

    def _with_new_device_group(self, device: str) -> "Processes":
        """Start an NCCL group if every process has a GPU to itself, as NCCL needs."""
        import torch

        cards = self.gather(None if device == "cpu" else str(torch.cuda.get_device_properties(device).uuid))
        gpus = [card for card in cards if card]
        if len(set(gpus)) < len(gpus):
            advice = f"for one each, start no more processes than there are GPUs, and leave {spelt('device')} at auto"
            log.warning("%d processes share %d GPUs: %s", len(gpus), len(set(gpus)), advice)
        if len(set(gpus)) < len(cards) or not torch.distributed.is_nccl_available():
            return self
        torch.cuda.set_device(device)
        return self._replace(device_group=torch.distributed.new_group(backend="nccl"))

    @property
    def leads(self) -> bool:
        return self.rank == 0

    @property
    def has_siblings(self) -> bool:
        """Whether this process works alone, but others run the same script and may be making the same call."""
        return self.size == 1 and place_in_launch()[1] > 1

    def name_of(self, rank: int) -> str:
        return self.names[rank] if self.names else f"process {rank}"

    def gather(self, value: _In) -> list[_In]:
        """Collect every process's value, by rank. Raises a JobError if one has failed instead."""
        values = [value] * self.size
        if self.size > 1:
            from torch import distributed

            with _communicating():
                distributed.all_gather_object(values, value, self.group)
        for rank, sent in enumerate(values):
            if isinstance(sent, _Failure):
                raise JobError(f"{self.name_of(rank)}: {sent.cause}")
        return values

    def from_first(self, find: Callable[[], _Out]) -> _Out:
        """Call `find` in the first process alone, and give all of them its result."""
        found: Any = self.gather(find() if self.leads else None)[0]
        return found

    def add_up(self, tensor: Any) -> None:
        """Replace a tensor by its sum over the processes."""
        if self.size == 1:
            return
        from torch import distributed

        self.gather(None)  # A process that has failed can say so here, but not in a sum.
        summed, group = (tensor.cpu(), self.group) if self.device_group is None else (tensor, self.device_group)
        with _communicating():
            distributed.all_reduce(summed, group=group)
        tensor.copy_(summed)

    def agree(self, facts: Mapping[str, str | None]) -> None:
        """Refuse a job whose processes differ in any of these named facts. None stands for one that is unknown."""
        known: dict[str, tuple[int, str]] = {}
        for rank, others in enumerate(self.gather(dict(facts))):
            for name, value in others.items():
                if value is not None:
                    known.setdefault(name, (rank, value))
            if differing := [name for name, value in others.items() if value is not None and value != known[name][1]]:
                pair = f"{self.name_of(rank)} differs from {self.name_of(known[differing[0]][0])}"
                raise JobError(f"{pair} in {', '.join(differing)}: give every process of a job the same")

    @contextmanager
    def together(self) -> Iterator[None]:
        """Make a block fail in every process if it fails in one. The others learn of it at their next message."""
        try:
            yield
        except BaseException as error:
            if self.size > 1 and not self.is_watched and not isinstance(error, JobError | GeneratorExit):
                with suppress(JobError):
                    self.gather(_Failure(cause_of(error)))
            raise
        self.gather(None)


ALONE = Processes()
