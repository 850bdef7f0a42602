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
_SHARE_TO_A_PARTICLE, _LEAST_LINKS = 0.15, 3  # or that gives it this share of its uses, and so many,
_SHARE_OF_A_USUAL = 0.15  # unless the word is not common, and gives this share to a target word that is no particle.
_COMMON, _FREQUENT = 0.005, 0.002  # shares of a corpus's words: a preposition's, and an auxiliary's
_LIGHT, _LEAST_LIGHT = 0.01, 10  # A target word is light if it has this share, or is a particle with so many uses.
_LEAST_CORPUS = 20_000  # words. Shares are of at least so many, as in a toy every word would be common.
_SELDOM, _SHARE_OF_GRAMMAR = 0.25, 0.1  # of a word's uses: those with no link, and those linked to light words
_SHARE_OF_A_PARTNER = 0.2  # of a target word's uses, that tie it to one source word
_USUAL, _USUAL_IF_FREQUENT = 0.3, 0.5  # of a source word's uses, that go to such partners
_DOUBT, _WORDS_FOR_A_DOUBT = 4.0, 1000  # A word is taken to have this many more uses, all translated; fewer in a toy.
_LEAST_RATE = 0.02
_SAMPLE, _LEAST_COUNT = 30_000, 0.1  # templates, and the weight of one whose count is unknown


class Omissions(NamedTuple):
    """Which words translate which, and what it costs to leave each source word out."""

    translations: Array  # int64 [N], a Lexicon's keys, sorted
    price: Array  # float32 [symbols], minus the log of how often the word is left untranslated
    is_content: Array  # bool [symbols]
    is_light: Array = np.empty(0, np.bool_)  # bool [words]: particles, marks and pronouns, which replace no content

    def saved(self) -> "Omissions":
        return self

    @staticmethod
    def opened(arrays: Mapping[str, Array]) -> "Omissions":
        return Omissions(**arrays)

    def is_content_word(self, symbol: int) -> bool:
        return 0 <= symbol < len(self.is_content) and bool(self.is_content[symbol])

    def is_light_word(self, word: int) -> bool:
        return 0 <= word < len(self.is_light) and bool(self.is_light[word])

    def translations_of(self, symbol: int) -> list[int]:
        start, end = np.searchsorted(self.translations, [symbol + 1 << 32, symbol + 2 << 32])
        return ((self.translations[start:end] & 0xFFFFFFFF) - 1).tolist()


def estimate_omissions(pairs: Array, counts: Array, symbols: Sequence[str]) -> Omissions:
    """Estimate from a Lexicon's sorted keys, int64 [N], and from how often an alignment has each: float64 [N].

    A content word is seldom unlinked, or else has usual translations: in free translations, even `water` often has no
    link. A common word that is often linked to light words, as `of` and `I` are, is never one.
    """
    source, target = pairs >> 32, pairs & 0xFFFFFFFF
    uses, target_uses = np.bincount(source, counts, len(symbols) + 1), np.bincount(target, counts)
    forward, backward = counts / uses[source], counts / target_uses[target]
    frequency, is_link = uses / max(uses[1:].sum(), _LEAST_CORPUS), (source > 0) & (target > 0)
    is_particle = np.bincount(target, counts * (source == 0)) >= _PARTICLE_SHARE * target_uses
    is_light = target_uses >= np.where(is_particle, _LEAST_LIGHT, _LIGHT * max(target_uses[1:].sum(), _LEAST_CORPUS))
    to_a_particle = is_particle[target]

    def share_of_uses(chosen: Array) -> Array:
        return np.bincount(source, forward * chosen, len(uses))

    is_real = is_link & (np.maximum(forward, backward) >= _LEAST_SHARE)
    needs_no_particle = (share_of_uses(is_real & ~to_a_particle & (forward >= _SHARE_OF_A_USUAL)) > 0) & (
        frequency < _COMMON
    )
    is_meaning = (backward >= _SHARE_OF_A_PARTICLE) | ((forward >= _SHARE_TO_A_PARTICLE) & (counts >= _LEAST_LINKS))
    keys = pairs[is_real & (~to_a_particle | (is_meaning & ~needs_no_particle[source]))]

    doubt = min(_DOUBT, uses[1:].sum() / _WORDS_FOR_A_DOUBT)
    rate = (share_of_uses(target == 0) * uses / np.maximum(uses + doubt, 1e-9)).clip(min=_LEAST_RATE)
    to_partners = share_of_uses(is_link & (counts >= 2) & (backward >= _SHARE_OF_A_PARTNER))
    has_usual = to_partners >= np.where(frequency >= _FREQUENT, _USUAL_IF_FREQUENT, _USUAL)
    is_grammar = (frequency >= _COMMON) & (share_of_uses(is_link & is_light[target]) >= _SHARE_OF_GRAMMAR)
    is_content, seen = (((rate < _SELDOM) | has_usual) & ~is_grammar)[1:], np.flatnonzero(uses[1:])
    is_content[seen] &= np.array([any(map(str.isalnum, unescape(symbols[at]))) for at in seen.tolist()], np.bool_)
    return Omissions(keys, -np.log(rate[1:]).astype(np.float32), is_content, is_light[1:])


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
    return estimate_omissions(
        pairs, np.bincount(place, counts.clip(min=_LEAST_COUNT)[owners[keys > 0]]), table.symbols.strings
    )


_PRICE, _LEFT_OUT = range(2)  # of the words that a template leaves out, and how many of them have content


@jit
def _tally(omissions: Omissions, sources: Ragged, targets: Ragged, pattern: Array, target: Array) -> Array:
    """Tally each template: float32 [T, 2]. Here `omissions.translations` is a cuckoo table."""
    found = np.zeros((len(pattern), 2), np.float32)
    for template in range(len(pattern)):
        for place in range(sources.splits[pattern[template]], sources.splits[pattern[template] + 1]):
            word, is_translated = sources.values[place] >> 2, False
            for at in range(targets.splits[target[template]], targets.splits[target[template] + 1]):
                if targets.values[at] >= 0 and not is_translated:
                    is_translated = find(omissions.translations, word + 1 << 32 | targets.values[at] + 1) >= 0
            if not is_translated:
                found[template, _PRICE] += omissions.price[word]
                found[template, _LEFT_OUT] += omissions.is_content[word]
    return found


def _tallied(table: TemplateTable, omissions: Omissions) -> Array:
    sources = table.patterns.where(table.patterns.values & 3 == WORD)
    hashed = cuckoo_table(omissions.translations, np.zeros(len(omissions.translations), np.int8))[0]
    return _tally(omissions._replace(translations=hashed), sources, table.targets, table.pattern, table.target)


def omission_prices(table: TemplateTable, omissions: Omissions) -> Array:
    """The summed price of the words that each template leaves out: float32 [T]."""
    return _tallied(table, omissions)[:, _PRICE]


def keeps_content(table: TemplateTable, omissions: Omissions) -> Array:
    """Tell whether no content word vanishes in each template: bool [T]. A given phrase always passes.

    A word vanishes if the target has no translation of it, and only light words. Any other target may be an idiom, as
    that of `take place` is. Forbidding those too costs a point of BLEU, and saves few words.
    """
    is_weighty = np.ones(len(table.words) + 1, np.bool_)
    is_weighty[: len(omissions.is_light)], is_weighty[-1] = ~omissions.is_light, False  # The last is for variables.
    weighty = table.targets.count_where(is_weighty[np.maximum(table.targets.values, -1)])[table.target]
    return (_tallied(table, omissions)[:, _LEFT_OUT] == 0) | (weighty > 0) | (table.count == 0)
