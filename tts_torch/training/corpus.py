"""A parallel corpus: read, checked, and with the pairs that cannot be used set aside."""

import os
import sys
from array import array
from collections import Counter
from collections.abc import Sequence, Sized
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from tts_kernels.jit import Array
from tts_kernels.ragged import Ragged, owners_of, splits_of
from tts_torch.errors import TtsError
from tts_torch.formats.links import link_lines, read_links
from tts_torch.formats.text import Lines, Source, name_of, split_words
from tts_torch.formats.trees import read_trees
from tts_torch.progress import log
from tts_torch.recipe import Recipe
from tts_torch.trees.tree import MAX_WORDS, Tree

MAX_TARGET_WORDS = 2 * MAX_WORDS


class Parallel(NamedTuple):
    """Lines as they were in the files."""

    trees: list[Tree | None]
    targets: list[list[str]]
    alignments: list[Ragged]  # in each, a pair's row is source, target, source, target...
    pins: Ragged | None = None  # see `pinning`

    def take(self, lines: Array) -> "Parallel":
        trees, targets = [self.trees[line] for line in lines], [self.targets[line] for line in lines]
        pins = None if self.pins is None else self.pins.take(lines)
        return Parallel(trees, targets, [links.take(lines) for links in self.alignments], pins)


class Corpus(NamedTuple):
    """The pairs that can be used."""

    trees: list[Tree]
    targets: list[list[str]]
    alignments: list[Ragged]
    lines: Array  # int64 [pairs], where each came from
    pins: Ragged | None = None

    def take(self, pairs: Array) -> "Corpus":
        _, targets, alignments, pins = Parallel([*self.trees], self.targets, self.alignments, self.pins).take(pairs)
        return Corpus([self.trees[pair] for pair in pairs], targets, alignments, self.lines[pairs], pins)


def _fitted(rows: list, count: int, name: str, other: str) -> list:
    """`rows` if there are `count` of them, less any blank ones past that."""
    if len(rows) < count or any(rows[count:]):
        raise TtsError(f"{name}:{min(len(rows), count) + 1}: it has {len(rows)} sentences, but {other} has {count}")
    return rows[:count]


def read_targets(source: Source, encoding: str | None) -> list[list[str]]:
    lines, targets = Lines(source, encoding, "target"), []
    for number, line in lines:
        targets.append(list(map(sys.intern, split_words(line))))
        if len(targets[-1]) > MAX_TARGET_WORDS:
            raise lines.error(number, f"the sentence has {len(targets[-1]):,} words; the limit is {MAX_TARGET_WORDS:,}")
    return targets


def _range_hint(i: Array, j: Array, sources: Array, targets: Array) -> str:
    if ((j < sources) & (i < targets)).all():
        return "; the links look reversed (target-source): try --reverse-links"
    if ((i > 0) & (j > 0) & (i <= sources) & (j <= targets)).all():
        return "; the links look one-based, but they must count from 0"
    return "; are the files in the same order, and tokenised as they were for the aligner?"


def _read_alignment(source: Source, encoding: str | None, reverse: bool, parallel: Parallel, other: str) -> Ragged:
    lines, values, numbers, sizes = link_lines(source, encoding), array("i"), [], []
    for number, links in read_links(lines, reverse):
        values.extend(chain.from_iterable(links))
        numbers.append(number)
        sizes.append(2 * len(links))
    rows = Ragged(np.array(values, np.int32), splits_of(_fitted(sizes, len(parallel.trees), lines.name, other)))
    sentence, i, j = owners_of(rows.splits)[0::2], rows.values[0::2], rows.values[1::2]
    words: list[Sized] = [tree.words if tree else () for tree in parallel.trees]
    sources, targets = (np.array(list(map(len, side)))[sentence] for side in (words, parallel.targets))
    checked = (sources > 0) & (targets > 0)  # The others are skipped anyway.
    for at in np.flatnonzero(checked & ((i >= sources) | (j >= targets) | (np.minimum(i, j) < 0)))[:1]:
        cause = f"the link {i[at]}-{j[at]} is out of range for {sources[at]} source and {targets[at]} target words"
        hint = _range_hint(i[checked], j[checked], sources[checked], targets[checked])
        raise lines.error(numbers[sentence[at]], cause + (hint.replace("try", "try without") if reverse else hint))
    return rows


def read_parallel(
    trees: Source,
    target: Source,
    recipe: Recipe,
    encoding: str | None = None,
    *,
    align: Sequence[Source] = (),
    reverse_links: bool = False,
    roles: Source | None = None,
) -> Parallel:
    targets, name = read_targets(target, encoding), name_of(trees, "trees")
    parsed = list(read_trees(trees, encoding, parser=recipe.parser, function_tags=recipe.function_tags, roles=roles))
    if len(parsed) > len(targets) and not any(parsed[len(targets) :]):
        del parsed[len(targets) :]
    if not any(parsed):
        raise TtsError(f"{name}: there are no trees in it")
    parallel = Parallel(parsed, _fitted(targets, len(parsed), name_of(target, "target"), name), [])
    for tree in filter(None, parsed):
        tree.words[:] = map(sys.intern, tree.words)
    alignments = [_read_alignment(source, encoding, reverse_links, parallel, name) for source in align]
    return parallel._replace(alignments=alignments)


def usable(parallel: Parallel) -> Corpus:
    links = sum((rows.lengths for rows in parallel.alignments), np.full(len(parallel.trees), not parallel.alignments))
    faults = [
        "no parse" if tree is None else "an empty target" if not target else "no links" if not linked else ""
        for tree, target, linked in zip(parallel.trees, parallel.targets, links.tolist())
    ]
    lines, skipped = np.flatnonzero([not fault for fault in faults]), Counter(filter(None, faults))
    if skipped:
        causes = ", ".join(f"{count} with {fault}" for fault, count in skipped.items())
        if len(lines) == 0:
            raise TtsError(f"no pair can be used for training: {causes}")
        first = next(at for at, fault in enumerate(faults, 1) if fault)
        log.warning("skipped %d of %d pairs: %s (the first is pair %d)", skipped.total(), len(faults), causes, first)
    trees, targets, alignments, pins = parallel.take(lines)
    return Corpus([tree for tree in trees if tree], targets, alignments, lines, pins)


def several(sources: Any) -> list[Source]:
    """One source or none as a list. A list is of several sources if it holds paths, and else of lines."""
    if isinstance(sources, list | tuple) and sources and all(map(_is_path, sources)):
        return list(sources)
    return [] if sources is None else [sources]


def _is_path(item: object) -> bool:
    return isinstance(item, os.PathLike) or (isinstance(item, str) and os.path.isfile(item))


def read_development(
    trees: Source, targets: Any, recipe: Recipe, encoding: str | None, roles: Source | None
) -> list[Parallel]:
    """The same trees beside each set of references."""
    first, *others = several(targets)
    parallel = read_parallel(trees, first, recipe, encoding, roles=roles)
    count, name = len(parallel.trees), name_of(trees, "trees")
    more = [_fitted(read_targets(other, encoding), count, name_of(other, "target"), name) for other in others]
    return [parallel, *(parallel._replace(targets=targets) for targets in more)]
