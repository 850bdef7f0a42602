"""Decoding requests that arrive together as one batch. Long ones have a lane of their own, and hold up no short one."""

import asyncio
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import islice
from typing import Any, NamedTuple, TypeVar

from tts_torch.decoding.results.translation import Translation
from tts_torch.model import Model

_SHORT, _BATCH = 1000, 5000  # characters in a short request, and in a batch of several requests
_Reply = TypeVar("_Reply")
Lists = list[list[Translation]]


class Setting(NamedTuple):
    """What the requests of one batch share."""

    model: Model
    nbest: int = 1
    protect: tuple[str, ...] = ()


class _Job(NamedTuple):
    setting: Setting
    lines: Sequence[str]
    size: int
    describe: Callable[[Lists], Any]  # It runs in the lane too, as tracing a translation takes time.
    reply: asyncio.Future[Any]


class _Lane:
    """A queue and a thread. It never waits to fill a batch: whatever came during the last one is the next."""

    def __init__(self, threads: int | None) -> None:
        self._waiting, self._thread, self._threads = deque[_Job](), ThreadPoolExecutor(1), threads
        self._task: asyncio.Task[None] | None = None

    def add(self, job: _Job) -> None:
        self._waiting.append(job)
        if self._task is None or self._task.done():
            self._task = asyncio.create_task(self._work())

    def _next_batch(self) -> list[_Job]:
        batch, others = [self._waiting.popleft()], deque[_Job]()
        room = _BATCH - batch[0].size
        for job in self._waiting:
            if job.setting == batch[0].setting and job.size <= room:
                batch.append(job)
                room -= job.size
            else:
                others.append(job)
        self._waiting = others
        return batch

    def _decode(self, batch: list[_Job]) -> list[Any]:
        """Give each job's reply, or its error. One job's error is not the others'."""
        (model, nbest, protect), lines = batch[0].setting, [line for job in batch for line in job.lines]
        try:
            lists = iter(model.nbest(lines, nbest, protect=protect, threads=self._threads) if lines else ())
            return [job.describe(list(islice(lists, len(job.lines)))) for job in batch]
        except Exception as error:
            return [error] if len(batch) == 1 else [self._decode([job])[0] for job in batch]

    async def _work(self) -> None:
        while self._waiting:
            batch = self._next_batch()
            replies = await asyncio.get_running_loop().run_in_executor(self._thread, self._decode, batch)
            for job, reply in zip(batch, replies):
                if not job.reply.cancelled():
                    (job.reply.set_exception if isinstance(reply, Exception) else job.reply.set_result)(reply)


class Lanes:
    def __init__(self, threads: int | None) -> None:
        self._short, self._long = _Lane(1), _Lane(threads)

    async def translate(self, setting: Setting, lines: Sequence[str], describe: Callable[[Lists], _Reply]) -> _Reply:
        """Translate lines, and give what `describe` makes of their lists."""
        size = sum(map(len, lines)) + len(lines)
        job = _Job(setting, lines, size, describe, asyncio.get_running_loop().create_future())
        (self._short if size <= _SHORT else self._long).add(job)
        return await job.reply
