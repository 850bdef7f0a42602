"""Worker processes, which never outlive the process that started them."""

import os
import signal
import threading
import time
import warnings
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress

import psutil

from tts_kernels.signals import HeldSignals
from tts_torch.runtime.errors import Spelling, TtsError, spelt
from tts_torch.runtime.parallel import result_of

_INTERVAL = 0.2  # seconds between looks at the parent
ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1")


def _end_with(parent: int) -> None:
    """Exit once the parent has died, even if that was before this began, and even if nobody has reaped it."""
    with suppress(psutil.NoSuchProcess):
        process = psutil.Process(parent)
        while os.getppid() == parent if os.name == "posix" else process.is_running():
            time.sleep(_INTERVAL)
    os._exit(1)


def become_worker(parent: int, spells_flags: bool) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The parent answers a Ctrl-C, and ends its workers.
    threading.Thread(target=_end_with, args=[parent], daemon=True).start()
    Spelling.as_flags = spells_flags


@contextmanager
def _deaf_children() -> Iterator[None]:
    """Block Ctrl-C in the processes that start here. It would reach them before they could ignore it."""
    with ExitStack() as stack:
        if hasattr(signal, "pthread_sigmask"):
            before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
            stack.callback(signal.pthread_sigmask, signal.SIG_SETMASK, before)
        yield


def in_processes(jobs: Sequence[Callable[[], None]], workers: int) -> Generator[None, None, None]:
    """Run jobs in worker processes, and yield as each is done, in order.

    Unlike multiprocessing, loky neither forks a threaded process nor runs the caller's script again.
    """
    with HeldSignals():
        from joblib.externals.loky import ProcessPoolExecutor
        from joblib.externals.loky.process_executor import TerminatedWorkerError

        arguments = os.getpid(), Spelling.as_flags
        pool = ProcessPoolExecutor(workers, env=ONE_THREAD, initializer=become_worker, initargs=arguments)
    try:
        with warnings.catch_warnings():  # Loky replaces a worker that has grown, between jobs, and loses no work.
            warnings.filterwarnings("ignore", "A worker stopped while some jobs")
            with HeldSignals(), _deaf_children():
                futures = [pool.submit(job) for job in jobs]
            yield from map(result_of, futures)
    except TerminatedWorkerError:
        raise TtsError(
            "a worker process was killed, perhaps for lack of memory:"
            f" lower {spelt('memory')} and {spelt('resume', True)}"
        ) from None
    finally:
        with HeldSignals():
            pool.shutdown(kill_workers=True)
