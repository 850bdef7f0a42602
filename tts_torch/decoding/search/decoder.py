"""Streaming trees through the search in batches."""

import copy
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from itertools import chain
from typing import TYPE_CHECKING

import numpy as np

from tts_kernels.backend import Backend
from tts_kernels.jit import Array
from tts_kernels.numba_backend.backend import NumbaBackend
from tts_torch.decoding.search.decoded import Decoded
from tts_torch.decoding.search.fixed_point import BUILT_IN
from tts_torch.decoding.search.glossary import Glossary
from tts_torch.decoding.search.matching import Matcher
from tts_torch.decoding.search.plan import SearchPlan, plan_search
from tts_torch.decoding.search.second_pass import Finishing, best_of_lists, shortlisted, slow_scorers, with_values
from tts_torch.decoding.search.staged import StagedSearch
from tts_torch.decoding.search.targets import Targets
from tts_torch.options import DecodingOptions
from tts_torch.runtime.batching import LEAST_SHARE, TABLES, MemoryGuard, fitting, within_budget
from tts_torch.runtime.devices import choose_backend, worker_count
from tts_torch.runtime.heap import expect_large_blocks
from tts_torch.runtime.parallel import ordered_map
from tts_torch.system.system import System
from tts_torch.trees.tree import Tree

if TYPE_CHECKING:
    from tts_torch.decoding.search.fused_guard import GuardedSearch

_HOST_BATCH = 1024  # The trees of a large batch share more subtrees.
FIRST_GPU_BATCH = 256  # So a test set is several batches, and the host's work overlaps the device's.


class _Searches:
    """A system's tables under its search weights, each made when it is first needed."""

    def __init__(self, system: System, matcher: Matcher, targets: Targets, backend: Backend) -> None:
        self._parts, self._backend = (system, matcher, targets), backend

    @cached_property
    def staged(self) -> StagedSearch:
        with fitting(self._backend, TABLES):
            return StagedSearch(*self._parts, self._backend)

    @cached_property
    def fused(self) -> "GuardedSearch":
        from tts_torch.decoding.search.fused_guard import GuardedSearch

        return GuardedSearch(*self._parts, self._backend)  # type: ignore[arg-type]


class Decoder:
    """A system's search on one back end."""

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

    def search(self, trees: Iterable[Tree | None], options: DecodingOptions, glossary: Glossary) -> Iterator[Decoded]:
        """Search prepared trees in batches, which come out in input order. The compiled scorers run with each."""
        backend, plan = self.backend, plan_search(options, self.system)
        is_fused = backend.fuses_decoding and self.system.memory is None  # Learned templates are found on the host.
        decode = partial(self._fused if is_fused else self._staged, plan=plan, glossary=glossary)
        # One at a time, each answer comes before the next tree is read, as a caller on a pipe needs.
        workers = 1 if options.batch_size == 1 else worker_count(backend, options.threads)
        node_bytes, is_on_gpu = self._node_bytes(plan), backend.device != "cpu"
        batches = within_budget(
            trees,
            lambda tree: node_bytes * len(tree.labels) if tree else 1000,
            backend.budget(),
            options.batch_size or (_HOST_BATCH if backend.runs_on_host else None),
            workers=workers if backend.runs_on_host or (is_on_gpu and not options.batch_size) else 1,
            least=FIRST_GPU_BATCH if is_on_gpu else LEAST_SHARE,
        )
        run = backend.on_this_stream(partial(MemoryGuard(backend).run, decode))
        return chain.from_iterable(ordered_map(run, batches, workers))

    def rescore(self, decoded: Decoded, options: DecodingOptions, finish: Finishing | None = None) -> Decoded:
        """Finish the second pass of a batch whose whole lists were kept for slow scorers."""
        if not (scorers := slow_scorers(decoded.system)):
            return decoded

        def rescored() -> Decoded:
            lists, setting = decoded, (self._targets.known, self.backend.device, finish)
            features = with_values(lists.features, [one for one in scorers if not one.shortlist], lists, *setting)
            if last := [one for one in scorers if one.shortlist]:
                lists = shortlisted(lists, features, last, options)
                features = with_values(lists.features, last, lists, *setting)
            return best_of_lists(lists, features, options.nbest)

        with fitting(self.backend, "the scorers"):
            return self.backend.surviving(rescored)

    def decode(
        self, trees: Iterable[Tree | None], options: DecodingOptions, finish: Finishing | None = None
    ) -> Iterator[Decoded]:
        """Search and rescore, with no glossary."""
        return (self.rescore(batch, options, finish) for batch in self.search(trees, options, Glossary()))

    def _staged(self, trees: Sequence[Tree | None], plan: SearchPlan, glossary: Glossary) -> Decoded:
        return self._searches.staged.decode(self.system, trees, plan, glossary)

    def _fused(self, trees: Sequence[Tree | None], plan: SearchPlan, glossary: Glossary) -> Decoded:
        def reference(sample: Sequence[Tree]) -> Decoded:
            few = self.only_for(sample)
            search = StagedSearch(few.system, few._matcher, few._targets, choose_backend("cpu", "torch"))
            return search.decode(few.system, sample, plan, glossary)

        return self._searches.fused.decode(self.system, trees, plan, glossary, reference)

    def _node_bytes(self, plan: SearchPlan) -> int:
        """Roughly what decoding one node of a tree takes."""
        beam, candidates, backend = plan.beam, plan.node_candidates, self.backend
        size = 60 * min(beam.items, candidates) + candidates * (40 * beam.keep_arcs + 100 * (not backend.runs_on_host))
        return (1000 + size) * (4 if self.system.recipe.subtree_bigram else 1) + backend.list_bytes(plan.length)
