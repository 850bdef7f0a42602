"""Cutting work into batches that fit in memory."""

import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TypeVar

from tts_kernels.backend import Backend
from tts_torch.runtime.errors import TtsError
from tts_torch.runtime.progress import log

TABLES = "the model's tables"
LEAST_SHARE = 40  # items. In a smaller batch, the work that every batch needs would outweigh that of its items.
_Item = TypeVar("_Item")
_Result = TypeVar("_Result")


def within_budget(
    items: Iterable[_Item],
    cost: Callable[[_Item], int],
    budget: int,
    most: int | None,
    *,
    workers: int = 1,
    least: int = LEAST_SHARE,
) -> Iterator[list[_Item]]:
    """Batches in input order, each ended by its cost or its size. Items ahead of bad input still come out.

    For several workers the batches start at `least`, and grow to half of what each worker has had. So all of them start
    at once, and wherever the input ends, none is left working alone for long.
    """
    batch: list[_Item] = []
    spent = given = 0
    try:
        for item in items:
            batch.append(item)
            spent += cost(item)
            is_a_share = workers > 1 and len(batch) >= max(least, given // (2 * workers))
            if spent >= budget or len(batch) == most or is_a_share:
                yield batch
                batch, spent, given = [], 0, given + len(batch)
    except TtsError:
        if batch:
            yield batch
        raise
    if batch:
        yield batch


@contextmanager
def fitting(backend: Backend, what: str) -> Iterator[None]:
    """Turn running out of memory into a clear error, where no smaller batch would help."""
    try:
        yield
    except Exception as error:
        if not backend.is_out_of_memory(error):
            raise
        way_out = "free some memory" + ", or use another device such as cpu" * (backend.device != "cpu")
        raise TtsError(f"out of memory on {backend.device} for {what}: {way_out}") from None


class MemoryGuard:
    """Lets a job's batches run side by side. One that runs out of memory is tried again alone, in parts."""

    def __init__(self, backend: Backend) -> None:
        self._backend, self._changed = backend, threading.Condition()
        self._running = self._started = self._retrying = 0

    def run(self, job: Callable[[Sequence[_Item]], _Result], batch: Sequence[_Item]) -> list[_Result]:
        with self._changed:
            self._changed.wait_for(lambda: not self._retrying)
            self._running, self._started = self._running + 1, self._started + 1
            number, had_company = self._started, self._running > 1
        try:
            if results := self._attempt(job, batch):
                return results
        finally:
            with self._changed:
                self._running -= 1
                self._changed.notify_all()
        with self._changed:  # Held to the end, so nothing else starts.
            self._retrying += 1
            try:
                self._changed.wait_for(lambda: not self._running)
                self._backend.release_memory()
                whole = self._attempt(job, batch) if had_company or self._started > number else []
                return whole or self._in_halves(job, batch)
            finally:
                self._retrying -= 1
                self._changed.notify_all()

    def _attempt(self, job: Callable[[Sequence[_Item]], _Result], batch: Sequence[_Item]) -> list[_Result]:
        """Run the job, or give nothing if memory runs out. A traceback would keep the attempt's tensors alive."""
        try:
            return [job(batch)]
        except Exception as error:
            if not self._backend.is_out_of_memory(error):
                raise
        return []

    def _in_halves(self, job: Callable[[Sequence[_Item]], _Result], batch: Sequence[_Item]) -> list[_Result]:
        device, half = self._backend.device, len(batch) // 2
        if half == 0:
            raise TtsError(f"out of memory on {device} with one sentence: use a narrower search or another device")
        log.info("out of memory on %s with %d sentences: trying half", device, len(batch))
        self._backend.release_memory()
        parts = batch[:half], batch[half:]
        return [result for part in parts for result in self._attempt(job, part) or self._in_halves(job, part)]
