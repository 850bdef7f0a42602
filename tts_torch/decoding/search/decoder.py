"""Streaming trees through the search in batches."""

import copy
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from itertools import chain
from typing import TYPE_CHECKING

import numpy as np

from tts_kernels.backend import Backend
from tts_kernels.jit import Array
from tts_kernels.layout import NO_MARGIN, Beam
from tts_kernels.numba_backend.backend import NumbaBackend
from tts_torch.decoding.search.decoded import Decoded
from tts_torch.decoding.search.fixed_point import BUILT_IN
from tts_torch.decoding.search.glossary import Glossary
from tts_torch.decoding.search.matching import Matcher
from tts_torch.decoding.search.request import Request, parsed_trees
from tts_torch.decoding.search.second_pass import best_of_lists, slow_scorers, with_values
from tts_torch.decoding.search.settings import Settings, beam_for
from tts_torch.decoding.search.staged import StagedSearch
from tts_torch.decoding.search.targets_and_weights import Targets
from tts_torch.runtime.batching import TABLES, MemoryGuard, fitting, within_budget
from tts_torch.runtime.devices import choose_backend, worker_count
from tts_torch.runtime.heap import expect_large_blocks
from tts_torch.runtime.parallel import ordered_map
from tts_torch.system.system import SearchWeights, System
from tts_torch.trees.tree import Tree

if TYPE_CHECKING:
    from tts_torch.decoding.search.fused import FusedSearch

_NUMBA_BATCH = 256  # More would leave threads idle at the end.
_ONE_THREAD_BATCH = 1024  # Its trees share more subtrees.
_SAMPLE = 3  # trees, on which warp must match torch
_DecodeBatch = Callable[[Sequence[Tree | None]], Decoded]


class _Searches:
    """A system's tables under its search weights, each made when it is first needed."""

    def __init__(self, system: System, matcher: Matcher, targets: Targets, backend: Backend) -> None:
        self._parts, self._backend = (system, matcher, targets), backend

    @cached_property
    def staged(self) -> StagedSearch:
        with fitting(self._backend, TABLES):
            return StagedSearch(*self._parts, self._backend)

    @cached_property
    def fused(self) -> "FusedSearch":
        from tts_torch.decoding.search.fused import FusedSearch

        with fitting(self._backend, TABLES):
            return FusedSearch(*self._parts, self._backend)  # type: ignore[arg-type]


class Decoder:
    def __init__(self, system: System, backend: Backend) -> None:
        expect_large_blocks()
        self.system, self.backend = system, backend
        self._matcher, self._targets = Matcher(system), Targets(system)
        self._searches = _Searches(system, self._matcher, self._targets, backend)

    def reweighted(self, weights: Mapping[str, float], features: Array | None = None) -> "Decoder":
        """A decoder with other weights, or other feature values, that shares this one's structure."""
        other = copy.copy(self)
        other.system = replace(self.system, weights=dict(weights))
        if features is not None:
            other.system = replace(other.system, templates=replace(self.system.templates, features=features))
        other._searches = _Searches(other.system, self._matcher, self._targets, self.backend)
        return other

    def with_second_pass(self, system: System) -> "Decoder":
        """A decoder with the same tables, for a system that differs only in its second pass or its recipe."""
        other = copy.copy(self)
        other.system = system
        return other

    def only_for(self, trees: Sequence[Tree]) -> "Decoder":
        """A decoder with just the templates that match these trees, which is quicker to reweight."""
        table, other, matcher = self.system.templates, copy.copy(self), self._matcher
        host_forest, _ = matcher.host_forest(matcher.compile(trees, Glossary()), NumbaBackend(), matcher.automaton)
        matched = np.zeros(table.pattern_count + BUILT_IN, np.bool_)
        matched[host_forest.edges.pattern] = True
        rows = np.flatnonzero(matched[table.pattern])
        table = replace(table.take(rows), patterns=table.patterns, pattern=table.pattern[rows])
        other.system = replace(self.system, templates=table, role_probabilities=None)
        other._targets = Targets(other.system, self._targets.searched)
        return other.reweighted(self.system.weights)

    def decode(self, trees: Iterable[Tree | None], settings: Settings, glossary: Glossary) -> Iterator[Decoded]:
        """`trees` have been through `tree_preparation.prepared`. Batches come out in input order."""
        system = self.system
        beam = beam_for(settings, system, *SearchWeights.of(system))
        margin = beam.margin if settings.rerank_margin(system) else NO_MARGIN
        request = Request(beam, settings.list_length(system), margin, settings.nbest, glossary)
        decode = self._fused(request) if self.backend.fuses_decoding else self._staged(request)
        node_bytes, guard = self._node_bytes(beam, request.length), MemoryGuard(self.backend)
        # One at a time, each answer comes before the next tree is read, as a caller on a pipe needs.
        workers = 1 if settings.batch_size == 1 else worker_count(self.backend, settings.threads)
        numba_batch = _ONE_THREAD_BATCH if workers == 1 else _NUMBA_BATCH
        batches = within_budget(
            trees,
            lambda tree: node_bytes * len(tree.labels) if tree else 1000,
            self.backend.budget(),
            settings.batch_size or (numba_batch if self.backend.runs_on_host else None),
        )
        run = self.backend.on_this_stream(partial(guard.run, decode))
        found = chain.from_iterable(ordered_map(run, batches, workers))
        return (self._finished(one, settings.nbest) for one in found) if slow_scorers(system) else found

    def _finished(self, decoded: Decoded, count: int) -> Decoded:
        """The second pass, where the search has left it undone for the sake of slow scorers."""
        system, known, device = self.system, self._targets.known, self.backend.device
        with fitting(self.backend, "the scorers"):
            features = with_values(decoded.features, system, slow_scorers(system), decoded, known, device)
        return best_of_lists(decoded, features, system, count)

    def _staged(self, request: Request) -> _DecodeBatch:
        return partial(self._searches.staged.decode, self.system, request=request)

    def _fused(self, request: Request) -> _DecodeBatch:
        from tts_kernels.warp_backend.backend import WarpBackend

        backend = self.backend
        assert isinstance(backend, WarpBackend)

        def fused(trees: Sequence[Tree | None]) -> Decoded:
            return self._searches.fused.decode(self.system, trees, request)

        def agrees(trees: Sequence[Tree | None]) -> bool:
            sample = sorted(parsed_trees(trees), key=lambda tree: len(tree.labels))
            sample = sample[len(sample) // 4 :][:_SAMPLE]  # Small, but not so small that nothing is pruned.
            ours, few = fused(sample), self.only_for(sample)
            reference = StagedSearch(few.system, few._matcher, few._targets, choose_backend("cpu", "torch"))
            theirs = reference.decode(few.system, sample, request)
            same_numbers = np.array_equal(ours.score, theirs.score) and np.array_equal(ours.features, theirs.features)
            return same_numbers and ours.texts() == theirs.texts()

        return lambda trees: backend.guarded(
            "decoding", partial(agrees, trees), partial(fused, trees), lambda: self._staged(request)(trees)
        )

    def _node_bytes(self, beam: Beam, length: int) -> int:
        """Roughly what decoding one node of a tree takes."""
        recipe, backend = self.system.recipe, self.backend
        candidates = 2000 if self.system.searches_exactly and beam.keep_arcs else min(beam.candidates, 5000)
        size = 60 * min(beam.items, candidates) + candidates * (40 * beam.keep_arcs + 100 * (not backend.runs_on_host))
        return (1000 + size) * (4 if recipe.subtree_bigram else 1) + backend.list_bytes(length)
