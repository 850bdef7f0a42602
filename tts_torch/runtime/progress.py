"""Logs and progress bars, which go to standard error."""

import logging
import threading
from collections.abc import Iterable
from typing import Any

from tqdm import tqdm

log = logging.getLogger("tts_torch")


class _Bar(tqdm):
    """A bar with no lock between processes. A forked child that was killed could hold tqdm's for ever."""

    monitor_interval = 0  # Nor has it a thread, which could hold the lock during a fork.


_Bar.set_lock(threading.RLock())


def progress(items: Iterable[Any] | None, what: str, total: int | None = None, unit: str = "it") -> Any:
    """A bar that shows only on a terminal, and only when informative logs are on."""
    shown = log.isEnabledFor(logging.INFO)
    return _Bar(items, what, total, leave=False, unit=unit, delay=1, disable=None if shown else True)
