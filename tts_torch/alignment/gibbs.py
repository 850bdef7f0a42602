"""The eflomal model (Östling and Tiedemann, 2016), sampled a few pairs at a time, for corpora too large for Thot's.

Each generated word has one link, to a given word or to none. Its probability is that of the word pair, times those of
the jumps to it and from it, times the change in the given word's fertility. Only pairs of words that are linked now
are counted, so the model stays small. The counts stand still while a round of pairs is sampled, and every draw is a
hash of its place in the corpus. So threads can share a round, and any number of them gives the same links.
"""

from typing import NamedTuple

import numpy as np

from tts_kernels.hashing import FIRST_MULTIPLIER, NO_KEY, SECOND_MULTIPLIER, scramble, slot_of
from tts_kernels.jit import Array, hot, inline, jit, prefetch, unsigned, wide
from tts_kernels.ragged import Ragged

WORDS, JUMPS, FERTILITY, DECODING = range(4)  # The stages: each of the first three adds a factor.
NO_LINK, NOT_SAMPLED = -1, -2
LONGEST = 200  # words on either side; a longer pair gets no links, as its cost grows with the square
FARTHEST, FERTILITIES = 100, 8  # Larger jumps and fertilities count as these.
_WORD_PRIOR, _OTHER_PRIOR, _NO_LINK_ODDS = 0.001, 0.5, 0.2
_BEYOND_FERTILITY = 1e-3
_DECODING_DRAWS = 8


class Lexicon(NamedTuple):
    """How often each pair of words is linked. A given word is counted from 1, and 0 stands for no link."""

    keys: Array  # int64 [slots], open-addressed: `given << 32 | generated`
    counts: Array  # int32 [slots]
    totals: Array  # int32 [given words + 1]
    generated_words: int


class Shapes(NamedTuple):
    """Counts from one whole sweep, which the next one uses."""

    jumps: Array  # int64 [2 FARTHEST + 1]
    fertility: Array  # int32 [given words, FERTILITIES]


@inline
def _slot(keys: Array, key: int) -> int:
    slot = slot_of(key, FIRST_MULTIPLIER, len(keys))
    while (keys[unsigned(slot)] != key) & (keys[unsigned(slot)] != NO_KEY):
        slot = slot + 1 if slot + 1 < len(keys) else 0
    return slot


@inline
def _linked_word(given: Array, link: int) -> int:
    return 0 if link < 0 else wide(given[link]) + 1


@inline
def _jump(distance: int) -> int:
    return unsigned(min(max(distance, -FARTHEST), FARTHEST) + FARTHEST)


@hot
def word_probabilities(lexicon: Lexicon, given: Array, generated: Array, links: Array, out: Array) -> None:
    """Fill float64 [generated, given + 1], whose last column is for no link. A word's own link is not counted."""
    keys, smoothing = lexicon.keys, _WORD_PRIOR * lexicon.generated_words
    for j, word in enumerate(generated):
        later = generated[min(j + 1, len(generated) - 1)]
        linked = -1 if links[j] == NOT_SAMPLED else _linked_word(given, links[j])
        for i in range(len(given) + 1):
            source = wide(given[unsigned(i)]) + 1 if i < len(given) else 0
            prefetch(keys, slot_of(source << 32 | later, FIRST_MULTIPLIER, len(keys)))
            slot = unsigned(_slot(keys, source << 32 | word))
            count = lexicon.counts[slot * (keys[slot] != NO_KEY)] * (keys[slot] != NO_KEY) - (source == linked)
            out[j, i] = (count + _WORD_PRIOR) / (lexicon.totals[unsigned(source)] - (source == linked) + smoothing)


@inline
def _fertility_odds(shapes: Shapes, word: int, now: int, counted: int) -> float:
    """Give the odds of one more link to a word that has `now`, leaving out that `shapes` has it with `counted`."""
    if now + 1 >= FERTILITIES:
        return _BEYOND_FERTILITY
    counts, left_out = shapes.fertility[word], min(counted, FERTILITIES - 1)
    return (counts[now + 1] - (left_out == now + 1) + _OTHER_PRIOR) / (counts[now] - (left_out == now) + _OTHER_PRIOR)


class _Work(NamedTuple):
    jumps: Array  # float64 [2 FARTHEST + 1], probabilities
    counted: Array  # int32 [given], fertilities as `shapes` has them
    fertility: Array  # int32 [given]
    odds: Array  # float64 [given], of one more link
    weights: Array  # float64 [given + 1]


@inline
def _change_fertility(shapes: Shapes, given: Array, work: _Work, link: int, change: int) -> None:
    if link >= 0:
        work.fertility[link] += change
        work.odds[link] = _fertility_odds(shapes, given[link], work.fertility[link], work.counted[link])


@inline
def _weigh_links(stage: int, words: Array, links: Array, j: int, before: int, work: _Work) -> float:
    """Fill `work.weights` for word j, whose nearest link before is `before`, and return their sum."""
    size, after = len(words) - 1, j + 1
    while after < len(links) and links[after] < 0:
        after += 1
    after = wide(links[after]) if after < len(links) else size
    total = work.weights[size] = _NO_LINK_ODDS * words[size] * (work.jumps[_jump(after - before)] if stage else 1.0)
    for i in range(size):
        weight = words[unsigned(i)]
        if stage >= JUMPS:
            weight *= work.jumps[_jump(i - before)] * work.jumps[_jump(after - i)]
        if stage >= FERTILITY:
            weight *= work.odds[unsigned(i)]
        work.weights[unsigned(i)] = weight
        total += weight
    return total


@hot
def _resample(
    stage: int, shapes: Shapes, given: Array, words: Array, links: Array, draw: int, work: _Work, votes: Array
) -> None:
    """Draw each link of one pair again. In DECODING, `votes` gains each link's probabilities."""
    before = -1
    for j in range(len(links)):
        if stage >= FERTILITY:
            _change_fertility(shapes, given, work, links[j], -1)
        total = _weigh_links(stage, words[j], links, j, before, work)
        for i in range(len(given) + 1 if stage == DECODING else 0):
            votes[j, i] += work.weights[i] / total
        bits = scramble(scramble(draw + j, FIRST_MULTIPLIER), SECOND_MULTIPLIER) >> 11 & (1 << 53) - 1
        remaining, link = total * bits / 2.0**53, 0
        while link < len(given) and remaining >= work.weights[unsigned(link)]:
            remaining -= work.weights[unsigned(link)]
            link += 1
        links[j] = link if link < len(given) else NO_LINK
        before = link if link < len(given) else before
        if stage >= FERTILITY:
            _change_fertility(shapes, given, work, links[j], 1)


@jit
def sample_pairs(
    stage: int, lexicon: Lexicon, shapes: Shapes, given: Ragged, generated: Ragged, rows: Array, links: Array, draw: int
) -> None:
    """Replace the links of some rows. `links`, int16, is laid out like `generated`, and `draw` numbers its first."""
    jumps = (shapes.jumps + _OTHER_PRIOR) / (shapes.jumps.sum() + _OTHER_PRIOR * len(shapes.jumps))
    work = _Work(
        jumps, np.empty(LONGEST, np.int32), np.empty(LONGEST, np.int32), np.empty(LONGEST), np.empty(LONGEST + 1)
    )
    for row in rows:
        source = given.values[given.splits[row] : given.splits[row + 1]]
        start, end = generated.splits[row], generated.splits[row + 1]
        row_links, words = links[start:end], np.empty((end - start, len(source) + 1))
        word_probabilities(lexicon, source, generated.values[start:end], row_links, words)
        if stage >= FERTILITY:
            work.counted[: len(source)] = work.fertility[: len(source)] = 0
            for link in row_links:
                work.counted[max(link, 0)] += link >= 0
            for i in range(len(source)):
                _change_fertility(shapes, source, work, i, work.counted[i])
        votes = np.zeros((len(row_links) * (stage == DECODING), len(source) + 1))
        for turn in range(_DECODING_DRAWS if stage == DECODING else 1):
            _resample(stage, shapes, source, words, row_links, draw + start + (turn << 36), work, votes)
        for j in range(len(votes)):
            best = votes[j].argmax()
            row_links[j] = best if best < len(source) else NO_LINK


@hot
def update_lexicon(lexicon: Lexicon, given: Ragged, generated: Ragged, rows: Array, old: Array, new: Array) -> int:
    """Move the counts from some rows' old links to their new ones. Returns how many slots that took."""
    taken = 0
    for row in rows:
        source = given.values[given.splits[row] : given.splits[row + 1]]
        for at in range(generated.splits[row], generated.splits[row + 1]):
            for link, change in ((old[at], -1), (new[at], 1)):
                if old[at] != new[at] and link != NOT_SAMPLED:
                    key = _linked_word(source, link) << 32 | generated.values[at]
                    slot = _slot(lexicon.keys, key)
                    taken += lexicon.keys[slot] == NO_KEY
                    lexicon.keys[slot] = key
                    lexicon.counts[slot] += change
                    lexicon.totals[key >> 32] += change
    return taken


@jit
def with_room(lexicon: Lexicon, slots: int) -> Lexicon:
    """Copy the counts into a table of another size, without the pairs that are no longer linked."""
    keys, counts = np.full(slots, NO_KEY, np.int64), np.zeros(slots, np.int32)
    for key, count in zip(lexicon.keys, lexicon.counts):
        if count:
            slot = _slot(keys, key)
            keys[slot], counts[slot] = key, count
    return Lexicon(keys, counts, lexicon.totals, lexicon.generated_words)


@jit
def count_shapes(shapes: Shapes, given: Ragged, splits: Array, rows: Array, links: Array) -> None:
    """Add some rows' jumps and fertilities. `splits` cuts `links`."""
    for row in rows:
        source = given.values[given.splits[row] : given.splits[row + 1]]
        fertility, before = np.zeros(len(source), np.int64), -1
        for link in links[splits[row] : splits[row + 1]]:
            if link >= 0:
                shapes.jumps[_jump(link - before)] += 1
                fertility[link] += 1
                before = wide(link)
        shapes.jumps[_jump(len(source) - before)] += 1
        for word, count in zip(source, fertility):
            shapes.fertility[word, min(wide(count), FERTILITIES - 1)] += 1
