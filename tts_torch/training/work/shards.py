"""A corpus on disk, in shards of a size that depends on nothing but the corpus."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import chain, pairwise, repeat
from typing import Any

import numpy as np

from tts_kernels.jit import Array
from tts_kernels.ragged import Ragged, splits_of
from tts_torch.formats.corpus import Parallel, faults_of, report_faults
from tts_torch.options import Recipe
from tts_torch.runtime.vocabulary import Sentences
from tts_torch.system.roles.labeller import with_role_labels
from tts_torch.system.tree_preparation import cased
from tts_torch.training.work import names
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
    if any(tree.text for tree in trees):  # The pieces of parsed pairs stay as released, as their checksum must.
        piece["texts"] = [tree.text for tree in trees]
    return piece | {f"links{number}": links for number, links in enumerate(parallel.alignments)}


def _frames(stored: Any) -> tuple[Frame, ...] | None:
    if stored is None:
        return None
    return tuple(Frame(word, lemma, tuple(map(tuple, roles)), sense) for word, lemma, roles, sense in stored)


def _sentences(piece: Piece, side: str) -> Sentences:
    return Sentences(piece[f"{side}_strings"], piece[side])


def settled_case(recipe: Recipe, texts: Iterable[list[str]]) -> Recipe:
    """Replace the case `auto` by `lower` if none of these source words has a capital, and else by `keep`."""
    if recipe.case != "auto":
        return recipe
    return replace(recipe, case="lower" if all(words == lower_case(words) for words in texts) else "keep")


@dataclass(frozen=True, eq=False)
class Shards:
    """Each shard has its PAIRS in `source`. Later stages add its ROLES and its LINKS to `work`."""

    source: Pieces
    work: Pieces
    recipe: Recipe
    line_splits: Array  # int64 [shards + 1]
    word_splits: Array  # int64 [shards + 1], of the source words of the pairs that can be used
    alignments: int = 0  # in LINKS; with none, the given ones serve
    held_lines: Array = field(default_factory=lambda: np.empty(0, np.int64))  # left out of everything
    classes: Mapping[str, int] | None = None  # tags for trees that no parser made
    languages: tuple[str, str] | None = None  # of raw text
    negation: Mapping[str, Any] | None = None  # a Negation's record, from when templates are extracted
    relinked: Pieces | None = None  # where the links are that keep the negation, which then serve for all

    @staticmethod
    def open(source: Pieces, count: int, recipe: Recipe, work: Pieces) -> "Shards":
        """Open the shards that were `packed`. This reports the lines that cannot be used, and settles the case."""
        pieces = [names.PAIRS(shard) for shard in range(count)]
        faults = [source.entry(name, "faults") for name in pieces]
        report_faults(np.concatenate(faults))
        words = [int(source.entry(name, "words").lengths[fault == 0].sum()) for name, fault in zip(pieces, faults)]
        recipe = settled_case(recipe, (source.entry(name, "words_strings") for name in pieces))
        return Shards(source, work, recipe, splits_of(list(map(len, faults))), splits_of(words))

    def __len__(self) -> int:
        return len(self.line_splits) - 1

    def __iter__(self) -> Iterator[int]:
        return iter(range(len(self)))

    @property
    def words(self) -> int:
        return int(self.word_splits[-1])

    def count_pairs(self) -> int:
        return sum(len(self.rows(shard)) for shard in self)

    def _is_in(self, shard: int) -> Array:
        return ~np.isin(np.arange(*self.line_splits[shard : shard + 2]), self.held_lines)

    def rows(self, shard: int) -> Array:
        """Find which of a shard's lines are pairs to learn from: int64."""
        return np.flatnonzero((self.source.entry(names.PAIRS(shard), "faults") == 0) & self._is_in(shard))

    def _side(self, shard: int, side: str, rows: Array | None = None) -> Sentences:
        found = _sentences(self.source.read(names.PAIRS(shard), f"{side}_strings", side), side)
        return found if rows is None else found._replace(rows=found.rows.take(rows))

    def lines(self, shard: int) -> tuple[Sentences, Sentences]:
        """Read the source and the target words of every line, as they were given."""
        return self._side(shard, "words"), self._side(shard, "targets")

    def sources(self, shard: int) -> Sentences:
        """Read the pairs' source words, cased as in `corpus`."""
        found = self._side(shard, "words", self.rows(shard))
        return found._replace(strings=lower_case(found.strings)) if self.recipe.case == "lower" else found

    def targets(self, shard: int) -> Sentences:
        return self._side(shard, "targets", self.rows(shard))

    def text(self, shard: int) -> Sentences:
        """Read every target sentence, even of a pair that cannot be used."""
        found = self._side(shard, "targets")
        return found._replace(rows=found.rows.take(np.flatnonzero(self._is_in(shard) & (found.rows.lengths > 0))))

    def links(self, shard: int) -> list[Ragged]:
        pieces, name = (self.work, names.LINKS(shard)) if self.alignments else (self.source, names.PAIRS(shard))
        count, rows = self.alignments or pieces.entry(name, "given"), self.rows(shard)
        if self.relinked:
            return [self.relinked.entry(names.RELINKED(shard), f"links{number}") for number in range(count)]
        return [pieces.entry(name, f"links{number}").take(rows) for number in range(count)]

    def parallel(self, shard: int) -> Parallel:
        """Read every line as it was given, without its links."""
        piece = self.source.read(names.PAIRS(shard))
        labels, words, targets = (_sentences(piece, side).lists() for side in ("labels", "words", "targets"))
        parents, bounds = piece["parents"].tolist(), pairwise(piece["labels"].splits.tolist())
        texts = piece.get("texts", repeat(""))
        trees = [
            Tree(nodes, parents[start:end], leaves, _frames(frames), text) if nodes else None
            for nodes, (start, end), leaves, frames, text in zip(labels, bounds, words, piece["frames"], texts)
        ]
        return Parallel(trees, targets, [], piece["pins"])

    def corpus(self, shard: int) -> Parallel:
        """Read the pairs to learn from: cased, aligned, and with their roles or their classes. Each has a tree."""
        rows, recipe = self.rows(shard), self.recipe
        chosen = self.parallel(shard).take(rows)
        trees = [cased(tree, recipe) for tree in chosen.parsed]
        if recipe.uses_roles:
            frames = self.work.entry(names.ROLES(shard), "frames")
            trees = [tree._replace(frames=_frames(frames[row])) for tree, row in zip(trees, rows)]
        if recipe.role_labels != "none":
            trees = [with_role_labels(tree, recipe.role_labels) for tree in trees]
        if self.classes:
            trees = [with_class_tags(tree, self.classes) for tree in trees]
        return Parallel([*trees], chosen.targets, self.links(shard), chosen.pins)

    def pairs(self) -> Iterator[tuple[Tree, list[str]]]:
        """Read the tree and the target of every pair to learn from, a shard at a time."""
        return (pair for corpus in map(self.corpus, self) for pair in zip(corpus.parsed, corpus.targets))

    def take(self, lines: Array) -> Parallel:
        """Read the trees and the targets of some lines, in rising order, as they were given."""
        owners = np.searchsorted(self.line_splits, lines, "right") - 1
        taken = Parallel([], [], [])
        for shard in np.unique(owners):
            part = self.parallel(shard).take(lines[owners == shard] - self.line_splits[shard])
            taken = Parallel(taken.trees + part.trees, taken.targets + part.targets, [])
        return taken
