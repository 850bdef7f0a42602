"""A command's job under torchrun: how its processes meet, and how all of them end when one fails."""

import _thread
import os
import socket
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from datetime import timedelta
from typing import Any

import torch
from torch import distributed

from tts_kernels.native_output import STANDARD_ERROR, STANDARD_OUTPUT, diverted
from tts_kernels.signals import HeldSignals
from tts_torch.runtime.errors import TtsError, cause_of
from tts_torch.runtime.parallel import JobError, LostContact, Processes

_LONGEST_WAIT = timedelta(days=1)  # The others wait while one process makes a large piece.
_LONGEST_SILENCE = timedelta(minutes=10)  # after which a machine is taken to be gone
_PULSE, _GRACE = 0.2, 3.0  # seconds: between reports, and for a process to clear up once the job has failed
_WORKING, _DONE, _REPORT_BYTES = "working", "done", 2048  # Any other report is the cause of a failure.


def _meeting_place(store: Any, rank: int, size: int) -> Any:
    """Agree on a part of torchrun's store that is new.

    The store outlives a restart, and Gloo would find the dead processes' addresses in it. The count of restarts will
    not do as a prefix, as the machines need not agree on it.
    """
    token, deadline = uuid.uuid4().hex, time.monotonic() + _LONGEST_SILENCE.total_seconds()
    if rank > 0:
        store.set(f"caller/{rank}", token)
        token = store.get(f"answer/{token}").decode()
        store.set(f"{token}/came/{rank}", "")
    while rank == 0 and (absent := [other for other in range(1, size) if not store.check([f"{token}/came/{other}"])]):
        if time.monotonic() > deadline:
            raise TtsError(f"process {absent[0]} did not join the job: to run a command alone, unset WORLD_SIZE")
        for key in (f"caller/{other}" for other in absent):
            if store.check([key]):
                store.set(f"answer/{store.get(key).decode()}", token)
        time.sleep(_PULSE / 10)
    return distributed.PrefixStore(token, store)


def _join() -> tuple[Processes, Any]:
    """Start the job's Gloo group, and a second one for the watch."""
    name = f"node {os.environ.get('GROUP_RANK', 0)} ({socket.gethostname()}), process {os.environ['RANK']}"
    try:
        with diverted(STANDARD_OUTPUT, STANDARD_ERROR):  # Some builds of Gloo print as they connect.
            store, rank, size = next(distributed.rendezvous("env://", timeout=_LONGEST_SILENCE))
            store = _meeting_place(distributed.PrefixStore("tts-torch", store), rank, size)
            distributed.init_process_group("gloo", store=store, rank=rank, world_size=size, timeout=_LONGEST_WAIT)
            watch_group = distributed.new_group(backend="gloo", timeout=_LONGEST_SILENCE)
    except RuntimeError as error:
        raise TtsError(f"{name}: cannot join the other processes: {str(error).splitlines()[0]}") from None
    processes = Processes(rank, size, is_watched=True)
    return processes._replace(names=tuple(processes.gather(name))), watch_group


class Watch(threading.Thread):
    """Each process reports to the first a few times a second, and is told how the whole job stands.

    So a failure is known everywhere at once, whatever the processes are busy with or waiting for.
    """

    def __init__(self, processes: Processes, group: Any, on_failure: Callable[[str], None]) -> None:
        super().__init__(daemon=True)
        self.processes, self._group, self._on_failure = processes, group, on_failure
        self._report, self._has_ended = _WORKING, threading.Event()
        self.has_succeeded = False

    def _send(self, text: str, rank: int) -> None:
        message = bytearray(text.encode(errors="replace")[:_REPORT_BYTES].ljust(_REPORT_BYTES))
        with suppress(RuntimeError):  # Receiving finds the same fault.
            distributed.send(torch.frombuffer(message, dtype=torch.uint8), rank, self._group)

    def _receive(self, rank: int) -> str:
        message = torch.empty(_REPORT_BYTES, dtype=torch.uint8)
        try:
            distributed.recv(message, rank, self._group)
        except RuntimeError:
            return f"{self.processes.name_of(rank)}: it was killed, or can no longer be reached"
        return message.numpy().tobytes().decode(errors="replace").rstrip()

    def _exchange(self) -> str:
        if self.processes.rank > 0:
            self._send(self._report, 0)
            return self._receive(0)
        others = range(1, self.processes.size)
        reports = [*map(self._receive, others)]
        reports.insert(0, self._report)
        failures = [report for report in reports if report not in (_WORKING, _DONE)]
        verdict = failures[0] if failures else _WORKING if _WORKING in reports else _DONE
        for rank in others:
            self._send(verdict, rank)
        return verdict

    def run(self) -> None:
        while (verdict := self._exchange()) == _WORKING:
            time.sleep(_PULSE / 10 if self._has_ended.is_set() else _PULSE)
        self.has_succeeded = verdict == _DONE
        if self.has_succeeded:
            return
        self._on_failure(verdict)
        if not self._has_ended.is_set():
            _thread.interrupt_main()
        if not self._has_ended.wait(_GRACE):
            os._exit(1)  # The main thread is deep in native code. All that it writes is safe against a kill.
        time.sleep(_PULSE)  # Once one process exits, torchrun stops its siblings, which may not have spoken yet.

    def end(self, error: BaseException | None) -> None:
        """Report how this process's work ended, and wait for the verdict on the job."""
        self._has_ended.set()
        if isinstance(error, LostContact):
            self.join(_GRACE)  # The watch is about to learn which process was lost.
        if error is None:
            self._report = _DONE
        elif isinstance(error, JobError):
            self._report = str(error)
        else:
            self._report = f"{self.processes.name_of(self.processes.rank)}: {cause_of(error)}"
        self.join()


@contextmanager
def torchrun_job(on_failure: Callable[[str], None]) -> Iterator[Watch]:
    """Join the processes that torchrun started.

    If any of them fails, the block ends in each, and each calls `on_failure` with the cause. A process that does not
    leave the block soon exits.
    """
    watch, failure = Watch(*_join(), on_failure), None
    try:
        watch.start()
        yield watch
    except BaseException as error:
        failure = error
    with suppress(KeyboardInterrupt), HeldSignals():
        watch.end(failure)
    if isinstance(failure, Exception) and not isinstance(failure, TtsError | OSError | MemoryError):
        raise failure  # A fault of ours keeps its traceback.
    if watch.has_succeeded:
        distributed.destroy_process_group()
