"""A quick lexicon of a part of a corpus: the target word that most often goes with each common source word."""

from typing import NamedTuple

import numpy as np

from tts_kernels.jit import Array
from tts_kernels.ragged import Ragged, distinct_rows
from tts_torch.alignment.offsets import (
    OFFSETS,
    OWN,
    Expectations,
    length_correlation,
    presence,
    standard_lengths,
    support,
)

_MOST_LINES, _MOST_WORDS = 1200, 256
_LEAST_COUNT = 4  # lines, for a word to be tested
_BEYOND_CHANCE = 2.0  # the log of how much rarer a partner must be than the best that chance would give
_CLEAR_SUPPORT = 0.75  # for offset 0, on average, which spares trying the others
_HEADS = (40, 200, 1000)  # lines; a text may be parallel only at its start
_LUCKY_GAIN = 35.0  # more than the few chance partners of a short text give
_TESTED_FOR_A_VERDICT = 34  # words
_LINES_FOR_A_GAIN, _LEAST_GAIN = 120, 0.8  # For each word, real text gains about 2 in 100 lines, and more in more.


class _Side(NamedTuple):
    """The words and the lengths of one side of some lines."""

    words: Array  # int64 [K], the commonest
    has: Array  # float32 [lines, K]
    lengths: Array  # float64 [lines], standardised


class _Lexicon(NamedTuple):
    expected: Expectations
    lines: int
    tested: int  # source words
    word_gain: float  # in log-likelihood, over chance
    length_gain: float


def _side(rows: Ragged, lines: Array) -> _Side:
    sample = rows.take(lines)
    counts = np.bincount(sample.values, minlength=1)
    words = np.argsort(-counts, kind="stable")[:_MOST_WORDS]
    column = np.full(len(counts), -1)
    column[words] = np.arange(len(words))
    has = presence(sample, column, len(words))
    tested = (has.sum(axis=0) >= _LEAST_COUNT) & (has.sum(axis=0) <= len(lines) - _LEAST_COUNT)
    return _Side(words[tested], has[:, tested].astype(np.float32), standard_lengths(sample))


def _log_likelihood_ratio(table: Array) -> Array:
    """Test tables of counts, [2, 2, N], against independence."""
    chance = table.sum(axis=0, keepdims=True) * table.sum(axis=1, keepdims=True) / table.sum(axis=(0, 1))
    return (table * np.log(np.maximum(table, 0.5) / chance)).sum(axis=(0, 1))


def _learn(source: _Side, target: _Side, source_words: int) -> _Lexicon:
    lines, partner, weight = len(source.has), np.full(source_words, -1), np.zeros(source_words)
    correlation = length_correlation(source.lengths, target.lengths)
    word_gain, length_gain = 0.0, -lines / 2 * np.log(1 - correlation**2)
    if len(source.words) and len(target.words):
        together, left, right = source.has.T @ target.has, source.has.sum(axis=0), target.has.sum(axis=0)
        best = ((together - np.outer(left, right) / lines) / np.sqrt(right * (lines - right))).argmax(axis=1)
        both, right = together[np.arange(len(best)), best].astype(np.float64), right[best]
        table = np.array([[both, left - both], [right - both, lines - left - right + both]])
        ratio, odds = _log_likelihood_ratio(table), np.log(table + 0.5)
        odds = odds[0, 0] + odds[1, 1] - odds[0, 1] - odds[1, 0]
        kept = (ratio > np.log(together.size) + _BEYOND_CHANCE) & (odds > 0)
        partner[source.words[kept]], weight[source.words] = target.words[best[kept]], odds
        word_gain = ratio[kept].sum()
    return _Lexicon(Expectations(partner, weight, correlation), lines, len(source.words), word_gain, length_gain)


def _sample(sources: Ragged, targets: Ragged, stop: int | None = None) -> Array:
    """Pick distinct lines from all over the text. A repeat would make its words seem to go together."""
    lines = np.flatnonzero((sources.lengths > 0) & (targets.lengths > 0))[:stop]
    lines = lines[:: len(lines) // _MOST_LINES + 1]
    return lines[np.unique(distinct_rows(sources.take(lines))[1], return_index=True)[1]]


def learned_support(sources: Ragged, targets: Ragged) -> Array:
    """Give `offsets.support` under the best lexicon that can be found. A text with none is against every offset."""
    lines, words = _sample(sources, targets), int(sources.values.max(initial=0)) + 1
    if not len(lines):
        return np.zeros((len(OFFSETS), sources.rows), np.float16)
    source = _side(sources, lines)
    unshifted = _learn(source, _side(targets, lines), words)
    supports = support(sources, targets, unshifted.expected)
    if supports[OWN].mean(dtype=np.float64) > _CLEAR_SUPPORT:
        return supports
    shifted = [_learn(source, _side(targets, (lines + by) % targets.rows), words) for by in OFFSETS if by]
    heads = (_sample(sources, targets, stop) for stop in _HEADS if 2 * stop < sources.rows)
    early = (_learn(_side(sources, head), _side(targets, head), words) for head in heads)
    lexicons = [unshifted, *shifted, *(lexicon for lexicon in early if lexicon.word_gain > _LUCKY_GAIN)]
    # In a corpus that is sorted by length, the lengths agree at any offset.
    by_chance = np.median([lexicon.length_gain for lexicon in shifted])
    best = max(lexicons, key=lambda lexicon: lexicon.word_gain + max(lexicon.length_gain - by_chance, 0))
    gain = best.word_gain + best.length_gain - by_chance
    if best.tested >= _TESTED_FOR_A_VERDICT and gain / best.tested < min(best.lines / _LINES_FOR_A_GAIN, _LEAST_GAIN):
        return np.full_like(supports, -1)
    return support(sources, targets, best.expected)
