"""Everything that leans on Warp's internals: array indexing, shared memory, the barrier and shuffles.

On the CPU a block has one lane, and every index is checked. On a GPU indices are checked only on request. A failed
check ends the process or the GPU's context, as it can only be a fault in a kernel.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TypeAlias

import warp as wp

Flags: TypeAlias = wp.array[wp.bool]
Ints: TypeAlias = wp.array[wp.int32]
Longs: TypeAlias = wp.array[wp.int64]
Floats: TypeAlias = wp.array[wp.float32]
Doubles: TypeAlias = wp.array[wp.float64]
Pairs: TypeAlias = wp.array[wp.vec2i]
Triples: TypeAlias = wp.array[wp.vec3i]

WARP_LANES = 32

_CUDA = """
namespace tts {
__device__ inline void check(bool holds, const char*) { if (CHECKS_INDICES && !holds) __trap(); }
__device__ inline char* arena() { __shared__ __align__(8) char bytes[SHARED_BYTES]; return bytes; }
__device__ inline void barrier() { __syncthreads(); }
template <typename T> __device__ inline T swap(T value, int distance) { return __shfl_xor_sync(~0u, value, distance); }
template <typename T> __device__ inline T below(T value, int distance) { return __shfl_up_sync(~0u, value, distance); }
}
"""
_CPU = """
namespace tts {
inline void check(bool holds, const char* what) {
    if (!holds) { _wp_assert(what, "tts_kernels", 0); __builtin_trap(); }
}
alignas(8) static char bytes[SHARED_BYTES];  // One block runs at a time.
inline char* arena() { return bytes; }
inline void barrier() {}
template <typename T> inline T swap(T value, int) { return value; }
template <typename T> inline T below(T value, int) { return value; }
}
"""
# Warp's own indexing wraps negative indices and multiplies by a stride. Our arrays are flat and contiguous.
_INDEXING = """
namespace wp {
template <typename T> inline CUDA_CALLABLE T& flat_element(const array_t<T>& array, int i) {
    tts::check(0 <= i && i < array.shape[0], "an index is out of bounds");
    return array.data[i];
}
template <typename T> inline CUDA_CALLABLE T* address(const array_t<T>& a, int i) { return &flat_element(a, i); }
template <typename T> inline CUDA_CALLABLE void array_store(const array_t<T>& a, int i, T x) { flat_element(a, i) = x; }
#define TTS_ATOMIC(name) template <typename T, typename... More> \\
    inline CUDA_CALLABLE T flat_##name(const array_t<T>& a, int i, More... x) { return name(address(a, i), x...); }
TTS_ATOMIC(atomic_add) TTS_ATOMIC(atomic_min) TTS_ATOMIC(atomic_max) TTS_ATOMIC(atomic_cas) TTS_ATOMIC(atomic_exch)
template <typename T> inline CUDA_CALLABLE T flat_atomic_add(T* at, T x) { return atomic_add(at, x); }
}
#define index flat_element
#define atomic_add flat_atomic_add
#define atomic_min flat_atomic_min
#define atomic_max flat_atomic_max
#define atomic_cas flat_atomic_cas
#define atomic_exch flat_atomic_exch
"""


_shared_bytes: dict[str, int] = {}  # of each module
_checks_indices = False


def _set_preambles(module: str) -> None:
    sizes = f"#define SHARED_BYTES {_shared_bytes[module]}\n#define CHECKS_INDICES {int(_checks_indices)}\n"
    build = wp.ModuleBuildOptions(
        extra_cpu_preamble=sizes + _CPU + _INDEXING, extra_cuda_preamble=sizes + _CUDA + _INDEXING
    )
    wp.set_module_options({"extra_build_options": build}, wp.get_module(module))


def configure(module: str, shared_bytes: int = 8, exact_floats: bool = True) -> None:
    """Set a module's build options. With `exact_floats`, a product is rounded before it is added, as on the host."""
    options = {"enable_backward": False, "default_grid_stride": False, "max_unroll": 0, "fuse_fp": not exact_floats}
    wp.set_module_options(options, wp.get_module(module))
    _shared_bytes[module] = shared_bytes
    _set_preambles(module)


def checks_indices() -> bool:
    return _checks_indices


@contextmanager
def checking_indices() -> Iterator[None]:
    """Run a second build of the kernels for a while, which checks every index on a GPU too."""

    def switch(on: bool) -> None:
        global _checks_indices
        _checks_indices = on
        for module in _shared_bytes:
            _set_preambles(module)

    switch(True)
    try:
        yield
    finally:
        switch(False)


@wp.struct
class Block:
    number: int
    lane: int
    lanes: int  # 1, or a multiple of WARP_LANES
    warp_lanes: int


@wp.func
def block_of(number: int, lane: int) -> Block:
    block = Block()
    block.number = number
    block.lane = lane
    block.lanes = wp.block_dim()
    block.warp_lanes = wp.min(block.lanes, WARP_LANES)
    return block


@wp.func_native("tts::barrier();")
def barrier() -> None: ...


# Shuffles, which every lane of a warp must make together. `swap` gives the value of the lane `lane ^ distance`, and
# `below` that of `lane - distance`, or the lane's own if its warp has no such lane.
@wp.func_native("return tts::swap((long long)value, distance);")
def swap_long(value: wp.int64, distance: int) -> wp.int64: ...


@wp.func_native("return tts::swap(value, distance);")
def swap_double(value: wp.float64, distance: int) -> wp.float64: ...


@wp.func_native("return tts::below((long long)value, distance);")
def long_below(value: wp.int64, distance: int) -> wp.int64: ...


_SHARED = """
tts::check(offset + count * sizeof({0}) <= SHARED_BYTES, "shared memory is too small");
return wp::array_t<{0}>(({0}*)(tts::arena() + offset), count);
"""
_PART = """
tts::check(0 <= start && start + count <= whole.shape[0], "a part is out of bounds");
return decltype(whole)(whole.data + start, count);
"""


@wp.func_native(_SHARED.format("wp::int32"))
def shared_ints(offset: int, count: int) -> Ints: ...


@wp.func_native(_SHARED.format("wp::int64"))
def shared_longs(offset: int, count: int) -> Longs: ...


@wp.func_native(_PART)
def part_of_ints(whole: Ints, start: int, count: int) -> Ints: ...


@wp.func_native(_PART)
def part_of_longs(whole: Longs, start: int, count: int) -> Longs: ...


@wp.func_native(_PART)
def part_of_doubles(whole: Doubles, start: int, count: int) -> Doubles: ...
