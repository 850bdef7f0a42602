"""Compiling (tree, target) pairs into the chart arithmetic of their inside passes (Liu and Gildea, 2008)."""

import zlib
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tts_kernels.jit import Array, hot, inline, jit, wide
from tts_kernels.layout import CELL_BITS, Matches, SpanProgram, Tensor
from tts_kernels.numba_backend.match import match
from tts_kernels.ragged import ROW_ID, Ragged, RowSet, find_row, splits_of
from tts_torch.runtime.vocabulary import Vocabulary
from tts_torch.templates.automaton import compile_patterns
from tts_torch.templates.template_table import TemplateTable
from tts_torch.trees.graph import FIRST_WORD, WIDTH, TreeGraph, build_graph
from tts_torch.trees.tree import Tree

MAX_EM_WORDS = 250  # on either side; a pair's work grows with the cube of its length
LONGEST_TRANSLATION = 3  # of a word, in an extra template
NO_TREE = Tree([" "], [-1], [" "])  # It stands for a pair that is left out, and no template fits it.
USES, SOURCE_WORDS = range(2)  # The columns of the sizes of a pair's Sites.


class Sites(NamedTuple):
    """Where in their source sentences the terms of a SpanProgram lie. A use is one template at one node."""

    use: Tensor  # int32 [U], each term's use, counted from 1 within its pair; 0 for a term with no template
    spans: Tensor  # int32 [C, 2], the start and the end of the source words under a node's chart
    words: Tensor  # int32, the sentences one after another, as the table's symbols; -1 for a word that it lacks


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
    is_open: Array  # bool [patterns]


class Output(NamedTuple):
    """A SpanProgram as it grows."""

    factors: list[np.int32]
    level: list[np.int32]
    term_ends: list[int]
    source: list[np.int32]
    template: list[np.int32]


class _Pair(NamedTuple):
    """The pair that is being compiled."""

    sentence: Array  # int32, its target words
    has_word: Array  # bool [words + 1]
    first_chart: int  # in the output
    made: dict[int, int]  # from a run's first cell, or a product's two factors, to its chart
    node_chart: Array  # int64 [graph nodes], or -1 for a node with no derivation


class _Phrase(NamedTuple):
    """A stretch of the sentence that is the whole target of some template."""

    target: int
    cell: int
    length: int


class _Term(NamedTuple):
    source: int  # a chart or a cell
    template: int


@jit
def _cell(start: int, end: int) -> int:
    return -1 - (start << CELL_BITS | end)


@jit
def add_term(out: Output, source: int, template: int) -> None:
    out.source.append(np.int32(source))
    out.template.append(np.int32(template))


@jit
def end_chart(out: Output, origin: int, a: int, b: int) -> int:
    """Make the product of a and b or, if they are -1, the sum of the terms added since the last chart."""
    levels, sources = out.level, out.source
    level = -1 if a < 0 else max(levels[origin + a], levels[origin + b])
    for term in range(out.term_ends[-1], len(sources)):
        if sources[term] >= 0:
            level = max(level, levels[origin + sources[term]])
    out.factors.append(np.int32(a))
    out.factors.append(np.int32(b))
    out.level.append(np.int32(level + 1))
    out.term_ends.append(len(out.source))
    return len(out.level) - 1 - origin


@jit
def _run_chart(out: Output, pair: _Pair, run: Array) -> int:
    """The chart that is 1 wherever the sentence has this run of words, or -1 if it has it nowhere."""
    sentence, made, key = pair.sentence, pair.made, 0
    for start in range(len(sentence) - len(run) + 1):
        length = 0
        while length < len(run) and sentence[start + length] == run[length]:
            length += 1
        if length == len(run):
            key = key or _cell(start, start + length)
            if key in made:
                return made[key]
            add_term(out, _cell(start, start + length), -1)
    if key == 0:
        return -1
    made[key] = end_chart(out, pair.first_chart, -1, -1)
    return made[key]


@jit
def _target_chart(out: Output, pair: _Pair, target: Array, tails: Array) -> int:
    """The product of a target's runs and variables, or -1. Products are shared within the pair."""
    factors, start, made = [0 for _ in range(0)], 0, pair.made
    for position in range(len(target) + 1):
        if position == len(target) or target[position] < 0:
            if start < position:
                factors.append(_run_chart(out, pair, target[start:position]))
                if factors[-1] < 0:
                    return -1
            if position < len(target):
                factors.append(tails[-1 - target[position]])
            start = position + 1
    while len(factors) > 1:  # Halving, not folding, shares more among permutations and makes fewer levels.
        for index in range(len(factors) // 2):
            a, b = factors[2 * index], factors[2 * index + 1]
            if (a << 32 | b) not in made:
                made[a << 32 | b] = end_chart(out, pair.first_chart, a, b)
            factors[index] = made[a << 32 | b]
        del factors[len(factors) // 2 : len(factors) // 2 * 2]
    return factors[0]


@jit
def _phrases(index: _Index, sentence: Array) -> list[_Phrase]:
    found = [_Phrase(0, 0, 0) for _ in range(0)]
    for start in range(len(sentence) + 1):
        for end in range(start, min(start + index.longest, len(sentence)) + 1):
            target = index.slots[find_row(index.targets, index.slots, sentence, start, end), ROW_ID]
            if target >= 0:
                found.append(_Phrase(wide(target), _cell(start, end), end - start))
    return found


@inline
def _first_not_below(values: Array, low: int, high: int, wanted: int) -> int:
    while low < high:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if values[middle] < wanted else (low, middle)
    return low


@jit
def _find_cells(index: _Index, pattern: int, phrases: list[_Phrase], terms: list[_Term]) -> None:
    """Add the terms of a pattern with no variables: a cell wherever the sentence has a template's target."""
    first, last, is_open = index.splits[pattern], index.splits[pattern + 1], index.is_open[pattern]
    targets, templates = index.target, index.template
    for phrase in phrases:
        row = _first_not_below(targets, first, last, phrase.target)
        is_known = row < last and targets[row] == phrase.target
        if is_open and not is_known and 0 < phrase.length <= LONGEST_TRANSLATION:
            terms.append(_Term(phrase.cell, len(templates) + pattern))
        while row < last and targets[row] == phrase.target:
            terms.append(_Term(phrase.cell, wide(templates[row])))
            row += 1


@inline
def _has_words(has_word: Array, targets: Ragged, target: int) -> bool:
    for position in range(targets.splits[target], targets.splits[target + 1]):
        if targets.values[position] >= 0 and not has_word[targets.values[position]]:
            return False
    return True


@hot
def _next_fitting(index: _Index, has_word: Array, first: int, last: int) -> int:
    """The first of these rows whose target has only words of the sentence, or else `last`."""
    for row in range(first, last):
        if has_word[index.some_word[row]] and _has_words(has_word, index.targets, index.target[row]):
            return row
    return last


@jit
def _find_products(index: _Index, pattern: int, tails: Array, pair: _Pair, out: Output, terms: list[_Term]) -> None:
    """Add the terms of a pattern whose variables have the charts `tails`: a product for each template that fits."""
    last = index.splits[pattern + 1]
    row = _next_fitting(index, pair.has_word, index.splits[pattern], last)
    while row < last:
        target = index.target[row]
        tokens = index.targets.values[index.targets.splits[target] : index.targets.splits[target + 1]]
        product = _target_chart(out, pair, tokens, tails)
        if product >= 0:
            terms.append(_Term(product, wide(index.template[row])))
        row = _next_fitting(index, pair.has_word, row + 1, last)


@inline
def _fill_tails(matches: Matches, edge: int, node_chart: Array, tails: Array) -> bool:
    """Write the chart under each of an edge's variables. False if one has no derivation."""
    derived = True
    for variable in range(len(tails)):
        tails[variable] = node_chart[matches.tails[edge, variable]] if matches.tails[edge, variable] >= 0 else 0
        derived &= tails[variable] >= 0
    return derived


@jit
def _add_pair(index: _Index, matches: Matches, edges: range, root: int, pair: _Pair, out: Output) -> None:
    """Give each node that has a derivation a chart, which is the sum of its edges' terms."""
    phrases, terms = _phrases(index, pair.sentence), [_Term(0, 0) for _ in range(0)]
    tails = np.empty(matches.tails.shape[1], np.int64)
    sources, templates = out.source, out.template  # A call of `add_term` would count references to all of `out`.
    for edge in edges:
        has_variables = matches.tails[edge, 0] >= 0
        if not has_variables:
            _find_cells(index, matches.pattern[edge], phrases, terms)
        elif _fill_tails(matches, edge, pair.node_chart, tails):
            _find_products(index, matches.pattern[edge], tails, pair, out, terms)
        if terms and (edge + 1 == edges.stop or matches.node[edge + 1] != matches.node[edge]):
            for term in terms:
                sources.append(np.int32(term.source))
                templates.append(np.int32(term.template))
            pair.node_chart[matches.node[edge]] = end_chart(out, pair.first_chart, -1, -1)
            terms.clear()
    if pair.node_chart[root] < 0:
        end_chart(out, pair.first_chart, -1, -1)


@jit
def _int32_list() -> list[np.int32]:
    """An empty list, whose type Numba can tell."""
    return [np.int32(0) for _ in range(0)]


@jit
def new_output() -> Output:
    return Output(_int32_list(), _int32_list(), [0], _int32_list(), _int32_list())


@jit
def as_program(out: Output, lengths: Array, chart_splits: Array) -> SpanProgram:
    return SpanProgram(
        lengths=lengths,
        chart_splits=chart_splits,
        factors=np.array(out.factors).reshape(-1, 2),
        level=np.array(out.level),
        term_splits=np.array(out.term_ends),
        source=np.array(out.source),
        template=np.array(out.template),
    )


@jit
def _compile(
    index: _Index, matches: Matches, edge_splits: Array, roots: Array, sentences: Ragged
) -> tuple[SpanProgram, Array]:
    """The pairs' program, and each node's chart within its pair, or -1."""
    out = new_output()
    node_chart, has_word = np.full(roots[-1] + 1, -1, np.int64), np.zeros(index.absent + 1, np.bool_)
    lengths, chart_splits = np.empty(len(roots), np.int32), np.zeros(len(roots) + 1, np.int64)
    for row in range(len(roots)):
        sentence, made = sentences.values[sentences.splits[row] : sentences.splits[row + 1]], {0: 0}
        made.clear()
        for word in sentence:
            has_word[word] = True
        has_word[index.absent] = True
        pair = _Pair(sentence, has_word, len(out.level), made, node_chart)
        _add_pair(index, matches, range(edge_splits[row], edge_splits[row + 1]), roots[row], pair, out)
        for word in sentence:
            has_word[word] = False
        lengths[row], chart_splits[row + 1] = len(sentence), len(out.level)
    return as_program(out, lengths, chart_splits), node_chart


@hot
def _number_uses(program: SpanProgram, latest: Array, use: Array, counts: Array) -> None:
    """Give the terms of a chart that share a template one `use`, and count each pair's. `latest` is [T], all -1."""
    for pair in range(len(counts)):
        for chart in range(program.chart_splits[pair], program.chart_splits[pair + 1]):
            for term in range(program.term_splits[chart], program.term_splits[chart + 1]):
                template = program.template[term]
                if template < 0:
                    use[term] = 0
                elif latest[template] >= program.term_splits[chart]:
                    use[term] = use[latest[template]]
                else:
                    counts[pair] += 1
                    use[term], latest[template] = counts[pair], term


def _chart_spans(program: SpanProgram, graph: TreeGraph, node_chart: Array) -> Array:
    nodes, spans = np.flatnonzero(node_chart >= 0), np.zeros((len(program.level), 2), np.int32)
    pair, start = np.divmod(graph.extent[nodes, FIRST_WORD], len(graph.words) // len(graph.roots))
    spans[program.chart_splits[pair] + node_chart[nodes]] = np.stack([start, start + graph.extent[nodes, WIDTH]], 1)
    return spans


def fits_em(tree: Tree, target: Sequence[str]) -> bool:
    return max(len(tree.words), len(target)) <= MAX_EM_WORDS


def table_checksum(table: TemplateTable) -> int:
    """What tells a set of templates from another of the same size."""
    value = 0
    for array in (*table.patterns, *table.targets, table.pattern, table.target):
        value = zlib.crc32(np.ascontiguousarray(array).data, value)
    return value


def concatenated(programs: Sequence[SpanProgram]) -> SpanProgram:
    """Join programs of NumPy's arrays."""

    def joined(name: str, parts: Sequence[Array]) -> Array:
        is_splits = name.endswith("splits")
        return splits_of(np.concatenate([np.diff(part) for part in parts])) if is_splits else np.concatenate(parts)

    return SpanProgram(*map(joined, SpanProgram._fields, zip(*programs)))


class Compiler:
    """Compiles pairs against a table of T templates.

    A pattern that `is_open`, bool [patterns], also gets a term for each short target of the table that the sentence has
    and that none of its templates gives. Such a term's template is T + the pattern.
    """

    def __init__(self, table: TemplateTable, binarize: str, *, is_open: Array | None = None) -> None:
        self._table, self._binarize, self._phrase_length = table, binarize, table.longest_phrase
        self.templates, self._automaton = len(table), compile_patterns(table.patterns).automaton
        known = RowSet()
        known.add(table.targets)
        order = np.argsort(table.pattern.astype(np.int64) << 32 | table.target, kind="stable").astype(np.int32)
        words, absent = table.targets.where(table.targets.values >= 0), len(table.words)
        some_word = np.where(words.lengths > 0, np.append(words.values, absent)[words.splits[:-1]], absent)
        longest = int(words.lengths[words.lengths == table.targets.lengths].max(initial=0))
        splits, target = splits_of(np.bincount(table.pattern, minlength=table.patterns.rows)), table.target[order]
        self._index = _Index(
            splits=splits,
            template=order,
            target=target,
            some_word=some_word.astype(np.int32)[target],
            targets=known.ragged,
            slots=known.slots,
            longest=longest,
            absent=absent,
            is_open=np.zeros(table.pattern_count, np.bool_) if is_open is None else is_open,
        )

    def _compiled(
        self, trees: Sequence[Tree], targets: Sequence[Sequence[str]]
    ) -> tuple[SpanProgram, Array, TreeGraph]:
        graph = build_graph(
            trees, Vocabulary(base=self._table.symbols), self._binarize, phrase_length=self._phrase_length, share=False
        )
        matches = match(self._automaton, graph.nodes)
        words = self._table.words.find_all([word for target in targets for word in target], self._index.absent)
        sentences = Ragged(words, splits_of([len(target) for target in targets]))
        edge_splits = np.append(0, np.searchsorted(matches.node, graph.roots, side="right"))
        return *_compile(self._index, matches, edge_splits, graph.roots, sentences), graph

    def compile(self, trees: Sequence[Tree], targets: Sequence[Sequence[str]]) -> SpanProgram:
        return self._compiled(trees, targets)[0]

    def with_sites(self, trees: Sequence[Tree], targets: Sequence[Sequence[str]]) -> tuple[SpanProgram, Sites, Array]:
        """The program, its sites, and where each pair's uses and source words start: int64 [B + 1, 2]."""
        program, node_chart, graph = self._compiled(trees, targets)
        use, counts = np.empty(len(program.template), np.int32), np.zeros(len(trees), np.int64)
        _number_uses(program, np.full(self.templates, -1, np.int32), use, counts)
        sentences = [[] if tree is NO_TREE else tree.words for tree in trees]
        words = self._table.symbols.find_all([word for sentence in sentences for word in sentence])
        splits = np.stack([splits_of(counts), splits_of([len(sentence) for sentence in sentences])], 1)
        return program, Sites(use, _chart_spans(program, graph, node_chart), words), splits
