"""A small machine that runs the PTX that a GPU's driver would get, and checks what a GPU would let pass in silence.

It stops at a race, an access out of bounds or misaligned, a read of unset shared memory, a barrier or shuffle that
not every lane reaches, and a loop that does not end. It cannot test NVIDIA's assembler, the driver or a card.

`building.py` compiles, `ptx.py` decodes, and `running.py` launches. `machine.cpp` runs the warps, with `opcodes.h` for
their arithmetic and `memory.h` for the checks.
"""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from tests.kernels.machine.running import Machine, Run
from tts_kernels.warp_backend.backend import WarpBackend
from tts_kernels.warp_backend.launcher import Launcher

__all__ = ["Machine", "MachineLauncher", "Run", "warp_on"]


class MachineLauncher(Launcher):
    """Launches on the machine, with a GPU's sizes of block. Fresh memory is full of junk."""

    def __init__(self, machine: Machine) -> None:
        super().__init__("cpu")
        self.machine = machine

    def empty(self, count: int, kind: Any) -> Tensor:
        tensor = super().empty(count, kind)
        tensor.view(torch.uint8).fill_(0x6B)
        return tensor

    def _start(self, kernel: Any, shape: Sequence[int], lanes: int, inputs: Sequence[Any]) -> None:
        self.machine.launch(kernel, shape, lanes, inputs)


class _StrictBackend(WarpBackend):
    def __init__(self, launcher: Launcher) -> None:
        super().__init__("cpu")
        self.launcher = launcher

    def give_up(self, cause: str) -> None:
        raise AssertionError(cause)


def warp_on(machine: Machine) -> WarpBackend:
    """Make a back end that launches on the machine, and fails where another would hand over to torch."""
    return _StrictBackend(MachineLauncher(machine))
