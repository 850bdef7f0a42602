"""Running a kernel's PTX on the host's memory, with its arguments packed by Warp as for a GPU."""

import ctypes
import math
from collections.abc import Callable, Sequence
from enum import IntEnum
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import warp as wp
from warp._src import context

from tests.kernels.machine.building import machine_library, ptx_of
from tests.kernels.machine.ptx import Access, Kernel, Kind, Line, Statement, read_kernels
from tests.kernels.warp_jobs import tensors_behind

Cause = IntEnum("Cause", "NO_FAULT RACE OUT_OF_BOUNDS MISALIGNED UNSET_SHARED DIVERGENCE ENDLESS TRAPPED", start=0)

# Plain reads that may race with atomics, by a part of their line. They count as atomic, so a plain write still races.
HARMLESS_READS = {
    "chart.used[": "A count only rises. A stale one delays the return, and `claim` still refuses what does not fit.",
    "wp.atomic_max(pair.peak": "Warp's float64 maximum makes a plain read, which its compare-and-swap then checks.",
    "wp.atomic_max(pair.divisor": "The same.",
}


class Fault(BaseException):
    """What the machine caught. It is no Exception, so that a back end cannot quietly fall back."""

    def __init__(self, kernel: str, cause: Cause, statements: Sequence[Statement]) -> None:
        self.cause = cause
        super().__init__(f"{cause.name} in {kernel}" + "".join(f"\n  {one.opcode} at {one.line}" for one in statements))


class Run(NamedTuple):
    """What one launch did."""

    name: str
    lanes: int
    kernel: Kernel
    runs: Any  # int64 [I], how often a warp ran each instruction
    cycles: Any  # int64 [blocks]
    issued: int  # instructions of warps
    active: int  # instructions of lanes
    fetched_bytes: int  # that blocks brought into their own caches

    def lines(self) -> set[Line]:
        return {line for at in np.flatnonzero(self.runs) if (line := self.kernel.statements[at].line)}


class _Launch(ctypes.Structure):
    """As in machine.cpp. Pointers are integers here."""

    _inputs = "code first_values register_count shared_bytes parameters regions region_count blocks lanes finds_races"
    _names = f"{_inputs} most_steps runs cycles issued active fetched_bytes".split()
    _fields_ = (*((name, ctypes.c_int64) for name in _names), ("fault", ctypes.c_int32 * 3))


@cache
def _module_kernels(module: Any, lanes: int, identifier: str) -> dict[str, Kernel]:
    return read_kernels(ptx_of(module, lanes))


def compiled(kernel: Any, lanes: int) -> Kernel:
    return _module_kernels(kernel.module, lanes, kernel.module.get_module_identifier(lanes))[kernel.key]


def _regions(inputs: Sequence[Any]) -> Any:
    """Find the memory that a kernel may touch, as starts and ends in order: uint64 [regions, 2]."""
    merged: list[list[int]] = []
    for start, end in sorted((one.data_ptr(), one.data_ptr() + one.nbytes) for one in tensors_behind(inputs)):
        if merged and start <= merged[-1][1]:
            merged[-1][1] = max(merged[-1][1], end)
        else:
            merged.append([start, end])
    return np.array(merged, np.uint64)


def _packed(kernel: Any, places: Sequence[slice], shape: Sequence[int], inputs: Sequence[Any]) -> Any:
    """Lay out the arguments as the driver would. It fails if the host and the PTX disagree on a size."""
    values = [context._build_launch_bounds_from_tuple(tuple(shape), kernel.adj.kernel_dim)]
    for wanted, value in zip(kernel.adj.args, inputs, strict=True):
        values.append(context.pack_arg(kernel, wanted.type, wanted.label, value, wp.get_device("cpu")))
    packed = np.zeros(places[-1].stop, np.uint8)
    for place, value in zip(places, values, strict=True):
        memoryview(packed)[place] = bytes(value)
    return packed


class Machine:
    """Runs kernels, raises a Fault at the first, and keeps a Run for each launch."""

    def __init__(
        self,
        *,
        breaks: Callable[[Statement], bool] = lambda _: False,
        harmless_reads: Sequence[str] = tuple(HARMLESS_READS),
        finds_races: bool = True,
        most_steps: int = 10**8,
    ) -> None:
        """`breaks` picks the barriers to leave out, and the atomics to take as plain writes."""
        self._breaks, self._harmless_reads = breaks, harmless_reads
        self._limits = {"finds_races": finds_races, "most_steps": most_steps}
        self._code: dict[int, Any] = {}
        self.runs: list[Run] = []

    def _altered(self, kernel: Kernel) -> Any:
        code = kernel.code.copy()
        for at, statement in enumerate(kernel.statements):
            text = statement.line.text if statement.line else ""
            if statement.opcode.startswith("ld.global") and any(part in text for part in self._harmless_reads):
                code["access"][at] = Access.ATOMIC
            elif statement.opcode.startswith("atom") and self._breaks(statement):
                code["access"][at] = Access.WRITE
            elif statement.opcode.startswith("bar") and self._breaks(statement):
                code["kind"][at] = Kind.NOTHING
        return code

    def launch(self, kernel: Any, shape: Sequence[int], lanes: int, inputs: Sequence[Any]) -> None:
        """Do what `wp.launch` does on a GPU."""
        ptx, regions = compiled(kernel, lanes), _regions(inputs)
        if id(ptx) not in self._code:
            self._code[id(ptx)] = self._altered(ptx)
        arrays = {
            "code": self._code[id(ptx)],
            "first_values": ptx.first_values,
            "parameters": _packed(kernel, ptx.parameters, shape, inputs),
            "regions": regions,
            "runs": np.zeros(len(ptx.code), np.int64),
            "cycles": np.zeros(math.ceil(math.prod(shape) / lanes), np.int64),
        }
        launch = _Launch(
            **{name: array.ctypes.data for name, array in arrays.items()},
            **self._limits,
            register_count=len(ptx.first_values),
            shared_bytes=ptx.shared_bytes,
            region_count=len(regions),
            blocks=len(arrays["cycles"]),
            lanes=lanes,
        )
        machine_library().run(ctypes.byref(launch))
        cause, *places = launch.fault
        if cause:
            raise Fault(kernel.key, Cause(cause), [ptx.statements[at] for at in places if at >= 0])
        counts = launch.issued, launch.active, launch.fetched_bytes
        self.runs.append(Run(kernel.key, lanes, ptx, arrays["runs"], arrays["cycles"], *counts))
