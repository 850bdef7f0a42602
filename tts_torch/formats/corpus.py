"""A parallel corpus: read, checked, and with the pairs that cannot be used set aside."""

import math
import sys
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence, Sized
from itertools import chain
from typing import Any, NamedTuple, TypeVar

import numpy as np

from tts_kernels.jit import Array
from tts_kernels.ragged import Ragged, owners_of
from tts_torch.formats.kinds import read_sentences
from tts_torch.formats.lines import Lines, name_of
from tts_torch.formats.links import Links, link_lines, read_links
from tts_torch.formats.path_lists import one_text_each, several
from tts_torch.formats.trees import read_trees
from tts_torch.options import Recipe
from tts_torch.runtime.argument_types import Source
from tts_torch.runtime.errors import TtsError, spelt
from tts_torch.runtime.progress import log
from tts_torch.trees.tree import MAX_WORDS, Tree

MAX_TARGET_WORDS = 2 * MAX_WORDS
FAULTS = ("", "no parse", "an empty target", "no links")
_Item = TypeVar("_Item")


class Parallel(NamedTuple):
    """Sentence pairs, in which a source that failed to parse has no tree."""

    trees: list[Tree | None]
    targets: list[list[str]]
    alignments: list[Ragged]  # in each, a pair's row is source, target, source, target...
    pins: Ragged | None = None  # see `pinning`

    @property
    def parsed(self) -> list[Tree]:
        return [tree for tree in self.trees if tree]

    def take(self, lines: Array) -> "Parallel":
        trees, targets = [self.trees[line] for line in lines], [self.targets[line] for line in lines]
        pins = None if self.pins is None else self.pins.take(lines)
        return Parallel(trees, targets, [links.take(lines) for links in self.alignments], pins)

    def parts(self, size: int) -> Iterator["Parallel"]:
        """Cut the pairs into parts of about `size` source words."""
        words = [len(tree.words) if tree else 0 for tree in self.trees]
        return (self.take(np.array(lines)) for lines in in_shards(range(len(words)), words.__getitem__, size))


class DevelopmentSet(NamedTuple):
    versions: list[Parallel]  # the same trees beside each set of references
    names: list[str]  # of each set's file
    lines: Array  # int64 [pairs], where each stands in the first, in rising order

    def take(self, pairs: Array) -> "DevelopmentSet":
        return DevelopmentSet([version.take(pairs) for version in self.versions], self.names, self.lines[pairs])


class _PairAsRead(NamedTuple):
    tree: Tree | None
    target: list[str]
    links: list[tuple[int, Links]]  # from each file: the line's number there, and its links

    @property
    def usable_words(self) -> int:
        is_linked = not self.links or any(links for _, links in self.links)
        return len(self.tree.words) if self.tree and self.target and is_linked else 0


def _mismatch(name: str, rows: int, other: str, count: int) -> TtsError:
    cause = f"it has {rows} sentences, but {other} has {count}"
    return TtsError(f"{name}:{min(rows, count) + 1}: {cause}: look for one that was lost or split")


def _check_blank(rest: Iterable[Sized], name: str, other: str, count: int) -> None:
    """Refuse a file that has any but blank sentences after the first `count`."""
    sizes = list(map(len, rest))
    if any(sizes):
        raise _mismatch(name, count + len(sizes), other, count)


def read_targets(source: Source, encoding: str | None) -> Iterator[list[str]]:
    lines = Lines(one_text_each(source), encoding, "target")
    for number, given in read_sentences(lines):
        words = list(map(sys.intern, given))
        if len(words) > MAX_TARGET_WORDS:
            cause = f"the sentence has {len(words):,} words; the limit is {MAX_TARGET_WORDS:,}"
            raise lines.error(number, f"{cause}: split the pair, or leave it out")
        yield words


def _lines(
    trees: Iterator[Tree | None], name: str, targets: Iterator[list[str]], target_name: str, files: Mapping[Lines, Any]
) -> Iterator[_PairAsRead]:
    """Read the files side by side. `files` has what `read_links` gives for each file of links."""
    count = parsed = 0
    for tree in trees:
        target, links = next(targets, None), [next(rows, None) for rows in files.values()]
        if target is None or None in links:
            rest = [bool(tree), *map(bool, trees)]
            if target is None and not any(rest):
                break
            short = target_name if target is None else list(files)[links.index(None)].name
            raise _mismatch(short, count, name, count + len(rest))
        count, parsed = count + 1, parsed + bool(tree)
        if tree:
            tree.words[:] = map(sys.intern, tree.words)
        yield _PairAsRead(tree, target, [row for row in links if row])
    if not parsed:
        raise TtsError(f"{name}: there are no trees in it")
    _check_blank(targets, target_name, name, count)
    for file, rows in files.items():
        _check_blank((links for _, links in rows), file.name, name, count)


def _range_hint(i: Array, j: Array, sources: Array, targets: Array) -> str:
    if ((j < sources) & (i < targets)).all():
        return f"; the links look reversed (target-source): try {spelt('reverse_links', True)}"
    if ((i > 0) & (j > 0) & (i <= sources) & (j <= targets)).all():
        return "; the links look one-based, but they must count from 0"
    return "; are the files in the same order, and tokenised as they were for the aligner?"


def _alignment(lines: Sequence[_PairAsRead], which: int, file: Lines, reverse: bool) -> Ragged:
    rows = Ragged.of([chain.from_iterable(line.links[which][1]) for line in lines])
    sentence, i, j = owners_of(rows.splits)[0::2], rows.values[0::2], rows.values[1::2]
    sizes = np.array([(len(line.tree.words) if line.tree else 0, len(line.target)) for line in lines])
    sources, targets = sizes[sentence].T
    checked = (sources > 0) & (targets > 0)  # The others are skipped anyway.
    for at in np.flatnonzero(checked & ((i >= sources) | (j >= targets) | (np.minimum(i, j) < 0)))[:1]:
        cause = f"the link {i[at]}-{j[at]} is out of range for {sources[at]} source and {targets[at]} target words"
        hint = _range_hint(i[checked], j[checked], sources[checked], targets[checked])
        number = lines[sentence[at]].links[which][0]
        raise file.error(number, cause + (hint.replace("try", "try without") if reverse else hint))
    return rows


def in_shards(items: Iterable[_Item], words: Callable[[_Item], int], size: float) -> Iterator[list[_Item]]:
    """Cut wherever the words so far pass a multiple of `size`."""
    shard: list[_Item] = []
    total = 0
    for item in items:
        before, total = total, total + words(item)
        if shard and total // size > before // size:
            yield shard
            shard = []
        shard.append(item)
    if shard:
        yield shard


def read_shards(
    trees: Source,
    target: Source,
    recipe: Recipe,
    *,
    encoding: str | None,
    size: float,
    align: Sequence[Source] = (),
    reverse_links: bool = False,
    roles: Source | None = None,
) -> Iterator[Parallel]:
    """Read the lines in parts of about `size` source words."""
    parsed = read_trees(trees, encoding, parser=recipe.parser, function_tags=recipe.function_tags, roles=roles)
    files = {file: read_links(file, reverse_links) for file in (link_lines(source, encoding) for source in align)}
    lines = _lines(parsed, name_of(trees, "trees"), read_targets(target, encoding), name_of(target, "target"), files)
    for shard in in_shards(lines, lambda line: line.usable_words, size):
        alignments = [_alignment(shard, which, file, reverse_links) for which, file in enumerate(files)]
        yield Parallel([line.tree for line in shard], [line.target for line in shard], alignments)


def read_parallel(
    trees: Source, target: Source, recipe: Recipe, encoding: str | None = None, **options: Any
) -> Parallel:
    """Read all the lines at once. The options are those of `read_shards`."""
    (whole,) = read_shards(trees, target, recipe, encoding=encoding, size=math.inf, **options)
    return whole


def faults_of(parallel: Parallel) -> Array:
    """Find why each line cannot be used, as an index into FAULTS, which is 0 if it can: int8."""
    links = sum((rows.lengths for rows in parallel.alignments), np.full(len(parallel.trees), not parallel.alignments))
    lacks = [[tree is None for tree in parallel.trees], [not target for target in parallel.targets], links == 0]
    return np.select(list(np.array(lacks, np.bool_)), range(1, len(FAULTS))).astype(np.int8)


def report_faults(faults: Array) -> None:
    skipped = Counter(FAULTS[fault] for fault in faults[faults > 0].tolist())
    if skipped:
        causes = ", ".join(f"{count} with {fault}" for fault, count in skipped.items())
        if faults.all():
            raise TtsError(f"no pair can be used for training: {causes}")
        first = np.flatnonzero(faults)[0] + 1
        log.warning("skipped %d of %d pairs: %s (the first is pair %d)", skipped.total(), len(faults), causes, first)


def read_development(
    trees: Source, targets: Any, recipe: Recipe, encoding: str | None, roles: Source | None
) -> DevelopmentSet:
    first, *others = sets = several(targets)
    parallel = read_parallel(trees, first, recipe, encoding, roles=roles)
    count, name = len(parallel.trees), name_of(trees, "trees")
    versions = [parallel]
    for other in others:
        rows = list(read_targets(other, encoding))
        if len(rows) < count:
            raise _mismatch(name_of(other, "target"), len(rows), name, count)
        _check_blank(rows[count:], name_of(other, "target"), name, count)
        versions.append(parallel._replace(targets=rows[:count]))
    return DevelopmentSet(versions, [name_of(target, "target") for target in sets], np.arange(1, count + 1))
