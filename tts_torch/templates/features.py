"""The features of counted templates, and the groups within which their probabilities sum to one. Logs are natural."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tts_kernels.jit import Array, jit
from tts_kernels.layout import CLOSE, OPEN, VARIABLE, WORD
from tts_kernels.ragged import Ragged, distinct_rows, owners_of
from tts_torch.templates.lexical import Lexicon, lexical_weights
from tts_torch.templates.omission import Omissions, omission_prices
from tts_torch.templates.template_table import LINK_BITS, TemplateTable

_DISCOUNT = 0.8
_GIVEN_AS = dict.fromkeys(["tree", "root", "cfg", "smooth", "string"], "direct")
_GIVEN_AS |= dict.fromkeys(["smooth_inverse", "string_inverse"], "inverse")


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
    """Each count's share of its group: float64 [T]. It is zero throughout a group that has no counts."""
    totals = np.bincount(group, counts)[group]
    return np.divide(counts, totals, np.zeros(len(group)), where=totals > 0)


def _target_words(table: TemplateTable) -> Array:
    return table.targets.lengths[table.target] - table.ranks[table.pattern]


def _linked(table: TemplateTable, ends: Array) -> Array:
    """How many distinct words each template's links reach, given one end of every link."""
    distinct = np.unique(owners_of(table.links.splits).astype(np.int64) << LINK_BITS | ends)
    return np.bincount(distinct >> LINK_BITS, minlength=table.links.rows)[table.link]


def inserted_words(table: TemplateTable) -> Array:
    """How many of each template's target words have no link."""
    return _target_words(table) - _linked(table, table.links.values & ((1 << LINK_BITS) - 1))


class WordModels(NamedTuple):
    """What a corpus's links say of single words."""

    lexicon: Lexicon
    omissions: Omissions


class _Features:
    """Computes a table's features. Each public method is the feature of that name: an array [T]."""

    def __init__(self, table: TemplateTable, normalize: str, words: WordModels | None, anonymous: bool = False) -> None:
        self._table, self._normalize, self._words, self._anonymous = table, normalize, words, anonymous

    @cached_property
    def _lexical(self) -> Array:
        assert self._words is not None  # Phrases from a file bring their own.
        return lexical_weights(self._table, self._words.lexicon)

    @cached_property
    def _occurrences(self) -> Array:
        return np.rint(self._table.count / self.agreement()) if self._table.count.any() else self._table.count

    def _normalized(self, method: str) -> Array:
        return np.log(relative_frequency(self._table.count, groups(self._table, method)))

    @cached_property
    def _strings(self) -> Array:
        """Each template's source side as a string of words and gaps, with no labels or structure: int32 [T]."""
        tokens = self._table.patterns.values
        leaves = Ragged(np.where(tokens & 3 == WORD, tokens, VARIABLE), self._table.patterns.splits)
        return distinct_rows(leaves.where(tokens & 3 <= VARIABLE))[1][self._table.pattern]

    def _kneser_ney(self, given: Array, predicted: Array) -> Array:
        """The smoothed log probability of one side given the other. Templates that share both are pooled."""
        pairs, pair = distinct_rows(Ragged.of_columns(given, predicted))
        given, predicted = pairs.values.reshape(-1, 2).T
        count, taken = np.bincount(pair, self._table.count), np.zeros(pairs.rows)
        np.maximum.at(taken, pair, _DISCOUNT * self.agreement().astype(np.float64))
        spare, total = np.bincount(given, taken)[given], np.bincount(given, count)[given]
        return np.log((count - taken + spare * np.bincount(predicted)[predicted] / len(count)) / total)[pair]

    def string(self) -> Array:
        return self._kneser_ney(self._strings, self._table.target)

    def string_inverse(self) -> Array:
        return self._kneser_ney(self._table.target, self._strings)

    def direct(self) -> Array:
        return self._normalized(self._normalize)

    def tree(self) -> Array:
        return self._normalized("tree")

    def root(self) -> Array:
        return self._normalized("root")

    def cfg(self) -> Array:
        return self._normalized("cfg")

    def inverse(self) -> Array:
        targets, target = self._table.targets, self._table.target
        if self._anonymous:
            target = distinct_rows(targets._replace(values=np.maximum(targets.values, -1)))[1][target]
        return np.log(relative_frequency(self._table.count, target))

    def smooth(self) -> Array:
        return self._kneser_ney(self._table.pattern, self._table.target)

    def smooth_inverse(self) -> Array:
        return self._kneser_ney(self._table.target, self._table.pattern)

    def lex(self) -> Array:
        return self._lexical[:, 0]

    def lex_inverse(self) -> Array:
        return self._lexical[:, 1]

    def words(self) -> Array:
        return _target_words(self._table)

    def templates(self) -> Array:
        return np.ones(len(self._table))

    def length_penalty(self) -> Array:
        return self.words() - self._table.pattern_words[self._table.pattern]

    def phrase(self) -> Array:
        return self._table.is_phrase[self._table.pattern]

    def singleton(self) -> Array:
        return self._occurrences == 1

    def doubleton(self) -> Array:
        return self._occurrences == 2

    def agreement(self) -> Array:
        known = "agreement" in self._table.feature_names
        return self._table.feature("agreement") if known else np.ones(len(self._table))

    def deleted(self) -> Array:
        table = self._table
        return table.pattern_words[table.pattern] - _linked(table, table.links.values >> LINK_BITS)

    def omitted(self) -> Array:
        assert self._words is not None
        return omission_prices(self._table, self._words.omissions)

    def inserted(self) -> Array:
        return inserted_words(self._table)

    def reordered(self) -> Array:
        variables = self._table.targets.where(self._table.targets.values < 0)
        owner = owners_of(variables.splits)
        swaps = (np.diff(variables.values) > 0) & (np.diff(owner) == 0)
        return np.bincount(owner[1:][swaps], minlength=variables.rows)[self._table.target]


def with_features(
    table: TemplateTable, names: Sequence[str], *, normalize: str, words: WordModels, anonymous: bool = False
) -> TemplateTable:
    """Compute the features `names`.

    With `anonymous`, `inverse` takes all of a target's variables for one symbol, as Liu et al. (2006) do.
    """
    source, features = _Features(table, normalize, words, anonymous), np.empty((len(table), len(names)), np.float32)
    for column, name in enumerate(names):
        features[:, column] = getattr(source, name)()
    return replace(table, feature_names=tuple(names), features=features)


def with_phrase_features(table: TemplateTable, names: Sequence[str]) -> TemplateTable:
    """Give the features `names` to phrases that came with probabilities in place of counts."""
    source, features = _Features(table, "tree", None), np.zeros((len(table), len(names)), np.float32)
    for column, name in enumerate(names):
        given = _GIVEN_AS.get(name, name)
        if given in table.feature_names:
            features[:, column] = table.feature(given)
        elif name in ("words", "templates", "length_penalty", "phrase", "agreement"):
            features[:, column] = getattr(source, name)()
    return replace(table, feature_names=tuple(names), features=features)


def commonest(table: TemplateTable, per_pattern: int) -> Array:
    """Whether each template is among its pattern's most frequent: bool [T]. Earlier ones win ties."""
    order, kept = np.lexsort((-table.count, table.pattern)), np.empty(len(table), np.bool_)
    kept[order] = np.arange(len(table)) - np.searchsorted(table.pattern[order], table.pattern[order]) < per_pattern
    return kept
