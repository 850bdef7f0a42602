"""Logistic regression from evidence to confidence, fitted on a development set.

A word's confidence is the chance that a reference has it. A sentence's is the share of its
n-grams, of one to four words, that a reference is expected to have.
"""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from tts_torch.decoding.results.confidence import Evidence, Traced, sentence_evidence, word_evidence
from tts_torch.system.system import Calibration
from tts_torch.templates.template_table import TemplateTable

_BIAS = "bias"
_ORDERS = (1, 2, 3, 4)
_WORD_PENALTY, _SENTENCE_PENALTY = 30.0, 5.0  # on the squares of standardised coefficients
_NEWTON_STEPS = 12
_UNKNOWN_IF_UNSEEN = -10.0  # Where the development set had no unknown word, one is taken to be wrong.
LEAST_SENTENCES = 20
# For a model that has seen no development set. These rank words roughly, and are not probabilities.
UNCALIBRATED: Calibration = {
    "word": {_BIAS: -0.5, "log count": 0.25, "linked": 0.5, "unknown": -1.0},
    "sentence": {_BIAS: -3.0, "mean word": 4.0},
}


class Confidence(NamedTuple):
    sentence: float
    words: list[float]


def _probability(coefficients: Mapping[str, float], evidence: Evidence) -> float:
    odds = coefficients[_BIAS] + sum(coefficients.get(name, 0.0) * value for name, value in evidence.items())
    return 0.5 + 0.5 * math.tanh(odds / 2)


def confidence_of(calibration: Calibration, table: TemplateTable, traced: Traced) -> Confidence:
    evidence = word_evidence(table, traced)
    words = [_probability(calibration["word"], word) for word in evidence]
    return Confidence(
        _probability(calibration["sentence"], sentence_evidence(evidence, words)) if words else 0.0, words
    )


def fit_logistic(rows: Sequence[Evidence], labels: Sequence[float], penalty: float) -> dict[str, float]:
    """Ridge regression by Newton's method. A label may be any share from 0 to 1."""
    names = sorted({name for row in rows for name in row})
    values = np.array([[row.get(name, 0.0) for name in names] for row in rows], np.float64)  # [N, F]
    mean, spread = values.mean(axis=0), np.maximum(values.std(axis=0), 1e-3)
    design = np.column_stack([(values - mean) / spread, np.ones(len(rows))])
    penalties, weights = np.append(np.full(len(names), penalty), 0.1), np.zeros(len(names) + 1)
    for _ in range(_NEWTON_STEPS):
        predicted = 0.5 + 0.5 * np.tanh(design @ weights / 2)
        curvature = (design.T * (predicted * (1 - predicted))) @ design + np.diag(penalties)
        weights += np.linalg.solve(curvature, design.T @ (np.array(labels) - predicted) - penalties * weights)
    slopes = weights[:-1] / spread
    fitted = zip([*names, _BIAS], [*slopes, weights[-1] - slopes @ mean])
    return {name: round(float(value), 6) for name, value in fitted}  # The last bits differ between machines.


def matched_shares(words: Sequence[str], references: Sequence[Sequence[str]], order: int) -> list[float]:
    """For each n-gram, 1 if a reference has it. Repeats beyond the reference's own share its credit."""

    def grams(sentence: Sequence[str]) -> list[tuple[str, ...]]:
        return list(zip(*(sentence[start:] for start in range(order))))

    counts, allowed = Counter(grams(words)), Counter[tuple[str, ...]]()
    for reference in references:
        allowed |= Counter(grams(reference))
    return [min(allowed[gram] / counts[gram], 1.0) for gram in grams(words)]


def calibrate(
    table: TemplateTable, translations: Sequence[Traced], references: Sequence[Sequence[Sequence[str]]]
) -> Calibration | None:
    """Fit the confidence of words and of sentences. Returns None if there are too few translations to learn from."""
    pairs = [(traced, versions) for traced, versions in zip(translations, references) if traced.words]
    if len(pairs) < LEAST_SENTENCES:
        return None
    evidence = [word_evidence(table, traced) for traced, _ in pairs]
    shares = [[matched_shares(traced.words, versions, order) for order in _ORDERS] for traced, versions in pairs]
    word = fit_logistic(
        [row for rows in evidence for row in rows],
        [share for by_order in shares for share in by_order[0]],
        _WORD_PENALTY,
    )
    if not any(row["unknown"] for rows in evidence for row in rows):
        word["unknown"] = _UNKNOWN_IF_UNSEEN
    sentences = [sentence_evidence(rows, [_probability(word, row) for row in rows]) for rows in evidence]
    precisions = [sum(map(sum, by_order)) / sum(map(len, by_order)) for by_order in shares]
    return {"word": word, "sentence": fit_logistic(sentences, precisions, _SENTENCE_PENALTY)}
