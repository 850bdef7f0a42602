"""What a template leaves out: the source words for which its target has no translation.

Links alone do not show that. An aligner often ties a word to a particle, or misses a translation that is there.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from tts_kernels.hashing import cuckoo_table, find
from tts_kernels.jit import Array, jit
from tts_kernels.layout import WORD
from tts_kernels.ragged import Ragged, owners_of
from tts_torch.templates.template_table import LINK_BITS, TemplateTable
from tts_torch.trees.tree import unescape

_LEAST_SHARE = 0.05  # of either word's links, that a real translation has
_PARTICLE_SHARE = 0.3  # A target word that has no link this often means little by itself.
_SHARE_OF_A_PARTICLE = 0.02  # It translates a source word that has this share of its links,
_SHARE_TO_A_PARTICLE, _LEAST_LINKS = 0.15, 3  # or that gives it this share of its own, and so many.
# But no particle translates a word that gives this share of its links to one that is no particle, unless the word is
# as common as a preposition.
_SHARE_OF_A_USUAL, _COMMON_SHARE = 0.15, 0.005
_CONTENT_SHARE = 0.25  # A word that is left untranslated less often is a content word,
_SHARE_OF_GRAMMAR = 0.1  # unless it is that common and has this share of its links to particles.
_DOUBT, _WORDS_FOR_A_DOUBT = 4.0, 1000  # A word is taken to have this many more uses, all translated; fewer in a toy.
_LEAST_RATE = 0.02
_SAMPLE, _LEAST_COUNT = 30_000, 0.1  # templates, and the weight of one whose count is unknown


class Omissions(NamedTuple):
    """Which words translate which, and what it costs to leave each source word out."""

    translations: Array  # int64 [N], a Lexicon's keys, sorted
    price: Array  # float32 [symbols], minus the log of how often the word is left untranslated
    is_content: Array  # bool [symbols]

    def saved(self) -> "Omissions":
        return self

    @staticmethod
    def opened(arrays: Mapping[str, Array]) -> "Omissions":
        return Omissions(*(arrays[name] for name in Omissions._fields))

    def is_content_word(self, symbol: int) -> bool:
        return 0 <= symbol < len(self.is_content) and bool(self.is_content[symbol])

    def translations_of(self, symbol: int) -> list[int]:
        start, end = np.searchsorted(self.translations, [symbol + 1 << 32, symbol + 2 << 32])
        return ((self.translations[start:end] & 0xFFFFFFFF) - 1).tolist()


def estimate_omissions(pairs: Array, counts: Array, symbols: Sequence[str]) -> Omissions:
    """Estimate from a Lexicon's sorted keys, int64 [N], and from how often an alignment has each: float64 [N]."""
    source, target = pairs >> 32, pairs & 0xFFFFFFFF
    uses, target_uses = np.bincount(source, counts, len(symbols) + 1), np.bincount(target, counts)
    is_particle = np.bincount(target, counts * (source == 0)) >= _PARTICLE_SHARE * target_uses
    forward, backward = counts / uses[source], counts / target_uses[target]
    is_real = (source > 0) & (target > 0) & (np.maximum(forward, backward) >= _LEAST_SHARE)
    is_meaning = (backward >= _SHARE_OF_A_PARTICLE) | ((forward >= _SHARE_TO_A_PARTICLE) & (counts >= _LEAST_LINKS))
    has_usual = np.bincount(source, is_real & ~is_particle[target] & (forward >= _SHARE_OF_A_USUAL)) > 0
    is_common = uses >= _COMMON_SHARE * uses[1:].sum()
    is_meaning &= ~has_usual[source] | is_common[source]
    keys = pairs[is_real & (~is_particle[target] | is_meaning)]

    doubt = min(_DOUBT, uses[1:].sum() / _WORDS_FOR_A_DOUBT)
    rate = (np.bincount(source, counts * (target == 0), len(uses)) / (uses + doubt))[1:].clip(min=_LEAST_RATE)
    is_word, seen = np.ones(len(symbols), np.bool_), np.flatnonzero(uses[1:])
    is_word[seen] = [any(map(str.isalnum, unescape(symbols[symbol]))) for symbol in seen.tolist()]
    to_particles = np.bincount(source, counts * (is_particle[target] & (target > 0)), len(uses))
    is_grammar = (is_common & (to_particles >= _SHARE_OF_GRAMMAR * uses))[1:]
    return Omissions(keys, -np.log(rate).astype(np.float32), is_word & ~is_grammar & (rate < _CONTENT_SHARE))


def omissions_in(table: TemplateTable) -> Omissions:
    """Estimate from the links of an even sample of a table, for a model whose corpus is gone."""
    patterns, targets, links, counts = table.rows(np.arange(0, len(table), len(table) // _SAMPLE + 1))
    sources, owners = patterns.where(patterns.values & 3 == WORD), owners_of(links.splits)
    source, target = (sources.values >> 2).astype(np.int64) + 1 << 32, targets.values.astype(np.int64).clip(min=-1) + 1
    i = sources.splits[owners] + (links.values >> LINK_BITS)
    j = targets.splits[owners] + (links.values & ((1 << LINK_BITS) - 1))
    keys = np.concatenate([source[i] | target[j], np.delete(source, i), np.delete(target, j)])
    owners = np.concatenate([owners, np.delete(owners_of(sources.splits), i), np.delete(owners_of(targets.splits), j)])
    pairs, place = np.unique(keys[keys > 0], return_inverse=True)  # A variable's key is 0.
    return estimate_omissions(pairs, np.bincount(place, counts.clip(min=_LEAST_COUNT)[owners[keys > 0]]), table.symbols.strings)


_PRICE, _LEFT_OUT, _TRANSLATED = range(3)  # the price of what a template leaves out, and counts of its content words


@jit
def _tally(omissions: Omissions, sources: Ragged, targets: Ragged, pattern: Array, target: Array) -> Array:
    """Tally each template: float32 [T, 3]. Here `omissions.translations` is a cuckoo table."""
    found = np.zeros((len(pattern), 3), np.float32)
    for template in range(len(pattern)):
        for place in range(sources.splits[pattern[template]], sources.splits[pattern[template] + 1]):
            word, is_translated = sources.values[place] >> 2, False
            for at in range(targets.splits[target[template]], targets.splits[target[template] + 1]):
                if targets.values[at] >= 0 and not is_translated:
                    is_translated = find(omissions.translations, word + 1 << 32 | targets.values[at] + 1) >= 0
            found[template, _PRICE] += 0.0 if is_translated else omissions.price[word]
            found[template, _TRANSLATED if is_translated else _LEFT_OUT] += omissions.is_content[word]
    return found


def _tallied(table: TemplateTable, omissions: Omissions) -> Array:
    sources = table.patterns.where(table.patterns.values & 3 == WORD)
    hashed = cuckoo_table(omissions.translations, np.zeros(len(omissions.translations), np.int8))[0]
    return _tally(omissions._replace(translations=hashed), sources, table.targets, table.pattern, table.target)


def omission_prices(table: TemplateTable, omissions: Omissions) -> Array:
    """The summed price of the words that each template leaves out: float32 [T]."""
    return _tallied(table, omissions)[:, _PRICE]


def keeps_content(table: TemplateTable, omissions: Omissions, occurrences: Array) -> Array:
    """Tell whether each template translates all its content words, or else is an idiom: bool [T].

    An idiom, such as `take place`, translates one of them and was seen more than once. A given phrase always passes.
    """
    found = _tallied(table, omissions)
    return (found[:, _LEFT_OUT] == 0) | ((found[:, _TRANSLATED] > 0) & (occurrences > 1)) | (table.count == 0)
