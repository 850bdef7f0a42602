"""Templates as the host's search sees them: fixed-point scores, best first, with their words already scored.

A pattern's templates are scored when it first matches, and kept. So neither opening a model nor changing its
weights waits for the many that no sentence needs, and those in use lie close together.
"""

import threading
from typing import NamedTuple

import numpy as np

from tts_kernels.jit import Array, hot
from tts_kernels.layout import COPY, FIRST_SLOT, NgramTable, TemplateScores
from tts_kernels.ragged import Ragged
from tts_torch.decoding.search.fixed_point import BUILT_IN, built_in_targets, score_runs, to_fixed_point, weighted_sum
from tts_torch.decoding.search.targets import Targets
from tts_torch.system.weights import SearchWeights
from tts_torch.templates.template_table import TemplateTable

_BLOCK = 1 << 17  # patterns that are scored at once


class Scored(NamedTuple):
    scores: TemplateScores
    template: Array  # int32 [rows], the table's template in each row of the scores
    target: Array  # int32 [rows], a row of `yields`
    yields: Ragged  # of the table's words and variables


class _Growing:
    """An array that is only added to, so a thread may read what it had while another adds."""

    def __init__(self, first: Array) -> None:
        self._room, self.array = first, first

    def extend(self, rows: Array) -> None:
        start, end = len(self.array), len(self.array) + len(rows)
        if end > len(self._room):
            self._room = np.empty((2 * end, *self.array.shape[1:]), self.array.dtype)
            self._room[:start] = self.array
        self._room[start:end] = rows
        self.array = self._room[:end]


class ScoredTemplates:
    def __init__(
        self, table: TemplateTable, targets: Targets, searched: SearchWeights, lm: NgramTable, unigrams: Array
    ) -> None:
        self._table, self._targets, self._searched, self._lm, self._unigrams = table, targets, searched, lm, unigrams
        self._number = np.zeros(table.pattern_count + BUILT_IN, np.int32)  # 0 until the pattern is scored
        # Scored pattern 0 has no templates.
        self._pattern_splits, self._yield_splits = _Growing(np.zeros(2, np.int64)), _Growing(np.zeros(1, np.int64))
        self._score = _Growing(np.empty(0, np.int64))
        self._start, self._slots = (_Growing(np.empty((0, 3), np.int32)) for _ in range(2))
        self._template, self._target, self._yields = (_Growing(np.empty(0, np.int32)) for _ in range(3))
        self._lock = threading.Lock()

    def covering(self, patterns: Array) -> tuple[Array, Scored]:
        """Scores that include these patterns, and their numbers in those scores: int32 [N]."""
        with self._lock:
            numbers = self._number[patterns]
            unknown = np.flatnonzero(numbers == 0)
            new = np.sort(patterns[unknown])
            new = new[np.diff(new, prepend=-1) > 0]
            in_table, built_in = np.split(new, [np.searchsorted(new, self._table.pattern_count)])
            for start in range(0, len(in_table), _BLOCK):
                self._add_from_table(in_table[start : start + _BLOCK])
            if len(built_in):
                self._add_built_in(built_in)
            scores = TemplateScores(self._pattern_splits.array, self._score.array, self._start.array, self._slots.array)
            yields = Ragged(self._yields.array, self._yield_splits.array)
            numbers[unknown] = self._number[patterns[unknown]]
            return numbers, Scored(scores, self._template.array, self._target.array, yields)

    def _add_from_table(self, patterns: Array) -> None:
        table, weights = self._table, self._searched.weights
        templates = table.by_pattern.take(patterns)
        weighted = weighted_sum(
            table.feature_rows(templates.values), np.array([weights.get(name, 0.0) for name in table.feature_names])
        )
        yields, target = table.target_rows(templates.values)
        self._add(patterns, templates, weighted, target, yields, self._targets.searched_grams(yields))

    def _add_built_in(self, patterns: Array) -> None:
        kinds, each = patterns - self._table.pattern_count, np.arange(len(patterns) + 1)
        weighted, grams = np.where(kinds >= COPY, self._searched.weights.get("unk", 0.0), 0.0), built_in_targets(kinds)
        self._add(
            patterns, Ragged(kinds + len(self._table), each), weighted, each[:-1], grams.where(grams.values < 0), grams
        )

    def _add(
        self, patterns: Array, templates: Ragged, weighted: Array, target: Array, yields: Ragged, grams: Ragged
    ) -> None:
        """Score some patterns' templates. `weighted` is what each one's features score, and `target` is its row."""
        runs, order = score_runs(self._lm, self._unigrams, grams), np.arange(len(weighted))
        score = to_fixed_point(weighted, self._searched.scale) + runs.score[target]
        _sort_groups(order, templates.splits, score)
        runs.start[:, FIRST_SLOT] += len(self._slots.array)
        additions = (
            (self._pattern_splits, templates.splits[1:] + len(self._score.array)),
            (self._score, score[order]),
            (self._start, runs.start[target[order]]),
            (self._slots, runs.slots),
            (self._template, templates.values[order]),
            (self._target, target[order] + len(self._yield_splits.array) - 1),
            (self._yields, yields.values),
            (self._yield_splits, yields.splits[1:] + len(self._yields.array)),
        )
        numbers = np.arange(len(patterns)) + len(self._pattern_splits.array) - 1
        before = [growing.array for growing, _ in additions]
        try:
            for growing, rows in additions:
                growing.extend(rows)
        except BaseException:  # After running out of memory, or an interrupt, the decoder is used again.
            for (growing, _), array in zip(additions, before):
                growing.array = array
            raise
        self._number[patterns] = numbers


@hot
def _sort_groups(order: Array, splits: Array, score: Array) -> None:
    """Shell's sort within each group, by falling score and then by index. Most groups have one member."""
    for group in range(len(splits) - 1):
        first, gap = splits[group], splits[group + 1] - splits[group]
        while gap > 1:
            gap = max(gap * 5 // 11, 1)
            for index in range(first + gap, splits[group + 1]):
                member, place = order[index], index
                while place - gap >= first and (score[order[place - gap]], member) < (
                    score[member],
                    order[place - gap],
                ):
                    order[place] = order[place - gap]
                    place -= gap
                order[place] = member
