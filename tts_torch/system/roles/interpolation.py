"""Refined templates, smoothed by the syntactic templates that they refine (section 3.2 of the roles paper).

The papers' L1 analysis and their reordering table show how far the two kinds differ.
"""

from collections import Counter, defaultdict
from dataclasses import replace

import numpy as np

from tts_kernels.jit import Array
from tts_kernels.layout import OPEN, VARIABLE
from tts_kernels.ragged import Ragged, RowSet, distinct_rows, group_by, owners_of, select_rows
from tts_torch.templates.features import groups, relative_frequency
from tts_torch.templates.template_table import TemplateTable, concatenate
from tts_torch.trees.tree import ROLE_MARK

L1_BOUNDS = (0.1, 0.2, 0.5, 0.8, 0.9, 1.0)


def syntactic_counts(refined: TemplateTable) -> tuple[TemplateTable, Array, Array]:
    """Remove a counted table's roles. Also returns what each refined pattern and template became."""
    symbols, tokens = refined.symbols, refined.patterns.values
    labels = np.flatnonzero(refined.symbol_kinds[:, [OPEN, VARIABLE]].any(axis=1))
    plain = np.arange(len(symbols), dtype=np.int32)
    plain[labels] = [symbols.add(symbols[label].split(ROLE_MARK)[0]) for label in labels.tolist()]
    is_label = np.isin(tokens & 3, [OPEN, VARIABLE])
    patterns, pattern = distinct_rows(
        Ragged(np.where(is_label, plain[tokens >> 2] * 4 + (tokens & 3), tokens), refined.patterns.splits)
    )
    keys = pattern[refined.pattern].astype(np.int64) << 32 | refined.target
    _, first, template = np.unique(keys, return_index=True, return_inverse=True)
    table = replace(
        refined,
        patterns=patterns,
        pattern=pattern[refined.pattern[first]],
        target=refined.target[first],
        link=refined.link[first],
        count=np.bincount(template, refined.count).astype(np.float32),
        features=refined.features[first],
    )
    return table, pattern, template


def with_refined(
    syntactic: TemplateTable, refined: TemplateTable, origins: tuple[Array, Array], normalize: str
) -> tuple[TemplateTable, Array]:
    """Add to the syntactic table, for each pattern with a role, a copy of its syntactic pattern's templates.

    Also returns each template's refined and syntactic probability: float32 [T, 2].
    """
    pattern_origin, template_origin = origins
    known = RowSet()
    known.add(syntactic.patterns)
    with_role = np.flatnonzero(known.add(refined.patterns) >= syntactic.patterns.rows)
    order, splits = group_by(syntactic.pattern, syntactic.patterns.rows)
    positions, copy_splits = select_rows(splits, pattern_origin[with_role])
    source, pattern = order[positions], with_role[owners_of(copy_splits)]
    copies = replace(
        syntactic,
        patterns=refined.patterns,
        pattern=pattern.astype(np.int32),
        target=syntactic.target[source],
        link=syntactic.link[source],
        count=np.zeros(len(source), np.float32),
        features=syntactic.features[source],
    )
    seen = np.flatnonzero(np.isin(refined.pattern, with_role))
    rows = np.searchsorted(pattern << 32 | source, refined.pattern[seen].astype(np.int64) << 32 | template_origin[seen])
    np.add.at(copies.count, rows, refined.count[seen])
    specific = np.bincount(rows, relative_frequency(refined.count, groups(refined, normalize))[seen], len(source))
    general = np.exp(syntactic.feature("direct"))
    probabilities = np.stack([np.append(general, specific), np.append(general, general[source])], axis=1)
    return concatenate([syntactic, copies.take(np.arange(len(copies)))]), probabilities.astype(np.float32)


def interpolated(table: TemplateTable, probabilities: Array, theta: float) -> Array:
    """The table's features with `direct` as the log of (theta refined + syntactic) / (1 + theta)."""
    features = table.features.copy()
    mixed = (theta * probabilities[:, 0].astype(np.float64) + probabilities[:, 1]) / (1 + theta)
    features[:, table.feature_names.index("direct")] = np.log(np.maximum(mixed, 1e-40))
    return features


def _has_role(table: TemplateTable) -> np.ndarray:
    """Whether each pattern has a label with a role: bool [patterns]."""
    marked = np.array([ROLE_MARK in symbol for symbol in table.symbols.strings])
    tokens = table.patterns.values
    return (
        np.bincount(owners_of(table.patterns.splits), np.isin(tokens & 3, [OPEN, VARIABLE]) & marked[tokens >> 2]) > 0
    )


def l1_distances(table: TemplateTable, probabilities: np.ndarray) -> np.ndarray:
    """Measure half the L1 distance of each refined pattern's targets from its syntactic pattern's."""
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
    """Count, by the NP's role, how often a one-level template for S with an NP and then a VP swaps the two."""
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
