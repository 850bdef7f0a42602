"""The aligned sentences of learned pairs as arrays, with the places of their source n-grams.

An index never changes. `updated` makes another, so a thread that translates sees a pair whole or not at all.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import chain
from typing import NamedTuple

import numpy as np

from tts_kernels.jit import Array, inline, jit, wide
from tts_kernels.ragged import owners_of, splits_of
from tts_torch.runtime.vocabulary import Vocabulary
from tts_torch.system.memory.pairs import SURE, AlignedSentence, LearnedPair

ORDER = 3  # the longest n-gram that has a key
NO_WORD = 0  # ends a sentence, and stands for a word that matches nothing
UNLINKED = 1 << 30
_WORD_BITS = 21


class Side(NamedTuple):
    """The sources or the targets, end to end. Each sentence is followed by NO_WORD, which is a part of it."""

    words: Array  # int32 [W]
    splits: Array  # int64 [sentences + 1]
    first_link: Array  # int32 [W], the first position on the other side that the word is linked to, or UNLINKED
    last_link: Array  # int32 [W], or -1
    doubt: Array  # float32 [W], from 0 to 1: how unsure its best link is, and 0 if it has none


class IndexArrays(NamedTuple):
    source: Side
    target: Side
    sentence: Array  # int32 [source words]
    familiarity: Array  # int8 [source words]
    age: Array  # int32 [sentences], how many current sentences were learned after each
    keys: Array  # int64 [G], sorted: one for each occurrence of an n-gram in a current sentence
    places: Array  # int32 [G], where it starts; rising for equal keys


@inline
def longer_key(key: int, word: int, length: int) -> int:
    """Give the key of an n-gram of `length` words with one more. An n-gram's extensions sort next to it."""
    return key | wide(word) << _WORD_BITS * (ORDER - 1 - length)


@inline
def _first_not_below(keys: Array, key: int, low: int, high: int) -> int:
    while low < high:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if keys[middle] < key else (low, middle)
    return low


@jit
def occurrences(keys: Array, words: Array) -> Array:
    """Find where in `keys` the n-grams lie that start at each word: int32 [words, ORDER, 2], as a start and an end."""
    found = np.zeros((len(words), ORDER, 2), np.int32)
    for start in range(len(words)):
        key, low, high = wide(0), wide(0), len(keys)
        for length in range(min(ORDER, len(words) - start)):
            if words[start + length] == NO_WORD:
                break
            key = longer_key(key, words[start + length], length)
            low = _first_not_below(keys, key, low, high)
            if low == high or keys[low] != key:
                break
            high = _first_not_below(keys, key + longer_key(0, 1, length), low, high)
            found[start, length, 0] = low
            found[start, length, 1] = low = _first_not_below(keys, key + 1, low, high)
    return found


def _sorted_ngrams(words: Array, start: int) -> tuple[Array, Array]:
    """List the keys and the places of the n-grams from `start` on, in the order of an index."""
    padded = np.append(words[start:], [NO_WORD] * ORDER).astype(np.int64)
    places, key, found = np.arange(len(words) - start), np.zeros(len(words) - start, np.int64), []
    for length in range(ORDER):
        goes_on = padded[places + length] != NO_WORD
        places = places[goes_on]
        key = key[goes_on] | padded[places + length] << _WORD_BITS * (ORDER - 1 - length)
        found.append((key, places))
    keys, places = map(np.concatenate, zip(*found))
    order = np.argsort(keys, kind="stable")
    return keys[order], (places[order] + start).astype(np.int32)


def _numbered(texts: Sequence[str], vocabulary: Vocabulary, start: int) -> tuple[Array, Array]:
    """Number sentences' words, and give their splits, which go on from `start`."""
    words = ("  ".join(texts) + " ").split(" ") if texts else []
    vocabulary.add_all(list(dict.fromkeys(words)))
    return vocabulary.find_all(words), start + splits_of([text.count(" ") + 2 for text in texts])


def _longer_side(side: Side, words: Array, splits: Array, ends: Array, other_ends: Array, sureness: Array) -> Side:
    """Add sentences to a side. `ends` and `other_ends` are the positions of their links' two ends."""
    first, last = np.full(len(words), UNLINKED, np.int32), np.full(len(words), -1, np.int32)
    surest, ends = np.zeros(len(words), np.int32), ends - len(side.words)
    np.minimum.at(first, ends, other_ends)
    np.maximum.at(last, ends, other_ends)
    np.maximum.at(surest, ends, sureness)
    doubt = np.where(last < 0, 0, 1 - surest / SURE).astype(np.float32)
    return Side(*map(np.concatenate, zip(side, (words, splits[1:], first, last, doubt))))


def _no_arrays() -> IndexArrays:
    none = np.empty(0, np.int32)
    side = Side(none, np.zeros(1, np.int64), none, none, np.empty(0, np.float32))
    return IndexArrays(side, side, none, np.empty(0, np.int8), none, np.empty(0, np.int64), none)


@dataclass(frozen=True, eq=False)
class Index:
    arrays: IndexArrays = field(default_factory=_no_arrays)
    source_words: Vocabulary = field(default_factory=lambda: Vocabulary([""]))
    target_words: Vocabulary = field(default_factory=lambda: Vocabulary([""]))
    sentences: Sequence[AlignedSentence] = ()  # with those that are no longer current, whose n-grams are gone
    owners: Sequence[LearnedPair] = ()  # each sentence's pair
    current: Sequence[int] = ()  # the numbers of the others

    def updated(self, pairs: Sequence[LearnedPair]) -> "Index":
        """Make the index of these pairs, oldest first. What this one has of them is used again, if it comes first."""
        sentences = [sentence for pair in pairs for sentence in pair.sentences]
        kept: list[int] = []
        for number in self.current:
            if len(kept) < len(sentences) and self.sentences[number] is sentences[len(kept)]:
                kept.append(number)
        start = self if 2 * len(kept) > len(self.sentences) else Index()
        kept = kept if start is self else []
        owners = [pair for pair in pairs for _ in pair.sentences]
        return start._with(kept, sentences[len(kept) :], owners[len(kept) :])

    def _with(self, kept: list[int], added: list[AlignedSentence], owners: list[LearnedPair]) -> "Index":
        old, count = self.arrays, len(self.sentences)
        source_words, target_words = self.source_words.copy(), self.target_words.copy()
        sources, source_splits = _numbered([one.source for one in added], source_words, len(old.source.words))
        targets, target_splits = _numbered([one.target for one in added], target_words, len(old.target.words))
        links = np.fromiter(chain.from_iterable(one.links for one in added), np.int32).reshape(-1, 3)
        owner = owners_of(splits_of([len(one.links) // 3 for one in added]))
        i, j = (
            (links[:, 0] + source_splits[owner]).astype(np.int32),
            (links[:, 1] + target_splits[owner]).astype(np.int32),
        )
        source = _longer_side(old.source, sources, source_splits, i, j, links[:, 2])
        target = _longer_side(old.target, targets, target_splits, j, i, links[:, 2])
        familiarity = np.fromiter(chain.from_iterable([*one.familiarity, 0] for one in added), np.int8)
        sentence = np.append(old.sentence, owners_of(source_splits - source_splits[0]) + count).astype(np.int32)

        current, is_current = [*kept, *range(count, count + len(added))], np.zeros(count + len(added), np.bool_)
        is_current[current] = True
        keys, places = old.keys, old.places
        if len(kept) < len(self.current):
            stays = is_current[sentence][places]
            keys, places = keys[stays], places[stays]
        new_keys, new_places = _sorted_ngrams(source.words, len(old.source.words))
        if len(keys):
            at = np.searchsorted(keys, new_keys, side="right")
            new_keys, new_places = np.insert(keys, at, new_keys), np.insert(places, at, new_places)
        age = (len(current) - np.cumsum(is_current)).astype(np.int32)
        arrays = IndexArrays(
            source, target, sentence, np.append(old.familiarity, familiarity), age, new_keys, new_places
        )
        return Index(arrays, source_words, target_words, [*self.sentences, *added], [*self.owners, *owners], current)
