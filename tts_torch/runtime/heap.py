"""Keeping the memory that one batch frees for the next.

glibc gives freed memory back to the system, and taking it again costs a page fault for every 4 KB. It learns not to
once it has seen a large block freed, but a process that only maps its model never frees one.
"""

import ctypes
import platform

import numpy as np

_LARGEST_BLOCK = 31 << 20  # glibc maps anything from 32 MiB up on its own.
_KEPT = 256 << 20
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3


def expect_large_blocks() -> None:
    """Free one large block, which is never touched. This sets nothing, so a library may do it."""
    np.empty(_LARGEST_BLOCK, np.uint8)


def keep_freed_memory() -> None:
    """Tell glibc to keep freed memory. Only a program that owns its process may do this."""
    if platform.libc_ver()[0] == "glibc":
        libc = ctypes.CDLL(None)
        libc.mallopt(_M_MMAP_THRESHOLD, _LARGEST_BLOCK)
        libc.mallopt(_M_TRIM_THRESHOLD, _KEPT)
