"""The interface that every back end implements."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, TypeVar

from tts_kernels.jit import Array
from tts_kernels.layout import (
    Automaton,
    Beam,
    Forest,
    Matches,
    NgramTable,
    NodeGraph,
    Posteriors,
    ScoredForest,
    SpanProgram,
    TemplateScores,
    Tensor,
    ViterbiSteps,
)

Arrays = TypeVar("Arrays")
_Result = TypeVar("_Result")
HOST_BUDGET = 256 << 20
LOST_DEVICES: dict[str, str] = {}  # those that a fault has put out of this process's reach, with its cause


def map_arrays(function: Any, arrays: Arrays) -> Arrays:
    """Apply a function to an array, or to each array in a named tuple."""
    if isinstance(arrays, tuple):
        return type(arrays)(*(map_arrays(function, field) for field in arrays))
    return arrays if isinstance(arrays, int) else function(arrays)


def last_line(error: BaseException) -> str:
    """The line that says what went wrong. That is the last, except where CUDA goes on to advice on debugging."""
    lines = str(error).strip().splitlines() or [type(error).__name__]
    return lines[0] if lines[0].startswith("CUDA error") else lines[-1]


class Backend(ABC):
    """A set of kernels. They take and return arrays on its device, and may be called from several threads."""

    name: str
    device: str
    # Whether its kernels run on NumPy's arrays in the calling thread. It then needs no copy of a table, and scales by
    # threads. Otherwise it works on tensors, and scales by the size of a batch.
    runs_on_host = False
    # Whether it also builds the forest, reads the lists and makes the second pass, which the host would otherwise do.
    fuses_decoding = False

    @abstractmethod
    def put(self, arrays: Arrays) -> Arrays:
        """Bring NumPy arrays or torch tensors to the device, without a copy if they are there."""

    @abstractmethod
    def get(self, arrays: Any) -> Any:
        """Bring arrays from the device to NumPy."""

    def budget(self) -> int:
        """How many bytes one batch may use."""
        return HOST_BUDGET

    def is_out_of_memory(self, error: BaseException) -> bool:
        return isinstance(error, MemoryError)

    def release_memory(self) -> None:  # noqa: B027
        """Give back what an allocator has cached, before a batch is tried again."""

    def on_this_stream(self, function: Callable[[Arrays], _Result]) -> Callable[[Arrays], _Result]:
        """The function, made to queue its work behind the calling thread's, whichever thread runs it."""
        return function

    def surviving(self, job: Callable[[], _Result], again: Callable[[], _Result] | None = None) -> _Result:
        """Run a job. If it fails because the device is lost, run it, or `again`, once the CPU has taken over."""
        return job()

    def chart_bytes(self, sides: Array) -> Array:
        """What one chart takes in a batch of EM, for targets of `sides - 1` words: int64."""
        return 32 * sides**2  # Inside, outside, and as much again in passing.

    def list_bytes(self, length: int) -> int:
        """What a k-best list of this length takes for one node of a tree."""
        return 250 * length

    @property
    def pads_charts(self) -> bool:
        """Whether every chart of a batch is as large as the longest pair's."""
        return True

    @abstractmethod
    def match(self, automaton: Automaton, graph: NodeGraph) -> Matches: ...

    @abstractmethod
    def search(self, lm: NgramTable, templates: TemplateScores, forest: Forest, beam: Beam) -> ScoredForest: ...

    @abstractmethod
    def scaled_posteriors(self, program: SpanProgram, log_weights: Tensor) -> Posteriors:
        """Inside and outside in float64, with a scale for each chart. `log_weights` is float64 [U]."""

    @abstractmethod
    def viterbi(self, program: SpanProgram, scores: Tensor) -> ViterbiSteps:
        """The best derivations, on the host. `scores` is float64 [U] of whole numbers or -inf."""

    @abstractmethod
    def posteriors(self, program: SpanProgram, log_weights: Tensor) -> Posteriors:
        """Inside and outside that cannot underflow: doubtful pairs are done again in logarithms."""
