"""A batch's small table of learned templates, which joins the forest as a glossary's terms do.

The kernels know only the big table and the built-in templates. So a learned template's first run of words is its edge's
literal, its variable is a child of a glue template, and any words after that are the literal of a node of their own.
"""

from typing import Any, NamedTuple

import numpy as np

from tts_kernels.jit import Array
from tts_kernels.layout import GLUE, TERM, UNKNOWN, VARIABLE, WORD, NgramTable, Steps
from tts_kernels.ragged import Ragged, splits_of
from tts_torch.decoding.search.decoded import LearnedTemplate, Literals
from tts_torch.decoding.search.fixed_point import score_runs, to_fixed_point, weighted_sum
from tts_torch.decoding.search.forest import Edges, HostForest, no_tails
from tts_torch.decoding.search.learned_matching import (
    END,
    EVIDENCE,
    GAP_END,
    GAP_START,
    NODE,
    SOURCE,
    START,
    TAIL,
    TARGET,
    matching_templates,
)
from tts_torch.decoding.search.matching import Sources
from tts_torch.runtime.vocabulary import Vocabulary
from tts_torch.system.lm.ngrams import word_grams
from tts_torch.system.memory import layout as columns
from tts_torch.system.memory.index import Index
from tts_torch.system.memory.memory import LEARNED_TEMPLATES
from tts_torch.system.system import System
from tts_torch.system.weights import SearchWeights
from tts_torch.templates.template_table import LINK_BITS
from tts_torch.trees.graph import FIRST_WORD, WIDTH, TreeGraph

# What each piece of evidence adds to a template's feature, in log10 units. Those of corrections are set so that a term
# carries over. The others are rounded from fits for BLEU, on lines that docs/results.md does not report on.
COEFFICIENTS = {
    "seen once": -0.1,
    "target words": 0.05,
    "latest": 0.05,
    "template": -0.85,
    "log share": 0.4,
    "log count": 0.45,
    "source words": 0.55,
    "variable": -1.0,
    "recent": 1.2,
    "familiarity": -0.2,
    "unlinked sources": -1.7,
    "unlinked targets": -0.9,
    "doubt": -0.5,
    "whole": 3.0,
    "log support": 1.3,
    "uneven": -2.5,
    "log source words": 0.2,
    "corrected": 6.0,
    "overridden": -2.0,
    "lm": -0.42,
    "unknown": -0.45,
}


def _runs(words: Array, starts: Array, ends: Array) -> Ragged:
    splits = splits_of(ends - starts)
    return Ragged(words[np.repeat(starts - splits[:-1], ends - starts) + np.arange(splits[-1])], splits)


def _used(ids: Array, vocabulary: Vocabulary) -> tuple[Array, list[str]]:
    """List the distinct ones of some ids, and their strings."""
    is_used = np.zeros(len(vocabulary), np.bool_)
    is_used[ids] = True
    used = np.flatnonzero(is_used)
    return used, vocabulary.lookup(used.tolist())


def _renumbered(ids: Array, used: Array, numbers: Array) -> Array:
    table = np.empty(used[-1] + 1 if len(used) else 0, np.int32)
    table[used] = numbers
    return table[ids]


def source_words(graph: TreeGraph, vocabulary: Vocabulary, index: Index) -> Array:
    """Give the batch's words, beside `graph.words`, in the index's numbers."""
    starts, widths = graph.extent[:, FIRST_WORD], graph.extent[:, WIDTH]
    changes = np.bincount(starts, minlength=len(graph.words) + 1) - np.bincount(
        starts + widths, minlength=len(graph.words) + 1
    )
    is_read = np.cumsum(changes[:-1]) > 0  # The rest is padding, or words whose nodes were made earlier.
    symbols, words = graph.nodes.symbol[graph.words[is_read]], np.full(len(graph.words), columns.NO_WORD, np.int32)
    used, strings = _used(symbols, vocabulary)
    words[is_read] = _renumbered(symbols, used, index.source_words.find_all(strings, columns.NO_WORD))
    return words


class SearchedModel(NamedTuple):
    """The search's language model and weights."""

    vocabulary: Vocabulary
    lm: NgramTable
    unigrams: Array
    weights: SearchWeights


class LearnedTemplates:
    """The learned templates that match a batch. Template t is the literal `first + t`."""

    def __init__(self, system: System, sources: Sources, literals: Literals, searched: SearchedModel) -> None:
        assert system.memory is not None
        self.first, self._index, self._built_in = (
            literals.words.rows,
            system.memory.index,
            system.templates.pattern_count,
        )
        self._term, self._vocabulary = len(system.templates) + TERM, literals.vocabulary
        index = self._index
        self._rows, evidence = matching_templates(
            index.arrays, sources.graph, source_words(sources.graph, sources.symbols, index)
        )
        target = self._rows[:, TARGET:]
        self._trailing = np.flatnonzero(target[:, GAP_END] < target[:, END])  # those with words after their variable
        starts = np.append(target[:, START], target[self._trailing, GAP_END])
        runs = _runs(
            index.arrays.target[:, columns.WORD], starts, np.append(target[:, GAP_START], target[self._trailing, END])
        )
        used, strings = _used(runs.values, index.target_words)
        self._words = Ragged(_renumbered(runs.values, used, literals.vocabulary.add_all(strings)), runs.splits)
        self._grams = Ragged(_renumbered(runs.values, used, word_grams(searched.vocabulary, strings)), runs.splits)
        self.evidence = self._with_fluency(evidence, searched, system.weights[LEARNED_TEMPLATES])
        self._features, self._score = self._scored(system, searched.weights)

    def _with_fluency(self, evidence: Array, searched: SearchedModel, unit: float) -> Array:
        """Add what the language model makes of each template's words, and how many of them it lacks."""
        lm_score = score_runs(searched.lm, searched.unigrams, self._grams).score / (searched.weights.scale * unit)
        of_runs = np.column_stack([lm_score, self._grams.count_where(self._grams.values == UNKNOWN)])
        of_runs[self._trailing] += of_runs[len(evidence) :]
        return np.column_stack([evidence, of_runs[: len(evidence)]])

    def _scored(self, system: System, searched: SearchWeights) -> tuple[Array, Array]:
        """Give each new literal its features, float64 [L, F], and their score, int64 [L]."""
        names, count = system.feature_names, len(self._rows)
        sources, targets = (self.evidence[:, EVIDENCE.index(name)] for name in ("source words", "target words"))
        coefficients = np.array([COEFFICIENTS.get(name, 0.0) for name in (*EVIDENCE, "lm", "unknown")])
        values: dict[str, Any] = {"words": targets, "w": targets, "templates": 1, "p": 1}
        values["length_penalty"] = targets - sources
        values[LEARNED_TEMPLATES] = weighted_sum(self.evidence, coefficients)
        features, score = np.zeros((self._words.rows, len(names))), np.zeros(self._words.rows)
        weights = {**searched.weights, LEARNED_TEMPLATES: system.weights[LEARNED_TEMPLATES]}
        for name in filter(names.__contains__, values):
            features[:count, names.index(name)] = values[name]
            score[:count] += values[name] * weights.get(name, 0.0)
        fixed = to_fixed_point(score, searched.scale)
        fixed[:count] -= (self._rows[:, TAIL] >= 0) * to_fixed_point(np.array(weights.get("unk", 0.0)), searched.scale)
        return features, fixed  # The last line takes back what a glue template costs.

    def joined_literals(self, literals: Literals, grams: Ragged, score: Array) -> tuple[Literals, Ragged, Array]:
        """Add to what `compile_literals` gave."""
        words, features = Ragged.concat([literals.words, self._words]), np.vstack([literals.features, self._features])
        joined = Literals(literals.vocabulary, words, features, self)
        return joined, Ragged.concat([grams, self._grams]), np.append(score, self._score)

    def joined_forest(self, forest: HostForest) -> HostForest:
        """Add the edges. The new nodes come first, as every node's children must come before it."""
        rows, added, edges = self._rows, len(self._trailing), forest.edges
        tails = np.column_stack([np.where(rows[:, TAIL] < 0, -1, rows[:, TAIL] + added), np.full(len(rows), -1)])
        tails[self._trailing, 1] = np.arange(added)
        ranks, literals = (tails >= 0).sum(axis=1), self.first + np.arange(self._words.rows)
        patterns, filled = self._built_in + np.where(ranks, GLUE + ranks, TERM), tails[tails >= 0].astype(np.int32)
        parts = [
            edges._replace(node=edges.node + added, tails=edges.tails._replace(values=edges.tails.values + added)),
            Edges.of(rows[:, NODE] + added, patterns, Ragged(filled, splits_of(ranks)), literals[: len(rows)]),
            Edges.of(np.arange(added), self._built_in + TERM, no_tails(added), literals[len(rows) :]),
        ]
        level, origin = (
            np.append(np.ones(added, np.int32), forest.level),
            np.append(rows[self._trailing, NODE], forest.origin),
        )
        return HostForest(level, origin, forest.goals + added, Edges.concat(parts))

    def folded(self, steps: Steps) -> Steps:
        """Make each use of a learned template one step, which is a term's."""
        kept = np.flatnonzero(steps.literal < self.first + len(self._rows))
        literal = steps.literal[kept]
        template = np.where(literal >= self.first, self._term, steps.template[kept]).astype(np.int32)
        bigram = np.add.reduceat(steps.bigram, kept) if len(kept) else steps.bigram
        return Steps(np.searchsorted(kept, steps.splits), template, literal, bigram, steps.node[kept])

    def _places(self, literal: int) -> tuple[int, list[int], list[int]]:
        """Find a template's sentence, and the places there of its source's and its target's words, or -1 for x0."""
        arrays, row, sides = self._index.arrays, self._rows[literal - self.first].tolist(), []
        sentence = int(arrays.source[row[SOURCE], columns.SENTENCE])
        for first, span in zip(arrays.sentences[sentence].tolist(), (row[SOURCE:TARGET], row[TARGET:])):
            start, gap_start, gap_end, end = (at - first for at in span)
            sides.append([*range(start, gap_start), *[-1] * (gap_start < gap_end), *range(gap_end, end)])
        return sentence, sides[0], sides[1]

    def written_out(self, literal: int) -> LearnedTemplate:
        sentence, sources, targets = self._places(literal)
        _, target, ends, *_ = self._index.sentences[sentence]
        words, numbers = target.split(" "), {at: number for number, at in enumerate(at for at in sources if at >= 0)}
        return LearnedTemplate(
            [WORD if at >= 0 else VARIABLE for at in sources],
            [self._vocabulary.find(words[at]) if at >= 0 else -1 for at in targets],
            [numbers[i] << LINK_BITS | targets.index(j) for i, j in zip(ends[::3], ends[1::3]) if i in numbers],
        )

    def text_of(self, literal: int) -> str:
        sentence, *places = self._places(literal)
        sides = (text.split(" ") for text in self._index.sentences[sentence][:2])
        source, target = (
            " ".join(f'"{words[at]}"' if at >= 0 else "x0" for at in side) for words, side in zip(sides, places)
        )
        return f"learned ( {source} ) ||| {target} ||| from {self._index.owners[sentence].name}"
