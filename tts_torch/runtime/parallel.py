"""Running batches on several threads, and in several processes under torchrun."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from datetime import timedelta
from typing import Any, NamedTuple, TypeVar

from tts_kernels.native_output import STANDARD_ERROR, STANDARD_OUTPUT, diverted
from tts_torch.runtime.errors import TtsError, spelt
from tts_torch.runtime.progress import log

_LONGEST_WAIT = timedelta(days=1)  # The others wait while one process makes a large piece.
_In = TypeVar("_In")
_Out = TypeVar("_Out")


def thread_count(threads: int | None) -> int:
    if threads is None:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        return max(1, min(cores // int(os.environ.get("LOCAL_WORLD_SIZE", 1)), 16))
    if threads < 1:
        raise TtsError(f"threads must be at least 1, not {threads}")
    return threads


def ordered_map(function: Callable[[_In], _Out], items: Iterable[_In], workers: int) -> Iterator[_Out]:
    """Like `map`, with a bounded number of items in flight. Results ahead of bad input still come out."""
    if workers == 1:
        yield from map(function, items)
        return
    pool = ThreadPoolExecutor(workers)
    pending: deque[Future[_Out]] = deque()
    source, failure = iter(items), None
    try:
        while True:
            try:
                pending.append(pool.submit(function, next(source)))
            except StopIteration:
                break
            except TtsError as error:
                failure = error
                break
            if len(pending) > workers + 1:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)
    if failure:
        raise failure


def _card_of(device: str) -> str | None:
    """What tells a GPU from every other, whatever each process calls it."""
    import torch

    return None if device == "cpu" else str(torch.cuda.get_device_properties(device).uuid)


def _start_group(device: str) -> Any:
    """Start a Gloo group. Returns an NCCL group too if every process has a GPU to itself, as NCCL needs."""
    import torch

    cards: list[str | None] = [None] * int(os.environ["WORLD_SIZE"])
    with diverted(STANDARD_OUTPUT, STANDARD_ERROR):  # Some builds of Gloo print as they connect.
        torch.distributed.init_process_group("gloo", timeout=_LONGEST_WAIT)
        torch.distributed.all_gather_object(cards, _card_of(device))
    gpus = [card for card in cards if card]
    if len(set(gpus)) < len(gpus):
        advice = f"for one each, start no more processes than there are GPUs, and leave {spelt('device')} at auto"
        log.warning("%d processes share %d GPUs: %s", len(gpus), len(set(gpus)), advice)
    if len(set(gpus)) < len(cards) or not torch.distributed.is_nccl_available():
        return None
    torch.cuda.set_device(device)
    return torch.distributed.new_group(backend="nccl")


class Processes(NamedTuple):
    """This process's place among those that share a job. The default is a process on its own."""

    rank: int = 0
    size: int = 1
    on_device: bool = False  # whether sums stay on the device
    group: Any = None  # for those sums; None is the default group
    object_group: Any = None  # for all else that they exchange

    @staticmethod
    def join(device: str) -> "Processes":
        """Join torchrun's process group, if this process was started by torchrun."""
        if int(os.environ.get("WORLD_SIZE", 1)) < 2:
            return Processes()
        import torch

        distributed = torch.distributed
        group = None if distributed.is_initialized() else _start_group(device)
        on_device = group is not None or "nccl" in distributed.get_backend()  # The caller may have made the group.
        return Processes(distributed.get_rank(), distributed.get_world_size(), on_device, group)

    @staticmethod
    def of(group: Any, device: str) -> "Processes":
        """This process's place in a group that a script gives. With None it is alone, whatever groups there are."""
        if group is None:
            return Processes()
        import torch

        if not isinstance(group, torch.distributed.ProcessGroup):
            raise TtsError(f"group takes a torch.distributed process group that this rank is in, not {group!r:.60}")
        backend = torch.distributed.get_backend(group)
        if (backend, device) == ("nccl", "cpu"):
            raise TtsError('an NCCL group cannot sum on the CPU: give one from new_group(backend="gloo")')
        return Processes(group.rank(), group.size(), "nccl" in backend, group, group)

    def add_up(self, tensor: Any) -> None:
        """Replace a tensor by its sum over the processes."""
        if self.size > 1:
            import torch

            summed = tensor if self.on_device else tensor.cpu()
            torch.distributed.all_reduce(summed, group=self.group)
            tensor.copy_(summed)

    def gather(self, value: _In) -> list[_In]:
        """Every process's value, by rank."""
        values = [value] * self.size
        if self.size > 1:
            import torch

            torch.distributed.all_gather_object(values, value, group=self.object_group)
        return values


ALONE = Processes()
