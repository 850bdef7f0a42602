"""Lexical weights (Koehn et al., 2003) from word translation probabilities."""

from typing import NamedTuple

import numpy as np

from tts_kernels.hashing import cuckoo_table, find
from tts_kernels.jit import Array, jit
from tts_kernels.layout import WORD
from tts_kernels.ragged import Ragged, owners_of
from tts_torch.templates.template_table import LINK_BITS, TemplateTable

_UNSEEN = 1e-7


class Lexicon(NamedTuple):
    """Word translation probabilities. A key is `source + 1 << 32 | target + 1`, with 0 for an unaligned word's mate."""

    keys: Array  # int64 [slots], a cuckoo table
    rows: Array  # int32 [slots]
    probability: Array  # float64 [pairs, 2], of the target given the source, and the reverse


def linked_words(sources: Ragged, targets: Ragged, links: Ragged) -> Array:
    """A Lexicon's key for each link, and for each word that has none: int64."""
    source, target = sources.values.astype(np.int64) + 1 << 32, targets.values.astype(np.int64) + 1
    sentence = owners_of(links.splits)[0::2]
    i, j = sources.splits[sentence] + links.values[0::2], targets.splits[sentence] + links.values[1::2]
    return np.concatenate([source[i] | target[j], np.delete(source, i), np.delete(target, j)])


def estimate_lexicon(pairs: Array, counts: Array) -> Lexicon:
    """Estimate the probabilities from a corpus's distinct `linked_words`, int64 [N], and their counts."""
    shares = [counts / np.bincount(given, counts)[given] for given in (pairs >> 32, pairs & 0xFFFFFFFF)]
    return Lexicon(*cuckoo_table(pairs, np.arange(len(pairs), dtype=np.int32)), np.stack(shares, axis=1))


@jit
def _weights(lexicon: Lexicon, sources: Ragged, targets: Ragged, links: Ragged, ids: Array, room: int) -> Array:
    weights, sums, degrees = np.zeros((len(ids), 2)), np.zeros((2, room)), np.zeros((2, room))
    for template in range(len(ids)):
        pattern, target, link = ids[template, 0], ids[template, 1], ids[template, 2]
        source_start, target_start = sources.splits[pattern], targets.splits[target]
        for position in range(links.splits[link], links.splits[link + 1]):
            i, j = links.values[position] >> LINK_BITS, links.values[position] & ((1 << LINK_BITS) - 1)
            key = (sources.values[source_start + i] >> 2) + 1 << 32 | targets.values[target_start + j] + 1
            slot = find(lexicon.keys, key)
            for side in range(2):
                word = i if side else j
                sums[side, word] += lexicon.probability[lexicon.rows[slot], side] if slot >= 0 else _UNSEEN
                degrees[side, word] += 1
        for side in range(2):
            size = sources.splits[pattern + 1] - source_start if side else targets.splits[target + 1] - target_start
            for word in range(size):
                key = (
                    (sources.values[source_start + word] >> 2) + 1 << 32
                    if side
                    else targets.values[target_start + word] + 1
                )
                if degrees[side, word]:
                    weights[template, side] += np.log(sums[side, word] / degrees[side, word])
                elif key > 0:
                    slot = find(lexicon.keys, key)
                    weights[template, side] += np.log(
                        lexicon.probability[lexicon.rows[slot], side] if slot >= 0 else _UNSEEN
                    )
                sums[side, word] = degrees[side, word] = 0
    return weights


def lexical_weights(table: TemplateTable, lexicon: Lexicon) -> Array:
    """The log weight of each template's target words given its source words, and the reverse: [T, 2]."""
    sources = table.patterns.where(table.patterns.values & 3 == WORD)
    room = max(sources.lengths.max(initial=0), table.targets.lengths.max(initial=0))
    ids = np.stack([table.pattern, table.target, table.link], axis=1)
    return _weights(lexicon, sources, table.targets, table.links, ids, room)
