"""A cache of compiled code that is quick to open, is never needed, and never gives the wrong code."""

import os
import pickle
import re
import sys
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core.caching import FunctionCache, NullCache
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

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
    """A checksum of a module and every file that it imports from its own package and from this one, directly or not."""
    packages, reached, pending = {module.partition(".")[0], __package__}, {module}, [module]
    while pending:
        new = {name for name in _imports_of(pending.pop()) if name.partition(".")[0] in packages} - reached
        reached |= new
        pending += new
    return zlib.crc32(b"".join(map(_source_of, sorted(reached))))


def _changed_at(function: Callable[..., Any]) -> int | None:
    try:
        return Path(function.__code__.co_filename).stat().st_mtime_ns
    except OSError:
        return None


class _CodeFiles:
    """One file for each signature of a function, which says itself what it was compiled from.

    Numba's own files are numbered, and an index says which is which. After a full disk, a kill, or two processes
    that save at once, that index can point to old code, or to the code of another signature.
    """

    def __init__(self, stem: Path, origin: object) -> None:
        self._stem, self._origin = stem, repr(origin).encode()

    def _file_for(self, key: Any) -> Path:
        signature, processor, _ = key
        return Path(f"{self._stem}.{zlib.crc32(repr((signature, processor)).encode()):08x}.code")

    def _header(self, body: bytes) -> bytes:
        return b"%s %08x" % (self._origin, zlib.crc32(body))

    def load(self, key: Any) -> Any:
        header, _, body = self._file_for(key).read_bytes().partition(b"\n")
        if header != self._header(body):
            return None
        saved_key, code = pickle.loads(body)
        return code if saved_key == key else None

    def save(self, key: Any, code: Any) -> None:
        file, body = self._file_for(key), dumps((key, code))
        draft = file.with_suffix(f".{os.urandom(4).hex()}")
        try:
            draft.write_bytes(self._header(body) + b"\n" + body)
            draft.replace(file)
        finally:
            draft.unlink(missing_ok=True)


class _QuickCache(FunctionCache):
    def __init__(self, function: Callable[..., Any]) -> None:
        """Note what the code depends on.

        Numba watches only a function's own file, but cached code includes what it calls and its constants.
        """
        super().__init__(function)
        sources = self._impl.locator.get_source_stamp(), _checksum_of_imports(function.__module__)
        origin = sources, numba.__version__, np.__version__, numba.config.BOUNDSCHECK
        self._cache_file = _CodeFiles(Path(self.cache_path, self._impl.filename_base), origin)

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Load cached code without refreshing Numba's context, which imports its library and SciPy's linear algebra.

        Only compiling needs those, and it refreshes the context itself. Cached code needs just the runtime, as long
        as it hashes no strings: the library supplies a symbol for that.
        """
        rtsys.initialize(context)
        with suppress(OSError, AttributeError, ImportError):  # A signature may name a class that has gone.
            return self._load_overload(signature, context)
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(OSError):  # On a full disk, the next process compiles again.
            self._save_overload(signature, compiled)


class CodeCache:
    """The disk cache of a compiled function. It looks for its folder at the first call, which most never get."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function, self._changed_at = function, _changed_at(function)
        _checksum_of_imports(function.__module__)  # Read now, so that a later edit cannot stamp this code as new.

    @cached_property
    def _cache(self) -> Any:
        if _changed_at(self._function) != self._changed_at:
            return NullCache()  # This process runs code that its file no longer holds.
        if not all(hasattr(FunctionCache, name) for name in ("_load_overload", "_save_overload")):
            return NullCache()  # This Numba lacks the internals that the cache leans on.
        try:
            return _QuickCache(self._function)
        except (RuntimeError, OSError):  # No folder can be written, so every process compiles afresh.
            return NullCache()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._cache, name)
