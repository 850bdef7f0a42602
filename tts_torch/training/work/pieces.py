"""The folder where training keeps its work, as pieces that are each made once.

A piece is a file that appears only when it is whole. So making the missing pieces is all that it takes to resume, and
to share the work among threads, worker processes and torchrun's processes.
"""

import json
import os
import signal
import threading
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import psutil
from safetensors import SafetensorError, safe_open
from safetensors.numpy import save_file
from tqdm import tqdm

from tts_kernels.jit import Array
from tts_kernels.ragged import Ragged
from tts_torch.runtime.errors import Spelling, TtsError, spelt
from tts_torch.runtime.parallel import ALONE, Processes, ordered_map
from tts_torch.runtime.progress import progress
from tts_torch.training.work.timing import Stages

Piece = Mapping[str, Any]  # of arrays, Raggeds, and whatever JSON can hold
_PROCESS_BYTES = 250 << 20  # what a worker process takes before it does anything
_OURS = 0.5  # of the budget goes to workers, and the rest to what the main process holds
_JSON, _SPLITS = ".json", ".splits"


def _flattened(piece: Piece) -> Iterator[tuple[str, Array]]:
    for key, value in piece.items():
        if isinstance(value, Ragged):
            yield from ((key, value.values), (key + _SPLITS, value.splits))
        elif isinstance(value, np.ndarray):
            yield key, value
        else:
            yield key + _JSON, np.frombuffer(json.dumps(value).encode(), np.uint8)


@dataclass(frozen=True)
class Pieces:
    """The files alone, which is all that a worker process needs."""

    folder: Path

    def has(self, name: str) -> bool:
        try:
            with safe_open(self.folder / name, "numpy"):  # This also finds a file that a power cut has left short.
                return True
        except (OSError, SafetensorError):
            return False

    def write(self, name: str, piece: Piece) -> None:
        draft = self.folder / f"{name}.{os.getpid()}.partial"
        try:
            save_file({key: np.ascontiguousarray(array) for key, array in _flattened(piece)}, draft)
            draft.replace(self.folder / name)
        except (OSError, SafetensorError) as error:
            draft.unlink(missing_ok=True)
            cause = getattr(error, "strerror", None) or error
            raise TtsError(
                f"{self.folder}: cannot write there ({cause}): make room, and go on with {spelt('resume', True)}"
            ) from None

    def read(self, name: str, *keys: str) -> dict[str, Any]:
        """Some of a piece's entries, or all of them."""
        with safe_open(self.folder / name, "numpy") as file:
            stored, piece = set(file.keys()), {}
            for key in keys or sorted({key.removesuffix(_JSON).removesuffix(_SPLITS) for key in stored}):
                if key + _JSON in stored:
                    piece[key] = json.loads(file.get_tensor(key + _JSON).tobytes())
                elif key + _SPLITS in stored:
                    piece[key] = Ragged(file.get_tensor(key), file.get_tensor(key + _SPLITS))
                else:
                    piece[key] = file.get_tensor(key)
        return piece

    def entry(self, name: str, key: str) -> Any:
        return self.read(name, key)[key]

    def rows(self, name: str, key: str, start: int, end: int) -> Array:
        """A part of an array, which is not empty, without reading the rest."""
        with safe_open(self.folder / name, "numpy") as file:
            return file.get_slice(key)[start:end]


def _make_piece(pieces: Pieces, name: str, job: Callable[[], Piece]) -> None:
    pieces.write(name, job())


def _in_processes(jobs: Sequence[Callable[[], None]], workers: int) -> Iterator[None]:
    """Unlike multiprocessing, loky neither forks a threaded process nor runs the caller's script again."""
    from joblib.externals.loky import ProcessPoolExecutor
    from joblib.externals.loky.process_executor import TerminatedWorkerError

    alone = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1")
    pool = ProcessPoolExecutor(workers, env=alone, initializer=_start_worker, initargs=(os.getpid(), Spelling.as_flags))
    try:
        with warnings.catch_warnings():  # Loky replaces a worker that has grown, between jobs, and loses no work.
            warnings.filterwarnings("ignore", "A worker stopped while some jobs")
            yield from (future.result() for future in [pool.submit(job) for job in jobs])
    except TerminatedWorkerError:
        raise TtsError(
            "a worker process was killed, perhaps for lack of memory:"
            f" lower {spelt('memory')} and {spelt('resume', True)}"
        ) from None
    finally:
        pool.shutdown(kill_workers=True)


def _end_with_parent(parent: int) -> None:
    """A worker would otherwise outlive a killed job, and race with the one that resumes it."""

    def wait() -> None:
        psutil.Process(parent).wait()
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The parent answers a Ctrl-C, and ends its workers.
    threading.Thread(target=wait, daemon=True).start()


def _start_worker(parent: int, spells_flags: bool) -> None:
    Spelling.as_flags = spells_flags
    tqdm.set_lock(threading.RLock())  # Its own lock is a semaphore, which an ended worker would leave behind.
    _end_with_parent(parent)


@dataclass(frozen=True)
class Scratch:
    """Nothing here but the folder's contents can change a model."""

    pieces: Pieces
    memory: int  # this process's budget, in bytes
    threads: int
    processes: Processes = ALONE
    stages: Stages = field(default_factory=Stages)

    @property
    def leads(self) -> bool:
        return self.processes.rank == 0

    def under(self, name: str) -> "Scratch":
        (self.pieces.folder / name).mkdir(exist_ok=True)
        return replace(self, pieces=Pieces(self.pieces.folder / name))

    def workers(self, bytes_each: int) -> int:
        return max(1, min(self.threads, int(self.memory * _OURS) // bytes_each))

    def parts_for(self, size: int, most: int = 256 << 20) -> int:
        """Into how many parts to cut work that takes so many bytes in all, so that every worker has one that fits."""
        each = min(most, int(self.memory * _OURS) // self.threads)
        return -(-max(size, 1) // each)

    def make(
        self,
        what: str,
        jobs: Mapping[str, Callable[[], Piece]],
        bytes_each: int,
        in_python: bool = False,
        fewest: int = 4,
    ) -> None:
        """Make each named piece that is missing.

        Jobs that spend their time `in_python` go to worker processes, if there are the `fewest` that repay the start.
        """
        own = list(jobs)[self.processes.rank :: self.processes.size]
        tasks = [partial(_make_piece, self.pieces, name, jobs[name]) for name in own if not self.pieces.has(name)]
        workers = min(self.workers(bytes_each + _PROCESS_BYTES), len(tasks))
        if in_python and workers > 1 and len(tasks) >= fewest:
            done = _in_processes(tasks, workers)
        else:
            done = ordered_map(lambda task: task(), tasks, self.workers(bytes_each) if len(tasks) > 1 else 1)
        for _ in progress(done, what, len(tasks), "pieces"):
            pass
        self.processes.gather(None)  # Every process's pieces are now there.

    def once(self, name: str, job: Callable[[], Piece]) -> dict[str, Any]:
        """One piece, which the first process makes if it is missing."""
        if self.leads and not self.pieces.has(name):
            self.pieces.write(name, job())
        self.processes.gather(None)
        return self.pieces.read(name)
