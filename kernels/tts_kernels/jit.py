"""Decorators for host code that Numba compiles."""

from collections.abc import Callable
from typing import Any, TypeVar

import numba
import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
wide: Any = np.int64  # Gives a variable one integer type wherever compiled code sets it.
_Function = TypeVar("_Function", bound=Callable[..., Any])


def _compile(function: _Function, **options: Any) -> _Function:
    options.update(nogil=True, error_model="numpy")
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # No folder can be written, so every process compiles afresh.
        return numba.njit(**options)(function)


def jit(function: _Function) -> _Function:
    """Compile on first use, cache on disk, and release the GIL while running."""
    return _compile(function)


def hot(function: _Function) -> _Function:
    """Like `jit`, for code that neither makes nor returns an array: it skips atomic reference counts."""
    return _compile(function, _nrt=False)


def inline(function: _Function) -> _Function:
    """Like `hot`, for a small function that is pasted into its callers."""
    return _compile(function, _nrt=False, forceinline=True)


@jit
def grown(array: Array, size: int) -> Array:
    """The array itself if it has `size` rows, or else a longer copy."""
    if size <= len(array):
        return array
    longer = np.empty((max(size, 2 * len(array)),) + array.shape[1:], array.dtype)
    old, new = array.reshape(-1), longer.reshape(-1)
    for index in range(len(old)):
        new[index] = old[index]
    return longer
