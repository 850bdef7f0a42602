"""Numba's cache of compiled code, without the work that a short process should not wait for."""

import pickle
import re
import sys
import zlib
from collections.abc import Callable
from functools import cache, cached_property
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache, NullCache
from numba.core.runtime import rtsys

_IMPORT = re.compile(rb"^from ([\w.]+) import (\([^)]*\)|.*)", re.MULTILINE)


@cache
def _source_of(module: str) -> bytes:
    try:
        return Path(sys.modules[module].__file__ or "").read_bytes()
    except (KeyError, AttributeError, OSError):
        return b""


@cache
def _imports_of(module: str) -> set[str]:
    """The modules that its top-level `from` lines name, which is the only way that compiled code gets at others."""
    found = set()
    for origin, names in _IMPORT.findall(_source_of(module)):
        found |= {origin.decode(), *(f"{origin.decode()}.{name.decode()}" for name in re.findall(rb"\w+", names))}
    return {name for name in found if name in sys.modules}


@cache
def _checksum_of_imports(module: str) -> int:
    """A checksum of every file that a module imports from its own package and from this one, directly or not."""
    packages, reached, pending = {module.partition(".")[0], __package__}, {module}, [module]
    while pending:
        new = {name for name in _imports_of(pending.pop()) if name.partition(".")[0] in packages} - reached
        reached |= new
        pending += new
    return zlib.crc32(b"".join(map(_source_of, sorted(reached - {module}))))


def _changed_at(function: Callable[..., Any]) -> int | None:
    try:
        return Path(function.__code__.co_filename).stat().st_mtime_ns
    except OSError:
        return None


class _QuickCache(FunctionCache):
    def __init__(self, function: Callable[..., Any]) -> None:
        """Note what the code depends on.

        Numba watches only a function's own file, but cached code includes what it calls and its constants.
        """
        super().__init__(function)
        self._cache_file._source_stamp = self._cache_file._source_stamp, _checksum_of_imports(function.__module__)

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Load cached code without refreshing Numba's context, which imports its library and SciPy's linear algebra.

        Only compiling needs those, and it refreshes the context itself. Cached code needs just the runtime, as long
        as it hashes no strings: the library supplies a symbol for that.
        """
        rtsys.initialize(context)
        with self._guard_against_spurious_io_errors():
            try:
                return self._load_overload(signature, context)
            except (AttributeError, ImportError, EOFError, pickle.UnpicklingError):
                # Numba reads an index before it checks the stamp, and an old one may name a class that has gone.
                self.flush()
                return None


class CodeCache:
    """The disk cache of a compiled function. It looks for its folder at the first call, which most never get."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function, self._changed_at = function, _changed_at(function)
        _checksum_of_imports(function.__module__)  # Read now, so that a later edit cannot stamp this code as new.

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
