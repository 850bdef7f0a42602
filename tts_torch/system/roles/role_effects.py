"""How much roles change a table's templates: the papers' L1 analysis, and their reordering table."""

from collections import Counter, defaultdict

import numpy as np

from tts_kernels.layout import OPEN, VARIABLE
from tts_kernels.ragged import owners_of
from tts_torch.templates.template_table import TemplateTable
from tts_torch.trees.tree import ROLE_MARK

L1_BOUNDS = (0.1, 0.2, 0.5, 0.8, 0.9, 1.0)


def _has_role(table: TemplateTable) -> np.ndarray:
    """bool [patterns]"""
    marked = np.array([ROLE_MARK in symbol for symbol in table.symbols.strings])
    tokens = table.patterns.values
    return (
        np.bincount(owners_of(table.patterns.splits), np.isin(tokens & 3, [OPEN, VARIABLE]) & marked[tokens >> 2]) > 0
    )


def l1_distances(table: TemplateTable, probabilities: np.ndarray) -> np.ndarray:
    """For each refined pattern, half the L1 distance of its targets from its syntactic pattern's."""
    refined, syntactic = (
        column / np.maximum(np.bincount(table.pattern, column), 1e-300)[table.pattern] for column in probabilities.T
    )
    return np.bincount(table.pattern, np.abs(refined - syntactic))[_has_role(table)] / 2


def l1_shares(distances: np.ndarray) -> dict[str, float]:
    """The percentage of patterns in each band of distance."""
    counts = np.bincount(np.searchsorted(L1_BOUNDS, distances.round(6)), minlength=len(L1_BOUNDS))
    names = (f"{low:g}-{high:g}" for low, high in zip((0, *L1_BOUNDS), L1_BOUNDS))
    return {name: 100 * count / max(len(distances), 1) for name, count in zip(names, counts.tolist())}


def subject_orders(table: TemplateTable) -> dict[str, dict[str, float]]:
    """By the role of the NP: how often a one-level template for S with an NP and then a VP swaps the two."""
    counts: dict[str, Counter[bool]] = defaultdict(Counter)
    one_level = table.patterns.lengths == table.ranks + 2
    for template in np.flatnonzero((one_level & _has_role(table))[table.pattern] & (table.count > 0)).tolist():
        root, *children = (
            table.symbols[token >> 2].partition(ROLE_MARK) for token in table.patterns.row(table.pattern[template])[:-1]
        )
        labels = [label for label, _, _ in children]
        if root[0] == "S" and labels[:2] == ["NP", "VP"] and children[0][2]:
            target = table.targets.row(table.target[template])
            counts[children[0][2]][target.index(-1) > target.index(-2)] += int(table.count[template])
    ranked = sorted(counts.items(), key=lambda entry: -entry[1].total())
    return {
        role: {"count": seen.total(), "NP VP": seen[False] / seen.total(), "VP NP": seen[True] / seen.total()}
        for role, seen in ranked
        if seen.total()
    }
