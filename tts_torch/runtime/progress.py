"""Logs and progress bars, which go to standard error."""

import logging
from collections.abc import Iterable
from typing import Any

from tqdm import tqdm

log = logging.getLogger("tts_torch")


def progress(items: Iterable[Any] | None, what: str, total: int | None = None, unit: str = "it") -> Any:
    """A bar that shows only on a terminal, and only when informative logs are on."""
    shown = log.isEnabledFor(logging.INFO)
    return tqdm(items, what, total, leave=False, unit=unit, delay=1, disable=None if shown else True)
