"""The one record of a training job, which shares the making of pieces among its threads and processes."""

import math
from collections.abc import Callable, Mapping, Sized
from contextlib import closing
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from tts_torch.runtime.argument_types import PathLike
from tts_torch.runtime.execution import Execution
from tts_torch.runtime.parallel import ordered_map
from tts_torch.runtime.progress import progress
from tts_torch.runtime.workers import in_processes
from tts_torch.training.work.pieces import Piece, Pieces
from tts_torch.training.work.shards import SHARD_BYTES
from tts_torch.training.work.timing import Timer

_PROCESS_BYTES = 250 << 20  # what a worker process takes before it does anything
_WORKERS_SHARE = 0.5  # of the budget; the rest is for what the main process holds
_LARGEST_PART = 256 << 20


def _make_piece(pieces: Pieces, name: str, maker: Callable[[], Piece]) -> None:
    pieces.write(name, maker())


@dataclass(frozen=True, kw_only=True)
class Job(Execution):
    """What every stage is given beside the corpus. Only the seed and the pieces can change a model."""

    threads: int = 1
    seed: int = 0
    memory: int  # this process's budget, in bytes
    pieces: Pieces
    out: PathLike | None = None  # where the model will need room
    timer: Timer = field(default_factory=Timer)

    @property
    def leads(self) -> bool:
        return self.processes.leads

    def under(self, name: str) -> "Job":
        """Give the same job, with its pieces in a subfolder."""
        (self.pieces.folder / name).mkdir(exist_ok=True)
        return replace(self, pieces=Pieces(self.pieces.folder / name))

    def agreed(self, value: Any = None) -> Any:
        """Wait for every process, and return the first one's value."""
        return self.processes.gather(value)[0]

    def has(self, name: str) -> bool:
        return self.agreed(self.pieces.has(name))

    def _workers(self, bytes_each: int) -> int:
        return max(1, min(self.threads, int(self.memory * _WORKERS_SHARE) // bytes_each))

    def parts_for(self, size: int) -> int:
        """Choose into how many parts to cut work of so many bytes, so that every worker has one that fits."""
        each = min(_LARGEST_PART, int(self.memory * _WORKERS_SHARE) // self.threads)
        return self.agreed(-(-max(size, 1) // each))

    def make(
        self, what: str, makers: Mapping[str, Callable[[], Piece]], *, bytes_each: int, processes_from: float = math.inf
    ) -> None:
        """Make each named piece that is missing, in threads.

        Work that holds the GIL gives `processes_from`, the number of pieces that repay starting worker processes.
        """
        share = list(makers)[self.processes.rank :: self.processes.size]
        tasks = [partial(_make_piece, self.pieces, name, makers[name]) for name in share if not self.pieces.has(name)]
        workers = min(self._workers(bytes_each + _PROCESS_BYTES), len(tasks))
        if workers > 1 and len(tasks) >= processes_from:
            done = in_processes(tasks, workers)
        else:
            done = ordered_map(lambda task: task(), tasks, self._workers(bytes_each) if len(tasks) > 1 else 1)
        with closing(done):  # A traceback that is kept must not keep the workers.
            for _ in progress(done, what, len(tasks), "pieces"):
                pass
        self.agreed()  # Every process's pieces are now there.

    def make_each(self, what: str, name: Callable[[int], str], maker: Callable[[int], Piece], shards: Sized) -> None:
        """Make a piece for each shard, by Python code that takes the shard's number."""
        makers = {name(shard): partial(maker, shard) for shard in range(len(shards))}
        self.make(what, makers, bytes_each=SHARD_BYTES, processes_from=4)

    def once(self, name: str, maker: Callable[[], Piece]) -> dict[str, Any]:
        """Read one piece, which the first process makes if it is missing."""
        if self.leads and not self.pieces.has(name):
            self.pieces.write(name, maker())
        self.agreed()
        return self.pieces.read(name)
