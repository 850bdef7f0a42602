"""A corpus on disk, in shards of a size that depends on nothing but the corpus."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import chain, pairwise
from typing import Any

import numpy as np

from tts_kernels.jit import Array
from tts_kernels.ragged import Ragged
from tts_torch.formats.corpus import Corpus, Parallel, faults_of
from tts_torch.options import Recipe
from tts_torch.runtime.vocabulary import Sentences
from tts_torch.system.roles.labeller import with_role_labels
from tts_torch.system.tree_preparation import cased
from tts_torch.training.work.pieces import Piece, Pieces
from tts_torch.trees.flat import with_class_tags
from tts_torch.trees.tree import Frame, Tree, lower_case

SHARD_BYTES = 300 << 20  # roughly the most that a job on one shard takes
_NO_TREE = Tree([], [], [])


def packed(parallel: Parallel) -> Piece:
    trees = [tree or _NO_TREE for tree in parallel.trees]
    piece: dict[str, Any] = {"faults": faults_of(parallel), "given": len(parallel.alignments)}
    sides = {"labels": [tree.labels for tree in trees], "words": [tree.words for tree in trees]}
    for side, sentences in (sides | {"targets": parallel.targets}).items():
        piece[f"{side}_strings"], piece[side] = Sentences.of(sentences)
    piece["parents"] = np.fromiter(chain.from_iterable(tree.parents for tree in trees), np.int32)
    piece["frames"], piece["pins"] = [tree.frames for tree in trees], parallel.pins
    return piece | {f"links{number}": links for number, links in enumerate(parallel.alignments)}


def _frames(stored: Any) -> tuple[Frame, ...] | None:
    if stored is None:
        return None
    return tuple(Frame(word, lemma, tuple(map(tuple, roles)), sense) for word, lemma, roles, sense in stored)


def unpacked(piece: Piece) -> Parallel:
    labels, words, targets = (
        Sentences(piece[f"{side}_strings"], piece[side]) for side in ("labels", "words", "targets")
    )
    parents, bounds = piece["parents"].tolist(), pairwise(labels.rows.splits.tolist())
    trees = [
        Tree(own_labels, parents[start:end], own_words, _frames(frames)) if own_labels else None
        for own_labels, (start, end), own_words, frames in zip(labels.lists(), bounds, words.lists(), piece["frames"])
    ]
    return Parallel(
        trees, targets.lists(), [piece[f"links{number}"] for number in range(piece["given"])], piece["pins"]
    )


@dataclass(frozen=True, eq=False)
class Shards:
    """Shard i is the piece `pairs-i` of `source`. Later stages add `roles-i` and `links-i` to `work`."""

    source: Pieces
    work: Pieces
    recipe: Recipe
    line_splits: Array  # int64 [shards + 1]
    word_splits: Array  # int64 [shards + 1], of the source words of the pairs that can be used
    alignments: int = 0  # in `links-i`; with none, the given ones serve
    held_lines: Array = field(default_factory=lambda: np.empty(0, np.int64))  # left out of everything
    classes: Mapping[str, int] | None = None  # tags for trees that no parser made

    def __len__(self) -> int:
        return len(self.line_splits) - 1

    def __iter__(self) -> Iterator[Corpus]:
        return map(self.corpus, range(len(self)))

    @property
    def words(self) -> int:
        return int(self.word_splits[-1])

    def without(self, lines: Array) -> "Shards":
        return replace(self, held_lines=lines)

    def _is_in(self, shard: int) -> Array:
        return ~np.isin(np.arange(*self.line_splits[shard : shard + 2]), self.held_lines)

    def rows(self, shard: int) -> Array:
        """Which of a shard's lines are pairs to learn from: int64."""
        return np.flatnonzero((self.source.entry(f"pairs-{shard}", "faults") == 0) & self._is_in(shard))

    def _side(self, shard: int, side: str, rows: Array) -> Sentences:
        strings, sentences = self.source.read(f"pairs-{shard}", f"{side}_strings", side).values()
        return Sentences(strings, sentences.take(rows))

    def lines(self, shard: int) -> tuple[Sentences, Sentences]:
        """The source and the target words of every line, as they were read."""
        piece = self.source.read(f"pairs-{shard}", "words_strings", "words", "targets_strings", "targets")
        return Sentences(piece["words_strings"], piece["words"]), Sentences(piece["targets_strings"], piece["targets"])

    def sources(self, shard: int) -> Sentences:
        """The pairs' source words, cased as in `corpus`."""
        found = self._side(shard, "words", self.rows(shard))
        return found._replace(strings=lower_case(found.strings)) if self.recipe.case == "lower" else found

    def targets(self, shard: int) -> Sentences:
        return self._side(shard, "targets", self.rows(shard))

    def text(self, shard: int) -> Sentences:
        """Every target sentence, even of a pair that cannot be used."""
        found = self._side(shard, "targets", np.flatnonzero(self._is_in(shard)))
        return found._replace(rows=found.rows.take(np.flatnonzero(found.rows.lengths)))

    def links(self, shard: int) -> list[Ragged]:
        pieces, name = (self.work, f"links-{shard}") if self.alignments else (self.source, f"pairs-{shard}")
        count, rows = self.alignments or pieces.entry(name, "given"), self.rows(shard)
        return [pieces.entry(name, f"links{number}").take(rows) for number in range(count)]

    def parallel(self, shard: int) -> Parallel:
        """The lines as they were read."""
        return unpacked(self.source.read(f"pairs-{shard}"))

    def corpus(self, shard: int) -> Corpus:
        """The pairs to learn from: cased, aligned, and with their roles or their classes."""
        rows, recipe = self.rows(shard), self.recipe
        chosen = self.parallel(shard).take(rows)
        trees = [cased(tree, recipe) for tree in chosen.trees if tree]
        if recipe.uses_roles:
            frames = self.work.entry(f"roles-{shard}", "frames")
            trees = [tree._replace(frames=_frames(frames[row])) for tree, row in zip(trees, rows)]
        if recipe.role_labels != "none":
            trees = [with_role_labels(tree, recipe.role_labels) for tree in trees]
        if self.classes:
            trees = [with_class_tags(tree, self.classes) for tree in trees]
        return Corpus(trees, chosen.targets, self.links(shard), rows + self.line_splits[shard], chosen.pins)

    def take(self, lines: Array) -> Parallel:
        """The trees and the targets of some lines, in rising order, as they were read."""
        owners = np.searchsorted(self.line_splits, lines, "right") - 1
        parts = [self.parallel(own).take(lines[owners == own] - self.line_splits[own]) for own in np.unique(owners)]
        return Parallel(
            [tree for part in parts for tree in part.trees], [row for part in parts for row in part.targets], []
        )
