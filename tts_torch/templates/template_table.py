"""The one table that holds templates of every kind."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tts_kernels.jit import Array
from tts_kernels.layout import CLOSE, OPEN, VARIABLE, WORD
from tts_kernels.packing import numbered
from tts_kernels.ragged import Ragged, RowSet, group_by
from tts_torch.runtime.vocabulary import Vocabulary
from tts_torch.trees.graph import PHRASE

LINK_BITS = 15  # A link is `index among the pattern's words << LINK_BITS | position in the target`.
POOLS = {"patterns": "pattern", "targets": "target", "links": "link"}  # each with the field that points into it


class Template(NamedTuple):
    """One row of a table, written out."""

    pattern: list[int]
    target: list[int]
    links: list[int]
    count: float  # type: ignore[assignment]


class TemplateRows(NamedTuple):
    """Several rows of a table, written out."""

    patterns: Ragged
    targets: Ragged
    links: Ragged
    count: Array  # type: ignore[assignment]


@dataclass(frozen=True, eq=False)
class TemplateTable:
    """Templates, each a pattern, a target and the links between their words. Each of those is stored once."""

    symbols: Vocabulary  # source labels and words
    words: Vocabulary  # target words
    patterns: Ragged  # of tokens, as tts_kernels.layout describes
    targets: Ragged  # of words, with -1 - k for the pattern's k-th variable
    links: Ragged
    pattern: Array  # int32 [T]
    target: Array  # int32 [T]
    link: Array  # int32 [T]
    count: Array  # float32 [T], 0 where it is unknown
    feature_names: tuple[str, ...]
    features: Array  # float32 [T, F]; float64 while EM works on a table from a file

    def __len__(self) -> int:
        return len(self.pattern)

    @property
    def pattern_count(self) -> int:
        return self.patterns.rows

    @cached_property
    def by_pattern(self) -> Ragged:
        """Each pattern's templates, in rising order."""
        order, splits = group_by(self.pattern, self.pattern_count)
        return Ragged(order.astype(np.int32), splits)

    @cached_property
    def ranks(self) -> Array:
        """Each pattern's number of variables: int32 [patterns]."""
        return self.patterns.count_where(self.patterns.values & 3 == VARIABLE)

    @cached_property
    def pattern_words(self) -> Array:
        """Each pattern's number of words: int32 [patterns]."""
        return self.patterns.count_where(self.patterns.values & 3 == WORD)

    @cached_property
    def roots(self) -> Array:
        """Each pattern's root label: int32 [patterns]."""
        return self.patterns.values[self.patterns.splits[:-1]] >> 2

    @cached_property
    def is_phrase(self) -> Array:
        """Whether each pattern is a bilingual phrase's: bool [patterns]."""
        return self.roots == self.symbols.find(PHRASE)

    @cached_property
    def longest_phrase(self) -> int:
        return int(self.patterns.lengths[self.is_phrase].max(initial=2)) - 2

    @cached_property
    def symbol_kinds(self) -> Array:
        """Whether each symbol is in some pattern as each kind of token: bool [symbols, 4]."""
        used = np.zeros(4 * len(self.symbols) + 4, np.bool_)
        used[self.patterns.values] = True
        return used.reshape(-1, 4)[:-1]

    def feature(self, name: str) -> Array:
        return self.features[:, self.feature_names.index(name)]

    def feature_rows(self, templates: Array) -> Array:
        """Some templates' features. Like the next three methods, it unpacks no more of a table than it returns."""
        return self.features[templates]

    def target_rows(self, templates: Array) -> tuple[Ragged, Array]:
        """The distinct targets of some templates, and each one's row among them: int32 [N]."""
        distinct, places = numbered(self.target[templates], len(templates))
        return self.targets.take(distinct), places

    def rows(self, templates: Array) -> TemplateRows:
        pools = (getattr(self, pool).take(getattr(self, field)[templates]) for pool, field in POOLS.items())
        return TemplateRows(**dict(zip(POOLS, pools)), count=self.count[templates])

    def template(self, index: int) -> Template:
        pattern, target = self.patterns.row(self.pattern[index]), self.targets.row(self.target[index])
        return Template(pattern, target, self.links.row(self.link[index]), float(self.count[index]))

    def take(self, templates: Array) -> "TemplateTable":
        """Keep some of the templates, without the patterns, targets and links that only others use."""
        pools = {}
        for pool, field in POOLS.items():
            ids, used = getattr(self, field)[templates], np.zeros(getattr(self, pool).rows, np.bool_)
            used[ids] = True
            pools[pool] = getattr(self, pool).take(np.flatnonzero(used))
            pools[field] = (np.cumsum(used, dtype=np.int32) - 1)[ids]
        return replace(self, count=self.count[templates], features=self.feature_rows(templates), **pools)

    def pattern_text(self, tokens: list[int]) -> str:
        """Write a pattern in Travatar's notation: `NP ( DT ( "the" ) x0:NN )`."""
        parts, variables = [], 0
        for token in tokens:
            kind = token & 3
            name = "" if kind == CLOSE else self.symbols[token >> 2]
            parts.append({WORD: f'"{name}"', VARIABLE: f"x{variables}:{name}", OPEN: f"{name} (", CLOSE: ")"}[kind])
            variables += kind == VARIABLE
        return " ".join(parts)

    def target_text(self, tokens: list[int]) -> str:
        return " ".join(f"x{-1 - token}" if token < 0 else f'"{self.words[token]}"' for token in tokens)

    def format(self, template: int) -> str:
        row = self.template(template)
        return f"{self.pattern_text(row.pattern)} ||| {self.target_text(row.target)}"


def concatenate(tables: Sequence[TemplateTable]) -> TemplateTable:
    """Join tables over the same vocabularies. A feature that a table lacks is zero in its templates."""
    pools = {}
    for pool, field in POOLS.items():
        known = RowSet()
        pools[field] = np.concatenate([known.add(getattr(table, pool))[getattr(table, field)] for table in tables])
        pools[pool] = known.ragged  # type: ignore[assignment]
    names = tuple(dict.fromkeys(name for table in tables for name in table.feature_names))
    features, start = np.zeros((sum(map(len, tables)), len(names)), np.float32), 0
    for table in tables:
        features[start : start + len(table), [names.index(name) for name in table.feature_names]] = table.features
        start += len(table)
    count = np.concatenate([table.count for table in tables])
    return replace(tables[0], count=count, feature_names=names, features=features, **pools)  # type: ignore[arg-type]
