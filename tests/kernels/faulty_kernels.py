"""Kernels for a block of 64 lanes, each of which makes one mistake if `fault` is 1."""

import warp as wp

from tts_kernels.warp_backend.native import Ints, Longs, barrier, configure, shared_ints, swap_long

configure(__name__, 256)


@wp.kernel
def reads_past_the_end(fault: int, out: Ints):
    _, lane = wp.tid()
    if lane == 63:
        out[0] = out[lane + fault]


@wp.kernel
def reads_before_the_start(fault: int, out: Ints):
    _, lane = wp.tid()
    if lane == 0:
        out[1] = out[-fault]


@wp.kernel
def writes_past_shared_memory(fault: int, out: Ints):
    _, lane = wp.tid()
    shared = shared_ints(0, 64)
    shared[lane + fault] = lane
    barrier()
    out[lane] = shared[63 - lane]


@wp.func_native("return wp::array_t<wp::int64>((wp::int64*)(ints.data + start), 1);")
def _as_longs(ints: Ints, start: int) -> Longs: ...


@wp.kernel
def writes_misaligned(fault: int, out: Ints):
    _, lane = wp.tid()
    longs = _as_longs(out, fault)
    if lane == 0:
        longs[0] = wp.int64(1)


@wp.kernel
def reads_unset_shared_memory(fault: int, out: Ints):
    _, lane = wp.tid()
    shared = shared_ints(0, 64)
    if lane >= fault:
        shared[lane] = lane
    barrier()
    out[lane] = shared[63 - lane]


@wp.kernel
def reads_what_its_neighbour_writes(fault: int, out: Ints):
    _, lane = wp.tid()
    out[lane] = out[lane ^ fault] + 1


@wp.kernel
def leaves_a_warp_out_of_a_barrier(fault: int, out: Ints):
    _, lane = wp.tid()
    if lane >= 32 * fault:
        barrier()
        out[lane] = 1


@wp.kernel
def leaves_a_lane_out_of_a_shuffle(fault: int, out: Ints):
    _, lane = wp.tid()
    if lane >= fault:
        out[lane] = int(swap_long(wp.int64(lane), 1))


@wp.kernel
def never_ends(fault: int, out: Ints):
    _, lane = wp.tid()
    while wp.atomic_exch(out, lane, fault * 2) != 0 or fault == 1:
        pass
