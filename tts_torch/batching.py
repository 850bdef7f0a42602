"""Internal. Cutting work into batches that fit in memory."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TypeVar

from tts_kernels.backend import Backend
from tts_torch.errors import TtsError
from tts_torch.progress import log

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")


def within_budget(
    items: Iterable[_Item], cost: Callable[[_Item], int], budget: int, most: int | None
) -> Iterator[list[_Item]]:
    """Batches in input order, each ended by its cost or its size. Items ahead of bad input still come out."""
    batch: list[_Item] = []
    spent = 0
    try:
        for item in items:
            batch.append(item)
            spent += cost(item)
            if spent >= budget or len(batch) == most:
                yield batch
                batch, spent = [], 0
    except TtsError:
        if batch:
            yield batch
        raise
    if batch:
        yield batch


def within_memory(backend: Backend, run: Callable[[Sequence[_Item]], _Result], batch: Sequence[_Item]) -> list[_Result]:
    """Run a batch, or its halves and their halves if memory runs out."""
    try:
        return [run(batch)]
    except Exception as error:
        if not backend.is_out_of_memory(error):
            raise
    # The retry is outside the handler, whose traceback would keep the failed attempt's tensors alive.
    if len(batch) == 1:
        raise TtsError(f"out of memory on {backend.device} with one sentence: use a narrower search or another device")
    log.info("out of memory on %s with %d sentences: trying half", backend.device, len(batch))
    half = len(batch) // 2
    return within_memory(backend, run, batch[:half]) + within_memory(backend, run, batch[half:])
