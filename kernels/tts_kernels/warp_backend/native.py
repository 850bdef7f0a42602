"""Everything that leans on Warp's internals: array indexing, shared memory and the barrier.

On the CPU a block's lanes are fibers that switch only at barriers, which would hide most of what goes wrong on a
GPU. So the CPU build always checks every index, poisons shared memory, and checks that all lanes are at the same
barrier. A failed check aborts, as it can only be a fault in a kernel. A `Schedule` can also reorder the lanes.
"""

from enum import IntEnum, auto
from typing import TypeAlias

import warp as wp

Flags: TypeAlias = wp.array[wp.bool]
Ints: TypeAlias = wp.array[wp.int32]
Longs: TypeAlias = wp.array[wp.int64]
Floats: TypeAlias = wp.array[wp.float32]
Doubles: TypeAlias = wp.array[wp.float64]
Pairs: TypeAlias = wp.array[wp.vec2i]
Triples: TypeAlias = wp.array[wp.vec3i]

MOST_LANES = 256

_CUDA = """
namespace tts {
__device__ inline void check(bool, const char*) {}
__device__ inline char* arena() { __shared__ __align__(8) char bytes[SHARED_BYTES]; return bytes; }
__device__ inline void enter() {}
__device__ inline void barrier(int, int) { __syncthreads(); }
}
"""
_CPU = """
namespace tts {
inline void check(bool holds, const char* what) {
    if (!holds) { _wp_assert(what, "tts_kernels", 0); __builtin_trap(); }
}
alignas(8) static char bytes[SHARED_BYTES];  // One block runs at a time.
static unsigned arrivals[WP_TILE_BLOCK_DIM];  // How many barriers each lane has reached, and the latest.
inline char* arena() { return bytes; }
inline void enter() {
    if (WP_TILE_THREAD_IDX == 0) __builtin_memset(bytes, 0x6B, SHARED_BYTES);
    arrivals[WP_TILE_THREAD_IDX] = 0;
    WP_TILE_SYNC();
}
inline void barrier(int site, int skipped) {
    if (site == skipped) return;
    int lane = WP_TILE_THREAD_IDX;
    arrivals[lane] = (arrivals[lane] | 0xFF) + 1 + site;
    WP_TILE_SYNC();
    check(arrivals[lane] == arrivals[(lane + 1) % WP_TILE_BLOCK_DIM], "the lanes are at different barriers");
    WP_TILE_SYNC();
}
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


def configure(module: str, shared_bytes: int = 8, exact_floats: bool = True) -> None:
    """Set a module's build options. With `exact_floats`, a product is rounded before it is added, as on the host."""
    size = f"#define SHARED_BYTES {shared_bytes}\n"
    build = wp.ModuleBuildOptions(
        extra_cpu_preamble=size + _CPU + _INDEXING, extra_cuda_preamble=size + _CUDA + _INDEXING
    )
    options = {"enable_backward": False, "default_grid_stride": False, "max_unroll": 0, "fuse_fp": not exact_floats}
    wp.set_module_options(options | {"extra_build_options": build}, wp.get_module(module))


class Barrier(IntEnum):
    """Each barrier, by what is true after it."""

    PARTS_WRITTEN = auto()
    PARTS_READ = auto()
    COUNTS_WRITTEN = auto()
    OFFSETS_WRITTEN = auto()
    CANDIDATES_WRITTEN = auto()
    CHARTS_CLEARED = auto()
    TERMS_WEIGHED = auto()
    FACTORS_WRITTEN = auto()
    SUM_WRITTEN = auto()
    CHART_WRITTEN = auto()
    OUTSIDE_PASSED = auto()


@wp.struct
class Schedule:
    """Every kernel's first argument. Only tests change the order of threads, or leave a barrier out."""

    count: int  # threads, or blocks
    stride: int  # odd; the n-th fiber takes the lane n * stride + shift
    shift: int  # if not 0, threads and blocks also run backwards
    skipped: int  # a Barrier, or 0


@wp.struct
class Block:
    number: int
    lane: int
    lanes: int
    skipped: int


@wp.func_native("tts::enter();")
def _enter() -> None: ...


@wp.func_native("tts::barrier(site, skipped);")
def _barrier(site: int, skipped: int) -> None: ...


@wp.func
def thread_number(schedule: Schedule, launched: int) -> int:
    return launched if schedule.shift == 0 else schedule.count - 1 - launched


@wp.func
def enter_block(schedule: Schedule, launched: int, fiber: int) -> Block:
    _enter()
    block = Block()
    block.number = thread_number(schedule, launched)
    block.lanes = wp.block_dim()
    block.lane = (fiber * schedule.stride + schedule.shift) % block.lanes
    block.skipped = schedule.skipped
    return block


@wp.func
def barrier(block: Block, site: int) -> None:
    _barrier(site, block.skipped)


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
