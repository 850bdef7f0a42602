"""Dropping the pairs that would teach the model nothing, or something false."""

import unicodedata

import numpy as np

from tts_kernels.jit import Array
from tts_torch.formats.pairs.bitext import TextPair
from tts_torch.runtime.errors import TtsError
from tts_torch.runtime.progress import log

_WIDEST_RATIO = 3.0  # of lengths, against the corpus's usual ratio
_SLACK = 10  # characters added to both sides, since a short text's ratio says little


def _comparable(text: str) -> str:
    return " ".join(unicodedata.normalize("NFC", text).casefold().split())


def measured(pair: TextPair) -> tuple[int, int, int, bool]:
    """Its line, the lengths of its two sides, and whether they are the same text."""
    source, target = map(_comparable, pair[:2])
    return pair.line, len(source), len(target), source == target


def worth_learning(name: str, measures: Array) -> Array:
    """bool [N], from int32 [N, 4] of each pair `measured`. The log counts the others, by cause."""
    lines, source, target, is_same = measures.T
    is_empty = (source == 0) | (target == 0)
    is_translated = ~is_empty & (is_same == 0)
    usual = np.median(target[is_translated] / source[is_translated]) if is_translated.any() else 1
    ratio = (target / usual + _SLACK) / (source + _SLACK)
    kept = is_translated & (ratio >= 1 / _WIDEST_RATIO) & (ratio <= _WIDEST_RATIO)
    dropped = {
        "empty": is_empty,
        "untranslated": ~is_empty & ~is_translated,
        "wildly unequal in length": is_translated & ~kept,
    }
    found = sorted((lines[own][0], int(own.sum()), cause) for cause, own in dropped.items() if own.any())
    causes = ", ".join(f"{count:,} {cause} (first at line {first})" for first, count, cause in found)
    if not kept.any():
        raise TtsError(f"{name}: no pair can be used for training: {causes or 'there is no text in it'}")
    if found:
        log.warning("%s: dropped %s of %s pairs: %s", name, f"{(~kept).sum():,}", f"{len(kept):,}", causes)
    return kept
