"""The extra templates that let EM reach derivations which the word alignment does not (Figure 4, step 2)."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import islice, permutations

import numpy as np

from tts_kernels.jit import Array
from tts_kernels.layout import CLOSE, OPEN, VARIABLE, WORD
from tts_kernels.ragged import Ragged, RowSet, owners_of, select_rows, splits_of
from tts_torch.em.pairs import fits_em
from tts_torch.templates.normalize import groups, relative_frequency
from tts_torch.templates.table import TemplateTable
from tts_torch.trees.graph import TreeGraph, build_graph
from tts_torch.trees.tree import Tree

EXTRA_WEIGHT = 1e-6
_MOST_PERMUTED = 4
_LONGEST_TRANSLATION = 3
_CHUNK = 2000  # pairs


def _distinct(keys: Array) -> Array:
    keys.sort()
    return keys[np.append(True, keys[1:] != keys[:-1])[: len(keys)]]


def _one_level_patterns(graph: TreeGraph) -> tuple[Ragged, Array]:
    """The pattern of each node over its children, and those nodes."""
    nodes = graph.nodes
    splits = splits_of(np.diff(nodes.child_splits) + 2)
    values = np.full(splits[-1], CLOSE, np.int32)
    values[splits[:-1]] = nodes.expansion_symbol * 4 + OPEN
    inner = np.arange(len(nodes.children)) + 2 * owners_of(nodes.child_splits) + 1
    values[inner] = nodes.symbol[nodes.children] * 4 + np.where(nodes.level[nodes.children] > 0, VARIABLE, WORD)
    return Ragged(values, splits), owners_of(nodes.expansion_splits)


def _reorderings(patterns: Array, ranks: Array, targets: RowSet) -> list[Array]:
    keys = []
    for rank in np.unique(ranks).tolist():
        monotone = range(-1, -1 - rank, -1)
        orders = targets.add(Ragged.of(list(permutations(monotone)) if rank <= _MOST_PERMUTED else [monotone]))
        keys.append((np.unique(patterns[ranks == rank])[:, None] << 32 | orders).ravel())
    return keys


def _translations(patterns: Array, sentence: Array, words: Ragged, targets: RowSet) -> list[Array]:
    keys, owner = [], owners_of(words.splits)
    for length in range(1, _LONGEST_TRANSLATION + 1):
        starts = np.flatnonzero(np.arange(len(owner)) + length <= words.splits[owner + 1])
        phrases = words.values[starts[:, None] + np.arange(length)]
        ids = targets.add(Ragged.of_columns(phrases))
        positions, splits = select_rows(splits_of(np.bincount(owner[starts], minlength=words.rows)), sentence)
        keys.append(patterns[owners_of(splits)] << 32 | ids[positions])
    return keys


def with_extras(
    table: TemplateTable, normalize: str, pairs: Iterable[tuple[Tree, Sequence[str]]], binarize: str
) -> tuple[TemplateTable, Array]:
    """The counted table followed by the extra templates that it lacks, and their weights: float64 [T]."""
    short = (pair for pair in pairs if fits_em(*pair))
    patterns, targets, links = RowSet(), RowSet(), RowSet()
    for pool, rows in ((patterns, table.patterns), (targets, table.targets), (links, table.links)):
        pool.add(rows)
    merged: list[Array] = [np.empty(0, np.int64)]
    while chunk := list(islice(short, _CHUNK)):
        trees, sentences = zip(*chunk)
        graph = build_graph(trees, table.symbols, binarize, share=False)
        rows, nodes = _one_level_patterns(graph)
        ids, is_tag = patterns.add(rows).astype(np.int64), graph.nodes.level[nodes] == 1
        words = table.words.add_rows(sentences)
        keys = _reorderings(ids[~is_tag], rows.lengths[~is_tag] - 2, targets)
        keys += _translations(ids[is_tag], np.searchsorted(graph.roots, nodes[is_tag]), words, targets)
        merged.append(_distinct(np.concatenate(keys)))
        if sum(map(len, merged[1:])) > len(merged[0]):  # Merging this seldom keeps the work linear.
            merged = [_distinct(np.concatenate(merged))]
    extra, known = _distinct(np.concatenate(merged)), table.pattern.astype(np.int64) << 32 | table.target
    places = np.searchsorted(extra, known).clip(max=len(extra) - 1)
    extra = np.delete(extra, places[extra[places] == known]) if len(extra) else extra
    pattern, target = (extra >> 32).astype(np.int32), (extra & 0xFFFFFFFF).astype(np.int32)
    to_all = links.add(Ragged.of([range(length) for length in range(_LONGEST_TRANSLATION + 1)]))
    link = to_all[targets.ragged.count_where(targets.ragged.values >= 0)[target]]
    weights = np.append(relative_frequency(table.count, groups(table, normalize)), np.full(len(extra), EXTRA_WEIGHT))
    return replace(
        table,
        patterns=patterns.ragged,
        targets=targets.ragged,
        links=links.ragged,
        pattern=np.append(table.pattern, pattern),
        target=np.append(table.target, target),
        link=np.append(table.link, link),
        count=np.append(table.count, np.zeros(len(extra), np.float32)),
        feature_names=(),
        features=np.empty((len(weights), 0), np.float32),
    ), weights
