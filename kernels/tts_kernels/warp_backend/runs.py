"""Scoring the runs of words in templates' targets, a thread for each target."""

import torch
import warp as wp
from torch import Tensor

from tts_kernels.layout import EMPTY, NgramTable, WordRuns
from tts_kernels.ragged import Ragged
from tts_kernels.warp_backend.launcher import Launcher
from tts_kernels.warp_backend.lookup import Rows, row_of
from tts_kernels.warp_backend.native import Longs, Triples, configure
from tts_kernels.warp_backend.ngram import Ngrams, join

configure(__name__)


@wp.func
def _score_run(lm: Ngrams, unigrams: Longs, targets: Rows, start: int, end: int) -> tuple[wp.vec2i, wp.int64, int]:
    """The states and score of the words up to the next variable, and where they end."""
    states, score, position = wp.vec2i(EMPTY, EMPTY), wp.int64(0), int(start)
    while position < end and targets.values[position] >= 0:
        word = 3 * targets.values[position]
        longer, change = join(lm, states, wp.vec2i(int(unigrams[word]), int(unigrams[word + 1])))
        states = longer
        score += change + unigrams[word + 2]
        position += 1
    return states, score, position


@wp.kernel
def score_targets(
    lm: Ngrams,
    unigrams: Longs,
    targets: Rows,
    slot_splits: Longs,
    score: Longs,
    start: Triples,
    slots: Triples,
) -> None:
    target = wp.tid()
    first, last = row_of(targets.splits, target)
    states, total, position = _score_run(lm, unigrams, targets, first, last)
    start[target] = wp.vec3i(states[0], states[1], int(slot_splits[target]))
    for slot in range(int(slot_splits[target]), int(slot_splits[target + 1])):
        run, run_score, end = _score_run(lm, unigrams, targets, position + 1, last)
        slots[slot] = wp.vec3i(run[0], run[1], -1 - targets.values[position])
        total += run_score
        position = end
    score[target] = total


def ngrams_struct(launcher: Launcher, lm: NgramTable) -> Ngrams:
    return launcher.struct(Ngrams, lm, width=lm.left_rows.shape[1])


def score_runs(
    launcher: Launcher, lm: NgramTable, unigrams: Tensor, targets: Ragged, slot_splits: Tensor, slots: int
) -> WordRuns:
    """Score the runs of words in `targets`, of unigram ids and variables. `slot_splits` counts the variables."""
    start, after = (launcher.empty(3 * count, torch.int32).view(-1, 3) for count in (targets.rows, slots))
    runs = WordRuns(launcher.empty(targets.rows, torch.int64), start, after)
    launcher.threads(score_targets, targets.rows, ngrams_struct(launcher, lm), unigrams, targets, slot_splits, *runs)
    return runs
