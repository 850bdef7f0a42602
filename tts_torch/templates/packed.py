"""A template table and its automaton as a model's file holds them. Translating unpacks only the rows that it uses."""

from functools import cached_property, lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from tts_kernels.jit import Array
from tts_kernels.layout import Automaton
from tts_kernels.packing import Packed, PackedRagged, numbered, pack, pack_ragged
from tts_kernels.ragged import Ragged
from tts_torch.templates.automaton import Transitions, spell_patterns
from tts_torch.templates.table import Template, TemplateTable
from tts_torch.vocabulary import Vocabulary

_RECENT = 1 << 14  # templates that are kept unpacked for tracing derivations


class TableArrays(NamedTuple):
    """The patterns are left out, since the automaton's transitions spell them."""

    pattern: Packed
    target: Packed
    link: Packed
    count: Packed  # type: ignore[assignment]
    features: Packed
    targets: PackedRagged
    links: PackedRagged
    by_pattern: PackedRagged
    is_phrase: Array
    symbol_kinds: Array
    longest_phrase: int
    transitions: Packed
    final: Packed
    automaton: Automaton


def table_arrays(table: TemplateTable, transitions: Transitions) -> TableArrays:
    if isinstance(table, PackedTable):
        return table.arrays
    return TableArrays(
        **{name: pack(getattr(table, name)) for name in ("pattern", "target", "link", "count", "features")},
        targets=pack_ragged(table.targets),
        links=pack_ragged(table.links),
        by_pattern=pack_ragged(table.by_pattern),
        is_phrase=table.is_phrase,
        symbol_kinds=table.symbol_kinds,
        longest_phrase=table.longest_phrase,
        transitions=pack(transitions.keys),
        final=pack(transitions.final),
        automaton=transitions.automaton,
    )


class PackedTransitions(Transitions):
    def __init__(self, arrays: TableArrays) -> None:
        self._arrays, self.automaton, self.rank = arrays, arrays.automaton, arrays.automaton.rank

    @cached_property
    def keys(self) -> Array:  # type: ignore[override]
        return self._arrays.transitions.unpacked()

    @cached_property
    def final(self) -> Array:  # type: ignore[override]
        return self._arrays.final.unpacked()


def _unpacked_on_use(name: str) -> Any:
    return cached_property(lambda table: getattr(table.arrays, name).unpacked())


class PackedTable(TemplateTable):
    """Reading one of the table's arrays unpacks the whole of it, once."""

    arrays: TableArrays
    pattern = _unpacked_on_use("pattern")
    target = _unpacked_on_use("target")
    link = _unpacked_on_use("link")
    count = _unpacked_on_use("count")
    features = _unpacked_on_use("features")
    targets = _unpacked_on_use("targets")
    links = _unpacked_on_use("links")

    def __new__(cls, **fields: Any) -> Any:
        """`dataclasses.replace` comes here, and what it makes is a plain table."""
        return TemplateTable(**fields)

    @staticmethod
    def of(
        symbols: Vocabulary, words: Vocabulary, feature_names: tuple[str, ...], arrays: TableArrays
    ) -> "PackedTable":
        table = object.__new__(PackedTable)
        known = {name: getattr(arrays, name) for name in ("by_pattern", "is_phrase", "symbol_kinds", "longest_phrase")}
        vars(table).update(known, symbols=symbols, words=words, feature_names=feature_names, arrays=arrays)
        vars(table)["template"] = lru_cache(_RECENT)(partial(_template, arrays))
        return table

    def __len__(self) -> int:
        return self.arrays.pattern.rows

    @property
    def pattern_count(self) -> int:
        return self.arrays.final.rows

    @cached_property
    def patterns(self) -> Ragged:
        return spell_patterns(self.arrays.transitions, self.arrays.final.unpacked())

    def feature_rows(self, templates: Array) -> Array:
        return self.arrays.features.take(templates)

    def target_rows(self, templates: Array) -> tuple[Ragged, Array]:
        distinct, places = numbered(self.arrays.target.take(templates), len(templates))
        return self.arrays.targets.take(distinct), places


def _template(arrays: TableArrays, template: int) -> Template:
    row = np.array([template])
    pattern = spell_patterns(arrays.transitions, arrays.final.take(arrays.pattern.take(row))).values.tolist()
    target, links = arrays.targets.row(arrays.target.take(row).item()), arrays.links.row(arrays.link.take(row).item())
    return Template(pattern, target, links, arrays.count.take(row).item())
