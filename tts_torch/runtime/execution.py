"""The device, threads, processes and checkpoint with which a training job is carried out."""

from dataclasses import dataclass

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
