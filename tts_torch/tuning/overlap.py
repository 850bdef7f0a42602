"""Hashes of pairs, by which a model knows the ones that it was trained on."""

import numpy as np

from tts_kernels.jit import Array
from tts_kernels.ragged import owners_of
from tts_torch.runtime.vocabulary import Sentences
from tts_torch.templates.recurrence import string_hashes

_ODD = np.uint64(0x9E3779B97F4A7C15)  # Saved models hold these hashes, so nothing here may change.


def _sentence_hashes(sentences: Sentences) -> Array:
    rows, words = sentences.rows, string_hashes([word.lower() for word in sentences.strings]).view(np.uint64)
    place = np.arange(len(rows.values)) - rows.splits[owners_of(rows.splits)]
    terms = words[rows.values] * _ODD ** place.astype(np.uint64)
    return np.diff(np.concatenate([np.zeros(1, np.uint64), np.cumsum(terms)])[rows.splits])


def pair_hashes(sources: Sentences, targets: Sentences) -> Array:
    """uint32 [pairs], whatever their case."""
    return ((_sentence_hashes(sources) * np.uint64(3) + _sentence_hashes(targets)) >> np.uint64(32)).astype(np.uint32)
