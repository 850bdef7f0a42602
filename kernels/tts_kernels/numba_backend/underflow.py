"""Doing again on the host, in logarithms, the pairs whose scaled arithmetic may have lost a derivation."""

import numpy as np

from tts_kernels.backend import Backend
from tts_kernels.layout import Posteriors, SpanProgram, Tensor
from tts_kernels.numba_backend import charts, spans


def safe_posteriors(backend: Backend, program: SpanProgram, log_weights: Tensor) -> Posteriors:
    """Run inside and outside, and then redo the doubtful pairs. `log_weights` is float64 [U], on the back end."""
    result = backend.scaled_posteriors(program, log_weights)
    doubtful = backend.get(result.doubtful)
    if not doubtful.any():
        return result
    host, weights = backend.get(program), backend.get(log_weights)
    exact, rough = spans.posteriors(host, weights, charts.LOG, np.flatnonzero(doubtful)), backend.get(result)
    terms = np.repeat(doubtful, np.diff(host.term_splits[host.chart_splits]))
    log_likelihood = np.where(doubtful, exact.log_likelihood, rough.log_likelihood)
    return backend.put(Posteriors(log_likelihood, np.where(terms, exact.uses, rough.uses), exact.doubtful))
