"""Decorators for host code that Numba compiles."""

from collections.abc import Callable
from typing import Any, TypeVar

import numba
import numpy as np
from llvmlite import ir
from numba.core.registry import CPUDispatcher
from numba.extending import intrinsic
from numpy.typing import NDArray

from tts_kernels.code_cache import CodeCache
from tts_kernels.signals import HeldSignals, allow_interrupt

Array = NDArray[Any]
Record = Any  # One element of a structured array, whose fields compiled code reads as attributes.
wide: Any = np.int64  # Gives a variable one integer type wherever compiled code sets it.
unsigned: Any = np.uint64  # As an index, spares the test for a negative one.
_Function = TypeVar("_Function", bound=Callable[..., Any])


class _Kernel(CPUDispatcher):
    """A compiled function that is safe to interrupt.

    Numba runs Python code to load a kernel and to return an array or a named tuple. If a signal's handler raises
    there, Numba goes on with a null pointer. So signals wait until the call is over.
    """

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        with HeldSignals():
            return super().__call__(*arguments, **keywords)

    def compile(self, signature: Any) -> Any:
        """Compile for one signature. That is slow, so a Ctrl-C is answered between one function and the next."""
        allow_interrupt()
        entry_point = super().compile(signature)
        allow_interrupt()
        return entry_point


def _compile(function: _Function, **options: Any) -> _Function:
    if numba.config.DISABLE_JIT:
        return function
    options |= {"nopython": True, "nogil": True, "error_model": "numpy", "boundscheck": None}
    compiled: Any = _Kernel(function, locals={}, targetoptions=options)
    compiled._cache = CodeCache(function)  # As `cache=True` does, with Numba's own.
    return compiled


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


@intrinsic
def prefetch(context: Any, array: Any, index: Any) -> Any:
    """`prefetch(array, index)` starts to bring a row of a contiguous array into the cache."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        view, byte, flag = context.make_array(array)(context, builder, arguments[0]), ir.IntType(8), ir.IntType(32)
        row = context.cast(builder, arguments[1], index, numba.intp)
        offset = builder.mul(row, builder.extract_value(view.strides, 0))
        address = builder.gep(builder.bitcast(view.data, byte.as_pointer()), [offset])
        kind = ir.FunctionType(ir.VoidType(), [address.type, flag, flag, flag])
        function = builder.module.declare_intrinsic("llvm.prefetch", [address.type], kind)
        builder.call(function, [address, flag(0), flag(3), flag(1)])  # For reading, into every level, as data.

    return numba.void(array, index), generate
