"""Decoding a batch in stages: the back end matches and searches, and the host does what lies between and after."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from tts_kernels.backend import Backend
from tts_kernels.jit import Array
from tts_kernels.layout import EMPTY, Forest, Steps, TemplateScores, Yields
from tts_kernels.numba_backend.kbest import Hypotheses, best_distinct
from tts_kernels.ragged import Ragged
from tts_torch.decoding.search.decoded import Decoded, Literals, list_splits, parsed_trees, step_features
from tts_torch.decoding.search.fixed_point import BUILT_IN, score_runs, to_fixed_point
from tts_torch.decoding.search.forest import by_level, by_tree
from tts_torch.decoding.search.glossary import Glossary
from tts_torch.decoding.search.learned_templates import LearnedTemplates, SearchedModel
from tts_torch.decoding.search.matching import Matcher, Sources
from tts_torch.decoding.search.plan import SearchPlan
from tts_torch.decoding.search.scored_templates import ScoredTemplates
from tts_torch.decoding.search.second_pass import (
    best_of_contenders,
    best_of_lists,
    compiled_scorers,
    sorts_with_search,
    with_values,
)
from tts_torch.decoding.search.subtree_bigram import with_pattern_stacks
from tts_torch.decoding.search.targets import Targets, compile_literals
from tts_torch.system.system import System
from tts_torch.system.weights import SearchWeights
from tts_torch.trees.tree import Tree


def _most_templates(scores: TemplateScores, forest: Forest) -> int:
    sizes = np.diff(scores.pattern_splits)[forest.pattern]
    return int(np.add.reduceat(sizes, forest.edge_splits[:-1]).max())


def _only(found: Hypotheses, rows: Array) -> Hypotheses:
    """Keep the hypotheses in `rows`, which rise."""
    return Hypotheses(
        np.searchsorted(rows, found.splits), found.score[rows], found.words.take(rows), found.arcs.take(rows)
    )


class StagedSearch:
    """Holds a system's tables under its search weights. Its other weights and its scorers may change."""

    def __init__(self, system: System, matcher: Matcher, targets: Targets, backend: Backend) -> None:
        self._matcher, self._targets, self._backend = matcher, targets, backend
        self._searched = weights, scale = SearchWeights.of(system)
        self._host_lm, self._unigrams = targets.searched.table(weights, scale)
        self._templates = ScoredTemplates(system.templates, targets, self._searched, self._host_lm, self._unigrams)
        self._automaton, self._lm, self._resident = backend.put(matcher.automaton), backend.put(self._host_lm), None
        if not backend.runs_on_host:  # A device gets every score, once.
            every = np.arange(system.templates.pattern_count + BUILT_IN, dtype=np.int32)
            self._resident = backend.put(self._templates.covering(every)[1].scores)

    def _learned(self, system: System, sources: Sources, literals: Literals) -> LearnedTemplates | None:
        if system.memory is None:
            return None
        searched = SearchedModel(self._targets.searched.vocabulary, self._host_lm, self._unigrams, self._searched)
        return LearnedTemplates(system, sources, literals, searched)

    def decode(self, system: System, trees: Sequence[Tree | None], plan: SearchPlan, glossary: Glossary) -> Decoded:
        backend, targets, (weights, scale) = self._backend, self._targets, self._searched
        sources = self._matcher.compile(parsed_trees(trees), glossary)
        host_forest, found = self._matcher.host_forest(sources, backend, self._automaton)
        literals, grams, literal_score = compile_literals(system, targets, self._searched, found)
        if learned := self._learned(system, sources, literals):
            literals, grams, literal_score = learned.joined_literals(literals, grams, literal_score)
            host_forest = learned.joined_forest(host_forest)
        if system.subtree_bigram is not None:
            host_forest = with_pattern_stacks(host_forest, system.subtree_bigram, system.templates.pattern_count)
        runs = score_runs(self._host_lm, self._unigrams, grams)

        laid_out = by_tree if backend.runs_on_host and system.subtree_bigram is None else by_level
        host_forest, level_splits, edge_splits = laid_out(host_forest)
        edges = host_forest.edges
        bias = np.append(runs.score + literal_score, 0).take(edges.literal)
        if system.subtree_bigram is not None:
            bias += to_fixed_point(edges.bigram * weights["subtree_bigram"], scale)
        states = np.concatenate([runs.start[:, :2], np.full((1, 2), EMPTY, np.int32)]).take(edges.literal, axis=0)
        patterns, templates = self._templates.covering(edges.pattern)
        forest = Forest(level_splits, edge_splits, patterns, bias, states, edges.tails.splits, edges.tails.values)
        beam = plan.beam_for(partial(_most_templates, templates.scores, forest))
        scored = backend.get(backend.search(self._lm, self._resident or templates.scores, backend.put(forest), beam))

        yields = Yields(templates.yields, templates.target, literals.words, edges.literal)
        goals = host_forest.goals[: sum(tree is not None for tree in trees)]
        best = best_distinct(scored, yields, goals, plan.length, plan.margin)

        def steps_of(arcs: Ragged) -> Steps:
            edge, template = scored.arc_edge.take(arcs.values), scored.arc_template.take(arcs.values)
            node = host_forest.origin.take(edges.node.take(edge))
            steps = Steps(
                arcs.splits, templates.template.take(template), edges.literal.take(edge), edges.bigram.take(edge), node
            )
            return learned.folded(steps) if learned else steps

        def listed(chosen: Hypotheses, fetch_steps: Callable[[], Steps]) -> Decoded:
            return Decoded(
                system=system,
                trees=list(trees),
                splits=list_splits(trees, np.diff(chosen.splits)),
                score=chosen.score / scale,
                words=chosen.words,
                literals=literals,
                extent=sources.graph.extent,
                fetch_features=lambda: step_features(system, fetch_steps(), literals),
                fetch_steps=fetch_steps,
            )

        def traced(chosen: Hypotheses) -> Decoded:
            steps = steps_of(chosen.arcs)  # Read now, so that the result does not keep the scored forest alive.
            return listed(chosen, lambda: steps)

        if sorts_with_search(system) and plan.nbest == 1:
            untraced = listed(best, partial(steps_of, best.arcs))
            return best_of_contenders(untraced, lambda rows: traced(_only(best, rows)), targets.known, backend.device)
        whole = traced(best)

        def features() -> Array:
            return with_values(whole.fetch_features(), compiled_scorers(system), whole, targets.known, backend.device)

        if sorts_with_search(system):
            return best_of_lists(whole, features(), plan.nbest)
        return replace(whole, fetch_features=features)
