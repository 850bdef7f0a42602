"""Templates as the search sees them: fixed-point scores, best first, with their words already scored."""

import math
from collections.abc import Mapping

import numpy as np

from tts_kernels.jit import Array, jit
from tts_kernels.layout import BEGIN, COPY, EMPTY, END, GLUE, LARGEST_SCORE, NgramTable, Runs, TemplateScores
from tts_kernels.numba_backend.ngram import join
from tts_kernels.ragged import Ragged, group_by, splits_of
from tts_torch.templates.table import TemplateTable
from tts_torch.trees.tree import MAX_CHILDREN

BUILT_IN = GLUE + MAX_CHILDREN + 1


def fixed_point_scale(weights: Mapping[str, float]) -> float:
    """A power of two that gives the largest weight 21 bits."""
    return 2.0 ** (21 - math.frexp(max(map(abs, weights.values()), default=0) or 1)[1])


def to_fixed_point(scores: Array, scale: float) -> Array:
    return np.clip(np.rint(scores * scale), -LARGEST_SCORE, LARGEST_SCORE).astype(np.int64)


@jit
def weighted_sum(features: Array, weights: Array) -> Array:
    """float64 [N]. A BLAS product would round differently from one machine or thread count to another."""
    totals = np.zeros(len(features))
    for row in range(len(features)):
        for column in range(len(weights)):
            totals[row] += features[row, column] * weights[column]
    return totals


def built_in_targets() -> Ragged:
    """Each built-in template's target. GOAL's words are unigram ids."""
    glue = splits_of(np.arange(1, MAX_CHILDREN + 1))
    variables = np.repeat(glue[:-1], np.diff(glue)) - np.arange(glue[-1]) - 1
    return Ragged.concat([Ragged.of([[BEGIN, -1, END], [-1], [], []]), Ragged(variables.astype(np.int32), glue)])


@jit
def score_runs(lm: NgramTable, unigrams: Array, targets: Ragged) -> Runs:
    """`targets` holds unigram ids and variables."""
    count, slot = len(targets.splits) - 1, 0
    for token in targets.values:
        slot += token < 0
    runs = Runs(np.zeros(count, np.int64), np.empty((count, 3), np.int32), np.empty((slot, 3), np.int32))
    slot = 0
    for row in range(count):
        runs.start[row, 2] = slot
        left = right = EMPTY
        for position in range(targets.splits[row], targets.splits[row + 1] + 1):
            token = targets.values[position] if position < targets.splits[row + 1] else 0
            if token > 0:
                left, right, change = join(lm, left, right, unigrams[token, 0], unigrams[token, 1])
                runs.score[row] += change + unigrams[token, 2]
                continue
            if slot == runs.start[row, 2]:
                runs.start[row, 0], runs.start[row, 1] = left, right
            else:
                runs.slots[slot - 1, 0], runs.slots[slot - 1, 1] = left, right
            if token < 0:
                runs.slots[slot, 2] = -1 - token
                slot += 1
            left = right = EMPTY
    return runs


def score_templates(
    table: TemplateTable, target: Array, runs: Runs, weights: Mapping[str, float], scale: float
) -> tuple[TemplateScores, Array]:
    """The scores, and the template in each of their rows. `target` has every template's row of `runs`."""
    built_in = np.arange(BUILT_IN)
    own = weighted_sum(table.features, np.array([weights.get(name, 0.0) for name in table.feature_names]))
    own = np.append(own, np.where(built_in >= COPY, weights.get("unk", 0.0), 0.0))
    score = to_fixed_point(own, scale) + runs.score[target]
    order, splits = group_by(np.append(table.pattern, built_in + table.patterns.rows), table.patterns.rows + BUILT_IN)
    _sort_groups(order, splits, score)
    return TemplateScores(splits, score[order], runs.start[target[order]], runs.slots), order.astype(np.int32)


@jit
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
