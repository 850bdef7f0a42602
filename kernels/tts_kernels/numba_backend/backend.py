"""The numba back end."""

import numpy as np

from tts_kernels.backend import Arrays, Backend, map_arrays
from tts_kernels.jit import Array
from tts_kernels.layout import Posteriors, SpanProgram, ViterbiSteps
from tts_kernels.numba_backend import charts, match, search, spans, viterbi
from tts_kernels.numba_backend.underflow import safe_posteriors


class NumbaBackend(Backend):
    name = "numba"
    device = "cpu"
    runs_on_host = True
    match = staticmethod(match.match)
    search = staticmethod(search.search)

    def put(self, arrays: Arrays) -> Arrays:
        return map_arrays(np.ascontiguousarray, arrays)

    def get(self, arrays: Arrays) -> Arrays:
        return arrays

    def scaled_posteriors(self, program: SpanProgram, log_weights: Array) -> Posteriors:
        return spans.posteriors(program, log_weights, charts.REAL, np.arange(len(program.lengths)))

    def posteriors(self, program: SpanProgram, log_weights: Array) -> Posteriors:
        return safe_posteriors(self, program, log_weights)

    def viterbi(self, program: SpanProgram, scores: Array) -> ViterbiSteps:
        return viterbi.viterbi(program, scores, np.empty((0, 0, 0)))
