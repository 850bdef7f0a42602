"""The posteriors of word links, as the expected uses of a program's terms.

A compiled pair shares the chart of a run of target words among its templates, so it cannot say which of them put a word
where. In the program that is made here, a template with links has charts of its own for its runs.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tts_kernels.jit import Array, jit, wide
from tts_kernels.layout import LEFT_FACTOR, RIGHT_FACTOR, VARIABLE, WORD, SpanProgram
from tts_kernels.numba_backend.spans import span_of
from tts_kernels.ragged import Ragged, RowSet
from tts_torch.em.program import Output, add_term, as_program, end_chart, new_output
from tts_torch.templates.template_table import LINK_BITS, TemplateTable

_TARGET_MASK = (1 << LINK_BITS) - 1


class LinkProgram(NamedTuple):
    program: SpanProgram
    origin: Array  # int64 [U], the term of the first program whose weight each term has, or -1 for the weight 1
    links: Array  # int64 [L, 4]: a term, and the pair, the source word and the target word that it links


class _Templates(NamedTuple):
    """The arrays of a TemplateTable."""

    patterns: Ragged
    targets: Ragged
    links: Ragged
    pattern: Array
    target: Array
    link: Array


class _Copy(NamedTuple):
    """A LinkProgram as it grows."""

    out: Output
    origin: list[int]
    links: list[int]


class _Pair(NamedTuple):
    """The pair that is being copied. Its arrays have a row for each of its charts."""

    number: int
    factors: Array
    term_splits: Array
    spans: Array
    copies: Array  # each chart's number in the copy
    first_copy: int  # where its charts start in the output


def with_all_links(table: TemplateTable) -> TemplateTable:
    """Link every source word to every target word in the templates whose links are unknown, as a rule table's are."""
    target_words = table.targets.count_where(table.targets.values >= 0)
    source_words, is_unknown = (
        table.pattern_words[table.pattern],
        (table.count == 0) & ~(table.links.lengths > 0)[table.link],
    )
    rows = np.flatnonzero(is_unknown & (source_words > 0) & (target_words[table.target] > 0))
    if len(rows) == 0:
        return table
    shapes, shape = np.unique(np.stack([source_words[rows], table.target[rows]], 1), axis=0, return_inverse=True)
    added = [
        [
            word << LINK_BITS | at
            for word in range(words)
            for at, token in enumerate(table.targets.row(target))
            if token >= 0
        ]
        for words, target in shapes.tolist()
    ]
    links = RowSet()
    link = links.add(table.links)[table.link]
    link[rows] = links.add(Ragged.of(added))[shape.ravel()]
    return replace(table, links=links.ragged, link=link)


@jit
def _row(rows: Ragged, row: int) -> Array:
    return rows.values[rows.splits[row] : rows.splits[row + 1]]


@jit
def _add_link(copy: _Copy, pair: _Pair, source: int, target: int) -> None:
    """Note a link that the newest term makes."""
    for value in (len(copy.origin) - 1, wide(pair.number), wide(source), wide(target)):
        copy.links.append(value)


@jit
def _factor_charts(pair: _Pair, product: int, target: Array) -> Array:
    """The chart of the variable or the run that each token of a target is in, from the target's product."""
    charts, pending = np.empty(len(target), np.int64), [product]
    for at in range(len(target)):
        if at > 0 and target[at] >= 0 and target[at - 1] >= 0:
            charts[at] = charts[at - 1]
            continue
        charts[at] = pending.pop()
        while pair.factors[charts[at], LEFT_FACTOR] >= 0:
            pending.append(wide(pair.factors[charts[at], RIGHT_FACTOR]))
            charts[at] = pair.factors[charts[at], LEFT_FACTOR]
    return charts


@jit
def _source_places(pair: _Pair, chart: int, pattern: Array, target: Array, charts: Array) -> list[int]:
    """Where a pattern's words are in the sentence, if it matches at the node of `chart`."""
    ends = np.empty(len(target), np.int64)
    for at in range(len(target)):
        if target[at] < 0:
            ends[-1 - target[at]] = pair.spans[charts[at], 1]
    places, place, variable = [0 for _ in range(0)], wide(pair.spans[chart, 0]), 0
    for token in pattern:
        if token & 3 == WORD:
            places.append(place)
            place += 1
        elif token & 3 == VARIABLE:
            place, variable = ends[variable], variable + 1
    return places


@jit
def _unshared_product(copy: _Copy, pair: _Pair, program: SpanProgram, table: _Templates, chart: int, term: int) -> int:
    """Make the product that a term reads again, with new charts for its runs, and note the links of their cells."""
    template = program.template[term]
    target, links = _row(table.targets, table.target[template]), _row(table.links, table.link[template])
    charts = _factor_charts(pair, wide(program.source[term]), target)
    places = _source_places(pair, chart, _row(table.patterns, table.pattern[template]), target, charts)
    product, at = -1, 0
    while at < len(target):
        factor, length = pair.copies[charts[at]], 1
        if target[at] >= 0:
            for cell in program.source[pair.term_splits[charts[at]] : pair.term_splits[charts[at] + 1]]:
                start, end = span_of(wide(cell))
                length = end - start
                add_term(copy.out, wide(cell), -1)
                copy.origin.append(-1)
                for link in links:
                    if at <= link & _TARGET_MASK < at + length:
                        _add_link(copy, pair, places[link >> LINK_BITS], start + (link & _TARGET_MASK) - at)
            factor = end_chart(copy.out, pair.first_copy, -1, -1)
        product, at = factor if product < 0 else end_chart(copy.out, pair.first_copy, product, factor), at + length
    return product


@jit
def _copy_sum(copy: _Copy, pair: _Pair, program: SpanProgram, table: _Templates, chart: int) -> int:
    terms, sources = range(pair.term_splits[chart], pair.term_splits[chart + 1]), [0 for _ in range(0)]
    for term in terms:
        source = wide(program.source[term])
        if source >= 0 and len(_row(table.links, table.link[program.template[term]])):
            sources.append(_unshared_product(copy, pair, program, table, chart, term))
        else:
            sources.append(source if source < 0 else pair.copies[source])
    for term in terms:
        source, template = sources[term - terms.start], wide(program.template[term])
        add_term(copy.out, source, template)
        copy.origin.append(term)
        if source < 0 and template >= 0:  # With no variables, a template is one cell.
            for link in _row(table.links, table.link[template]):
                word = pair.spans[chart, 0] + (link >> LINK_BITS)
                _add_link(copy, pair, word, span_of(source)[0] + (link & _TARGET_MASK))
    return end_chart(copy.out, pair.first_copy, -1, -1)


@jit
def _link_program(program: SpanProgram, spans: Array, table: _Templates) -> LinkProgram:
    copy = _Copy(new_output(), [0 for _ in range(0)], [0 for _ in range(0)])
    chart_splits = np.zeros_like(program.chart_splits)
    for number in range(len(program.lengths)):
        first, last = program.chart_splits[number], program.chart_splits[number + 1]
        factors, copies = program.factors[first:last], np.empty(last - first, np.int64)
        pair = _Pair(number, factors, program.term_splits[first:], spans[first:last], copies, chart_splits[number])
        for chart in range(last - first):
            a, b = factors[chart, LEFT_FACTOR], factors[chart, RIGHT_FACTOR]
            if a >= 0:
                copies[chart] = end_chart(copy.out, pair.first_copy, copies[a], copies[b])
            else:
                copies[chart] = _copy_sum(copy, pair, program, table, chart)
        chart_splits[number + 1] = len(copy.out.level)
    copied = as_program(copy.out, program.lengths, chart_splits)
    return LinkProgram(copied, np.array(copy.origin), np.array(copy.links).reshape(-1, 4))


def link_program(program: SpanProgram, spans: Array, table: TemplateTable) -> LinkProgram:
    """A program with the same derivations, in which a link's posterior is the expected uses of its terms."""
    return _link_program(program, spans, _Templates(*(getattr(table, name) for name in _Templates._fields)))
