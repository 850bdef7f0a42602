"""The torch back end."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from tts_kernels.backend import HOST_BUDGET, Arrays, Backend, map_arrays
from tts_kernels.layout import Beam, Derivations, Forest, Lattice, NgramTable, Posteriors, SpanProgram, TemplateScores
from tts_kernels.numba_backend.viterbi import viterbi
from tts_kernels.torch_backend import match, ngram, search, spans

_LARGEST_BUDGET = 8 << 30  # Keeps a batch's item and term numbers within 32 bits.


class TorchBackend(Backend):
    name = "torch"
    match = staticmethod(match.match)

    def __init__(self, device: str) -> None:
        self.device = device
        self.join: search.Join = ngram.join
        self.multiply: spans.Multiply = spans.multiply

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
        # The CPU allocator raises a plain RuntimeError.
        return isinstance(error, MemoryError | torch.OutOfMemoryError) or "can't allocate memory" in str(error)

    def search(self, lm: NgramTable, templates: TemplateScores, forest: Forest, beam: Beam) -> Lattice:
        return search.search(lm, templates, forest, beam, self.join)

    def scaled_posteriors(self, program: SpanProgram, log_weights: Tensor) -> Posteriors:
        return spans.posteriors(program, log_weights, self.multiply)

    def viterbi(self, program: SpanProgram, scores: Tensor) -> Derivations:
        charts = self.get(spans.best_charts(program, scores))
        return viterbi(self.get(program), self.get(scores), charts)
