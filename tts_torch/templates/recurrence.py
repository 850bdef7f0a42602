"""Which templates are likely to be used again, by Good and Turing's estimate (Good, 1953).

Of the templates of one shape that were seen in r pairs, each is expected (r + 1) N(r + 1) / N(r) times in as much new
text, where N(r) is how many were seen in r pairs. A rare word's template does well by this, and a long one badly.

A template is counted by its fingerprint: 49 bits of a hash, and then its shape. A collision can only keep one too many.
"""

import hashlib
from collections.abc import Sequence

import numpy as np

from tts_kernels.hashing import FIRST_MULTIPLIER, VALUE, find, open_table, probe, scramble
from tts_kernels.jit import Array, hot, jit, wide
from tts_kernels.layout import CLOSE, OPEN, VARIABLE, WORD
from tts_kernels.ragged import Ragged
from tts_torch.templates.instances import Instances

SHAPE_BITS = 14
SHAPES = 1 << SHAPE_BITS
MOST_COUNTED = 31  # A template that was seen in this many pairs always stays.
_ONE_WORD = 0  # The shape of a tag's or a word's own template, which always stays, as a word may have no other.


def string_hashes(strings: Sequence[str]) -> Array:
    """Hash strings to int64, the same in every process."""
    digests = (hashlib.blake2b(text.encode("utf-8", "surrogatepass"), digest_size=8).digest() for text in strings)
    return np.frombuffer(b"".join(digests), "<i8").astype(np.int64)


@hot
def _fingerprint(pattern: Array, target: Array, symbols: Array, words: Array, is_phrase: bool) -> int:
    code = sources = variables = nodes = 0
    for token in pattern:
        code = scramble(code ^ (CLOSE if token == CLOSE else symbols[token >> 2] ^ token & 3), FIRST_MULTIPLIER)
        sources, variables = sources + (token & 3 == WORD), variables + (token & 3 == VARIABLE)
        nodes += token & 3 == OPEN
    for token in target:
        code = scramble(code ^ (wide(token) if token < 0 else words[token]), FIRST_MULTIPLIER)
    shape = min(nodes, 15) << 10 | min(sources, 7) << 7 | min(len(target) - variables, 15) << 3 | min(variables, 3) << 1
    shape = _ONE_WORD if len(pattern) == 3 and sources == 1 and not is_phrase else shape | is_phrase
    return (scramble(code, FIRST_MULTIPLIER) >> SHAPE_BITS + 1 & (1 << 63 - SHAPE_BITS) - 1) << SHAPE_BITS | shape


@jit
def fingerprints(patterns: Ragged, targets: Ragged, symbols: Array, words: Array, is_phrase: bool) -> Array:
    """Fingerprint templates whose vocabularies have these `string_hashes`: non-negative int64 [N]."""
    keys = np.empty(len(patterns.splits) - 1, np.int64)
    for row in range(len(keys)):
        pattern = patterns.values[patterns.splits[row] : patterns.splits[row + 1]]
        target = targets.values[targets.splits[row] : targets.splits[row + 1]]
        keys[row] = _fingerprint(pattern, target, symbols, words, is_phrase)
    return keys


@jit
def _once_a_pair(keys: Array, splits: Array) -> Array:
    kept, count = np.empty(len(keys), np.int64), 0
    for pair in range(len(splits) - 1):
        seen = open_table(splits[pair + 1] - splits[pair])
        for key in keys[splits[pair] : splits[pair + 1]]:
            slot = probe(seen, key)
            kept[count] = key
            count += seen[slot, VALUE] < 0
            seen[slot, VALUE] = 0
    return kept[:count]


def once_a_pair(passes: Sequence[tuple[Instances, Array]]) -> Array:
    """The fingerprints that several passes over the same pairs gave, with each pair's repeats left out."""
    rows = Ragged.concat([Ragged(keys, np.append(0, found.pair_ends)) for found, keys in passes])
    by_pair = rows.take(np.arange(rows.rows).reshape(len(passes), -1).T.ravel())
    return _once_a_pair(by_pair.values, by_pair.splits[:: len(passes)].copy())


def count_of_counts(keys: Array, counts: Array) -> Array:
    """N(r) for each shape: int64 [SHAPES, MOST_COUNTED + 1]. The last column takes all higher counts too."""
    cells = (keys & SHAPES - 1) * (MOST_COUNTED + 1) + counts.clip(max=MOST_COUNTED)
    return np.bincount(cells, minlength=SHAPES * (MOST_COUNTED + 1)).reshape(SHAPES, -1)


def least_counts(having: Array, threshold: float, fewest: int, most: float) -> Array:
    """Choose in how many pairs a template of each shape must have been seen: int8 [SHAPES].

    The least likely go first: all that are below the threshold while more than `fewest` remain, and then as many
    as it takes to leave at most `most`. `having` is from `count_of_counts`.
    """
    seen, sizes = np.arange(1, MOST_COUNTED), having[:, 1:-1]
    expected = np.maximum((seen + 1) * having[:, 2:] / sizes.clip(min=1), seen - 1)  # Sparse counts say too little.
    expected = np.maximum.accumulate(np.where(sizes > 0, expected, 0), axis=1)
    expected[_ONE_WORD] = np.inf
    order = np.argsort(expected, axis=None, kind="stable")
    rates, remaining = expected.ravel()[order], having.sum() - np.cumsum(sizes.ravel()[order])
    too_many = remaining + sizes.ravel()[order] > most
    goes = ((rates < threshold) & (remaining >= fewest)) | (too_many & (rates < np.inf))
    return (1 + np.bincount(order[goes] // len(seen), minlength=SHAPES)).astype(np.int8)


@jit
def is_kept(keys: Array, least: Array, frequent: Array) -> Array:
    """Whether each fingerprint stays: bool [N]. `frequent` is a cuckoo table of those that pass a count above 1."""
    kept = np.empty(len(keys), np.bool_)
    for row, key in enumerate(keys):
        kept[row] = (least[key & SHAPES - 1] == 1) | (find(frequent, key) >= 0)
    return kept
