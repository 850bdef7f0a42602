"""How likely two words are to translate each other, by a trained model's templates of one word and by spelling."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from tts_kernels.hashing import find
from tts_kernels.jit import Array, jit, wide
from tts_kernels.layout import OPEN, UNKNOWN, WORD, Automaton
from tts_kernels.ragged import owners_of
from tts_torch.system.lm.ngrams import word_grams
from tts_torch.system.system import System
from tts_torch.templates.template_table import LINK_BITS

_RAREST = 1e-6  # the frequency of a target word that the model lacks
_PRIOR = 2.0  # counts that a source word has for translations that it was never seen with
_MIDDLING, _MOST_NOVEL = 1e-3, 10.0  # A target word that is rarer than this goes with a new word, up to this ratio.
_ALIKE, _SPELLING = 0.4, 300.0  # Words that share more than this of their letters get up to this ratio.
_COMPARED = 3  # translations of a source word, whose spelling is compared too


class _Entry(NamedTuple):
    """What the table has for one source word."""

    targets: Array  # int32, sorted, with an end that matches nothing
    counts: Array  # float64
    total: float  # with the times that it had no translation
    spellings: list[frozenset[str]]  # of itself, and of its commonest translations


@jit
def _word_patterns(automaton: Automaton, labels: Array, word: int) -> Array:
    """Find the patterns that have just this word, under any of the labels."""
    patterns, count = np.empty(len(labels), np.int32), 0
    for label in labels:
        slot = find(automaton.keys, wide(label) * 4 + OPEN)
        slot = find(automaton.keys, wide(automaton.states[slot]) << 32 | word * 4 + WORD) if slot >= 0 else -1
        if slot >= 0 and automaton.pattern[automaton.states[slot]] >= 0:
            patterns[count], count = automaton.pattern[automaton.states[slot]], count + 1
    return patterns[:count]


@lru_cache(1 << 16)
def _spelling(word: str) -> frozenset[str]:
    """Cut a word into runs of three letters. A Chinese character is a run by itself."""
    letters = "".join(filter(str.isalnum, word.lower()))
    ideographs = [letter for letter in letters if "\u3400" <= letter <= "\u9fff"]
    return frozenset(ideographs or (letters[at : at + 3] for at in range(max(len(letters) - 2, bool(letters)))))


class Lexicon:
    def __init__(self, system: System) -> None:
        self._table, self._automaton = system.templates, system.transitions.automaton
        self._models = system.language_model_tables() if system.language_models else None
        self._labels = np.flatnonzero(self._table.symbol_kinds[:, OPEN])
        self._entry = lru_cache(1 << 16)(self._read_entry)

    def _read_entry(self, word: str) -> _Entry:
        table, symbol = self._table, self._table.symbols.find(word)
        patterns = _word_patterns(self._automaton, self._labels if symbol >= 0 else self._labels[:0], symbol)
        _, targets, links, count = table.rows(table.by_pattern.take(patterns).values)
        weight, owner = np.where(count > 0, count, 1.0), owners_of(links.splits)
        linked = targets.values[targets.splits[owner] + (links.values & ((1 << LINK_BITS) - 1))]
        is_bare = (links.lengths == 0) & (count == 0)  # A table from elsewhere may have neither links nor counts.
        bare = is_bare[everyone := owners_of(targets.splits)]
        words, place = np.unique(np.append(linked, targets.values[bare]), return_inverse=True)
        counts = np.bincount(place, weight[np.append(owner, everyone[bare])], len(words))
        commonest = table.words.lookup(words[np.argsort(-counts, kind="stable")[:_COMPARED]].tolist())
        total = float(counts.sum() + weight[(links.lengths == 0) & ~is_bare].sum())
        spellings = list(filter(None, map(_spelling, [word, *commonest])))
        return _Entry(np.append(words, np.iinfo(np.int32).max), np.append(counts, 0.0), total, spellings)

    def frequencies(self, words: Sequence[str]) -> Array:
        """Estimate each target word's share of a text: float64 [words]."""
        if self._models is None:
            return np.where(self._table.words.find_all(words) < 0, _RAREST, 1 / max(len(self._table.words), 1))
        grams = word_grams(self._models.vocabulary, words)
        return np.where(grams == UNKNOWN, _RAREST, np.maximum(10 ** self._models.scorer.totals[grams, 0], _RAREST))

    def familiarity(self, word: str) -> int:
        """How many binary digits a source word's count has."""
        return int(self._entry(word).total).bit_length()

    def ratios(self, source: Sequence[str], target: Sequence[str]) -> Array:
        """Give what `align_pair` takes: float64 [source words, target words]."""
        numbers, entries = self._table.words.find_all(target), list(map(self._entry, source))
        frequency = self.frequencies(target)
        counts = np.empty((len(source), len(target)))
        for row, entry in zip(counts, entries):
            at = entry.targets.searchsorted(numbers)
            row[:] = entry.counts[at] * (entry.targets[at] == numbers)
        totals = np.array([entry.total for entry in entries])[:, None]
        novelty = np.minimum(np.sqrt(_MIDDLING / frequency), _MOST_NOVEL)
        ratios = (counts / frequency + _PRIOR * novelty) / (totals + _PRIOR) + novelty / 50
        for j in np.flatnonzero(frequency < _MIDDLING).tolist():
            letters = _spelling(target[j])
            for i, entry in enumerate(entries):
                for other in entry.spellings:
                    if not letters.isdisjoint(other):
                        shared = 2 * len(letters & other) / (len(letters) + len(other))
                        ratios[i, j] = max(ratios[i, j], _SPELLING * shared**2 * (shared > _ALIKE))
        return ratios
