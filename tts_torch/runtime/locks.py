"""Locks on folders. The system frees them when their process dies, and their files go when they are released.

There are two kinds. `saving_into` lasts for one save, and other saves wait for it. `claimed` lasts for a whole job, and
other jobs are refused. Readers take neither, so a folder that cannot be written can still be read.
"""

import errno
import os
import re
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from tts_kernels.signals import HeldSignals
from tts_torch.runtime.argument_types import PathLike
from tts_torch.runtime.errors import TtsError
from tts_torch.runtime.progress import log

LOCK_FILES = re.compile(r"\.tts-torch(-job)?(\.[0-9a-f]{32})?\.(lock|awaited)")  # those that can lie inside a folder
_INTERVAL = 0.05  # seconds between tries
_MOST_TRIES = 20


def _try_lock(file: Path, stack: ExitStack) -> bool:
    """Take a lock if it is free, and leave its release to `stack`."""
    from filelock import FileLock, Timeout

    opened: list[os.stat_result] = []
    lock: Any = FileLock(file, mode=0o666, blocking=False, on_acquired=lambda handle: opened.append(os.fstat(handle)))

    def release() -> None:
        with HeldSignals():
            with suppress(OSError):  # Windows keeps an open file, and the library then removes it.
                file.unlink()
            lock.release()

    for _ in range(_MOST_TRIES):  # A holder removes the file as it leaves, and a lock on that one is worth nothing.
        with HeldSignals(), suppress(FileNotFoundError), ExitStack() as attempt:
            try:
                lock.acquire()
            except Timeout:
                if file.exists():
                    return False
                continue
            attempt.callback(lock.release)
            if os.path.samestat(opened[-1], file.stat()):
                attempt.pop_all()
                stack.callback(release)
                return True
    raise OSError(errno.ENOLCK, os.strerror(errno.ENOLCK))


def _lock(file: Path, stack: ExitStack, when_taken: Callable[[], None]) -> None:
    """Wait for a lock. If another holds it, first call `when_taken`, which may raise."""
    try:
        if not _try_lock(file, stack):
            when_taken()
            while not _try_lock(file, stack):
                time.sleep(_INTERVAL)
    except OSError as error:  # Some network file systems have no locks.
        log.warning("%s: cannot lock it (%s), so let only one process write there", file, error.strerror)


@contextmanager
def saving_into(folder: Path) -> Iterator[None]:
    """Make a folder if need be, and be its only writer. A new one that is still empty at the end is removed."""

    def remove_if_empty() -> None:
        with suppress(OSError):
            folder.rmdir()

    with ExitStack() as stack:
        if not folder.exists():
            stack.callback(remove_if_empty)
        folder.mkdir(parents=True, exist_ok=True)
        _lock(folder / ".tts-torch.lock", stack, lambda: log.info("%s: waiting for another save to finish", folder))
        yield


class Claim:
    """A job's hold on a folder. Its locks lie beside the folder, which need not exist yet."""

    def __init__(self, folder: PathLike, job: str | None) -> None:
        self._folder, self._job, place = folder, job, Path(folder).resolve()
        is_alone_writable = place.is_dir() and not os.access(place.parent, os.W_OK)
        self._stem = place / ".tts-torch-job" if is_alone_writable else place.parent / f".{place.name}"
        self._sign_of_waiting = Path(f"{self._stem}.{job}.awaited")
        self.has_waited = False  # for a process with the same job

    @property
    def is_awaited(self) -> bool:
        """Whether a process with the same job is waiting for this one."""
        return self._sign_of_waiting.exists()

    def _wait_for_same_job(self) -> None:
        self.has_waited = True
        self._sign_of_waiting.touch()
        log.info("%s: waiting for another process, which is doing the same job", self._folder)

    def _clear_up(self) -> None:
        """Remove what killed jobs left, and the sign that a process waits for this one."""
        with suppress(OSError), ExitStack() as stack:
            self._sign_of_waiting.unlink(missing_ok=True)
            of_a_job = re.compile(rf"{re.escape(self._stem.name)}\.[0-9a-f]{{32}}\.(lock|awaited)")
            for file in list(self._stem.parent.iterdir()):
                if of_a_job.fullmatch(file.name) and _try_lock(file.with_suffix(".lock"), stack):
                    file.with_suffix(".awaited").unlink(missing_ok=True)

    def take(self, stack: ExitStack, waits: bool) -> None:
        def meet_other_job() -> None:
            if not waits:
                raise TtsError(f"{self._folder}: another job is writing there: wait for it, or choose another folder")
            log.info("%s: waiting for another job that is writing there", self._folder)

        nearest = next(parent for parent in self._stem.parents if parent.exists())
        if not (nearest.is_dir() and os.access(nearest, os.W_OK)):
            return  # The job cannot write there either, and has a better message for that.
        if self._job:
            _lock(Path(f"{self._stem}.{self._job}.lock"), stack, self._wait_for_same_job)
        _lock(Path(f"{self._stem}.lock"), stack, meet_other_job)
        stack.callback(self._clear_up)


@contextmanager
def claimed(folder: PathLike, *, job: str | None = None, waits: bool = False) -> Iterator[Claim]:
    """Keep other jobs away from a folder.

    If one has it already, this waits if the two have the same fingerprint `job`, or if `waits` is set. Otherwise it
    raises a TtsError.
    """
    with ExitStack() as stack:
        claim = Claim(folder, job)
        claim.take(stack, waits)
        yield claim
