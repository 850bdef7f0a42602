"""Worker processes that take over a stream's Python work while it runs. The stream never depends on them.

Each has two plain pipes. A pool of loky's can hang when a worker is killed in the middle of an answer, and it cannot
send a job to the worker that remembers an earlier one.
"""

import gc
import logging
import os
import pickle
import subprocess
import sys
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from logging.handlers import QueueHandler
from queue import SimpleQueue
from typing import Any, Generic, TypeVar

from tts_kernels.signals import HeldSignals
from tts_torch.runtime.parallel import result_of
from tts_torch.runtime.progress import log
from tts_torch.runtime.workers import ONE_THREAD, become_worker

_Tool = TypeVar("_Tool")
_Out = TypeVar("_Out")
_Answer = tuple[Any, list[logging.LogRecord]] | None  # a job's result and what it logged, unless the process has ended
_YOUNG_OBJECTS = 100_000  # between collections, as a batch's objects seldom form cycles
_PROGRAM = f"import sys; sys.path[:] = sys.argv[2:]; from {__name__} import serve; serve(int(sys.argv[1]))"


def serve(parent: int) -> None:
    """Be a deputy: read a tool, and then answer jobs. Any error ends the process."""
    become_worker(parent, spells_flags=False)
    gc.set_threshold(_YOUNG_OBJECTS)
    jobs, answers = sys.stdin.buffer, os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # What a library prints must not get among the answers.
    records: SimpleQueue[logging.LogRecord] = SimpleQueue()
    log.addHandler(QueueHandler(records))
    tool = pickle.load(jobs)
    while True:
        result = pickle.load(jobs)(tool)
        answers.write(pickle.dumps((result, [records.get() for _ in range(records.qsize())])))
        answers.flush()


class Deputy(Generic[_Tool]):
    """A process that runs jobs in turn on its copy of a tool.

    Once it fails, for any reason, its jobs are run on the original. So a real fault is raised as it is with no deputy,
    and a process that cannot start, or is killed, costs only time.
    """

    def __init__(self, tool: _Tool) -> None:
        self._tool, self._has_failed = tool, False
        self._process: subprocess.Popen[bytes] | None = None
        self._first_answer: Future[_Answer] = Future()
        self._sender, self._receiver = ThreadPoolExecutor(1), ThreadPoolExecutor(1)

    def start(self, prepare: Callable[[_Tool], object]) -> None:
        """Start the process, and do not wait for it. It is ready when it has done `prepare`."""
        command = [sys.executable, "-P", "-c", _PROGRAM, str(os.getpid()), *map(str, sys.path)]
        pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
        with HeldSignals():
            try:
                self._process = subprocess.Popen(command, env=os.environ | ONE_THREAD, **pipes)
            except OSError:
                self._first_answer.set_result(None)
                return
            self._sender.submit(self._send, pickle.dumps(self._tool))
            self._first_answer = self._ask(prepare)

    def _send(self, message: bytes) -> None:
        assert self._process and self._process.stdin
        with suppress(OSError):
            self._process.stdin.write(message)
            self._process.stdin.flush()

    def _receive(self) -> _Answer:
        assert self._process and self._process.stdout
        with suppress(Exception):  # An answer that is cut short can raise nearly anything.
            return pickle.load(self._process.stdout)
        self._process.kill()
        return None

    def _ask(self, job: Callable[[_Tool], object]) -> Future[_Answer]:
        message = pickle.dumps(job)
        with HeldSignals():
            self._sender.submit(self._send, message)
            return self._receiver.submit(self._receive)

    def _wait_for(self, future: Future[_Answer]) -> _Answer:
        answer = result_of(future)
        if answer is None and not self._has_failed:
            self._has_failed = True
            log.info("a worker process has ended, so the job goes on without it")
        return answer

    @property
    def is_ready(self) -> bool:
        with HeldSignals():
            has_answered = self._first_answer.done()
        return has_answered and not self._has_failed and self._wait_for(self._first_answer) is not None

    def begin(self, job: Callable[[_Tool], _Out]) -> Callable[[], _Out]:
        """Send a job, and give a function that waits for its result. What the job logged is logged then."""
        return partial(self._result, self._ask(job), job)

    def _result(self, future: Future[_Answer], job: Callable[[_Tool], _Out]) -> _Out:
        if (answer := self._wait_for(future)) is None:
            return job(self._tool)
        result, records = answer
        for record in records:
            log.log(record.levelno, "%s", record.getMessage())
        return result

    def end(self) -> None:
        """Kill the process, whatever it is doing."""
        if self._process is not None:
            with HeldSignals(), suppress(OSError), self._process:  # Leaving closes the pipes, and reaps it.
                self._process.kill()
                self._sender.shutdown(cancel_futures=True)
                self._receiver.shutdown(cancel_futures=True)
