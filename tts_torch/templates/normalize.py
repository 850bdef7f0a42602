"""The groups within which template weights sum to one (Liu and Gildea, 2008, section 3.1)."""

import numpy as np

from tts_kernels.jit import Array, jit
from tts_kernels.layout import CLOSE, OPEN, VARIABLE
from tts_kernels.ragged import Ragged, distinct_rows
from tts_torch.templates.template_table import TemplateTable


@jit
def _first_levels(patterns: Ragged) -> Ragged:
    """Each pattern's root and its children, whether these are expanded or variables."""
    values, splits = np.empty_like(patterns.values), np.zeros_like(patterns.splits)
    size = 0
    for row in range(len(splits) - 1):
        depth = 0
        for token in patterns.values[patterns.splits[row] : patterns.splits[row + 1]]:
            if depth <= 1 and token != CLOSE:
                values[size] = token - OPEN + VARIABLE if token & 3 == OPEN else token
                size += 1
            depth += (token & 3 == OPEN) - (token == CLOSE)
        splits[row + 1] = size
    return Ragged(values[:size], splits)


def groups(table: TemplateTable, method: str) -> Array:
    """Each template's group, int32 [T]: its pattern (tree), root label (root) or first level (cfg)."""
    if method == "tree":
        return table.pattern
    return (table.roots if method == "root" else distinct_rows(_first_levels(table.patterns))[1])[table.pattern]


def relative_frequency(counts: Array, group: Array) -> Array:
    """float64 [T]; zero throughout a group that has no counts."""
    totals = np.bincount(group, counts)[group]
    return np.divide(counts, totals, np.zeros(len(group)), where=totals > 0)
