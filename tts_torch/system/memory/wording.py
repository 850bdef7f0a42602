"""The scorer that favours the wording of those learned pairs whose sources are most like a sentence."""

import math
from itertools import chain

import numpy as np

from tts_kernels.hashing import FIRST_MULTIPLIER, KEY, NO_KEY, VALUE, open_table, probe, slot_of
from tts_kernels.jit import Array, hot, inline, jit, wide
from tts_kernels.ragged import Ragged, splits_of
from tts_torch.system.memory.index import longer_key, occurrences
from tts_torch.system.memory.layout import IS_OVERRIDDEN, NO_WORD, ORDER, SENTENCE, TARGET_START, WORD, IndexArrays
from tts_torch.system.memory.memory import LEARNED_WORDING, Memory
from tts_torch.system.scorers.interface import Candidates, Scorer

_NEIGHBOURS = 12  # learned sentences whose wording counts
_LATEST = 16  # occurrences of a source n-gram that vote for their sentences
_MOST_NGRAMS = 2048  # of the neighbours
# What a word is worth; then an n-gram that a neighbour has, for each n; then the same times that neighbour's likeness.
COEFFICIENTS = np.array([-0.1, 0.2, 1.1, 1.3, 0.2, 1.1, 2.2])


@hot
def _vote(index: IndexArrays, found: Array, votes: Array, voted: Array) -> tuple[int, int]:
    """Give each sentence votes for the unigrams and bigrams that it shares with a source, and more for rare ones.

    Returns how many sentences are listed in `voted`, and the votes of one that would share all.
    """
    count, total = 0, 0
    for start in range(len(found)):
        for length in range(min(2, len(found) - start)):
            low, high, last = found[start, length, 0], found[start, length, 1], -1
            worth = int(16 * math.log(2 + len(index.keys) / (30 * max(high - low, 1))))
            total += worth
            for at in range(max(low, high - _LATEST), high):
                sentence = index.source[index.places[at], SENTENCE]
                if sentence != last:
                    if votes[sentence] == 0:
                        voted[count], count = sentence, count + 1
                    votes[sentence], last = votes[sentence] + worth, sentence
    return count, total


@hot
def _enter_neighbours(index: IndexArrays, votes: Array, voted: Array, table: Array, slots: Array) -> int:
    """Enter the n-grams of the sentences with the most votes, each with its best one's. Returns the slots filled."""
    filled, words = 0, index.target[:, WORD]
    for _ in range(min(_NEIGHBOURS, len(voted))):
        best = voted[0]
        for sentence in voted:
            best = sentence if (votes[sentence], sentence) > (votes[best], best) else best
        for start in range(index.sentences[best, TARGET_START], index.sentences[best + 1, TARGET_START]):
            key = wide(0)
            for length in range(ORDER):
                if (
                    words[start + length] == NO_WORD
                    or index.target[start + length, IS_OVERRIDDEN]
                    or filled == len(slots)
                ):
                    break
                key = longer_key(key, words[start + length], length)
                slot = probe(table, key)
                if table[slot, VALUE] < 0:
                    table[slot, VALUE], slots[filled], filled = votes[best], slot, filled + 1
        votes[best] = 0
    return filled


@inline
def _value_of(table: Array, key: int) -> int:
    """Look where `probe` does, but enter nothing."""
    slot = slot_of(key, FIRST_MULTIPLIER, len(table))
    while table[slot, KEY] != key and table[slot, KEY] != NO_KEY:
        slot = slot + 1 if slot + 1 < len(table) else 0
    return table[slot, VALUE]


@hot
def _count_shared(words: Array, table: Array, total: int, evidence: Array) -> None:
    evidence[0] = len(words)
    for start in range(len(words)):
        key = wide(0)
        for length in range(min(ORDER, len(words) - start)):
            if words[start + length] == NO_WORD:
                break
            key = longer_key(key, words[start + length], length)
            votes = _value_of(table, key)
            if votes < 0:
                break
            evidence[1 + length] += 1
            evidence[1 + ORDER + length] += votes / total


@jit
def wording_evidence(index: IndexArrays, sources: Ragged, splits: Array, translations: Ragged) -> Array:
    """Count what COEFFICIENTS weighs: float64 [H, 7]. Both sides are in the index's numbers."""
    evidence, table = np.zeros((splits[-1], 1 + 2 * ORDER)), open_table(_MOST_NGRAMS)
    votes, voted = np.zeros(len(index.sentences), np.int64), np.empty(len(index.sentences), np.int32)
    slots = np.empty(_MOST_NGRAMS, np.int64)
    for row in range(len(splits) - 1):
        found = occurrences(index.keys, sources.values[sources.splits[row] : sources.splits[row + 1]])
        count, total = _vote(index, found, votes, voted)
        filled = _enter_neighbours(index, votes, voted[:count], table, slots)
        for at in range(splits[row], splits[row + 1] if count else 0):
            words = translations.values[translations.splits[at] : translations.splits[at + 1]]
            _count_shared(words, table, total, evidence[at])
        for sentence in voted[:count]:
            votes[sentence] = 0
        for slot in slots[:filled]:
            table[slot, KEY] = table[slot, VALUE] = NO_KEY
    return evidence


class WordingScorer(Scorer):
    is_compiled = True  # With learned pairs, every back end leaves the second pass to the host.

    def __init__(self, memory: Memory) -> None:
        self._memory, self.weights = memory, {LEARNED_WORDING: 1.0}

    def evidence(self, candidates: Candidates) -> Array:
        index, words = self._memory.index, candidates.words
        sentences = [tree.words if tree else [] for tree in candidates.trees]
        source_words = index.source_words.find_all(list(chain.from_iterable(sentences)), NO_WORD)
        sources = Ragged(source_words, splits_of(list(map(len, sentences))))
        numbers = np.zeros(len(candidates.vocabulary), np.int32)
        numbers[words.values] = 1
        used = np.flatnonzero(numbers)
        numbers[used] = index.target_words.find_all(candidates.vocabulary.lookup(used.tolist()), NO_WORD)
        return wording_evidence(index.arrays, sources, candidates.splits, Ragged(numbers[words.values], words.splits))

    def score(self, candidates: Candidates) -> Array:
        return np.sum(self.evidence(candidates) * COEFFICIENTS, axis=1, keepdims=True)
