"""Internal. Running batches on several threads, and in several processes under torchrun."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, NamedTuple, TypeVar

from tts_torch.errors import TtsError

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


class Processes(NamedTuple):
    """This process's place among those that share a job. The default is a process on its own."""

    rank: int = 0
    size: int = 1

    @staticmethod
    def join(device: str) -> "Processes":
        """Join torchrun's process group, if this process was started by torchrun."""
        if int(os.environ.get("WORLD_SIZE", 1)) < 2:
            return Processes()
        import torch

        if not torch.distributed.is_initialized():
            if device.startswith("cuda"):
                torch.cuda.set_device(device)
            torch.distributed.init_process_group("cpu:gloo,cuda:nccl" if device.startswith("cuda") else "gloo")
        return Processes(torch.distributed.get_rank(), torch.distributed.get_world_size())

    def add_up(self, tensor: Any) -> None:
        """Replace a tensor by its sum over the processes."""
        if self.size > 1:
            import torch

            torch.distributed.all_reduce(tensor)

    def gather(self, value: _In) -> list[_In]:
        """Every process's value, by rank."""
        values = [value] * self.size
        if self.size > 1:
            import torch

            torch.distributed.all_gather_object(values, value)
        return values


ALONE = Processes()
