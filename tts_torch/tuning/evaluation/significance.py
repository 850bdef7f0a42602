"""Whether two systems differ, and how sure a mean over folds is."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from sacrebleu.metrics import BLEU
from sacrebleu.metrics.helpers import extract_all_char_ngrams
from sacrebleu.significance import PairedTest
from scipy import stats

from tts_torch.tuning.evaluation.scores import RESAMPLES


def _bleu_counts(metric: Any, hypothesis: str, references: Sequence[str]) -> list[int]:
    result = metric.corpus_score([hypothesis], [[reference] for reference in references])
    return [result.sys_len, result.ref_len, *result.counts, *result.totals]


def _chrf_counts(metric: Any, hypothesis: str, references: Sequence[str]) -> list[int]:
    """Count, for each order and the best reference, the hypothesis's n-grams, the reference's, and the matches."""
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
    """Count what adds up to a corpus's score, which sacrebleu keeps private: int64 [sentences, counts]."""
    count = _bleu_counts if isinstance(metric, BLEU) else _chrf_counts
    return np.array(
        [count(metric, hypothesis, versions) for hypothesis, *versions in zip(hypotheses, *references)], np.int64
    )


def score_of_totals(metric: Any, totals: list[int]) -> float:
    if not isinstance(metric, BLEU):
        return _chrf(metric.beta, totals)
    order = metric.max_ngram_order
    matches, ngrams = totals[2 : 2 + order], totals[2 + order :]
    return BLEU.compute_bleu(matches, ngrams, *totals[:2], metric.smooth_method, max_ngram_order=order).score


class SignTest(NamedTuple):
    better: int
    worse: int
    same: int
    p: float  # two-sided


def paired_bootstrap(
    metric: Any, baseline: Sequence[str], system: Sequence[str], references: Sequence[Sequence[str]]
) -> float:
    """Give Koehn's (2004) p-value for a difference between two systems."""
    if list(baseline) == list(system):
        return 1.0  # sacrebleu counts only strictly larger differences, so it would call this significant.
    test = PairedTest([("baseline", baseline), ("system", system)], {"metric": metric}, references, "bs", RESAMPLES)
    _, results = test()
    first, second = next(value for name, value in results.items() if name != "System")
    return 1.0 if first.score == second.score else float(second.p_value)


def sign_test(
    metric: Any, baseline: Sequence[str], system: Sequence[str], references: Sequence[Sequence[str]]
) -> SignTest:
    """Count the system's sentences that would each raise the baseline's score (Collins, Koehn and Kucerova, 2005)."""
    ours, theirs = (sentence_statistics(metric, lines, references) for lines in (baseline, system))
    totals = ours.sum(axis=0)
    before = score_of_totals(metric, totals.tolist())
    after = np.array([score_of_totals(metric, row) for row in (totals - ours + theirs).tolist()])
    better, worse = int((after > before).sum()), int((after < before).sum())
    p = float(stats.binomtest(better, better + worse).pvalue) if better + worse else 1.0
    return SignTest(better, worse, len(after) - better - worse, p)


def mean_interval(values: Sequence[float]) -> tuple[float, float, float]:
    """The mean, and the ends of its 95% interval by Student's t."""
    mean, half = float(np.mean(values)), float(stats.sem(values) * stats.t.ppf(0.975, len(values) - 1))
    return mean, mean - half, mean + half
