"""A batch's translations as arrays, with their features and what is needed to trace them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from tts_kernels.jit import Array, jit
from tts_kernels.layout import COPY, Steps
from tts_kernels.packing import numbered
from tts_kernels.ragged import Ragged, select_rows, splits_of
from tts_torch.runtime.vocabulary import Vocabulary
from tts_torch.system.system import System
from tts_torch.trees.tree import ROOT, Tree


class LearnedTemplate(NamedTuple):
    leaves: list[int]  # WORD or VARIABLE, for each of its pattern's
    target: list[int]  # as in a TemplateTable, in the batch's vocabulary
    links: list[int]


class LearnedLiterals(Protocol):
    """The literals from `first` on. Each stands for a whole learned template, and its step is a term's."""

    first: int

    def written_out(self, literal: int) -> LearnedTemplate: ...

    def text_of(self, literal: int) -> str:
        """Write a template, and name the pair that it came from."""


class Literals(NamedTuple):
    """The words that a batch's edges put out by themselves: copies, glossary terms and learned templates."""

    vocabulary: Vocabulary  # the model's target words, and then these
    words: Ragged
    features: Array  # float64 [literals, F]
    learned: LearnedLiterals | None = None

    @property
    def first_learned(self) -> int:
        return self.learned.first if self.learned else self.words.rows


@dataclass(frozen=True, eq=False, kw_only=True)
class Decoded:
    """A batch's translations. Features and steps are worked out, or fetched from the device, only if they are read."""

    system: System  # whose features these are, with any scorers that the job added
    trees: list[Tree | None]  # as searched; a failed parse has no hypotheses
    splits: Array  # int64 [B + 1]
    score: Array  # float64 [H]
    words: Ragged
    literals: Literals
    extent: Array  # int32 [graph nodes, 5], as in TreeGraph
    fetch_features: Callable[[], Array]
    fetch_steps: Callable[[], Steps]

    @property
    def vocabulary(self) -> Vocabulary:
        return self.literals.vocabulary

    @cached_property
    def features(self) -> Array:
        """Each translation's features, in the order of System.feature_names: float64 [H, F]."""
        return self.fetch_features()

    @cached_property
    def steps(self) -> Steps:
        return self.fetch_steps()

    def texts(self) -> list[str]:
        words, bounds = self.vocabulary.lookup(self.words.values.tolist()), self.words.splits.tolist()
        return [" ".join(words[start:end]) for start, end in zip(bounds, bounds[1:])]  # noqa: RUF007


def take_steps(steps: Steps, rows: Array) -> Steps:
    positions, splits = select_rows(steps.splits, rows)
    return Steps(splits, *(field[positions] for field in steps[1:]))


@jit
def _add_steps(
    steps: Steps, places: Array, table: Array, templates: int, literals: Array, unknown: int, bigram: int, totals: Array
) -> None:
    """Add up the steps' features. `places` has each step's row of `table`, unless its template is built in."""
    for row in range(len(totals)):
        for step in range(steps.splits[row], steps.splits[row + 1]):
            template, literal, place = steps.template[step], steps.literal[step], places[step]
            for column in range(table.shape[1] if template < templates else 0):
                totals[row, column] += table[place, column]
            totals[row, unknown] += template >= templates + COPY
            if bigram >= 0:
                totals[row, bigram] += steps.bigram[step]
            for column in range(totals.shape[1] if literal >= 0 else 0):
                totals[row, column] += literals[literal, column]


def step_columns(system: System) -> tuple[int, int]:
    """The columns of `unk` and of the subtree bigram, or -1."""
    names = system.feature_names
    return names.index("unk"), -1 if system.subtree_bigram is None else names.index("subtree_bigram")


def step_features(system: System, steps: Steps, literals: Literals) -> Array:
    """Every feature but those of whole sentences: float64 [rows, F]."""
    totals = np.zeros((len(steps.splits) - 1, len(system.feature_names)))
    table, (distinct, places) = system.templates, numbered(steps.template, len(steps.template))
    is_in_table = distinct < len(table)
    rows = table.feature_rows(distinct[is_in_table])
    _add_steps(
        steps,
        (np.cumsum(is_in_table, dtype=np.int32) - 1)[places],
        rows,
        len(table),
        literals.features,
        *step_columns(system),
        totals,
    )
    return totals


def parsed_trees(trees: Sequence[Tree | None]) -> list[Tree]:
    """The trees to search. A batch in which every parse failed gets a placeholder, since kernels need a node."""
    return [tree for tree in trees if tree is not None] or [Tree([ROOT], [-1], [" "])]


def list_splits(trees: Sequence[Tree | None], lengths: Array) -> Array:
    """Find where each tree's list starts, int64 [B + 1]. `lengths` leaves out failed parses, whose lists are empty."""
    sizes = np.zeros(len(trees), np.int64)
    sizes[[tree is not None for tree in trees]] = lengths
    return splits_of(sizes)
