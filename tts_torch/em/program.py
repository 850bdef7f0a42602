"""Compiling (tree, target) pairs into the chart arithmetic of their inside passes."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tts_kernels.jit import Array, jit, wide
from tts_kernels.layout import CELL_BITS, Matches, SpanProgram
from tts_kernels.numba_backend.match import match
from tts_kernels.ragged import Ragged, RowSet, find_row, splits_of
from tts_torch.templates.automaton import automaton_of, compile_patterns
from tts_torch.templates.template_table import TemplateTable
from tts_torch.trees.graph import build_graph
from tts_torch.trees.tree import Tree
from tts_torch.vocabulary import Vocabulary


class _Index(NamedTuple):
    """The templates, sorted by pattern and then by target."""

    splits: Array  # int64 [patterns + 1]
    template: Array  # int32 [T]
    target: Array  # int32 [T]
    some_word: Array  # int32 [T], a word of the target or else `absent`, for rejecting most at a glance
    targets: Ragged
    slots: Array  # for find_row
    longest: int  # of the targets with no variables
    absent: int  # the id of every word that no template has


class _Output(NamedTuple):
    """A SpanProgram as it grows."""

    factors: list[np.int32]
    level: list[np.int32]
    term_ends: list[int]
    source: list[np.int32]
    template: list[np.int32]


@jit
def _cell(start: int, end: int) -> int:
    return -1 - (start << CELL_BITS | end)


@jit
def _add_term(out: _Output, source: int, template: int) -> None:
    out.source.append(np.int32(source))
    out.template.append(np.int32(template))


@jit
def _end_chart(out: _Output, origin: int, a: int, b: int) -> int:
    """Make the product of a and b or, if they are -1, the sum of the terms added since the last chart."""
    level = -1 if a < 0 else max(out.level[origin + a], out.level[origin + b])
    for term in range(out.term_ends[-1], len(out.source)):
        if out.source[term] >= 0:
            level = max(level, out.level[origin + out.source[term]])
    out.factors.append(np.int32(a))
    out.factors.append(np.int32(b))
    out.level.append(np.int32(level + 1))
    out.term_ends.append(len(out.source))
    return len(out.level) - 1 - origin


@jit
def _run_chart(out: _Output, origin: int, made: dict[int, int], sentence: Array, run: Array) -> int:
    """The chart that is 1 wherever the sentence has this run of words, or -1 if it has it nowhere."""
    key = 0
    for start in range(len(sentence) - len(run) + 1):
        length = 0
        while length < len(run) and sentence[start + length] == run[length]:
            length += 1
        if length == len(run):
            key = key or _cell(start, start + length)
            if key in made:
                return made[key]
            _add_term(out, _cell(start, start + length), -1)
    if key == 0:
        return -1
    made[key] = _end_chart(out, origin, -1, -1)
    return made[key]


@jit
def _target_chart(out: _Output, origin: int, made: dict[int, int], sentence: Array, target: Array, tails: Array) -> int:
    """The product of a target's runs and variables, or -1. Products are shared within the pair."""
    factors, start = [0 for _ in range(0)], 0
    for position in range(len(target) + 1):
        if position == len(target) or target[position] < 0:
            if start < position:
                factors.append(_run_chart(out, origin, made, sentence, target[start:position]))
                if factors[-1] < 0:
                    return -1
            if position < len(target):
                factors.append(tails[-1 - target[position]])
            start = position + 1
    while len(factors) > 1:  # Halving, not folding, shares more among permutations and makes fewer levels.
        for index in range(len(factors) // 2):
            a, b = factors[2 * index], factors[2 * index + 1]
            if (a << 32 | b) not in made:
                made[a << 32 | b] = _end_chart(out, origin, a, b)
            factors[index] = made[a << 32 | b]
        del factors[len(factors) // 2 : len(factors) // 2 * 2]
    return factors[0]


@jit
def _phrases(index: _Index, sentence: Array) -> list[tuple[int, int]]:
    """Each stretch of the sentence that is some template's whole target: that target, and the cell."""
    found = [(0, 0) for _ in range(0)]
    for start in range(len(sentence) + 1):
        for end in range(start, min(start + index.longest, len(sentence)) + 1):
            target = index.slots[find_row(index.targets, index.slots, sentence, start, end), 0]
            if target >= 0:
                found.append((wide(target), _cell(start, end)))
    return found


@jit
def _add_pair(
    index: _Index,
    matches: Matches,
    edges: range,
    root: int,
    sentence: Array,
    chart: Array,
    present: Array,
    out: _Output,
) -> None:
    origin, made, phrases = len(out.level), {0: 0}, _phrases(index, sentence)
    made.clear()
    terms, tails = [(0, 0) for _ in range(0)], np.empty(matches.tails.shape[1], np.int64)
    for edge in edges:
        first, last = index.splits[matches.pattern[edge]], index.splits[matches.pattern[edge] + 1]
        usable = True
        for variable in range(len(tails)):
            tails[variable] = chart[matches.tails[edge, variable]] if matches.tails[edge, variable] >= 0 else 0
            usable &= tails[variable] >= 0
        if matches.tails[edge, 0] < 0:
            for target, cell in phrases:
                row, end = first, last
                while row < end:
                    middle = (row + end) // 2
                    row, end = (middle + 1, end) if index.target[middle] < target else (row, middle)
                while row < last and index.target[row] == target:
                    terms.append((cell, wide(index.template[row])))
                    row += 1
        elif usable:
            for row in range(first, last):
                if present[index.some_word[row]]:
                    tokens = index.targets.values[
                        index.targets.splits[index.target[row]] : index.targets.splits[index.target[row] + 1]
                    ]
                    for token in tokens:
                        if token >= 0 and not present[token]:
                            break
                    else:
                        product = _target_chart(out, origin, made, sentence, tokens, tails)
                        if product >= 0:
                            terms.append((product, wide(index.template[row])))
        if terms and (edge + 1 == edges.stop or matches.node[edge + 1] != matches.node[edge]):
            for source, template in terms:
                _add_term(out, source, template)
            chart[matches.node[edge]] = _end_chart(out, origin, -1, -1)
            terms.clear()
    if chart[root] < 0:
        _end_chart(out, origin, -1, -1)


@jit
def _compile(index: _Index, matches: Matches, edge_splits: Array, roots: Array, sentences: Ragged) -> SpanProgram:
    factors, level = [np.int32(0) for _ in range(0)], [np.int32(0) for _ in range(0)]
    out = _Output(factors, level, [0], [np.int32(0) for _ in range(0)], [np.int32(0) for _ in range(0)])
    chart, present = np.full(roots[-1] + 1, -1, np.int64), np.zeros(index.absent + 1, np.bool_)
    lengths, chart_splits = np.empty(len(roots), np.int32), np.zeros(len(roots) + 1, np.int64)
    for pair in range(len(roots)):
        sentence = sentences.values[sentences.splits[pair] : sentences.splits[pair + 1]]
        for word in sentence:
            present[word] = True
        present[index.absent] = True
        _add_pair(
            index, matches, range(edge_splits[pair], edge_splits[pair + 1]), roots[pair], sentence, chart, present, out
        )
        for word in sentence:
            present[word] = False
        lengths[pair], chart_splits[pair + 1] = len(sentence), len(out.level)
    terms = np.array(out.term_ends), np.array(out.source), np.array(out.template)
    return SpanProgram(
        lengths, chart_splits, np.array(factors).reshape(-1, 2), np.array(level), terms[0], terms[1], terms[2]
    )


class Compiler:
    def __init__(self, table: TemplateTable, binarize: str) -> None:
        self._table, self._binarize, self._phrase_length = table, binarize, table.longest_phrase
        self.templates, self._automaton = len(table), automaton_of(compile_patterns(table.patterns))
        known = RowSet()
        known.add(table.targets)
        order = np.argsort(table.pattern.astype(np.int64) << 32 | table.target, kind="stable").astype(np.int32)
        words, absent = table.targets.where(table.targets.values >= 0), len(table.words)
        some_word = np.where(words.lengths > 0, np.append(words.values, absent)[words.splits[:-1]], absent)
        longest = int(words.lengths[words.lengths == table.targets.lengths].max(initial=0))
        splits, target = splits_of(np.bincount(table.pattern, minlength=table.patterns.rows)), table.target[order]
        self._index = _Index(
            splits, order, target, some_word.astype(np.int32)[target], known.ragged, known.slots, longest, absent
        )

    def compile(self, trees: Sequence[Tree], targets: Sequence[Sequence[str]]) -> SpanProgram:
        graph = build_graph(trees, Vocabulary(base=self._table.symbols), self._binarize, self._phrase_length, False)
        matches = match(self._automaton, graph.nodes)
        words = self._table.words.find_all([word for target in targets for word in target], self._index.absent)
        sentences = Ragged(words, splits_of([len(target) for target in targets]))
        edge_splits = np.append(0, np.searchsorted(matches.node, graph.roots, side="right"))
        return _compile(self._index, matches, edge_splits, graph.roots, sentences)
