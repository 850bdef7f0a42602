"""Kernels that leave `out` at zero, unless `fault` is 1 and they make a mistake that a plain CPU run would hide."""

import warp as wp

from tts_kernels.warp_backend.native import Ints, Schedule, barrier, configure, enter_block, shared_ints

configure(__name__, 128)


@wp.kernel
def reads_past_the_end(schedule: Schedule, fault: int, out: Ints):
    launched, fiber = wp.tid()
    out[launched] = 0 * out[fiber + fault]


@wp.kernel
def reads_before_the_start(schedule: Schedule, fault: int, out: Ints):
    launched, fiber = wp.tid()
    out[launched] = out[fiber - fault]


@wp.kernel
def reads_unwritten_shared_memory(schedule: Schedule, fault: int, out: Ints):
    launched, fiber = wp.tid()
    block, shared = enter_block(schedule, launched, fiber), shared_ints(0, 32)
    if block.lane >= fault:
        shared[block.lane] = 0
    out[block.lane] = shared[block.lane]


@wp.kernel
def waits_at_different_barriers(schedule: Schedule, fault: int, out: Ints):
    launched, fiber = wp.tid()
    block = enter_block(schedule, launched, fiber)
    barrier(block, 1 if block.lane >= fault else 2)


@wp.kernel
def leaves_before_a_barrier(schedule: Schedule, fault: int, out: Ints):
    launched, fiber = wp.tid()
    block = enter_block(schedule, launched, fiber)
    barrier(block, 1)
    if block.lane >= fault:
        barrier(block, 1)


KERNELS = [
    reads_past_the_end,
    reads_before_the_start,
    reads_unwritten_shared_memory,
    waits_at_different_barriers,
    leaves_before_a_barrier,
]
