"""What EM starts from: counted templates, and extra ones that reach beyond the word links (Liu and Gildea, 2008)."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from tts_kernels.jit import Array
from tts_torch.em.extras import Extras, lexical_scores
from tts_torch.templates.features import groups, relative_frequency
from tts_torch.templates.template_table import TemplateTable
from tts_torch.trees.tree import Tree

EXTRA_WEIGHT = 1e-6
_REORDERING_WEIGHT = 1e-8  # under the lexical prior, which makes the other extra templates far lighter too


class Start(NamedTuple):
    table: TemplateTable
    weights: Array  # float64 [T], which EM normalises first
    prior: Array | None = None  # float64 [T], a fixed factor on every weight that an M-step gives
    lexical: Array | None = None  # float64 [T], how well a word's template translates it, extra or not; else 0
    # That of the screening, if there was one. The weights are then normalised already, with the templates it dropped.
    threshold: float = 0.0

    @staticmethod
    def counted(table: TemplateTable, normalize: str) -> "Start":
        return Start(table, relative_frequency(table.count, groups(table, normalize)))


def followed_by(start: Start, extras: Extras, keys: Array) -> Start:
    """The same templates and weights, and then the extra ones with these keys."""
    table, known = extras.appended(keys), len(start.table)
    if extras.prior.is_flat:
        return Start(table, np.append(start.weights, np.full(len(keys), EXTRA_WEIGHT)))
    scores, is_translation = lexical_scores(table, extras.prior.affinities), (table.ranks == 0)[table.pattern]
    is_translation[:known] = False
    weights = np.where(is_translation, EXTRA_WEIGHT * scores, _REORDERING_WEIGHT)
    weights[:known] = start.weights
    factors = np.where(is_translation, scores, 1.0)
    if start.prior is not None:  # Earlier extra templates keep what their own pairs gave them.
        factors[:known], scores[:known] = start.prior, start.lexical
    return Start(table, weights, factors, scores)


def with_extras(start: Start, pairs: Iterable[tuple[Tree, Sequence[str]]], binarize: str, prior: str) -> Start:
    """The same templates and weights, and then all the extra ones under the prior `flat` or `lexical`."""
    extras = Extras(start.table, pairs, binarize, prior)
    keys = np.append(extras.reorderings, extras.translations(least=0.0)[0])
    keys.sort()
    return followed_by(start, extras, keys)
