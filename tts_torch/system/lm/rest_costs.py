"""Estimates of what an item's first words will gain from the words that come before them.

Kneser-Ney's lower orders describe a word after an unseen context, so they underrate common words when the
context is merely not known yet. The estimate only ranks items: it cancels in a whole sentence.
"""

import numpy as np

from tts_kernels.jit import Array
from tts_kernels.layout import BEGIN, END
from tts_torch.system.lm.ngrams import Ngrams

_ROUNDS = 6


def _frequencies(ngrams: Ngrams) -> Array:
    """How often each n-gram occurs in text that the model itself generates: float64 [G]."""
    size, prefix, suffix = len(ngrams.first), ngrams.prefix, ngrams.suffix
    probability, backoff = (10.0 ** np.clip(logs, -30, 2, dtype=np.float64) for logs in ngrams[4:])
    probability[BEGIN] = 0
    own = probability - backoff[prefix] * probability[suffix]  # What an n-gram adds to backing off.
    frequency = np.zeros(size)
    frequency[ngrams.of_order(1)] = probability[ngrams.of_order(1)]
    for _ in range(_ROUNDS + ngrams.order):
        frequency[BEGIN], frequency[END] = frequency[END], 0
        frequency[0] = frequency[ngrams.of_order(1)].sum()
        arriving = frequency / max(frequency[0], 1e-30)  # The mass that backs off as far as each context.
        frequency, longer = arriving.copy(), np.zeros(size)
        for order in range(ngrams.order - 1, 0, -1):
            span = ngrams.of_order(order)
            change = backoff[span] * arriving[span] - frequency[span]
            shorter = ngrams.of_order(order - 1)
            arriving[shorter] += np.bincount(suffix[span], change, span.start)[shorter]
        for order in range(ngrams.order, 0, -1):
            span = ngrams.of_order(order)
            reaching = arriving[prefix[span]]
            frequency[span] = np.maximum(reaching * probability[span] + longer[span], 1e-30)
            longer[: span.start] = np.bincount(suffix[span], longer[span] + reaching * own[span], span.start)
    return frequency


def left_rest_costs(ngrams: Ngrams) -> Array:
    """For each n-gram, its log10 frequency less what its words score with no context: float32 [G]."""
    alone = ngrams.logprob.astype(np.float64)
    for order in range(2, ngrams.order + 1):
        alone[ngrams.of_order(order)] += alone[ngrams.prefix[ngrams.of_order(order)]]
    costs = np.clip(np.log10(np.maximum(_frequencies(ngrams), 1e-30)) - alone, -5, 5)
    costs[0] = 0
    return costs.astype(np.float32)
