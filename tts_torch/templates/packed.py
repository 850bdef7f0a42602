"""A template table and its automaton as a model's file holds them. Translating unpacks only the rows that it uses."""

from collections.abc import Mapping
from functools import cached_property, lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from tts_kernels.jit import Array, grown, inline, jit, wide
from tts_kernels.layout import CLOSE, Automaton
from tts_kernels.packing import Packed, PackedRagged, numbered, pack, pack_ragged, read_field
from tts_kernels.ragged import Ragged
from tts_torch.formats.folders.folder import pack_strings, unpack_strings
from tts_torch.formats.folders.records import part_of, record_of, vocabulary_of
from tts_torch.templates.automaton import Transitions
from tts_torch.templates.template_table import POOLS, Template, TemplateRows, TemplateTable

_COLUMNS = ("pattern", "target", "link", "count", "features")
_RECENT = 1 << 14  # templates that are kept unpacked for tracing derivations


class TableArrays(NamedTuple):
    """A table as a model's file holds it. The patterns are left out, since the automaton's transitions hold them."""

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


def _table_arrays(table: TemplateTable, transitions: Transitions) -> TableArrays:
    if isinstance(table, PackedTable):
        return table.arrays
    return TableArrays(
        **{name: pack(getattr(table, name)) for name in _COLUMNS},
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
    """A saved table. Reading one of its arrays unpacks the whole of that array, once."""

    arrays: TableArrays
    pattern = _unpacked_on_use("pattern")
    target = _unpacked_on_use("target")
    link = _unpacked_on_use("link")
    count = _unpacked_on_use("count")
    features = _unpacked_on_use("features")
    targets = _unpacked_on_use("targets")
    links = _unpacked_on_use("links")

    def __new__(cls, **fields: Any) -> Any:
        """Make a plain table, for `dataclasses.replace`."""
        return TemplateTable(**fields)

    @staticmethod
    def of(arrays: TableArrays, **strings: Any) -> "PackedTable":
        table = object.__new__(PackedTable)
        known = {name: getattr(arrays, name) for name in ("by_pattern", "is_phrase", "symbol_kinds", "longest_phrase")}
        vars(table).update(known, **strings, arrays=arrays)
        vars(table)["template"] = lru_cache(_RECENT)(partial(_template, arrays))
        return table

    def __len__(self) -> int:
        return self.arrays.pattern.rows

    @property
    def pattern_count(self) -> int:
        return self.arrays.final.rows

    @cached_property
    def patterns(self) -> Ragged:
        return _unfold_patterns(self.arrays.transitions, self.arrays.final.unpacked())

    def feature_rows(self, templates: Array) -> Array:
        return self.arrays.features.take(templates)

    def target_rows(self, templates: Array) -> tuple[Ragged, Array]:
        distinct, places = numbered(self.arrays.target.take(templates), len(templates))
        return self.arrays.targets.take(distinct), places

    def rows(self, templates: Array) -> TemplateRows:
        arrays = self.arrays
        return TemplateRows(
            _unfold_patterns(arrays.transitions, arrays.final.take(arrays.pattern.take(templates))),
            arrays.targets.take(arrays.target.take(templates)),
            arrays.links.take(arrays.link.take(templates)),
            arrays.count.take(templates),
        )


def saved_templates(table: TemplateTable, transitions: Transitions) -> dict[str, Any]:
    strings = {"symbols": table.symbols.strings, "words": table.words.strings, "feature_names": table.feature_names}
    return {"table": _table_arrays(table, transitions)} | {name: pack_strings(strings[name]) for name in strings}


def opened_templates(arrays: Mapping[str, Array]) -> tuple[TemplateTable, Transitions]:
    fields: dict[str, Any] = {name: vocabulary_of(arrays[name]) for name in ("symbols", "words")}
    fields["feature_names"] = tuple(unpack_strings(arrays["feature_names"]))
    if packed := part_of(arrays, "table"):
        table = record_of(TableArrays, packed)
        return PackedTable.of(table, **fields), PackedTransitions(table)
    # Format 1 packs nothing.
    fields |= {name: arrays[name] for name in _COLUMNS}
    fields |= {pool: Ragged(**part_of(arrays, pool)) for pool in POOLS}
    keys, final, rank = (arrays[f"automaton.{name}"] for name in ("keys", "final", "rank"))
    return TemplateTable(**fields), Transitions(keys, final, rank.item())


@inline
def _number(packed: Packed, row: int, field: int) -> int:
    return read_field(packed.bits, packed.fields, packed.shared, row, field)


@jit
def _unfold_patterns(keys: Packed, final: Array) -> Ragged:
    """The patterns that end in these states. One transition leads into each state, so they are read backwards."""
    tokens, splits, size = np.empty(64, np.int32), np.zeros(len(final) + 1, np.int64), 0
    waiting = np.empty(16, np.int64)  # The states to go on from, when a nested fragment is done.
    for pattern in range(len(final)):
        state, depth, token = wide(final[pattern]), 0, wide(CLOSE)
        while True:
            if size == len(tokens) or depth == len(waiting):
                tokens, waiting = grown(tokens, size + 1), grown(waiting, depth + 1)
            tokens[size] = token
            size += 1
            if state == 0 and depth == 0:
                break
            if state == 0:
                depth -= 1
                state = waiting[depth]
            token, state = _number(keys, state - 1, 0), _number(keys, state - 1, 1)
            if token & 3 == CLOSE:
                waiting[depth] = state
                state, depth, token = token >> 2, depth + 1, CLOSE
        for offset in range((size - splits[pattern]) // 2):
            left, right = splits[pattern] + offset, size - 1 - offset
            tokens[left], tokens[right] = tokens[right], tokens[left]
        splits[pattern + 1] = size
    return Ragged(tokens[:size], splits)


@jit
def _row(ragged: PackedRagged, row: int) -> Array:
    start = _number(ragged.splits, row, 0)
    values = np.empty(_number(ragged.splits, row + 1, 0) - start, np.int32)
    for offset in range(len(values)):
        values[offset] = _number(ragged.values, start + offset, 0)
    return values


@jit
def _unfold_template(
    ids: tuple[Packed, Packed, Packed],
    keys: Packed,
    final: Packed,
    targets: PackedRagged,
    links: PackedRagged,
    row: int,
) -> tuple[Array, Array, Array]:
    """Unpack a template's pattern, target and links in one call, as a call costs more than the work that it does."""
    pattern, target, link = _number(ids[0], row, 0), _number(ids[1], row, 0), _number(ids[2], row, 0)
    tokens = _unfold_patterns(keys, np.full(1, _number(final, pattern, 0), np.int32)).values
    return tokens, _row(targets, target), _row(links, link)


def _template(arrays: TableArrays, row: int) -> Template:
    if not 0 <= row < arrays.pattern.rows:
        raise IndexError(f"there is no template {row}")
    ids = arrays.pattern, arrays.target, arrays.link
    pattern, target, links = _unfold_template(ids, arrays.transitions, arrays.final, arrays.targets, arrays.links, row)
    return Template(pattern.tolist(), target.tolist(), links.tolist(), arrays.count.take(np.array([row])).item())
