"""A corpus's extra templates (Liu and Gildea, 2008), held as what makes them, and their scores under a prior.

There is one for each order of a node's children, and one for each tagged word with each short run of its target. A
template's key is `pattern << 32 | target`.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import islice, permutations
from typing import NamedTuple

import numpy as np

from tts_kernels.jit import Array, grown, hot, jit
from tts_kernels.layout import CLOSE, OPEN, VARIABLE, WORD
from tts_kernels.ragged import Ragged, RowSet, group_by, owners_of, splits_of
from tts_torch.em.model1 import NO_AFFINITIES, Affinities, affinity, word_affinities
from tts_torch.em.program import LONGEST_TRANSLATION, fits_em
from tts_torch.templates.template_table import TemplateTable
from tts_torch.trees.graph import TreeGraph, build_graph
from tts_torch.trees.tree import Tree

_FURTHER_WORD = 0.1  # what each target word after the first costs under the lexical prior
_MOST_PERMUTED = 4
_CHUNK = 2000  # pairs


class Prior(NamedTuple):
    """How well a run of target words translates a source word. A flat prior says 1 of every run."""

    is_flat: bool
    affinities: Affinities = NO_AFFINITIES


@hot
def score_runs(prior: Prior, word: int, sentence: Array, scores: Array) -> None:
    """Write the score of each run of a sentence as a word's translation, at `scores[start, length - 1]`."""
    further = 1.0 if prior.is_flat else _FURTHER_WORD
    for start in range(len(sentence) - 1, -1, -1):
        scores[start, 0] = 1.0 if prior.is_flat else affinity(prior.affinities, word, sentence[start])
        for more in range(1, min(LONGEST_TRANSLATION, len(sentence) - start)):
            scores[start, more] = scores[start, 0] * further * scores[start + 1, more - 1]


def words_of_patterns(table: TemplateTable) -> Array:
    """The word of each pattern that is one word under its tag, and -1 for the others: int32 [patterns]."""
    is_word = (table.patterns.lengths == 3) & (table.pattern_words == 1) & ~table.is_phrase
    return np.where(is_word, table.patterns.values[table.patterns.splits[:-1] + 1] >> 2, -1)


@hot
def _multiply_affinities(affinities: Affinities, word: Array, target: Array, targets: Ragged, scores: Array) -> None:
    for row in range(len(scores)):
        first, last = targets.splits[target[row]], targets.splits[target[row] + 1]
        scores[row] = word[row] >= 0 and first < last
        for position in range(first, last if word[row] >= 0 else first):
            scores[row] *= affinity(affinities, word[row], targets.values[position])


def lexical_scores(table: TemplateTable, affinities: Affinities) -> Array:
    """How well each template of one word under its tag translates that word: float64 [T], 0 for other templates."""
    scores = np.empty(len(table))
    _multiply_affinities(affinities, words_of_patterns(table)[table.pattern], table.target, table.targets, scores)
    scores *= (_FURTHER_WORD ** (table.targets.lengths - 1))[table.target]
    return scores


def keys_of(pattern: Array, target: Array) -> Array:
    return pattern.astype(np.int64) << 32 | target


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
        keys.append(keys_of(np.unique(patterns[ranks == rank])[:, None], orders).ravel())
    return keys


def _runs(words: Ragged, targets: RowSet) -> Array:
    """The target that starts at each word with each length, or -1 past its sentence's end: int32 [words, lengths]."""
    runs = np.full((len(words.values), LONGEST_TRANSLATION), -1, np.int32)
    ends = words.splits[owners_of(words.splits) + 1]
    for length in range(1, LONGEST_TRANSLATION + 1):
        starts = np.flatnonzero(np.arange(len(ends)) + length <= ends)
        runs[starts, length - 1] = targets.add(Ragged.of_columns(words.values[starts[:, None] + np.arange(length)]))
    return runs


class _Occurrences(NamedTuple):
    """Where the patterns of tagged words are in a corpus."""

    word: Array  # int32 [patterns], as `words_of_patterns` gives it
    pairs: Ragged  # for each pattern, the pairs that have it
    known: Ragged  # for each pattern, the targets of the templates that are not extra
    sentences: Ragged  # each pair's target words
    runs: Array  # int32 [target words, lengths], as `_runs` gives it


@jit
def _translations(corpus: _Occurrences, targets: int, prior: Prior, least: float) -> tuple[Array, Array]:
    keys, count, totals = np.empty(64, np.int64), 0, np.zeros(len(corpus.word))
    seen_with, scores = np.full(targets, -1, np.int32), np.empty(corpus.runs.shape)
    for pattern in range(len(corpus.word)):
        for target in corpus.known.values[corpus.known.splits[pattern] : corpus.known.splits[pattern + 1]]:
            seen_with[target] = pattern
        for pair in corpus.pairs.values[corpus.pairs.splits[pattern] : corpus.pairs.splits[pattern + 1]]:
            first, last = corpus.sentences.splits[pair], corpus.sentences.splits[pair + 1]
            score_runs(prior, corpus.word[pattern], corpus.sentences.values[first:last], scores)
            keys = grown(keys, count + (last - first) * LONGEST_TRANSLATION)
            for start in range(last - first):
                for more in range(min(LONGEST_TRANSLATION, last - first - start)):
                    target = corpus.runs[first + start, more]
                    if seen_with[target] != pattern:
                        seen_with[target], keys[count] = pattern, pattern << 32 | target
                        totals[pattern] += scores[start, more]
                        count += scores[start, more] >= least
    return keys[:count], totals


def _by_pattern(pattern: Array, values: Array, patterns: int) -> Ragged:
    order, splits = group_by(pattern, patterns)
    return Ragged(values[order], splits)


@hot
def _count_distinct(pairs: Ragged, sentence_splits: Array, runs: Array, seen_with: Array, counts: Array) -> None:
    for word in range(len(pairs.splits) - 1):
        for pair in pairs.values[pairs.splits[word] : pairs.splits[word + 1]]:
            for start in range(sentence_splits[pair], sentence_splits[pair + 1]):
                for more in range(min(LONGEST_TRANSLATION, sentence_splits[pair + 1] - start)):
                    counts[more] += seen_with[runs[start, more]] != word
                    seen_with[runs[start, more]] = word


def count_translations(sources: Ragged, targets: Ragged) -> Array:
    """How many distinct translations of each length the words of some pairs have, tags aside: int64 [lengths]."""
    known, counts = RowSet(), np.zeros(LONGEST_TRANSLATION, np.int64)
    runs = _runs(targets, known)
    pairs = _by_pattern(sources.values, owners_of(sources.splits), int(sources.values.max(initial=0)) + 1)
    _count_distinct(pairs, targets.splits, runs, np.full(known.ragged.rows, -1, np.int32), counts)
    return counts


class Extras:
    """The extra templates of some pairs, less those that a table has, without a row for each.

    Attributes:
        table: The same templates, with the extra ones' patterns and targets among its own.
        targets: Those targets, to look up.
        reorderings: The keys of the extra templates that reorder, rising: int64.
        prior: The prior `flat` or `lexical`, which is estimated from the pairs.
    """

    def __init__(
        self, table: TemplateTable, pairs: Iterable[tuple[Tree, Sequence[str]]], binarize: str, prior: str
    ) -> None:
        short, patterns, self.targets = (pair for pair in pairs if fits_em(*pair)), RowSet(), RowSet()
        patterns.add(table.patterns)
        self.targets.add(table.targets)
        sources, sentences, tags = [Ragged.of([])], [Ragged.of([])], [Ragged.of([])]
        reorderings, runs = [np.empty(0, np.int64)], [np.empty((0, LONGEST_TRANSLATION), np.int32)]
        while chunk := list(islice(short, _CHUNK)):
            trees, targets = zip(*chunk)
            graph = build_graph(trees, table.symbols, binarize, share=False)
            rows, nodes = _one_level_patterns(graph)
            ids, is_tag = patterns.add(rows), graph.nodes.level[nodes] == 1
            sentences.append(table.words.add_rows(targets))
            sources.append(table.symbols.add_rows([tree.words for tree in trees]))
            tags.append(Ragged(ids[is_tag], np.append(0, np.searchsorted(nodes[is_tag], graph.roots, side="right"))))
            reorderings += _reorderings(ids[~is_tag], rows.lengths[~is_tag] - 2, self.targets)
            runs.append(_runs(sentences[-1], self.targets))
        self.table = replace(table, patterns=patterns.ragged, targets=self.targets.ragged)
        self.reorderings = np.setdiff1d(np.concatenate(reorderings), keys_of(table.pattern, table.target))
        words, tagged, count = Ragged.concat(sentences), Ragged.concat(tags), self.table.pattern_count
        self._occurrences = _Occurrences(
            word=words_of_patterns(self.table),
            pairs=_by_pattern(tagged.values, owners_of(tagged.splits), count),
            known=_by_pattern(table.pattern, table.target, count),
            sentences=words,
            runs=np.concatenate(runs),
        )
        self.prior = Prior(True) if prior == "flat" else Prior(False, word_affinities(Ragged.concat(sources), words))

    def translations(self, least: float) -> tuple[Array, Array]:
        """Go through the extra templates that translate a word.

        Returns the keys of those that score at least so much, and the sum of all scores: float64 [patterns].
        """
        return _translations(self._occurrences, self.table.targets.rows, self.prior, least)

    def appended(self, keys: Array) -> TemplateTable:
        """The table, followed by the extra templates with these keys. A word is linked to its whole translation."""
        table, links = self.table, RowSet()
        pattern, target = (keys >> 32).astype(np.int32), keys.astype(np.int32)
        links.add(table.links)
        to_all = links.add(Ragged.of([range(length) for length in range(LONGEST_TRANSLATION + 1)]))
        return replace(
            table,
            links=links.ragged,
            pattern=np.append(table.pattern, pattern),
            target=np.append(table.target, target),
            link=np.append(table.link, to_all[table.targets.count_where(table.targets.values >= 0)[target]]),
            count=np.append(table.count, np.zeros(len(keys), np.float32)),
            feature_names=(),
            features=np.empty((len(table) + len(keys), 0), np.float32),
        )
