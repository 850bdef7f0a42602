"""What a derivation shows of how well each word was known. None of it depends on the model's weights."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from statistics import fmean
from typing import NamedTuple

from tts_torch.decoding.results.derivation import Derivation, source_words_of_steps
from tts_torch.templates.template_table import TemplateTable

Evidence = dict[str, float]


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
        found.append(facts | {"unknown": float(template >= len(table))})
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
