"""Numba's cache of compiled code, without the work that a short process should not wait for."""

import zlib
from collections.abc import Callable
from functools import cached_property
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache, NullCache
from numba.core.runtime import rtsys

_PACKAGE = Path(__file__).parent
_SOURCES = sorted([*_PACKAGE.glob("*.py"), *_PACKAGE.glob("numba_backend/*.py")])
KERNELS_CHECKSUM = zlib.crc32(b"".join(file.read_bytes() for file in _SOURCES))


def _changed_at(function: Callable[..., Any]) -> int | None:
    try:
        return Path(function.__code__.co_filename).stat().st_mtime_ns
    except OSError:
        return None


class _QuickCache(FunctionCache):
    def __init__(self, function: Callable[..., Any]) -> None:
        """Numba watches only a function's own file, but the cached code includes the kernels that it calls."""
        super().__init__(function)
        self._cache_file._source_stamp = self._cache_file._source_stamp, KERNELS_CHECKSUM

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Numba first refreshes the context, which imports its whole library and SciPy's linear algebra.

        Only compiling needs those, and it refreshes the context itself. Cached code needs just the runtime, as long
        as it hashes no strings: the library supplies a symbol for that.
        """
        rtsys.initialize(context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(signature, context)


class CodeCache:
    """Looks for its folder only when the function is first called, which most never are."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function, self._changed_at = function, _changed_at(function)

    @cached_property
    def _cache(self) -> Any:
        if _changed_at(self._function) != self._changed_at:
            return NullCache()  # This process runs code that its file no longer holds.
        # A Numba without the internals that the quick cache leans on keeps its own.
        is_known = all(hasattr(FunctionCache, name) for name in ("_load_overload", "_guard_against_spurious_io_errors"))
        try:
            return (_QuickCache if is_known else FunctionCache)(self._function)
        except RuntimeError:  # No folder can be written, so every process compiles afresh.
            return NullCache()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._cache, name)
