"""What the context models see of a source sentence: its words, stems, pairs of words and productions.

A context feature is the CRC-32 of its text in UTF-8, less the lowest bit. Building those texts as strings takes longer
than all the rest of a sentence's work on the host, so the checksums are run over the characters in place.
"""

import zlib
from collections.abc import Sequence
from itertools import chain

import numpy as np

from tts_kernels.jit import Array, hot, inline, jit, wide
from tts_kernels.ragged import Ragged, splits_of
from tts_torch.trees.tree import Tree

_STEM = 5  # characters
_START = 0xFFFFFFFF  # a checksum's register before any byte
_TABLE = np.array([zlib.crc32(bytes([byte]), _START) ^ _START for byte in range(256)])
_SPACE, _TAB, _UNENCODABLE = b" \t?"


def _characters(strings: list[str]) -> Ragged:
    points = np.frombuffer("".join(strings).encode("utf-32-le", "surrogatepass"), np.int32)
    return Ragged(points, splits_of(np.fromiter(map(len, strings), np.int64, len(strings))))


@inline
def _with_byte(register: int, byte: int) -> int:
    return _TABLE[(register ^ byte) & 0xFF] ^ register >> 8


@hot
def _with_text(register: int, points: Array) -> int:
    for point in points:
        if point < 0x80 or 0xD800 <= point < 0xE000:
            register = _with_byte(register, wide(point) if point < 0x80 else _UNENCODABLE)
            continue
        following = 1 + (point >= 0x800) + (point >= 0x10000)
        register = _with_byte(register, 0xFF80 >> following & 0xFF | point >> 6 * following)
        for place in range(following - 1, -1, -1):
            register = _with_byte(register, 0x80 | point >> 6 * place & 0x3F)
    return register


@hot
def _add_words(words: Ragged, rows: range, registers: Array, count: int) -> int:
    previous = _START
    for row in rows:
        start, end = words.splits[row], words.splits[row + 1]
        while end > start and words.values[end - 1] == _SPACE:  # A glossary's stand-in ends in one.
            end -= 1
        word = words.values[start:end]
        registers[count] = _with_text(_with_byte(previous, _SPACE), word)
        registers[count + 1] = _with_text(_START, word[:_STEM])
        registers[count + 2] = previous = _with_text(_START, word)
        count += 3
    return count


@hot
def _add_productions(labels: Ragged, parents: Array, rows: range, registers: Array, count: int) -> int:
    """Write each production's checksum. Every node first has one, which takes in its children; tags lose theirs."""
    by_node = registers[count:]
    for row in rows:
        label = labels.values[labels.splits[row] : labels.splits[row + 1]]
        by_node[row - rows.start] = _with_text(_START, label)
        if parents[row] >= 0:
            by_node[parents[row]] = _with_text(_with_byte(by_node[parents[row]], _TAB), label)
    for node in range(len(rows) - 1):
        if parents[rows.start + node + 1] == node:
            registers[count] = by_node[node]
            count += 1
    return count


@jit
def _checksums(words: Ragged, word_splits: Array, labels: Ragged, parents: Array, node_splits: Array) -> Ragged:
    """Compute each tree's features, with repeats and in no order."""
    registers = np.empty(len(word_splits) + 3 * word_splits[-1] + len(parents), np.int64)
    splits = np.zeros(len(word_splits), np.int64)
    for tree in range(len(splits) - 1):
        count = splits[tree]
        if word_splits[tree] < word_splits[tree + 1]:
            registers[count] = _START  # The empty text, which every sentence has.
            count = _add_words(words, range(word_splits[tree], word_splits[tree + 1]), registers, count + 1)
            count = _add_productions(labels, parents, range(node_splits[tree], node_splits[tree + 1]), registers, count)
        splits[tree + 1] = count
    return Ragged((registers[: splits[-1]] ^ _START) >> 1, splits)


def context_features(trees: Sequence[Tree | None]) -> Ragged:
    """Each tree's distinct features, in rising order. A failed parse has none."""
    labels, parents, words, *_ = zip(*(tree or Tree([], [], []) for tree in trees))
    found = _checksums(
        _characters(list(chain.from_iterable(words))),
        splits_of(list(map(len, words))),
        _characters(list(chain.from_iterable(labels))),
        np.fromiter(chain.from_iterable(parents), np.int32),
        splits_of(list(map(len, labels))),
    )
    keys = np.sort(np.repeat(np.arange(len(trees)) << 32, found.lengths) | found.values)
    return Ragged(keys.astype(np.int32), found.splits).where(np.diff(keys, prepend=-1) > 0)


def known_context_features(trees: Sequence[Tree | None], seen: Array) -> Ragged:
    """Each tree's features that are among `seen`, which is sorted. The others would only pick up stray weights."""
    features = context_features(trees)
    return features.where(seen[np.searchsorted(seen, features.values).clip(max=len(seen) - 1)] == features.values)
