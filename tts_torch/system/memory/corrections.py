"""Which corrections of terms stand. A word's latest sure translation overrides the corrections before it."""

from tts_kernels.jit import Array, inline, jit, wide
from tts_torch.system.memory.layout import (
    CORRECTION,
    DOUBT,
    FIRST_LINK,
    IS_OVERRIDDEN,
    LAST_LINK,
    ORDER,
    STANDING,
    WORD_BITS,
    IndexArrays,
    are_same,
)

_MOST_DOUBT = 4  # of a link that can override another


@inline
def _translate_alike(index: IndexArrays, one: int, other: int) -> bool:
    first, second = wide(index.source[one, FIRST_LINK]), wide(index.source[other, FIRST_LINK])
    length = index.source[one, LAST_LINK] + 1 - first
    is_as_long = length == index.source[other, LAST_LINK] + 1 - second
    return is_as_long and are_same(index.target, first, index.target, second, length)


@inline
def _is_sure(source: Array, place: int) -> bool:
    return source[place, CORRECTION] > 0 or (source[place, LAST_LINK] >= 0 and source[place, DOUBT] <= _MOST_DOUBT)


@inline
def _settle_word(index: IndexArrays, places: Array) -> None:
    source, latest, strength = index.source, wide(-1), wide(0)
    for place in places[::-1]:  # Later pairs may have confirmed a correction.
        if _is_sure(source, place):
            latest = wide(place) if latest < 0 else latest
            if not _translate_alike(index, wide(place), latest):
                break
            strength = max(strength, source[place, CORRECTION])
    for place in places:
        if source[place, LAST_LINK] < 0 or not (strength or source[place, CORRECTION]):
            continue
        if _translate_alike(index, wide(place), latest):
            source[place, STANDING] = strength
        else:
            source[place, STANDING] = -max(strength, source[place, CORRECTION])
            index.target[source[place, FIRST_LINK], IS_OVERRIDDEN] = index.target[
                source[place, LAST_LINK], IS_OVERRIDDEN
            ] = 1


@jit
def settle_corrections(index: IndexArrays, is_corrected: Array) -> None:
    """Fill in STANDING and IS_OVERRIDDEN, which are 0. `is_corrected` is bool [source words' numbers]."""
    keys, shift, start = index.keys, WORD_BITS * (ORDER - 1), 0
    while start < len(keys):
        word, end = keys[start] >> shift, start + 1
        while end < len(keys) and keys[end] == keys[start]:
            end += 1
        if keys[start] == word << shift and is_corrected[word]:
            _settle_word(index, index.places[start:end])
        start = end
