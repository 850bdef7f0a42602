"""Whether two systems differ, and how sure a mean over folds is."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from sacrebleu.significance import PairedTest
from scipy import stats

from tts_torch.tuning.evaluation.scores import RESAMPLES
from tts_torch.tuning.evaluation.statistics import score_of_totals, sentence_statistics


class SignTest(NamedTuple):
    better: int
    worse: int
    same: int
    p: float  # two-sided


def paired_bootstrap(
    metric: Any, baseline: Sequence[str], system: Sequence[str], references: Sequence[Sequence[str]]
) -> float:
    """Koehn's (2004) p-value."""
    if list(baseline) == list(system):
        return 1.0  # sacrebleu counts only strictly larger differences, so it would call this significant.
    test = PairedTest([("baseline", baseline), ("system", system)], {"metric": metric}, references, "bs", RESAMPLES)
    _, results = test()
    first, second = next(value for name, value in results.items() if name != "System")
    return 1.0 if first.score == second.score else float(second.p_value)


def sign_test(
    metric: Any, baseline: Sequence[str], system: Sequence[str], references: Sequence[Sequence[str]]
) -> SignTest:
    """Collins, Koehn and Kucerova's (2005): does the corpus score rise if one sentence is the system's?"""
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
