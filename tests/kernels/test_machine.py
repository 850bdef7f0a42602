"""The machine itself: each of its checks can fail, and it runs nothing that it does not understand."""

import random

import pytest
import torch

from tests.conftest import needs_machine

pytest.importorskip("warp", reason="warp-lang has no wheel for this platform")
from tests.kernels import faulty_kernels
from tests.kernels.machine import Machine, MachineLauncher
from tests.kernels.machine.building import Ptx
from tests.kernels.machine.ptx import UnknownPtx, read_kernels
from tests.kernels.machine.rejoining import nearest_post_dominators
from tests.kernels.machine.running import Cause, Fault
from tts_kernels.warp_backend.native import checking_indices

pytestmark = needs_machine


def run(name, fault, blocks=1):
    launcher = MachineLauncher(Machine(most_steps=10_000))
    launcher.blocks(getattr(faulty_kernels, name), blocks, 64, fault, torch.zeros(64, dtype=torch.int32))


def cause_of(*arguments):
    with pytest.raises(Fault) as caught:
        run(*arguments)
    return caught.value.cause


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("reads_past_the_end", Cause.OUT_OF_BOUNDS),
        ("reads_before_the_start", Cause.OUT_OF_BOUNDS),
        ("writes_past_shared_memory", Cause.OUT_OF_BOUNDS),
        ("writes_misaligned", Cause.MISALIGNED),
        ("reads_unset_shared_memory", Cause.UNSET_SHARED),
        ("reads_what_its_neighbour_writes", Cause.RACE),
        ("leaves_a_warp_out_of_a_barrier", Cause.DIVERGENCE),
        ("leaves_a_lane_out_of_a_shuffle", Cause.DIVERGENCE),
        ("never_ends", Cause.ENDLESS),
    ],
)
def test_a_mistake_is_caught(name, cause):
    run(name, 0)
    assert cause_of(name, 1) == cause


def test_no_barrier_orders_two_blocks():
    assert cause_of("reads_unset_shared_memory", 0, 2) == Cause.RACE


def test_a_fault_names_its_line():
    with pytest.raises(Fault, match=r"RACE in reads_what.*\n.* at faulty_kernels.py:\d+: out\[lane\] = out\[lane \^"):
        run("reads_what_its_neighbour_writes", 1)


def test_the_build_with_index_checks_stops_before_a_stray_access():
    with checking_indices():
        for name in ("reads_past_the_end", "reads_before_the_start", "writes_past_shared_memory"):
            run(name, 0)
            assert cause_of(name, 1) == Cause.TRAPPED
    assert cause_of("reads_past_the_end", 1) == Cause.OUT_OF_BOUNDS


@pytest.mark.parametrize(
    "statement",
    [
        "popc.b32 %r1, %r2;",
        "add.sat.s32 %r1, %r2, %r2;",
        "ld.local.u32 %r1, [%rd1];",
        "mov.u32 %r1, %laneid;",
        "bar.sync 1;",
        "setp.eq.s32 %p1|%p2, %r1, %r2;",
        ".local .align 4 .b8 depot[8];",
    ],
)
def test_what_is_unknown_is_an_error(statement):
    def kernel_with(line):
        return read_kernels(Ptx(f".visible .entry k_00000000_cuda_kernel_forward()\n{{\n{line}\nret;\n}}", {}))["k"]

    assert len(kernel_with("add.s32 %r1, %r2, 1;").code) == 2
    with pytest.raises(UnknownPtx):
        kernel_with(statement)


@pytest.mark.parametrize("seed", range(5))
def test_lanes_rejoin_at_the_first_instruction_that_no_path_avoids(seed):
    chance, end = random.Random(seed), 20
    successors = [[chance.randint(at + 1, min(at + 3, end))] for at in range(end)]
    for at in chance.sample(range(end), 8):
        successors[at].append(min(max(at + chance.randint(-4, 5), 0), end))

    def reached(start, without):
        seen = {start}
        for _ in range(end):
            seen |= {after for at in seen - {end, without} for after in successors[at]}
        return seen

    for at, nearest in enumerate(nearest_post_dominators(successors)):
        unavoidable = {other for other in range(end) if other != at and end not in reached(at, other)} | {end}
        assert reached(at, nearest) & unavoidable == {nearest}
