"""What EM starts from: counted templates, and extra ones that reach beyond the word links (Liu and Gildea, 2008)."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import islice, permutations
from typing import NamedTuple

import numpy as np

from tts_kernels.jit import Array
from tts_kernels.layout import CLOSE, OPEN, VARIABLE, WORD
from tts_kernels.ragged import Ragged, RowSet, owners_of, select_rows, splits_of
from tts_torch.em.model1 import Affinities, Part, word_affinities
from tts_torch.em.program import fits_em
from tts_torch.templates.features import groups, relative_frequency
from tts_torch.templates.template_table import TemplateTable
from tts_torch.trees.graph import TreeGraph, build_graph
from tts_torch.trees.tree import Tree

EXTRA_WEIGHT = 1e-6
_REORDERING_WEIGHT = 1e-8  # under the lexical prior, which makes the other extra templates far lighter too
_FURTHER_WORD = 0.1  # what each target word after the first costs under that prior
_MOST_PERMUTED = 4
_LONGEST_TRANSLATION = 3
_CHUNK = 2000  # pairs


class Start(NamedTuple):
    table: TemplateTable
    weights: Array  # float64 [T], which EM normalises first
    prior: Array | None = None  # float64 [T], a fixed factor on every weight that an M-step gives
    lexical: Array | None = None  # float64 [T], how well a word's template translates it, extra or not; else 0

    @staticmethod
    def counted(table: TemplateTable, normalize: str) -> "Start":
        return Start(table, relative_frequency(table.count, groups(table, normalize)))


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


def _lexical_scores(table: TemplateTable, affinities: Affinities) -> Array:
    """How well each template of one word under its tag translates that word: float64 [T], 0 for other templates."""
    is_word = (table.patterns.lengths == 3) & (table.pattern_words == 1) & ~table.is_phrase
    rows = np.flatnonzero(is_word[table.pattern] & (table.targets.lengths[table.target] > 0))
    source = table.patterns.values[table.patterns.splits[table.pattern[rows]] + 1] >> 2
    targets, scores = table.targets.take(table.target[rows]), np.zeros(len(table))
    each = affinities.of(source[owners_of(targets.splits)], targets.values)
    scores[rows] = np.multiply.reduceat(each, targets.splits[:-1]) * _FURTHER_WORD ** (targets.lengths - 1)
    return scores


def _followed_by(table: TemplateTable, extra: Array, patterns: Ragged, targets: Ragged) -> TemplateTable:
    """Append the `extra` templates, each `pattern << 32 | target`. A word is linked to its whole translation."""
    pattern, target, links = (extra >> 32).astype(np.int32), (extra & 0xFFFFFFFF).astype(np.int32), RowSet()
    links.add(table.links)
    to_all = links.add(Ragged.of([range(length) for length in range(_LONGEST_TRANSLATION + 1)]))
    return replace(
        table,
        patterns=patterns,
        targets=targets,
        links=links.ragged,
        pattern=np.append(table.pattern, pattern),
        target=np.append(table.target, target),
        link=np.append(table.link, to_all[targets.count_where(targets.values >= 0)[target]]),
        count=np.append(table.count, np.zeros(len(extra), np.float32)),
        feature_names=(),
        features=np.empty((len(table) + len(extra), 0), np.float32),
    )


def _extended(
    table: TemplateTable, pairs: Iterable[tuple[Tree, Sequence[str]]], binarize: str
) -> tuple[TemplateTable, list[Part]]:
    """The table followed by the extra templates that it lacks, and the words of the pairs."""
    short, patterns, targets = (pair for pair in pairs if fits_em(*pair)), RowSet(), RowSet()
    patterns.add(table.patterns)
    targets.add(table.targets)
    merged: list[Array] = [np.empty(0, np.int64)]
    parts: list[Part] = []
    while chunk := list(islice(short, _CHUNK)):
        trees, sentences = zip(*chunk)
        graph = build_graph(trees, table.symbols, binarize, share=False)
        rows, nodes = _one_level_patterns(graph)
        ids, is_tag = patterns.add(rows).astype(np.int64), graph.nodes.level[nodes] == 1
        words = table.words.add_rows(sentences)
        parts.append((table.symbols.add_rows([tree.words for tree in trees]), words))
        keys = _reorderings(ids[~is_tag], rows.lengths[~is_tag] - 2, targets)
        keys += _translations(ids[is_tag], np.searchsorted(graph.roots, nodes[is_tag]), words, targets)
        merged.append(_distinct(np.concatenate(keys)))
        if sum(map(len, merged[1:])) > len(merged[0]):  # Merging this seldom keeps the work linear.
            merged = [_distinct(np.concatenate(merged))]
    extra, known = _distinct(np.concatenate(merged)), table.pattern.astype(np.int64) << 32 | table.target
    places = np.searchsorted(extra, known).clip(max=len(extra) - 1)
    extra = np.delete(extra, places[extra[places] == known]) if len(extra) else extra
    return _followed_by(table, extra, patterns.ragged, targets.ragged), parts


def with_extras(start: Start, pairs: Iterable[tuple[Tree, Sequence[str]]], binarize: str, prior: str) -> Start:
    """The same templates and weights, and then the extra ones under the prior `flat` or `lexical`."""
    (table, parts), known = _extended(start.table, pairs, binarize), len(start.table)
    if prior == "flat":
        return Start(table, np.append(start.weights, np.full(len(table) - known, EXTRA_WEIGHT)))
    scores = _lexical_scores(table, word_affinities(parts))
    is_translation = (np.arange(len(table)) >= known) & (table.ranks[table.pattern] == 0)
    weights = np.where(is_translation, EXTRA_WEIGHT * scores, _REORDERING_WEIGHT)[known:]
    factors = np.where(is_translation, scores, 1.0)
    if start.prior is not None:  # Earlier extra templates keep what their own pairs gave them.
        factors[:known], scores[:known] = start.prior, start.lexical
    return Start(table, np.append(start.weights, weights), factors, scores)
