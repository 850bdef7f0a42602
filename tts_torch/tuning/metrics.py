"""BLEU-4 and chrF from sentence statistics, for the millions of hypotheses that tuning scores. Reports use sacrebleu.

A row of statistics has the matches of each order, then the n-grams of each order, and then the reference's n-grams:
for BLEU only its unigrams, and for chrF those of each order. A row for `bleu-chrf` is one of each, in that order.
So the width of a row tells which metric it is for.
"""

import numpy as np

from tts_kernels.jit import Array, hot, jit

BLEU_ORDER, CHRF_ORDER = 4, 6
_RECALL_WEIGHT = 4.0  # beta squared
_SOFT_BREVITY = 200.0
_BLEU_WIDTH, _CHRF_WIDTH = 2 * BLEU_ORDER + 1, 3 * CHRF_ORDER


def length_ratio(totals: Array) -> float:
    """The length of the hypotheses over that of their references."""
    order = CHRF_ORDER if len(totals) == _CHRF_WIDTH else BLEU_ORDER
    return totals[order] / max(totals[2 * order], 1)


@hot
def _bleu(totals: Array) -> float:
    """BLEU, in which an order with no match counts a little above none, so that there is a slope to climb."""
    if totals[BLEU_ORDER] == 0:
        return 0.0
    logarithm = min(0.0, 1 - totals[2 * BLEU_ORDER] / totals[BLEU_ORDER])
    for order in range(BLEU_ORDER):
        logarithm += np.log(max(totals[order], 0.01) / max(totals[BLEU_ORDER + order], 1)) / BLEU_ORDER
    return 100 * np.exp(logarithm)


@hot
def _chrf(totals: Array) -> float:
    precision = recall = orders = 0.0
    for order in range(CHRF_ORDER):
        found, wanted = totals[CHRF_ORDER + order], totals[2 * CHRF_ORDER + order]
        if found > 0 and wanted > 0:
            precision, recall, orders = precision + totals[order] / found, recall + totals[order] / wanted, orders + 1
    if precision == 0:
        return 0.0
    return 100 * (1 + _RECALL_WEIGHT) * precision * recall / (_RECALL_WEIGHT * precision + recall) / orders


@hot
def metric_of(totals: Array) -> float:
    """BLEU, chrF or their geometric mean, in percent. In the mean, too many words cost what too few cost in BLEU."""
    if len(totals) == _BLEU_WIDTH:
        return _bleu(totals)
    if len(totals) == _CHRF_WIDTH:
        return _chrf(totals)
    excess = max(0.0, totals[BLEU_ORDER] / max(totals[2 * BLEU_ORDER], 1) - 1)
    return np.sqrt(_bleu(totals) * _chrf(totals[_BLEU_WIDTH:]) * np.exp(-excess))


@jit
def metric_of_each(totals: Array) -> Array:
    scores = np.empty(len(totals))
    for row in range(len(totals)):
        scores[row] = metric_of(totals[row])
    return scores


@hot
def _log_bleu(totals: Array, gradient: Array) -> float:
    """The logarithm of BLEU, with the brevity penalty's corner rounded."""
    length, wanted = BLEU_ORDER, 2 * BLEU_ORDER
    ratio = totals[wanted] / totals[length]
    value = -np.logaddexp(0.0, _SOFT_BREVITY * (ratio - 1)) / _SOFT_BREVITY
    pull = np.exp(-np.logaddexp(0.0, _SOFT_BREVITY * (1 - ratio))) / totals[length]
    gradient[wanted], gradient[length] = -pull, pull * ratio
    for order in range(BLEU_ORDER):
        value += np.log(totals[order] / totals[length + order]) / BLEU_ORDER
        gradient[order] += 1 / (BLEU_ORDER * totals[order])
        gradient[length + order] -= 1 / (BLEU_ORDER * totals[length + order])
    return value


@hot
def _log_chrf(totals: Array, gradient: Array) -> float:
    precision = recall = 0.0
    for order in range(CHRF_ORDER):
        precision += totals[order] / totals[CHRF_ORDER + order]
        recall += totals[order] / totals[2 * CHRF_ORDER + order]
    both = _RECALL_WEIGHT * precision + recall
    for order in range(CHRF_ORDER):
        for side, slope in ((1, 1 / precision - _RECALL_WEIGHT / both), (2, 1 / recall - 1 / both)):
            grams = totals[side * CHRF_ORDER + order]
            gradient[order] += slope / grams
            gradient[side * CHRF_ORDER + order] = -slope * totals[order] / grams**2
    return np.log((1 + _RECALL_WEIGHT) * precision * recall / both / CHRF_ORDER)


@hot
def _log_mean(totals: Array, gradient: Array) -> float:
    value = _log_bleu(totals, gradient) + _log_chrf(totals[_BLEU_WIDTH:], gradient[_BLEU_WIDTH:])
    length, wanted = BLEU_ORDER, 2 * BLEU_ORDER
    ratio = totals[length] / totals[wanted]
    value -= np.logaddexp(0.0, _SOFT_BREVITY * (ratio - 1)) / _SOFT_BREVITY
    pull = np.exp(-np.logaddexp(0.0, _SOFT_BREVITY * (1 - ratio))) / totals[wanted]
    gradient[length] -= pull
    gradient[wanted] += pull * ratio
    for column in range(len(gradient)):
        gradient[column] /= 2
    return value / 2


@hot
def log_metric(totals: Array, gradient: Array) -> float:
    """A smooth logarithm of the metric, for totals above 0. Its gradient is written into an array of zeros."""
    if len(totals) == _BLEU_WIDTH:
        return _log_bleu(totals, gradient)
    return _log_chrf(totals, gradient) if len(totals) == _CHRF_WIDTH else _log_mean(totals, gradient)
