"""The counts of each sentence that add up to a corpus's score. Sacrebleu keeps its own private."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sacrebleu.metrics import BLEU
from sacrebleu.metrics.helpers import extract_all_char_ngrams


def _bleu_counts(metric: Any, hypothesis: str, references: Sequence[str]) -> list[int]:
    result = metric.corpus_score([hypothesis], [[reference] for reference in references])
    return [result.sys_len, result.ref_len, *result.counts, *result.totals]


def _chrf_counts(metric: Any, hypothesis: str, references: Sequence[str]) -> list[int]:
    """Against the best reference, for each order: the hypothesis's n-grams, the reference's, and the matches."""
    texts = [text.lower() if metric.lowercase else text for text in (hypothesis, *references)]
    ours, *others = (extract_all_char_ngrams(text, metric.char_order) for text in texts)
    rows = [
        [count for a, b in zip(ours, theirs) for count in (a.total() if b else 0, b.total(), (a & b).total())]
        for theirs in others
    ]
    return max(rows, key=lambda row: _chrf(metric.beta, row))


def _chrf(beta: float, totals: Sequence[int]) -> float:
    orders = zip(totals[0::3], totals[1::3], totals[2::3])
    rates = [(matches / ours, matches / theirs) for ours, theirs, matches in orders if ours and theirs]
    precision, recall = (sum(side) / len(rates) for side in zip(*rates)) if rates else (0, 0)
    return 100 * (1 + beta**2) * precision * recall / (beta**2 * precision + recall) if precision else 0.0


def sentence_statistics(
    metric: Any, hypotheses: Sequence[str], references: Sequence[Sequence[str]]
) -> NDArray[np.int64]:
    """int64 [sentences, counts]"""
    count = _bleu_counts if isinstance(metric, BLEU) else _chrf_counts
    return np.array([count(metric, hypothesis, own) for hypothesis, *own in zip(hypotheses, *references)], np.int64)


def score_of_totals(metric: Any, totals: list[int]) -> float:
    if not isinstance(metric, BLEU):
        return _chrf(metric.beta, totals)
    order = metric.max_ngram_order
    matches, ngrams = totals[2 : 2 + order], totals[2 + order :]
    return BLEU.compute_bleu(matches, ngrams, *totals[:2], metric.smooth_method, max_ngram_order=order).score
