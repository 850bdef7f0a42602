"""The word links of a whole batch's translations, traced through their derivations as arrays."""

from functools import cached_property
from itertools import pairwise
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from tts_kernels.jit import Array, grown, hot, jit
from tts_kernels.layout import GOAL, PASS, VARIABLE, WORD
from tts_kernels.ragged import Ragged, splits_of
from tts_torch.decoding.search.decoded import Decoded
from tts_torch.decoding.search.fixed_point import built_in_targets
from tts_torch.templates.template_table import LINK_BITS
from tts_torch.trees.graph import WIDTH


class _Steps(NamedTuple):
    """A batch's steps, each with its own copy of its template. Built-in templates have one too."""

    splits: Array  # int64 [H + 1]
    width: Array  # int32 [S], the source words that it covers
    patterns: Ragged  # a copy's or a term's is empty
    targets: Ragged
    links: Ragged
    joins_all: Array  # bool [S], whether each of its target words is linked to all of its own source words


@hot
def _follow_targets(steps: _Steps, child: Array, waiting: Array, word_step: Array, word_place: Array) -> None:
    """Find each target word's step and its place in that step's target, and the step that fills each variable.

    The step for the k-th variable of step s goes to `child[targets.splits[s] + k]`.
    """
    targets, word = steps.targets, 0
    for row in range(len(steps.splits) - 1):
        step = latest = steps.splits[row]
        token, depth = targets.splits[step], 0
        while depth or token < targets.splits[step + 1]:
            if token == targets.splits[step + 1]:
                depth -= 1
                step, token = waiting[depth, 0], waiting[depth, 1]
            elif targets.values[token] >= 0:
                word_step[word], word_place[word] = step, token - targets.splits[step]
                word, token = word + 1, token + 1
            else:
                latest += 1  # Steps are in preorder, with children in target order.
                child[targets.splits[step] - 1 - targets.values[token]] = latest
                waiting[depth, 0], waiting[depth, 1] = step, token + 1
                step, token, depth = latest, targets.splits[latest], depth + 1


@hot
def _follow_patterns(steps: _Steps, child: Array, start: Array, own: Ragged) -> None:
    """Find where each step starts in the source, and its own words, which none of its variables covers."""
    for step in range(len(start)):
        position, variable, count = np.int64(start[step]), steps.targets.splits[step], own.splits[step]
        for token in steps.patterns.values[steps.patterns.splits[step] : steps.patterns.splits[step + 1]]:
            if token & 3 == VARIABLE:
                start[child[variable]] = position
                position, variable = position + steps.width[child[variable]], variable + 1
            elif token & 3 == WORD:
                own.values[count], position, count = position, position + 1, count + 1
        for copied in range(position, start[step] + steps.width[step]):
            own.values[count], count = copied, count + 1
        own.splits[step + 1] = count


@jit
def _trace(steps: _Steps, words: int) -> tuple[Array, Array, Ragged]:
    """Give each step's first source word, and each target word's step and its sources."""
    count, room = len(steps.width), 0
    for row in range(len(steps.splits) - 1):
        room += steps.width[steps.splits[row]]
    child, start = np.empty(len(steps.targets.values), np.int64), np.zeros(count, np.int32)
    word_step, word_place = np.empty(words, np.int32), np.empty(words, np.int32)
    own = Ragged(np.empty(room, np.int32), np.zeros(count + 1, np.int64))
    _follow_targets(steps, child, np.empty((count, 2), np.int64), word_step, word_place)
    _follow_patterns(steps, child, start, own)
    sources, splits = np.empty(2 * words, np.int32), np.zeros(words + 1, np.int64)
    for word in range(words):
        step, size = word_step[word], splits[word]
        first, last = steps.links.splits[step], steps.links.splits[step + 1]
        sources = grown(sources, size + last - first + steps.width[step])
        for link in range(first, last):
            if steps.links.values[link] & ((1 << LINK_BITS) - 1) == word_place[word]:
                sources[size], size = own.values[own.splits[step] + (steps.links.values[link] >> LINK_BITS)], size + 1
        for source in range(own.splits[step], own.splits[step + 1] if steps.joins_all[step] else 0):
            sources[size], size = own.values[source], size + 1
        splits[word + 1] = size
    return start, word_step, Ragged(sources[: splits[-1]], splits)


def _written_out(decoded: Decoded, real: Array) -> _Steps:
    """Write out the templates of the steps in `real`, which is bool [all steps]."""
    table, steps = decoded.system.templates, decoded.steps
    distinct, place = np.unique(steps.template[real], return_inverse=True)
    rows = table.rows(distinct[distinct < len(table)])
    built_in, literal = built_in_targets(distinct[distinct >= len(table)] - len(table)), steps.literal[real]
    is_learned = literal >= decoded.literals.first_learned
    used, which = np.unique(literal[is_learned], return_inverse=True)
    learned = list(map(decoded.literals.learned.written_out, used.tolist())) if decoded.literals.learned else []
    leaves, words, joins = (Ragged.of([template[field] for template in learned]) for field in range(3))
    place[is_learned] = len(distinct) + which
    patterns = Ragged.concat([rows.patterns, built_in._replace(values=np.full_like(built_in.values, VARIABLE)), leaves])
    targets = Ragged.concat([rows.targets, built_in, words, decoded.literals.words])
    links = Ragged.concat([rows.links, Ragged.of([()] * built_in.rows), joins])
    counts = np.concatenate([rows.count, np.zeros(built_in.rows), np.ones(len(learned))])
    return _Steps(
        splits_of(Ragged(steps.template, steps.splits).count_where(real)),
        decoded.extent[steps.node[real], WIDTH],
        patterns.take(place),
        targets.take(np.where((literal >= 0) & ~is_learned, patterns.rows + literal, place)),
        links.take(place),
        ((links.lengths == 0) & (counts == 0))[place],
    )


class WordLinks:
    """Where each word of a batch's translations came from. Positions count the words of the tree that was searched.

    A word is linked as its template says. A copy, a glossary's term and a template that came without links join all
    their words on the two sides. The arrays lie beside `Decoded.words.values`.
    """

    sources: Ragged  # the source words that each is linked to
    scope: Array  # int32 [W, 2], the span of the source words under its step
    template: Array  # int32 [W], its step's row of the table; those past its end are built in
    literal_step: Array  # int32 [W], a number for its step if that is a copy or a term, and else -1

    def __init__(self, decoded: Decoded) -> None:
        kinds = decoded.steps.template - len(decoded.system.templates)
        real = (kinds != GOAL) & (kinds != PASS)
        steps = _written_out(decoded, real)
        start, step, self.sources = _trace(steps, len(decoded.words.values))
        self.scope = np.column_stack([start, start + steps.width])[step]
        self.template = decoded.steps.template[real][step]
        is_learned = decoded.steps.literal[real][step] >= decoded.literals.first_learned
        self.literal_step = np.where((self.template >= len(decoded.system.templates)) & ~is_learned, step, -1)
        self._bounds: list[int] = decoded.words.splits.tolist()

    def words_of(self, row: int) -> slice:
        return slice(self._bounds[row], self._bounds[row + 1])

    @cached_property
    def _source_lists(self) -> tuple[list[int], list[int]]:
        return self.sources.values.tolist(), self.sources.splits.tolist()

    def sources_of(self, row: int) -> list[list[int]]:
        """For each word of one translation, the source words that it is linked to."""
        values, splits = self._source_lists
        return [values[start:end] for start, end in pairwise(splits[self._bounds[row] : self._bounds[row + 1] + 1])]


_TRACED: WeakKeyDictionary[Decoded, WordLinks] = WeakKeyDictionary()


def word_links(decoded: Decoded) -> WordLinks:
    """Trace a batch, once."""
    if decoded not in _TRACED:
        _TRACED[decoded] = WordLinks(decoded)
    return _TRACED[decoded]
