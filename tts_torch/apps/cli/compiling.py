"""Showing how far the first compilation of the kernels has come."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from numba.core import event

from tts_torch.runtime.progress import log, progress


class _Counter(event.Listener):
    def __init__(self, expected: int) -> None:
        self._expected = expected
        self.bar: Any = None

    def on_start(self, happening: Any) -> None:
        if self.bar is None:
            log.info("compiling the kernels, which takes a minute or two and is done only once")
            self.bar = progress(None, "compiling", self._expected, unit="kernels")

    def on_end(self, happening: Any) -> None:
        if happening.data["dispatcher"].py_func.__module__.startswith("tts_"):  # Numba also compiles its library.
            self.bar.total = max(self._expected, self.bar.n + 2)  # It is not full until the job is done.
            self.bar.update()


@contextmanager
def compilation_shown(expected: int) -> Iterator[None]:
    """Show a bar if kernels are compiled in the block, which needs about `expected`. Cached ones show nothing."""
    counter = _Counter(expected)
    try:
        with event.install_listener("numba:compile", counter):
            yield
    finally:
        if counter.bar is not None:
            counter.bar.close()
