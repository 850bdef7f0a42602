"""Best derivations. Scores are whole numbers held in float64, so every sum and comparison is exact."""

import numpy as np

from tts_kernels.jit import Array, grown, jit, wide
from tts_kernels.layout import (
    LEFT_FACTOR,
    RIGHT_FACTOR,
    STEP_END,
    STEP_PARENT,
    STEP_START,
    STEP_TEMPLATE,
    SpanProgram,
    ViterbiSteps,
)
from tts_kernels.numba_backend.charts import BASE, HIGH, LOW, MAX, Charts, cell
from tts_kernels.numba_backend.spans import Pair, fill_inside, pair_of, room_for, span_of


@jit
def _trace(charts: Charts, pair: Pair, template: Array, steps: Array, count: int) -> tuple[Array, int]:
    """Append a pair's best derivation to `steps`. The first term and the first split win ties."""
    origin = count
    pending = [(len(pair.factors) - 1, 0, pair.size - 1, -1)]
    while pending:
        chart, start, end, parent = pending.pop()
        best = cell(MAX, charts, chart, start, end)
        a, b = wide(pair.factors[chart, LEFT_FACTOR]), wide(pair.factors[chart, RIGHT_FACTOR])
        if best == -np.inf:
            break
        if a >= 0:
            split = start
            while cell(MAX, charts, a, start, split) + cell(MAX, charts, b, split, end) != best:
                split += 1
            pending.append((b, split, end, parent))
            pending.append((a, start, split, parent))
            continue
        for term in range(pair.term_splits[chart], pair.term_splits[chart + 1]):
            source = wide(pair.source[term])
            if source < 0:
                below = 0.0 if span_of(source) == (start, end) else -np.inf
            else:
                below = cell(MAX, charts, source, start, end)
            if pair.weight[term] + below != best:
                continue
            if source >= 0:
                pending.append((source, start, end, count - origin))
            if template[term] >= 0:
                steps = grown(steps, count + 1)
                steps[count, STEP_TEMPLATE], steps[count, STEP_PARENT] = template[term], parent
                steps[count, STEP_START], steps[count, STEP_END] = start, end
                count += 1
            break
    return steps, count


@jit
def viterbi(program: SpanProgram, scores: Array, dense: Array) -> ViterbiSteps:
    """Trace each pair through `dense` charts, float64 [C, M, M], or through its own if that is empty."""
    charts, weight = room_for(program), scores.copy()
    splits, steps = np.zeros(len(program.lengths) + 1, np.int64), np.empty((64, 4), np.int32)
    if len(dense):
        charts = Charts(charts.rows, charts.bounds, charts.scale, charts.divisor, dense.reshape(-1), charts.outside)
    for index in range(len(program.lengths)):
        pair = pair_of(program, weight, index)
        if len(dense):
            for chart in range(len(pair.factors)):
                for row in range(pair.size):
                    place = charts.rows[chart, row]
                    place[BASE] = ((program.chart_splits[index] + chart) * dense.shape[1] + row) * dense.shape[1]
                    place[LOW], place[HIGH] = row, pair.size
        else:
            fill_inside(MAX, charts, pair)
        steps, splits[index + 1] = _trace(charts, pair, program.template, steps, splits[index])
    return ViterbiSteps(splits, steps[: splits[-1]])
