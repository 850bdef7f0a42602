"""Streaming trees through the search in batches."""

import copy
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import chain

import numpy as np

from tts_kernels.backend import Backend
from tts_kernels.jit import Array
from tts_kernels.layout import EMPTY, NO_MARGIN, Beam, Forest
from tts_kernels.numba_backend.kbest import Yields, best_distinct
from tts_kernels.ragged import Ragged, splits_of
from tts_torch.batching import within_budget, within_memory
from tts_torch.devices import worker_count
from tts_torch.lm.ngrams import word_grams
from tts_torch.parallel import ordered_map
from tts_torch.reranking.reranker import Reranker
from tts_torch.search.edges import by_level
from tts_torch.search.glossary import Glossary
from tts_torch.search.matching import Literal, Matcher
from tts_torch.search.results import Decoded, EdgeFacts, rescored, step_features
from tts_torch.search.scores import BUILT_IN, score_runs, to_fixed_point, weighted_sum
from tts_torch.search.settings import Settings, beam_for
from tts_torch.search.weighted import Targets, weigh
from tts_torch.system import System
from tts_torch.trees.graph import TREE_NODES, WIDTH
from tts_torch.trees.tree import ROOT, Tree
from tts_torch.vocabulary import Vocabulary

_FUSED_BATCH = 256  # More gains a fused kernel little, and leaves threads idle at the end.
_PLACEHOLDER = Tree([ROOT], [-1], [" "])  # Searched when a whole batch failed to parse.


class Decoder:
    def __init__(self, system: System, backend: Backend) -> None:
        self.system, self.backend = system, backend
        self._matcher, self._targets = Matcher(system, backend), Targets(system)
        self._weighted = weigh(system, self._targets, backend)

    def reweighted(self, weights: Mapping[str, float], features: Array | None = None) -> "Decoder":
        """A decoder with other weights, or other feature values, that shares this one's structure."""
        other = copy.copy(self)
        other.system = replace(self.system, weights=dict(weights))
        if features is not None:
            other.system = replace(other.system, templates=replace(self.system.templates, features=features))
        other._weighted = weigh(other.system, self._targets, self.backend)
        return other

    def with_reranker(self, reranker: Reranker | None) -> "Decoder":
        """A decoder with the same search, and this second pass or none."""
        other = copy.copy(self)
        other.system = replace(self.system, reranker=reranker)
        return other

    def only_for(self, trees: Sequence[Tree]) -> "Decoder":
        """A decoder with just the templates that match these trees, which is quicker to reweight."""
        table, other = self.system.templates, copy.copy(self)
        matched = np.zeros(table.patterns.rows + BUILT_IN, np.bool_)
        matched[self._matcher.hypergraph(trees, Glossary())[1].edges.pattern] = True
        rows = np.flatnonzero(matched[table.pattern])
        table = replace(table.take(rows), patterns=table.patterns, pattern=table.pattern[rows])
        other.system = replace(self.system, templates=table, role_probabilities=None)
        other._targets = Targets(other.system, self._targets.language_models)
        return other.reweighted(self.system.weights)

    def decode(self, trees: Iterable[Tree | None], settings: Settings, glossary: Glossary) -> Iterator[Decoded]:
        """`trees` have been through `source.prepared`. Batches come out in input order."""
        recipe = self.system.recipe if self.system.reranker else replace(self.system.recipe, rerank=0)
        beam = beam_for(settings, recipe, self._weighted.weights, self._weighted.scale)
        fused, length = self.backend.name == "numba", settings.list_length(recipe)
        node_bytes, second_pass = self._node_bytes(beam, fused) + 250 * length, recipe.rescore or recipe.rerank
        batches = within_budget(
            trees,
            lambda tree: node_bytes * len(tree.labels) if tree else 1000,
            self.backend.budget(),
            settings.batch_size or (_FUSED_BATCH if fused else None),
        )

        def run(batch: list[Tree | None]) -> list[Decoded]:
            parts = within_memory(self.backend, lambda part: self._decode(part, length, beam, glossary), batch)
            return [rescored(part, self.system, settings.nbest) for part in parts] if second_pass else parts

        # One at a time, each answer comes before the next tree is read, as a caller on a pipe needs.
        workers = 1 if settings.batch_size == 1 else worker_count(self.backend, settings.threads)
        return chain.from_iterable(ordered_map(run, batches, workers))

    def _node_bytes(self, beam: Beam, fused: bool) -> int:
        """Roughly what searching one node of a tree takes."""
        recipe = self.system.recipe
        candidates = 2000 if recipe.rescore and beam.keep_arcs else min(beam.candidates, 5000)
        size = 60 * min(beam.items, candidates) + candidates * (40 * beam.keep_arcs + 100 * (not fused))
        return (1000 + size) * (4 if recipe.subtree_bigram else 1)

    def _exact(self, forest: Forest, keep_arcs: bool) -> Beam:
        """With no language model an estimate is the score, so only a k-best list needs every template."""
        limit = 1
        if keep_arcs:
            sizes = self._targets.pattern_sizes[forest.pattern]
            limit = int(np.add.reduceat(sizes, forest.edge_splits[:-1]).max())
        return Beam(limit, limit, 1, NO_MARGIN, keep_arcs)

    def _literal_scores(self, literals: Sequence[Literal]) -> tuple[Array, Array, Array]:
        """Each literal's features [L, F], and its score [L + 1] and states [L + 1, 2]; the last is for none."""
        names, weighted = self.system.feature_names, self._weighted
        features = np.zeros((len(literals), len(names)))
        for row, (words, offered, source_words) in enumerate(literals):
            if offered:  # A term counts as a template of probability 1.
                own = {"words": len(words), "w": len(words), "templates": 1, "p": 1}
                own["length_penalty"] = len(words) - source_words
                features[row] = [own.get(name, 0) for name in names]
        grams = word_grams(self._targets.searched.vocabulary, [word for literal in literals for word in literal.words])
        splits = splits_of([len(literal.words) for literal in literals])
        runs = score_runs(weighted.host_lm, weighted.unigrams, Ragged(grams, splits))
        own_score = weighted_sum(features, np.array([weighted.weights.get(name, 0.0) for name in names]))
        score = np.append(runs.score + to_fixed_point(own_score, weighted.scale), 0)
        return features, score, np.concatenate([runs.start[:, :2], np.full((1, 2), EMPTY, np.int32)])

    def _decode(self, trees: Sequence[Tree | None], length: int, beam: Beam, glossary: Glossary) -> Decoded:
        system, backend, weighted = self.system, self.backend, self._weighted
        parsed = [tree for tree in trees if tree is not None]
        graph, hypergraph, literals = self._matcher.hypergraph(parsed or [_PLACEHOLDER], glossary)
        hypergraph, level_splits, edge_splits = by_level(hypergraph)
        edges, vocabulary = hypergraph.edges, Vocabulary(base=system.templates.words)
        spelt = vocabulary.add_rows([literal.words for literal in literals])
        literal_features, bias, states = self._literal_scores(literals)
        bias = bias[edges.literal]
        if system.subtree_bigram is not None:
            bias += to_fixed_point(edges.bigram * weighted.weights["subtree_bigram"], weighted.scale)
        tails = edges.tails
        forest = Forest(
            level_splits, edge_splits, edges.pattern, bias, states[edges.literal], tails.splits, tails.values
        )
        if system.recipe.rescore:
            beam = self._exact(forest, beam.keep_arcs)
        lattice = backend.get(backend.search(weighted.lm, weighted.scores, backend.put(forest), beam))

        yields = Yields(self._targets.spelt, weighted.target, spelt, edges.literal)
        found = best_distinct(lattice, yields, hypergraph.goals[: len(parsed)], length)
        sizes = np.zeros(len(trees), np.int64)
        sizes[[tree is not None for tree in trees]] = np.diff(found.splits)
        steps = Ragged(weighted.template[lattice.arc_template[found.arcs.values]], found.arcs.splits)
        step_edge = lattice.arc_edge[found.arcs.values]
        extent = graph.extent[:, [TREE_NODES, WIDTH]].take(hypergraph.origin[edges.node], axis=0)
        facts = EdgeFacts(edges.literal, edges.bigram, extent, spelt, literal_features)
        features = step_features(system, steps, step_edge, facts)
        score = found.score / weighted.scale
        decoded = Decoded(
            list(trees), splits_of(sizes), score, features, found.words, vocabulary, steps, step_edge, facts
        )
        self._add_sentence_features(decoded)
        return decoded

    def _add_sentence_features(self, decoded: Decoded) -> None:
        system, names = self.system, self.system.feature_names
        features, words, vocabulary = decoded.features, decoded.words, decoded.vocabulary
        columns = [names.index(name) for name in system.lm_features]
        if system.kenlm:
            features[:, columns] += system.kenlm.features(
                vocabulary.lookup(words.row(row)) for row in range(words.rows)
            )
        elif columns:
            models = self._targets.language_models
            grams = np.append(self._targets.grams, word_grams(models.vocabulary, vocabulary.strings))
            features[:, columns] += models.features(Ragged(grams[words.values], words.splits))
        if system.recipe.rescore and "words" in names:
            features[:, names.index("words")] = words.lengths  # The length bonus counts copied words too.
        if system.reranker:
            used, ids = np.flatnonzero(np.bincount(words.values)), np.empty(len(vocabulary), np.int32)
            ids[used] = system.reranker.words.find_all(vocabulary.lookup(used.tolist()))
            own = system.reranker.features(decoded.trees, decoded.splits, Ragged(ids[words.values], words.splits))
            features[:, -own.shape[1] :] = own
