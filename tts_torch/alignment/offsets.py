"""Finding the lines whose target is not their own, by comparing it with the targets of their neighbours.

A line's evidence for a target is the log-odds that it is the translation, from the words that it is expected to have
and from its length. Only the contrast between neighbours counts, so a hard or noisy line says nothing either way.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tts_kernels.jit import Array
from tts_kernels.ragged import Ragged, owners_of

FARTHEST = 6  # lines; a larger shift looks like unrelated text
OFFSETS = np.arange(-FARTHEST, FARTHEST + 1)
OWN = FARTHEST  # the column of offset 0
_TEMPERATURE = 2.0  # A line's words are not independent witnesses.
_FIRST_LINES = 30
_LUCKY_SUPPORT, _LUCKY_SUPPORT_A_LINE = 5.0, 0.2
_NOISE = 0.25  # the share of lines in which anything may happen
_MOST_FROM_LENGTH, _MOST_CORRELATION = 6.0, 0.9


class Expectations(NamedTuple):
    """What each source word says of the target."""

    partner: Array  # int [source words], a target word, or -1
    weight: Array  # float [source words], the log of the odds ratio of finding it there
    correlation: float  # of `standard_lengths`


class Stretch(NamedTuple):
    start: int
    stop: int
    offset: int | None  # at its start, line i's translation is the target i + offset; None if it is nowhere near


def standard_lengths(rows: Ragged) -> Array:
    logs = np.log1p(rows.lengths)
    return (logs - logs.mean()) / max(logs.std(), 1e-6)


def length_correlation(sources: Array, targets: Array) -> float:
    """Correlate two sides' `standard_lengths`."""
    return float(np.clip(np.mean(sources * targets), 0, _MOST_CORRELATION))


def presence(rows: Ragged, column: Array, columns: int) -> Array:
    """Mark the words that each row has: bool [rows, columns]. A word whose `column` is -1 is passed over."""
    found = np.zeros((rows.rows, columns + 1), np.bool_)
    found[owners_of(rows.splits), column[rows.values]] = True
    return found[:, :-1]


def _word_evidence(sources: Ragged, targets: Ragged, expected: Expectations, rivals: Array) -> Array:
    size, is_telling = len(expected.partner), expected.partner[sources.values] >= 0
    keys = np.sort(owners_of(sources.splits)[is_telling].astype(np.int64) * size + sources.values[is_telling])
    line, word = np.divmod(keys[np.diff(keys, prepend=-1) > 0], size)
    partners = np.unique(expected.partner[expected.partner >= 0])
    column = np.full(max(targets.values.max(initial=0), partners.max(initial=0)) + 1, -1)
    column[partners] = np.arange(len(partners))
    has = presence(targets, column, len(partners))
    wanted, weight = column[expected.partner[word]], expected.weight[word]
    luck = np.log((targets.lengths + 1) / (targets.lengths.mean() + 1))  # A long target has any word more often.
    evidence = np.empty(rivals.shape)
    for at, rival in enumerate(rivals):
        hits = np.flatnonzero(has[rival[line], wanted])
        evidence[at] = np.bincount(line[hits], np.maximum(weight[hits] - luck[rival[line[hits]]], 0), sources.rows)
    return evidence


def _length_evidence(sources: Array, targets: Array, correlation: float) -> Array:
    odds = (targets**2 - (targets - correlation * sources) ** 2 / (1 - correlation**2)) / 2
    return np.clip(odds, -_MOST_FROM_LENGTH, _MOST_FROM_LENGTH)


def support(sources: Ragged, targets: Ragged, expected: Expectations) -> Array:
    """Give the log of how much likelier each offset is than chance: float16 [OFFSETS, lines]. The ends wrap."""
    count = sources.rows
    rivals = (np.arange(count) + OFFSETS[:, None]) % count
    evidence = _word_evidence(sources, targets, expected, rivals)
    evidence += _length_evidence(standard_lengths(sources), standard_lengths(targets)[rivals], expected.correlation)
    odds = np.exp((evidence - evidence.max(axis=0)) / _TEMPERATURE)
    odds[2 * np.abs(OFFSETS) > count] = 0  # In a short text these would be the same lines again.
    found = np.log(_NOISE + (1 - _NOISE) * odds * np.count_nonzero(2 * np.abs(OFFSETS) <= count) / odds.sum(axis=0))
    found[:, (sources.lengths == 0) | (targets.lengths == 0)] = 0
    return found.astype(np.float16)


def _best_stretch(supports: Array, start: int, stop: int) -> tuple[float, Stretch]:
    """Find the stretch that gains most from another offset, or from none."""
    unshifted, best = supports[OWN, start:stop].astype(np.float64), (0.0, Stretch(start, stop, None))
    for at, offset in enumerate(OFFSETS.tolist()):
        totals = np.concatenate([[0], np.cumsum(supports[at, start:stop] - unshifted if offset else -unshifted)])
        gains = totals - np.minimum.accumulate(totals)
        last = int(gains.argmax())
        if gains[last] > best[0]:
            best = gains[last], Stretch(start + int(totals[: last + 1].argmin()), start + last, offset or None)
    return best


def _first_offset(supports: Array) -> int | None:
    """Find the offset at a stretch's start. Where shifts add up, that need not be the one of the most lines."""
    for lines in (supports[:, :_FIRST_LINES], supports):
        totals = lines.sum(axis=1, dtype=np.float64)
        if totals.argmax() != OWN and totals.max() > _LUCKY_SUPPORT + _LUCKY_SUPPORT_A_LINE * lines.shape[1]:
            return int(OFFSETS[totals.argmax()])
    return None


def convincing_gain(lines: int) -> float:
    """Give a log-likelihood that no stretch of a sound text of this size gains by luck."""
    return 10 + 1.7 * np.log(max(lines, 1))


def misplaced(supports: Array, least_gain: float) -> list[Stretch]:
    """Find the stretches, in order, whose log-likelihood gains more than `least_gain` if they are not parallel."""
    found, pending = [], [(0, supports.shape[1])]
    while pending:
        start, stop = pending.pop()
        gain, stretch = _best_stretch(supports, start, stop)
        if gain > least_gain:
            offset = _first_offset(supports[:, stretch.start : stretch.stop])
            # At one end of a shift are lines that have no partner at all.
            first, last = stretch.start + min(offset or 0, 0), stretch.stop + max(offset or 0, 0)
            found.append(Stretch(max(first, start), min(last, stop), offset))
            pending += [(start, found[-1].start), (found[-1].stop, stop)]
    found.sort(key=lambda stretch: stretch.start)
    if found and supports[OWN, : found[0].start].sum(dtype=np.float64) < _LUCKY_SUPPORT:
        found[0] = found[0]._replace(start=0)  # Nothing shows that the lines before it are sound.
    return found


def describe(stretches: Sequence[Stretch], count: int) -> str:
    """Say what is wrong from the first stretch on, in a text of `count` lines."""
    offset, affected = stretches[0].offset, sum(stretch.stop - stretch.start for stretch in stretches)
    cause = "the targets do not seem to translate their sources"
    if offset is not None:
        distance = f"{abs(offset)} line{'s' * (abs(offset) > 1)} {'later' if offset > 0 else 'earlier'}"
        cause = f"the target is shifted, and each source's translation stands {distance}"
    return f"from about this line, {cause} ({affected:,} of {count:,} pairs are affected)"
