"""Numba's cache of compiled code, without the work that a short process should not wait for."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

from numba.core.caching import FunctionCache, NullCache
from numba.core.runtime import rtsys


class _QuickCache(FunctionCache):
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
        self._function = function

    @cached_property
    def _cache(self) -> Any:
        # A Numba without the internals that the quick cache leans on is slower to start, and no worse.
        is_known = all(hasattr(FunctionCache, name) for name in ("_load_overload", "_guard_against_spurious_io_errors"))
        try:
            return (_QuickCache if is_known else FunctionCache)(self._function)
        except RuntimeError:  # No folder can be written, so every process compiles afresh.
            return NullCache()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._cache, name)
