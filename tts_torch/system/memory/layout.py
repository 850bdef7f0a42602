"""The arrays of an index of learned sentences."""

from typing import NamedTuple

from tts_kernels.jit import Array, inline

ORDER, WORD_BITS = 3, 21  # the longest n-gram that has a key, and the bits of each of its words there
NO_WORD = 0  # ends a sentence, and stands for a word that matches nothing
UNLINKED = 1 << 30

# The columns of a word. Its links go to positions on the other side; with none, they are UNLINKED and -1.
# DOUBT is SURE less its best link's sureness, and 0 if it has none.
WORD, FIRST_LINK, LAST_LINK, DOUBT = range(4)
# A source word's STANDING is how surely its translation is the word's corrected one, or below 0, is overridden.
SENTENCE, FAMILIARITY, CORRECTION, STANDING = range(4, 8)
IS_OVERRIDDEN = 4  # of a target word
# The columns of a sentence: where its two sides start, and how many current sentences were learned after it.
SOURCE_START, TARGET_START, AGE = range(3)


class IndexArrays(NamedTuple):
    """The sentences lie end to end, and each is followed by NO_WORD."""

    source: Array  # int32 [source words, 8]
    target: Array  # int32 [target words, 5]
    sentences: Array  # int32 [sentences + 1, 3]
    keys: Array  # int64 [G], sorted: one for each occurrence of an n-gram in a current sentence
    places: Array  # int32 [G], where it starts; rising for equal keys


@inline
def are_same(first: Array, at: int, second: Array, other: int, length: int) -> bool:
    """Compare runs of words. If one has no NO_WORD, the comparison stops within the other's sentence."""
    offset = 0
    while offset < length and first[at + offset, WORD] == second[other + offset, WORD]:
        offset += 1
    return offset == length
