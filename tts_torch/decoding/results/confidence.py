"""Confidence: the evidence that a derivation gives, and a logistic regression on it, fitted on a development set.

A word's confidence is the chance that a reference has it. A sentence's is the share of its n-grams, of one to four
words, that a reference is expected to have. None of the evidence depends on the model's weights.
"""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from statistics import fmean
from typing import NamedTuple

import numpy as np

from tts_torch.decoding.results.derivation import Derivation, source_words_of_steps
from tts_torch.system.memory.memory import LEARNED_TEMPLATES
from tts_torch.system.system import Calibration
from tts_torch.templates.template_table import TemplateTable

Evidence = dict[str, float]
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


class Traced(NamedTuple):
    """One sentence's translation."""

    words: list[str]
    features: Mapping[str, float]
    derivation: Derivation
    links: list[list[int]]


def _step_evidence(table: TemplateTable, derivation: Derivation) -> list[Evidence]:
    found, sizes = [], Counter(derivation.word_step)
    for index, (step, template, sources) in enumerate(
        zip(derivation.steps, derivation.templates, source_words_of_steps(derivation))
    ):
        facts = {f"template {name}": value / max(sizes[index], 1) ** 0.5 for name, value in step.features.items()}
        facts["log count"] = math.log1p(table.template(template).count) if template < len(table) else 0.0
        facts["log source words"] = math.log1p(len(sources))
        found.append(facts | {"unknown": float(template >= len(table) and LEARNED_TEMPLATES not in step.features)})
    return found


def word_evidence(table: TemplateTable, traced: Traced) -> list[Evidence]:
    words, features, derivation, links = traced
    steps, sources, repeats = _step_evidence(table, derivation), derivation.tree.words, Counter(words)
    whole = {f"sentence {name}": value / (len(words) + 1) for name, value in features.items()}
    whole |= {"log length": math.log(len(sources)), "log length ratio": math.log((len(words) + 1) / (len(sources) + 1))}
    found = []
    for at, (word, step, linked) in enumerate(zip(words, derivation.word_step, links)):
        neighbours = derivation.word_step[max(at - 1, 0) : at + 2]
        facts = {
            "linked": bool(linked),
            "same as its source": any(sources[source].lower() == word.lower() for source in linked),
            "mark": not any(map(str.isalnum, word)),
            "log letters": math.log(len(word) or 1),
            "log repeats": math.log(repeats[word]),
            "first": at == 0,
            "last": at == len(words) - 1,
            "neighbours in its template": neighbours.count(step) - 1,
        }
        found.append(steps[step] | whole | facts)
    return found


def sentence_evidence(words: Sequence[Evidence], confidences: Sequence[float]) -> Evidence:
    """Sum up the evidence of a sentence's words, of which there is at least one."""
    shared = {name: value for name, value in words[0].items() if name.startswith(("sentence ", "log length"))}
    means = {name: fmean(word[name] for word in words) for name in ("log count", "log source words", "unknown")}
    return shared | means | {"mean word": fmean(confidences), "worst word": min(confidences)}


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
