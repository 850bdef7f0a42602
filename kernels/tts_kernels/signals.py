"""Holding signals back from code that an exception must not cut short."""

import _signal  # type: ignore[import-not-found]  # `signal` wraps this in enums, which cost more than a small kernel.
import signal
import threading
from collections.abc import Callable
from types import FrameType

_NAMES = ("SIGINT", "SIGTERM", "SIGALRM", "SIGHUP", "SIGQUIT", "SIGUSR1", "SIGUSR2", "SIGXCPU", "SIGBREAK")
_SIGNALS = [int(getattr(signal, name)) for name in _NAMES if hasattr(signal, name)]  # whose handlers tend to raise


class HeldSignals:
    """A block in which no signal's Python handler runs. Those that are due run as the block ends.

    Python runs handlers only in the main thread, so in any other thread this does nothing.
    """

    def __init__(self) -> None:
        self._handlers: dict[int, Callable[[int, FrameType | None], object]] = {}
        self._due: dict[int, FrameType | None] = {}
        self._is_holding = False

    def __enter__(self) -> None:
        if threading.get_ident() != threading.main_thread().ident:
            return
        for number in _SIGNALS:
            if callable(handler := _signal.getsignal(number)):
                self._handlers[number] = handler
                _signal.signal(number, self)
        self._is_holding = True

    def __call__(self, number: int, frame: FrameType | None) -> None:
        """Stand in for a handler. Outside the block, where one that raised may have left this, pass the signal on."""
        if self._is_holding:
            self._due[number] = frame
        else:
            self._handlers[number](number, frame)

    def _deliver(self, number: int) -> None:
        if number in self._due:
            self._handlers[number](number, self._due.pop(number))

    def __exit__(self, *_: object) -> None:
        self._is_holding = False
        for number, handler in self._handlers.items():
            _signal.signal(number, handler)
        for number in list(self._due):
            self._deliver(number)


def allow_interrupt() -> None:
    """Answer a Ctrl-C that is being held, at a point where it is safe to raise."""
    holder = _signal.getsignal(signal.SIGINT)
    if isinstance(holder, HeldSignals) and threading.get_ident() == threading.main_thread().ident:
        holder._deliver(signal.SIGINT)
