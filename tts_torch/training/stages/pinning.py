"""Pinned words, which a translation must carry over one for one, such as the masks of placeholders.

A pair's pins are a row of source, target, source, target..., with -1 where a pinned word has no partner.
"""

from collections.abc import Collection, Sequence

import numpy as np

from tts_kernels.jit import Array
from tts_kernels.layout import WORD
from tts_kernels.ragged import Ragged, owners_of
from tts_torch.runtime.vocabulary import Vocabulary
from tts_torch.templates.template_table import LINK_BITS, TemplateTable


def with_pins(links: Ragged, pins: Ragged) -> Ragged:
    """Link each pinned word to its partner, and to nothing else."""
    rows = []
    for pair in range(links.rows):
        ends, pinned = links.row(pair), pins.row(pair)
        sources, targets = set(pinned[0::2]), set(pinned[1::2])
        kept = [(i, j) for i, j in zip(ends[0::2], ends[1::2]) if i not in sources and j not in targets]
        kept += [link for link in zip(pinned[0::2], pinned[1::2]) if min(link) >= 0]
        rows.append([end for link in sorted(kept) for end in link])
    return Ragged.of(rows)


def pinned_words(sentences: Sequence[Sequence[str]], pins: Ragged, side: int) -> list[str]:
    """List the distinct pinned words in the sources (side 0) or in the targets (1)."""
    ends = zip(owners_of(pins.splits)[side::2].tolist(), pins.values[side::2].tolist())
    return sorted({sentences[pair][at] for pair, at in ends if at >= 0})


def _is_pinned(vocabulary: Vocabulary, words: Collection[str]) -> Array:
    """Mark the pinned words: bool [vocabulary + 1], whose last entry is for what is no word."""
    pinned = np.zeros(len(vocabulary) + 1, np.bool_)
    pinned[vocabulary.find_all(list(words))] = True
    pinned[-1] = False
    return pinned


def respects_pins(table: TemplateTable, in_sources: Collection[str], in_targets: Collection[str]) -> Array:
    """Tell whether each template neither drops nor adds a pinned word: bool [T]."""
    tokens = table.patterns.values
    in_source = _is_pinned(table.symbols, in_sources)[np.where(tokens & 3 == WORD, tokens >> 2, -1)]
    in_target = _is_pinned(table.words, in_targets)[np.maximum(table.targets.values, -1)]
    given = table.targets.count_where(in_target)[table.target]
    respects = table.patterns.count_where(in_source)[table.pattern] == given
    doubtful = np.flatnonzero(respects & (given > 0))  # Equal counts may still be of words with no partner.
    links = table.links.take(table.link[doubtful])
    starts = table.targets.splits[table.target[doubtful]][owners_of(links.splits)]
    ends = starts + (links.values & ((1 << LINK_BITS) - 1))
    respects[doubtful] = links.count_where(in_target[ends]) == given[doubtful]
    return respects
