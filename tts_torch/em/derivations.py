"""What a corpus's derivations give: template counts, pairs of patterns, and word links."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tts_kernels.jit import Array, jit, wide
from tts_kernels.layout import STEP_END, STEP_PARENT, STEP_START, STEP_TEMPLATE, VARIABLE, WORD, ViterbiSteps
from tts_kernels.ragged import Ragged, owners_of, splits_of
from tts_torch.templates.template_table import LINK_BITS, TemplateTable

_STEP, _SOURCE, _TARGET = range(3)  # The columns of a link that has been found.


class SyntacticAlignment(NamedTuple):
    table: TemplateTable  # what the derivations' template numbers refer to
    derivations: ViterbiSteps
    pseudo_counts: Array | float = 0.0  # [T], whole numbers from the lexical prior

    def counted(self) -> TemplateTable:
        """Only the templates that the derivations use or the prior vouches for, with their counts."""
        counts = np.bincount(self.derivations.steps[:, STEP_TEMPLATE], minlength=len(self.table)) + self.pseudo_counts
        return replace(self.table, count=counts.astype(np.float32)).take(np.flatnonzero(counts))


def pattern_pairs(derivations: ViterbiSteps, pattern: Array) -> tuple[Array, Array]:
    """The pattern above each step, or -1, and the step's own. `pattern` gives each template's."""
    below, parent = pattern[derivations.steps[:, STEP_TEMPLATE]], derivations.steps[:, STEP_PARENT]
    return np.where(parent < 0, -1, below[derivations.splits[owners_of(derivations.splits)] + parent]), below


@jit
def _links(steps: Array, splits: Array, patterns: Ragged, targets: Ragged, links: Ragged, words: Array) -> Array:
    """Find the links, as rows of step, source and target. Row i of each later argument belongs to step i."""
    width, start, following = words.astype(np.int64), np.zeros(len(steps), np.int64), np.ones(len(steps), np.int64)
    found, count = np.empty((len(links.values), 3), np.int64), 0
    for pair in range(len(splits) - 1):
        for step in range(splits[pair + 1] - 1, splits[pair], -1):
            width[splits[pair] + steps[step, STEP_PARENT]] += width[step]
            following[splits[pair] + steps[step, STEP_PARENT]] += following[step]
    for step in range(len(steps)):
        child, position = step + 1, wide(steps[step, STEP_START])
        child_of = np.empty(targets.splits[step + 1] - targets.splits[step], np.int64)
        target_at = [0 for _ in range(0)]
        for token in targets.values[targets.splits[step] : targets.splits[step + 1]]:
            target_at.append(position)
            position += 1
            if token < 0:
                child_of[-1 - token], position, child = child, steps[child, STEP_END], child + following[child]
        position, variable, source_at = start[step], 0, [0 for _ in range(0)]
        for token in patterns.values[patterns.splits[step] : patterns.splits[step + 1]]:
            if token & 3 == WORD:
                source_at.append(position)
                position += 1
            elif token & 3 == VARIABLE:
                start[child_of[variable]] = position
                position, variable = position + width[child_of[variable]], variable + 1
        for link in links.values[links.splits[step] : links.splits[step + 1]]:
            found[count, _STEP], found[count, _SOURCE] = step, source_at[link >> LINK_BITS]
            found[count, _TARGET] = target_at[link & ((1 << LINK_BITS) - 1)]
            count += 1
    return found


def word_links(derivations: ViterbiSteps, table: TemplateTable) -> Ragged:
    """Each pair's links, from those inside its templates, as a row of source, target, source, target..."""
    used = derivations.steps[:, STEP_TEMPLATE]
    rows = (
        table.patterns.take(table.pattern[used]),
        table.targets.take(table.target[used]),
        table.links.take(table.link[used]),
    )
    found = _links(derivations.steps, derivations.splits, *rows, table.pattern_words[table.pattern[used]])
    pair = owners_of(derivations.splits)[found[:, _STEP]]
    ordered = found[np.lexsort((found[:, _TARGET], found[:, _SOURCE], pair)), 1:].astype(np.int32)
    return Ragged(ordered.ravel(), 2 * splits_of(np.bincount(pair, minlength=len(derivations.splits) - 1)))
