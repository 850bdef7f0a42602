"""Decoding on the warp back end with a way out: a check on first use, and a fallback if a kernel or the GPU fails."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from functools import cache, partial

import numpy as np

from tts_kernels.backend import Backend
from tts_kernels.layout import Steps
from tts_kernels.warp_backend.backend import WarpBackend
from tts_torch.decoding.search.decoded import Decoded, Literals, parsed_trees
from tts_torch.decoding.search.fused import FusedSearch
from tts_torch.decoding.search.glossary import Glossary
from tts_torch.decoding.search.matching import Matcher
from tts_torch.decoding.search.plan import SearchPlan
from tts_torch.decoding.search.second_pass import compiled_scorers
from tts_torch.decoding.search.staged import StagedSearch
from tts_torch.decoding.search.targets import Targets
from tts_torch.runtime.batching import TABLES, fitting
from tts_torch.system.system import System
from tts_torch.trees.tree import Tree

_TELLING_NODES = 12  # In a smaller tree, the search may prune nothing.
_SAMPLE = 3  # trees

Reference = Callable[[Sequence[Tree]], Decoded]  # decodes a few trees with torch on the CPU


def _sample(trees: Sequence[Tree | None]) -> list[Tree]:
    """Choose a few trees that are quick for torch, but not so small that nothing is pruned."""
    ordered = sorted(parsed_trees(trees), key=lambda tree: len(tree.labels))
    telling = [tree for tree in ordered if len(tree.labels) >= _TELLING_NODES] or ordered[-1:]
    return telling[len(telling) // 4 :][:_SAMPLE]


def _path(system: System, plan: SearchPlan, sample: Sequence[Tree]) -> Hashable:
    """Name the kernels and branches that a batch takes, so that a job which takes others is checked afresh."""
    scorers = frozenset(map(type, compiled_scorers(system)))
    forest = system.subtree_bigram is None, system.recipe.backs_off, system.recipe.binarize
    return scorers, forest, plan.is_exact, plan.beam.keep_arcs, len(sample[0].labels) >= _TELLING_NODES


def _are_same(ours: Decoded, theirs: Decoded) -> bool:
    same_numbers = np.array_equal(ours.score, theirs.score) and np.array_equal(ours.features, theirs.features)
    return same_numbers and ours.texts() == theirs.texts()


def _steps_with(literals: Literals, decoded: Decoded) -> Steps:
    """Give a batch's steps with the numbers that another search of it gave to its literals."""

    def keys(own: Literals) -> list[Hashable]:
        words = (tuple(own.vocabulary.lookup(own.words.row(row))) for row in range(own.words.rows))
        return list(zip(words, map(bytes, own.features)))

    numbers = {key: number for number, key in enumerate(keys(literals))}
    renumbered = np.array([*(numbers[key] for key in keys(decoded.literals)), -1], np.int32)
    return decoded.steps._replace(literal=renumbered[decoded.steps.literal])


class GuardedSearch:
    """A system's fused search, and the staged ones that take over from it. Each is made when it is first needed."""

    def __init__(self, system: System, matcher: Matcher, targets: Targets, backend: WarpBackend) -> None:
        self._parts, self._backend = (system, matcher, targets), backend
        self._made: FusedSearch | None = None
        self._staged: dict[Backend, StagedSearch] = {}

    def _fused(self) -> FusedSearch:
        # Not a cached_property: a check holds the back end's lock, and would deadlock with that one's.
        with self._backend.lock, fitting(self._backend, TABLES):
            self._made = self._made or FusedSearch(*self._parts, self._backend)
            return self._made

    def _fallback(self) -> StagedSearch:
        if (backend := self._backend.fallback) not in self._staged:
            with fitting(backend, TABLES):
                self._staged[backend] = StagedSearch(*self._parts, backend)
        return self._staged[backend]

    def decode(
        self, system: System, trees: Sequence[Tree | None], plan: SearchPlan, glossary: Glossary, reference: Reference
    ) -> Decoded:
        backend, launcher, sample = self._backend, self._backend.launcher, _sample(trees)

        def agrees() -> bool:
            search, theirs = self._fused(), reference(sample)
            launchers = launcher, launcher.cramped()
            return all(_are_same(search.decode(one, system, sample, plan, glossary), theirs) for one in launchers)

        def plain() -> Decoded:
            return self._fallback().decode(system, trees, plan, glossary)

        def fused() -> Decoded:
            search = self._fused()
            with launcher.on_own_stream():
                decoded = search.decode(launcher, system, trees, plan, glossary)
            again = cache(plain)  # What stays on the device until it is read would be lost with it.
            return replace(
                decoded,
                fetch_features=partial(backend.surviving, decoded.fetch_features, lambda: again().features),
                fetch_steps=partial(
                    backend.surviving, decoded.fetch_steps, lambda: _steps_with(decoded.literals, again())
                ),
            )

        return backend.guarded("decoding", path=_path(system, plan, sample), agrees=agrees, fused=fused, plain=plain)
