"""Copying chosen records out of the k-best pools as words and steps, a thread for each."""

from typing import NamedTuple

import torch
import warp as wp
from torch import Tensor

from tts_kernels.layout import Steps
from tts_kernels.ragged import Ragged
from tts_kernels.warp_backend.kbest import Listed, ScoredForest
from tts_kernels.warp_backend.launcher import Launcher, row_splits
from tts_kernels.warp_backend.lookup import Rows, row_of
from tts_kernels.warp_backend.native import Doubles, Ints, Longs, configure
from tts_kernels.warp_backend.records import Pools

configure(__name__)


@wp.struct
class StepRows:
    """Steps."""

    splits: Longs
    template_: Ints
    literal: Ints
    bigram: Doubles
    node: Ints


@wp.kernel
def measure_records(pools: Pools, chosen: Ints, score: Longs, sizes: Ints) -> None:
    row = wp.tid()
    record = pools.records[chosen[row]]
    score[row] = record.score
    sizes[row] = record.length
    sizes[chosen.shape[0] + row] = record.steps


@wp.kernel
def write_records(
    scored: ScoredForest,
    pools: Pools,
    template_of_row: Ints,
    bigram: Doubles,
    chosen: Ints,
    words: Rows,
    steps: StepRows,
) -> None:
    """Write steps in preorder, with no stack: a place first holds its record, whose size places its children."""
    row = wp.tid()
    whole = pools.records[chosen[row]]
    for offset in range(whole.length):
        words.values[int(words.splits[row]) + offset] = pools.words[whole.words + offset]
    first, last = row_of(steps.splits, row)
    steps.template_[first] = chosen[row]
    for step in range(first, last):
        record = pools.records[steps.template_[step]]
        place = step + 1
        for tail in range(record.tails, record.tails + record.rank):
            steps.template_[place] = pools.tails[tail]
            place += pools.records[pools.tails[tail]].steps
        arc = scored.chart.candidates[record.arc]
        steps.template_[step] = template_of_row[arc.template_]
        steps.literal[step] = scored.edges.literal[arc.edge]
        steps.bigram[step] = bigram[arc.edge]
        steps.node[step] = scored.edges.origin[arc.edge]


class Hypotheses(NamedTuple):
    score: Tensor  # int64 [H]
    words: Ragged
    steps: Steps


def hypotheses_of(
    launcher: Launcher, listed: Listed, chosen: Tensor, template_of_row: Tensor, bigram: Tensor
) -> Hypotheses:
    """Read out the translations. `chosen` is int32 [H], of records. `bigram` is float64 [E]."""
    count = len(chosen)
    score, sizes = launcher.empty(count, torch.int64), launcher.empty(2 * count, torch.int32)
    launcher.threads(measure_records, count, listed.pools, chosen, score, sizes)
    word_splits, step_splits = splits = row_splits(sizes.view(2, count))
    word_count, step_count = launcher.download(splits[:, -1])[0].tolist()
    words = Ragged(launcher.empty(word_count, torch.int32), word_splits)  # type: ignore[arg-type]
    kinds = torch.int32, torch.int32, torch.float64, torch.int32
    steps = Steps(step_splits, *(launcher.empty(step_count, kind) for kind in kinds))
    launcher.threads(write_records, count, listed.scored, listed.pools, template_of_row, bigram, chosen, words, steps)
    return Hypotheses(score, words, steps)
