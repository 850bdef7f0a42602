"""The torch back end."""

import re
from collections.abc import Callable
from contextlib import nullcontext
from typing import Any, TypeVar

import numpy as np
import torch
from torch import Tensor

from tts_kernels.backend import HOST_BUDGET, Arrays, Backend, map_arrays
from tts_kernels.layout import (
    Beam,
    Forest,
    NgramTable,
    Posteriors,
    ScoredForest,
    SpanProgram,
    TemplateScores,
    ViterbiSteps,
)
from tts_kernels.numba_backend.underflow import safe_posteriors
from tts_kernels.numba_backend.viterbi import viterbi
from tts_kernels.torch_backend import match, search, spans

_LARGEST_BUDGET = 8 << 30  # Keeps a batch's item and term numbers within 32 bits.
# Only torch's CUDA allocator has an exception of its own. These are in the messages of the others.
_OUT_OF_MEMORY = re.compile(
    "can't allocate memory"  # torch's CPU allocator
    "|not enough memory|paging file is too small"  # the same, and a library being loaded, on Windows
    "|bad_alloc|bad allocation|cannot allocate memory"
    "|out of memory|OUT_OF_MEMORY|cudaErrorMemoryAllocation"  # CUDA's runtime and driver
    "|_STATUS_ALLOC_FAILED"  # cuBLAS and its kin
    "|failed to allocate",  # Warp
    re.IGNORECASE,
)
_Result = TypeVar("_Result")


class TorchBackend(Backend):
    name = "torch"
    match = staticmethod(match.match)

    def __init__(self, device: str) -> None:
        self.device = device

    def put(self, arrays: Arrays) -> Arrays:
        return map_arrays(lambda array: torch.as_tensor(array, device=self.device), arrays)

    def get(self, arrays: Any) -> Any:
        return map_arrays(lambda tensor: np.ascontiguousarray(tensor.cpu().numpy()), arrays)

    def budget(self) -> int:
        if not self.device.startswith("cuda"):
            return HOST_BUDGET
        cached = torch.cuda.memory_reserved(self.device) - torch.cuda.memory_allocated(self.device)
        free = torch.cuda.mem_get_info(self.device)[0] + cached
        return min(free // 3, _LARGEST_BUDGET)  # Two batches are in flight, and the rest is slack.

    def is_out_of_memory(self, error: BaseException) -> bool:
        return isinstance(error, MemoryError | torch.OutOfMemoryError) or (
            isinstance(error, RuntimeError | OSError) and bool(_OUT_OF_MEMORY.search(str(error)))
        )

    def release_memory(self) -> None:
        if self.device != "cpu":
            torch.cuda.empty_cache()  # cuBLAS and the driver cannot use torch's cache.

    def on_this_stream(self, function: Callable[[Arrays], _Result]) -> Callable[[Arrays], _Result]:
        if self.device == "cpu":
            return function
        stream = torch.cuda.current_stream(self.device)

        def on_stream(argument: Arrays) -> _Result:
            with nullcontext() if self.device == "cpu" else torch.cuda.stream(stream):  # It may have been lost.
                return function(argument)

        return on_stream

    def search(self, lm: NgramTable, templates: TemplateScores, forest: Forest, beam: Beam) -> ScoredForest:
        return search.search(lm, templates, forest, beam)

    def scaled_posteriors(self, program: SpanProgram, log_weights: Tensor) -> Posteriors:
        return spans.posteriors(program, log_weights)

    def posteriors(self, program: SpanProgram, log_weights: Tensor) -> Posteriors:
        return safe_posteriors(self, program, log_weights)

    def viterbi(self, program: SpanProgram, scores: Tensor) -> ViterbiSteps:
        charts = self.get(spans.best_charts(program, scores))
        return viterbi(self.get(program), self.get(scores), charts)
