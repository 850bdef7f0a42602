"""The device, threads, processes and checkpoint with which a training job is carried out."""

from dataclasses import dataclass, replace

from tts_kernels.backend import Backend
from tts_torch.runtime.argument_types import PathLike
from tts_torch.runtime.parallel import ALONE, Processes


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
