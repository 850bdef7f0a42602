"""Keeping what native libraries print away from the user's output."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager

STANDARD_OUTPUT, STANDARD_ERROR = 1, 2


@contextmanager
def diverted(descriptor: int, to: int | None) -> Iterator[None]:
    """Send what is written to a file descriptor to another one, or nowhere."""
    for stream in filter(None, (sys.stdout, sys.stderr)):
        stream.flush()
    try:
        saved = os.dup(descriptor)
    except OSError:  # It is closed, so there is nothing to keep clean.
        yield
        return
    sink = os.open(os.devnull, os.O_WRONLY) if to is None else os.dup(to)
    os.dup2(sink, descriptor)
    try:
        yield
    finally:
        os.dup2(saved, descriptor)
        os.close(saved)
        os.close(sink)
