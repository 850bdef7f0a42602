"""The aligned sentences of learned pairs as arrays, with the places of their source n-grams.

An index never changes. `updated` makes another, so a thread that translates sees a pair whole or not at all.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import chain

import numpy as np

from tts_kernels.jit import Array, inline, jit, wide
from tts_kernels.ragged import owners_of, splits_of
from tts_torch.runtime.vocabulary import Vocabulary
from tts_torch.system.memory.corrections import settle_corrections
from tts_torch.system.memory.layout import (
    AGE,
    CORRECTION,
    IS_OVERRIDDEN,
    NO_WORD,
    ORDER,
    SENTENCE,
    STANDING,
    UNLINKED,
    WORD,
    WORD_BITS,
    IndexArrays,
)
from tts_torch.system.memory.pairs import SURE, AlignedSentence, LearnedPair


@inline
def longer_key(key: int, word: int, length: int) -> int:
    """Give the key of an n-gram of `length` words with one more. An n-gram's extensions sort next to it."""
    return key | wide(word) << WORD_BITS * (ORDER - 1 - length)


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
        key = key[goes_on] | padded[places + length] << WORD_BITS * (ORDER - 1 - length)
        found.append((key, places))
    keys, places = map(np.concatenate, zip(*found))
    order = np.argsort(keys, kind="stable")
    return keys[order], (places[order] + start).astype(np.int32)


def _numbered(texts: Sequence[str], vocabulary: Vocabulary, start: int) -> tuple[Array, Array]:
    """Number sentences' words, and give their splits, which go on from `start`."""
    words = ("  ".join(texts) + " ").split(" ") if texts else []
    vocabulary.add_all(list(dict.fromkeys(words)))
    return vocabulary.find_all(words), start + splits_of([text.count(" ") + 2 for text in texts])


def _word_columns(words: Array, ends: Array, other_ends: Array, sureness: Array) -> list[Array]:
    """Make the columns that both sides have. `ends` are the links' positions among these words."""
    first, last = np.full(len(words), UNLINKED, np.int64), np.full(len(words), -1, np.int64)
    surest = np.zeros(len(words), np.int64)
    np.minimum.at(first, ends, other_ends)
    np.maximum.at(last, ends, other_ends)
    np.maximum.at(surest, ends, sureness)
    return [words, first, last, np.where(last < 0, 0, SURE - surest)]


def _with_rows(array: Array, columns: Sequence[Array]) -> Array:
    """Add rows with these columns, and 0 in any others."""
    rows = np.zeros((len(columns[0]), array.shape[1]), np.int32)
    rows[:, : len(columns)] = np.column_stack(columns)
    return np.concatenate([array, rows])


def _no_arrays() -> IndexArrays:
    shapes = (0, STANDING + 1), (0, IS_OVERRIDDEN + 1), (1, AGE + 1)
    source, target, sentences = (np.zeros(shape, np.int32) for shape in shapes)
    return IndexArrays(source, target, sentences, np.empty(0, np.int64), np.empty(0, np.int32))


def _joined(rows: Iterable[Iterable[int]]) -> Array:
    return np.fromiter(chain.from_iterable(rows), np.int64)


def _with_words(old: IndexArrays, added: Sequence[AlignedSentence], vocabularies: Sequence[Vocabulary]) -> IndexArrays:
    """Add sentences, but not their n-grams or their ages."""
    sources, source_splits = _numbered([one.source for one in added], vocabularies[0], len(old.source))
    targets, target_splits = _numbered([one.target for one in added], vocabularies[1], len(old.target))
    i, j, sureness = _joined(one.links for one in added).reshape(-1, 3).T
    owner = owners_of(splits_of([len(one.links) // 3 for one in added]))
    i, j = i + source_splits[owner], j + target_splits[owner]
    columns = _word_columns(sources, i - len(old.source), j, sureness)
    columns.append(owners_of(source_splits) + len(old.sentences) - 1)
    columns += _joined([*one.familiarity, 0] for one in added), _joined([*one.corrections, 0] for one in added)
    return old._replace(
        source=_with_rows(old.source, columns),
        target=_with_rows(old.target, _word_columns(targets, j - len(old.target), i, sureness)),
        sentences=_with_rows(old.sentences, [source_splits[1:], target_splits[1:]]),
    )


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
        source_words, target_words, count = self.source_words.copy(), self.target_words.copy(), len(self.sentences)
        arrays = _with_words(self.arrays, added, (source_words, target_words))
        current, is_current = [*kept, *range(count, count + len(added))], np.zeros(count + len(added), np.bool_)
        is_current[current] = True
        arrays.sentences[:-1, AGE] = len(current) - np.cumsum(is_current)
        keys, places = arrays.keys, arrays.places
        if len(kept) < len(self.current):
            stays = is_current[arrays.source[:, SENTENCE]][places]
            keys, places = keys[stays], places[stays]
        new_keys, new_places = _sorted_ngrams(arrays.source[:, WORD], len(self.arrays.source))
        if len(keys):
            at = np.searchsorted(keys, new_keys, side="right")
            new_keys, new_places = np.insert(keys, at, new_keys), np.insert(places, at, new_places)
        arrays = arrays._replace(keys=new_keys, places=new_places)
        arrays.source[:, STANDING] = arrays.target[:, IS_OVERRIDDEN] = 0
        corrected = arrays.source[arrays.source[:, CORRECTION] > 0, WORD]
        settle_corrections(arrays, np.bincount(corrected, minlength=len(source_words)) > 0)
        return Index(arrays, source_words, target_words, [*self.sentences, *added], [*self.owners, *owners], current)
