"""The device, threads, processes and checkpoint with which a training job is carried out."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NoReturn, TypeVar

from tts_kernels.backend import LOST_DEVICES, Backend
from tts_torch.runtime.argument_types import PathLike
from tts_torch.runtime.errors import TtsError, spelt
from tts_torch.runtime.parallel import ALONE, Processes

_Result = TypeVar("_Result")


def _refuse_to_go_on() -> NoReturn:
    device, cause = list(LOST_DEVICES.items())[-1]
    advice = f"start again on the CPU, with {spelt('resume')} if there is a checkpoint"
    raise TtsError(f"{device} was lost, and the job's state with it: {cause}; {advice}")


@dataclass(frozen=True)
class Execution:
    """Where and how a job runs, none of which changes its result."""

    backend: Backend
    threads: int | None = None
    processes: Processes = ALONE
    checkpoint: PathLike | None = None
    resume: bool = False

    def led_by_first(self) -> "Execution":
        """Take the first process's checkpoint, and its choice to resume. Its state is the job's state."""
        checkpoint, resume = self.processes.from_first(lambda: (self.checkpoint, self.resume))
        return replace(self, checkpoint=checkpoint, resume=resume)

    def surviving(self, work: Callable[[], _Result], *, can_repeat: bool = True) -> _Result:
        """Do some work, and if the GPU is lost meanwhile, do it again on the CPU or else give a clear error.

        One of several processes cannot go back, as the others would not follow.
        """
        return self.backend.surviving(work, work if can_repeat and self.processes.size == 1 else _refuse_to_go_on)
