"""Decoding a batch on the warp back end, where it stays on the device from the trees to the final lists."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import torch
from torch import Tensor

from tts_kernels.layout import COPY, LARGEST_SCORE, Steps, TemplateScores, WordRuns, Yields
from tts_kernels.ragged import Ragged, owners_of, splits_of
from tts_kernels.warp_backend.backend import WarpBackend
from tts_kernels.warp_backend.forest import DeviceForest, ForestPlan, PatternTables
from tts_kernels.warp_backend.hypotheses import hypotheses_of
from tts_kernels.warp_backend.launcher import Launcher
from tts_kernels.warp_backend.lists import best_first, search_lists
from tts_kernels.warp_backend.runs import score_runs
from tts_kernels.warp_backend.stacks import BigramTables, with_stacks
from tts_torch.decoding.search.decoded import Decoded, Literals, list_splits, parsed_trees
from tts_torch.decoding.search.fixed_point import BUILT_IN
from tts_torch.decoding.search.fused_scorers import FusedFeatures
from tts_torch.decoding.search.glossary import Glossary
from tts_torch.decoding.search.matching import Matcher, Sources
from tts_torch.decoding.search.plan import SearchPlan
from tts_torch.decoding.search.second_pass import all_weights, ranks_in_lists, sorts_with_search
from tts_torch.decoding.search.targets import Targets, compile_literals
from tts_torch.runtime.batching import TABLES, fitting
from tts_torch.system.lm.ngram_table import weigh_ngrams
from tts_torch.system.lm.ngrams import Ngrams, key
from tts_torch.system.system import System
from tts_torch.system.weights import SearchWeights
from tts_torch.trees.graph import TREE_NODES, WIDTH
from tts_torch.trees.tree import Tree


def _bigram_tables(model: Ngrams, built_in: int) -> BigramTables:
    pairs = model.of_order(2)
    return BigramTables(key(model.suffix[pairs], model.first[pairs]), model.logprob, model.backoff, built_in)


class FusedSearch:
    """A system's tables on the device. They go there unweighted, so other weights need no upload."""

    def __init__(self, system: System, matcher: Matcher, targets: Targets, backend: WarpBackend) -> None:
        self._matcher, self._targets, self._backend, self._launcher = matcher, targets, backend, backend.launcher
        self._searched = weights, scale = SearchWeights.of(system)
        ngrams = backend.resident(targets.searched, "unweighted", lambda: targets.searched.unweighted)
        self._lm, self._unigrams = weigh_ngrams(ngrams, targets.searched.factors(weights, scale), torch)
        self._scores, self._template, self._target = self._weigh_templates(system)
        automaton = backend.resident(matcher, "automaton", lambda: matcher.automaton)
        is_phrase = backend.resident(targets, "is_phrase", lambda: system.templates.is_phrase)
        self._patterns = PatternTables(automaton, is_phrase, self._scores.pattern_splits)
        self._yields = backend.resident(targets, "yields", lambda: targets.whole.yields)
        if (model := system.subtree_bigram) is not None:
            self._bigram = backend.resident(matcher, "bigram", lambda: _bigram_tables(model, len(is_phrase)))
        self._launcher.wait()  # Batches read these tables from other streams.

    def _weigh_templates(self, system: System) -> tuple[TemplateScores, Tensor, Tensor]:
        """Score and sort every template, rounding as ScoredTemplates does. Also returns each row's target."""
        targets, table, (weights, scale) = self._targets.whole, system.templates, self._searched
        resident = partial(self._backend.resident, self._targets)
        scored, slot_splits = resident("scored", lambda: targets.scored), resident("slots", lambda: targets.slot_splits)
        runs = score_runs(self._launcher, self._lm, self._unigrams, scored, slot_splits, int(targets.slot_splits[-1]))
        features = self._backend.resident(table, "features", lambda: table.features)
        weighted = self._launcher.full(len(table) + BUILT_IN, 0.0, torch.float64)
        for column, name in enumerate(table.feature_names):
            weighted[: len(table)] += features[:, column].double() * weights.get(name, 0.0)
        weighted[len(table) + COPY :] = weights.get("unk", 0.0)
        target = resident("target", lambda: targets.of_template)
        score = (weighted * scale).round().clip(-LARGEST_SCORE, LARGEST_SCORE).long() + runs.score[target]
        built_in = np.arange(table.pattern_count, table.pattern_count + BUILT_IN, dtype=np.int32)
        pattern = resident("pattern", lambda: np.append(table.pattern, built_in))
        order = torch.sort(-score, stable=True).indices
        order = order[torch.sort(pattern[order], stable=True).indices]
        splits = resident("pattern_splits", lambda: targets.pattern_splits)
        return TemplateScores(splits, score[order], runs.start[target[order]], runs.slots), order.int(), target[order]

    def _forest(self, launcher: Launcher, system: System, sources: Sources) -> tuple[DeviceForest, Literals, Yields]:
        graph, (weights, scale) = sources.graph, self._searched
        plan = ForestPlan(launcher, self._patterns, graph.nodes, sources.plain, graph.roots, sources.offered)
        found = sources.terms + sources.copies(plan.copied)
        literals, host_grams, host_score = compile_literals(system, self._targets, self._searched, found)
        words, splits, grams, no_slots, literal_score = launcher.upload(
            *literals.words, host_grams.values, np.zeros_like(host_grams.splits), host_score
        )
        runs = score_runs(launcher, self._lm, self._unigrams, Ragged(grams, splits), no_slots, 0)
        forest = plan.build(np.arange(len(sources.terms), len(found)), WordRuns(runs.score + literal_score, *runs[1:]))
        if system.subtree_bigram is not None:
            forest = with_stacks(launcher, forest, plan.level_splits, self._bigram, weights["subtree_bigram"], scale)
        return forest, literals, Yields(self._yields, self._target, Ragged(words, splits), forest.literal)

    def decode(
        self, launcher: Launcher, system: System, trees: Sequence[Tree | None], plan: SearchPlan, glossary: Glossary
    ) -> Decoded:
        """Decode a batch on the current stream, which has no work left when this returns."""
        parsed = parsed_trees(trees)
        with fitting(self._backend, TABLES):
            scorer = FusedFeatures(system, self._targets.known, self._backend)
        sources = self._matcher.compile(parsed, glossary)
        forest, literals, yields = self._forest(launcher, system, sources)
        beam = plan.beam_for(lambda: forest.most_templates)
        sizes = sources.graph.extent[sources.graph.roots][:, [TREE_NODES, WIDTH]]
        listed, lengths = search_lists(
            launcher, self._lm, self._scores, forest, beam, yields, plan.length, plan.margin, sizes
        )
        lengths = lengths[: sum(tree is not None for tree in trees)]

        owners, ranks = owners_of(splits_of(lengths)), ranks_in_lists(lengths)
        sentence, filled, places = launcher.upload(
            owners, owners.astype(np.int64) * plan.length + ranks, np.flatnonzero(ranks < plan.nbest)
        )
        records = listed.records[filled]
        found = hypotheses_of(launcher, listed, records, self._template, forest.bigram)
        features, score, scale = scorer.features(parsed, sentence, found, literals), found.score, self._searched.scale
        if sorts_with_search(system):
            score, scale = scorer.weighted(features), all_weights(system)[1]
            chosen, lengths = best_first(score, sentence)[places], np.minimum(lengths, plan.nbest)
            found = hypotheses_of(launcher, listed, records[chosen], self._template, forest.bigram)
            features, score = features[chosen], score[chosen]

        host_score, *words = launcher.download(score, *found.words)
        steps, splits = found.steps, list_splits(trees, lengths)
        return Decoded(
            system=system,
            trees=list(trees),
            splits=splits,
            score=host_score / scale,
            words=Ragged(*words),
            literals=literals,
            extent=sources.graph.extent,
            fetch_features=lambda: launcher.download(features)[0],
            fetch_steps=lambda: Steps(*launcher.download(*steps)),
        )
