"""Extracting from learned pairs just the templates that a batch's nodes can use.

A learned template's pattern is a node's words, perhaps with one variable in the place of a node below it. It is matched
as a string, so it does not matter how the learned sentence would have been parsed. Its target comes from the latest
few occurrences of those words, by their links (Lopez, 2007; Denkowski et al., 2014).
"""

import math
from typing import NamedTuple

import numpy as np

from tts_kernels.jit import Array, grown, hot, inline, jit, wide
from tts_torch.system.memory.index import occurrences
from tts_torch.system.memory.layout import (
    AGE,
    DOUBT,
    FAMILIARITY,
    FIRST_LINK,
    LAST_LINK,
    NO_WORD,
    ORDER,
    SENTENCE,
    SOURCE_START,
    STANDING,
    TARGET_START,
    UNLINKED,
    WORD,
    IndexArrays,
    are_same,
)
from tts_torch.system.memory.pairs import SURE
from tts_torch.trees.graph import FIRST_WORD, NODES, WIDTH, TreeGraph

# A span is four positions: its start, its variable's start and end, and its end. With none, the last three agree.
START, GAP_START, GAP_END, END = range(4)
# The columns of a template: its node, the node under its variable or -1, and its latest occurrence's two spans.
NODE, TAIL, SOURCE, TARGET, _COLUMNS = 0, 1, 2, 6, 10
EVIDENCE = (
    *("template", "log share", "log count", "seen once", "source words", "target words", "variable", "latest"),
    *("recent", "familiarity", "unlinked sources", "unlinked targets", "doubt", "whole", "log support", "uneven"),
    *("log source words", "corrected", "overridden"),
)
_SAMPLE, _MOST_LOOKED_AT = 8, 32  # occurrences of a pattern, and of its rarest n-gram
_MOST_TARGETS, _MOST_VARIABLES = 3, 3  # templates of a pattern, and patterns with a variable at a node
_COMMONEST = 300  # occurrences of the rarest n-gram of a pattern with a variable
_WIDEST_VARIABLE, _LONGEST_RUN = 12, 64  # words of a learned source under a variable, and beside it
_FADING = 0.75  # the weight of an occurrence, against that of the next
_MEMORY = 30.0  # sentences, over which being recent fades
_EVIDENCE_COLUMNS = len(EVIDENCE)
_LONGEST = 1  # A batch's column after WORD: no learned source has more of the words from there on.


class _Batch(NamedTuple):
    words: Array  # int32 [positions + 1, 2]
    found: Array  # their `occurrences`


class _Work(NamedTuple):
    pattern: Array  # int64 [4], a span of the batch
    spans: Array  # int64 [_SAMPLE, 8], the source and the target span of each distinct target's latest occurrence
    weights: Array  # float64 [_SAMPLE]
    counts: Array  # int64 [_SAMPLE]
    sentences: Array  # int64 [_SAMPLE], of every occurrence in the sample
    pending: Array  # int64 [nodes, 2], a node below and its first word
    variables: Array  # int64 [nodes, 2], the same for those that could be a variable
    visited: Array  # int32 [nodes], the last node that each was seen below


class _Found(NamedTuple):
    templates: Array  # int32 [T, _COLUMNS]
    evidence: Array  # float64 [T, len(EVIDENCE)]
    size: Array  # int64 [1]


@inline
def _linked_span(side: Array, start: int, end: int) -> tuple[int, int]:
    low, high = wide(UNLINKED), wide(0)
    for at in range(start, end):
        low, high = min(low, side[at, FIRST_LINK]), max(high, side[at, LAST_LINK] + 1)
    return low, high


@inline
def _source_span(index: IndexArrays, sentence: int) -> tuple[int, int]:
    return wide(index.sentences[sentence, SOURCE_START]), index.sentences[sentence + 1, SOURCE_START] - 1


@hot
def _translation(index: IndexArrays, start: int, end: int) -> tuple[int, int]:
    """Find the target span of a source span. It is empty if there is none that is linked to nothing else."""
    sentence = index.source[start, SENTENCE]
    if (start, end) == _source_span(index, sentence):
        return index.sentences[sentence, TARGET_START], index.sentences[sentence + 1, TARGET_START] - 1
    low, high = _linked_span(index.source, start, end)
    first, last = _linked_span(index.target, low, high)
    return (low, high) if start <= first < last <= end else (wide(0), wide(0))


@hot
def _extract(index: IndexArrays, span: Array) -> bool:
    """Write the target span after a source span, if it has one with words that may be put out."""
    low, high = _translation(index, span[START], span[END])
    gap_low = gap_high = high
    if span[GAP_START] < span[GAP_END] and low < high:
        gap_low, gap_high = _translation(index, span[GAP_START], span[GAP_END])
        if gap_low == gap_high:
            return False
    span[4 + START], span[4 + GAP_START], span[4 + GAP_END], span[4 + END] = low, gap_low, gap_high, high
    for at in range(low, high):
        if index.target[at, WORD] == NO_WORD and not gap_low <= at < gap_high:
            return False
    return high - low > gap_high - gap_low


@hot
def _place(index: IndexArrays, words: Array, pattern: Array, is_left: bool, at: int, span: Array) -> int:
    """Try a pattern with its left or right run at a place: 0 if it is not there, 1 if it is, or 2 with a target."""
    left, right, source = pattern[GAP_START] - pattern[START], pattern[END] - pattern[GAP_END], index.source
    if not are_same(source, at, words, pattern[START if is_left else GAP_END], left if is_left else right):
        return 0
    if pattern[GAP_START] == pattern[GAP_END]:
        span[START], span[GAP_START], span[GAP_END], span[END] = at, at + left, at + left, at + left
        return 1 + _extract(index, span)
    first, last = _source_span(index, source[at, SENTENCE])
    outcome = 0
    for width in range(1, _WIDEST_VARIABLE + 1):
        start = at if is_left else at - width - left
        end = start + left + width + right
        if start < first or end > last:
            break
        if are_same(source, start, words, pattern[START], 0 if is_left else left) and are_same(
            source, end - right, words, pattern[GAP_END], right if is_left else 0
        ):
            span[START], span[GAP_START], span[GAP_END], span[END], outcome = start, start + left, end - right, end, 1
            if _extract(index, span):
                return 2
    return outcome


@inline
def _have_same_target(words: Array, one: Array, other: Array) -> bool:
    left, right = one[4 + GAP_START] - one[4 + START], one[4 + END] - one[4 + GAP_END]
    return (
        left == other[4 + GAP_START] - other[4 + START]
        and right == other[4 + END] - other[4 + GAP_END]
        and are_same(words, one[4 + START], words, other[4 + START], left)
        and are_same(words, one[4 + GAP_END], words, other[4 + GAP_END], right)
    )


@hot
def _rarest(batch: _Batch, pattern: Array) -> tuple[int, int, int, bool]:
    """Find a pattern's rarest n-gram: its range of places, its offset in its run, and whether that is the left."""
    low, high, offset, is_left = wide(0), wide(UNLINKED), wide(0), True
    for run in (START, GAP_END):
        length = min(pattern[run + 1] - pattern[run], ORDER)
        for at in range(pattern[run], pattern[run + 1] - length + 1 if length else 0):
            first, last = wide(batch.found[at, length - 1, 0]), wide(batch.found[at, length - 1, 1])
            if last - first < high - low:
                low, high, offset, is_left = first, last, at - pattern[run], run == START
    return low, high, offset, is_left


@hot
def _sample(index: IndexArrays, batch: _Batch, work: _Work) -> tuple[int, int, float]:
    """Go through a pattern's latest occurrences. Returns how many targets, how many occurrences, and their weight."""
    low, high, offset, is_left = _rarest(batch, work.pattern)
    targets, seen, total, weight = 0, 0, 0.0, 1.0
    if work.pattern[GAP_START] < work.pattern[GAP_END] and high - low > _COMMONEST:
        return targets, seen, total
    for at in range(high - 1, max(low, high - _MOST_LOOKED_AT) - 1, -1):
        span, place = work.spans[targets], index.places[at]
        if place - offset < index.sentences[index.source[place, SENTENCE], SOURCE_START]:
            continue
        outcome = _place(index, batch.words, work.pattern, is_left, place - offset, span)
        if outcome == 0:
            continue
        if outcome == 2:
            same = 0
            while not _have_same_target(index.target, work.spans[same], span):
                same += 1
            if same == targets:
                work.weights[same], work.counts[same], targets = 0.0, 0, targets + 1
            work.weights[same] += weight
            work.counts[same] += 1
        work.sentences[seen] = index.source[place, SENTENCE]
        seen, total, weight = seen + 1, total + weight, weight * _FADING
        if seen == _SAMPLE:
            break
    return targets, seen, total


@inline
def _has_run(index: IndexArrays, sentence: int, start: int, end: int) -> bool:
    for at in range(index.sentences[sentence, TARGET_START], index.sentences[sentence + 1, TARGET_START]):
        if are_same(index.target, at, index.target, start, end - start):
            return True
    return False


@inline
def _tally(side: Array, span: Array) -> tuple[int, int, float]:
    """Count a span's words outside its variable, those with no link, and their doubt."""
    words, unlinked, doubt = 0, 0, 0.0
    for run in (START, GAP_END):
        for at in range(span[run], span[run + 1]):
            words, unlinked, doubt = words + 1, unlinked + (side[at, LAST_LINK] < 0), doubt + side[at, DOUBT] / SURE
    return words, unlinked, doubt


@hot
def _write_evidence(index: IndexArrays, work: _Work, which: int, seen: int, total: float, row: Array) -> None:
    source, target = work.spans[which, :4], work.spans[which, 4:]
    sources, unlinked_sources, source_doubt = _tally(index.source, source)
    targets, unlinked_targets, target_doubt = _tally(index.target, target)
    sentence, familiarity, corrected, overridden, support = (
        index.source[source[START], SENTENCE],
        wide(UNLINKED),
        0,
        0,
        0,
    )
    for run in (START, GAP_END):
        for at in range(source[run], source[run + 1]):
            familiarity = min(familiarity, index.source[at, FAMILIARITY])
            corrected += max(index.source[at, STANDING], 0)
            overridden += max(-index.source[at, STANDING], 0)
    for other in work.sentences[:seen]:  # The links may miss what the other targets plainly have.
        has_left = _has_run(index, other, target[START], target[GAP_START])
        support += has_left and _has_run(index, other, target[GAP_END], target[END])
    start, end = _source_span(index, sentence)
    evidence = (
        1.0,
        math.log(work.weights[which] / total),
        math.log(work.counts[which]),
        1.0 * (seen == 1),
        float(sources),
        float(targets),
        1.0 * (source[GAP_START] < source[GAP_END]),
        1.0 * (sentence == work.sentences[0]),
        _MEMORY / (_MEMORY + index.sentences[sentence, AGE]),
        float(familiarity),
        float(unlinked_sources),
        float(unlinked_targets),
        source_doubt + target_doubt,
        1.0 * (source[END] - source[START] == end - start),
        math.log(support / seen),
        abs(math.log((targets + 1) / (sources + 1))),
        math.log(sources),
        corrected / SURE,
        overridden / SURE,
    )
    for column in range(len(evidence)):
        row[column] = evidence[column]


@hot
def _add_templates(index: IndexArrays, batch: _Batch, node: int, tail: int, work: _Work, out: _Found) -> bool:
    """Add the likeliest templates of `work.pattern`, and say whether it has any."""
    targets, seen, total = _sample(index, batch, work)
    for _ in range(min(targets, _MOST_TARGETS)):
        best, row = 0, out.size[0]
        for which in range(targets):
            best = which if work.weights[which] > work.weights[best] else best
        out.templates[row, NODE], out.templates[row, TAIL] = node, tail
        for column in range(8):
            out.templates[row, SOURCE + column] = work.spans[best, column]
        _write_evidence(index, work, best, seen, total, out.evidence[row])
        work.weights[best], out.size[0] = 0.0, row + 1
    return targets > 0


@hot
def _list_variables(graph: TreeGraph, batch: _Batch, node: int, work: _Work) -> int:
    """List the nodes below one that leave only learned runs of its words beside them, and at least two words."""
    nodes, start = graph.nodes, wide(graph.extent[node, FIRST_WORD])
    end, count, waiting = start + graph.extent[node, WIDTH], 0, 1
    work.pending[0, 0], work.pending[0, 1] = node, start
    while waiting:
        waiting -= 1
        above, first = work.pending[waiting, 0], work.pending[waiting, 1]
        for expansion in range(nodes.expansion_splits[above], nodes.expansion_splits[above + 1]):
            after = first
            for child in nodes.children[nodes.child_splits[expansion] : nodes.child_splits[expansion + 1]]:
                at, after = after, after + graph.extent[child, WIDTH]
                if nodes.level[child] == 0 or at - start > min(batch.words[start, _LONGEST], _LONGEST_RUN):
                    break
                if after < end and end - after > min(batch.words[after, _LONGEST], _LONGEST_RUN):
                    continue
                if work.visited[child] == node or waiting == len(work.pending) or count == len(work.variables):
                    continue
                work.visited[child], work.pending[waiting, 0], work.pending[waiting, 1] = node, child, at
                waiting += 1
                if graph.extent[child, WIDTH] < min(graph.extent[above, WIDTH], end - start - 1):
                    work.variables[count, 0], work.variables[count, 1], count = child, at, count + 1
    return count


@hot
def _match_node(index: IndexArrays, graph: TreeGraph, batch: _Batch, node: int, work: _Work, out: _Found) -> None:
    """Add a node's phrases, or if it has none, the templates with the narrowest variables."""
    pattern, start, width = work.pattern, graph.extent[node, FIRST_WORD], graph.extent[node, WIDTH]
    pattern[START] = start
    pattern[GAP_START] = pattern[GAP_END] = pattern[END] = start + width
    if batch.words[start, _LONGEST] >= width and _add_templates(index, batch, node, wide(-1), work, out):
        return
    count, added = _list_variables(graph, batch, node, work) if width > 2 else 0, 0
    while count and added < _MOST_VARIABLES:
        best = 0
        for which in range(count):
            if graph.extent[work.variables[which, 0], WIDTH] < graph.extent[work.variables[best, 0], WIDTH]:
                best = which
        tail, at, count = work.variables[best, 0], work.variables[best, 1], count - 1
        work.variables[best, 0], work.variables[best, 1] = work.variables[count, 0], work.variables[count, 1]
        pattern[GAP_START], pattern[GAP_END] = at, at + graph.extent[tail, WIDTH]
        added += _add_templates(index, batch, node, tail, work, out)


@jit
def _batch_of(keys: Array, numbers: Array) -> _Batch:
    found, words = occurrences(keys, numbers), np.zeros((len(numbers) + 1, 2), np.int32)
    for at in range(len(numbers) - 1, -1, -1):
        longest = 0
        while longest < ORDER and found[at, longest, 1] > found[at, longest, 0]:
            longest += 1
        words[at, WORD] = numbers[at]
        words[at, _LONGEST] = max(words[at + 1, _LONGEST] + 1, ORDER) if longest == ORDER else longest
    return _Batch(words, found)


@jit
def matching_templates(index: IndexArrays, graph: TreeGraph, words: Array) -> tuple[Array, Array]:
    """Find each node's templates, int32 [T, 10], and their EVIDENCE. `words` is the graph's, in the index's numbers."""
    nodes, batch, most = graph.nodes, _batch_of(index.keys, words), _MOST_TARGETS * _MOST_VARIABLES
    work = _Work(
        np.empty(4, np.int64),
        np.empty((_SAMPLE, 8), np.int64),
        np.empty(_SAMPLE),
        np.empty(_SAMPLE, np.int64),
        np.empty(_SAMPLE, np.int64),
        np.empty((4 * _LONGEST_RUN, 2), np.int64),
        np.empty((4 * _LONGEST_RUN, 2), np.int64),
        np.full(len(nodes.level), -1, np.int32),
    )
    room = len(nodes.level) + most
    out = _Found(np.empty((room, _COLUMNS), np.int32), np.empty((room, _EVIDENCE_COLUMNS)), np.zeros(1, np.int64))
    for node in range(len(nodes.level)):
        if nodes.level[node] == 0:
            continue
        child = nodes.children[nodes.child_splits[nodes.expansion_splits[node]]]
        if graph.extent[child, WIDTH] == graph.extent[node, WIDTH] and graph.extent[child, NODES] > 1:
            continue  # Its only child has the same words, and gets their templates.
        room = out.size[0] + most
        if room > len(out.templates):
            out = _Found(grown(out.templates, room), grown(out.evidence, room), out.size)
        _match_node(index, graph, batch, node, work, out)
    return out.templates[: out.size[0]], out.evidence[: out.size[0]]
