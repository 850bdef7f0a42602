"""Fixed-point scores, the built-in templates, and what the words of a template score on their own."""

import numpy as np

from tts_kernels.jit import Array, jit
from tts_kernels.layout import (
    BEGIN,
    EMPTY,
    END,
    FIRST_SLOT,
    GLUE,
    LARGEST_SCORE,
    LEFT_STATE,
    RIGHT_STATE,
    VARIABLE_BEFORE,
    NgramTable,
    WordRuns,
)
from tts_kernels.numba_backend.ngram import join
from tts_kernels.ragged import Ragged
from tts_torch.trees.tree import MAX_CHILDREN

_WORD_SCORE = 2  # A unigram's row has its two states, and then its score.
BUILT_IN = GLUE + MAX_CHILDREN + 1


def to_fixed_point(scores: Array, scale: float) -> Array:
    return np.clip(np.rint(scores * scale), -LARGEST_SCORE, LARGEST_SCORE).astype(np.int64)


@jit
def weighted_sum(features: Array, weights: Array) -> Array:
    """Weigh each row: float64 [N]. BLAS would round differently from one machine or thread count to another."""
    totals = np.zeros(len(features))
    for row in range(len(features)):
        for column in range(len(weights)):
            totals[row] += features[row, column] * weights[column]
    return totals


def built_in_targets(kinds: Array) -> Ragged:
    """The targets of these built-in templates. GOAL's words are unigram ids."""
    others = [[BEGIN, -1, END], [-1], [], []]
    return Ragged.of([others[kind] if kind <= GLUE else range(-1, GLUE - kind - 1, -1) for kind in kinds.tolist()])


@jit
def score_runs(lm: NgramTable, unigrams: Array, targets: Ragged) -> WordRuns:
    """Score the runs of words between each target's variables. `targets` holds unigram ids and variables."""
    count, slot = len(targets.splits) - 1, 0
    for token in targets.values:
        slot += token < 0
    runs = WordRuns(np.zeros(count, np.int64), np.empty((count, 3), np.int32), np.empty((slot, 3), np.int32))
    slot = 0
    for row in range(count):
        runs.start[row, FIRST_SLOT] = slot
        left = right = EMPTY
        for position in range(targets.splits[row], targets.splits[row + 1] + 1):
            token = targets.values[position] if position < targets.splits[row + 1] else 0
            if token > 0:
                left, right, change = join(lm, left, right, unigrams[token, LEFT_STATE], unigrams[token, RIGHT_STATE])
                runs.score[row] += change + unigrams[token, _WORD_SCORE]
                continue
            if slot == runs.start[row, FIRST_SLOT]:
                runs.start[row, LEFT_STATE], runs.start[row, RIGHT_STATE] = left, right
            else:
                runs.slots[slot - 1, LEFT_STATE], runs.slots[slot - 1, RIGHT_STATE] = left, right
            if token < 0:
                runs.slots[slot, VARIABLE_BEFORE] = -1 - token
                slot += 1
            left = right = EMPTY
    return runs
