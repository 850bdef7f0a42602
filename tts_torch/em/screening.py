"""Screening: one E-step over every extra template, after which each pair keeps only the terms that it is likely to use.

A word's translations are scored from their pair as it goes by. Only those that some pair keeps become templates.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tts_kernels.jit import Array, hot, jit, wide
from tts_kernels.layout import CELL_BITS, LEFT_FACTOR, RIGHT_FACTOR, Posteriors, SpanProgram
from tts_kernels.numba_backend.spans import span_of
from tts_kernels.ragged import Ragged, select_rows, splits_of
from tts_torch.em.buckets import Bucket, each_batch
from tts_torch.em.extras import Extras, Prior, keys_of, score_runs, words_of_patterns
from tts_torch.em.pairs import compile_pairs
from tts_torch.em.program import (
    LONGEST_TRANSLATION,
    MAX_EM_WORDS,
    Compiler,
    Output,
    add_term,
    as_program,
    concatenated,
    end_chart,
    new_output,
)
from tts_torch.em.start import EXTRA_WEIGHT, Start, followed_by
from tts_torch.options import Recipe
from tts_torch.runtime.execution import Execution
from tts_torch.templates.features import groups
from tts_torch.trees.tree import Tree

_STEPS = 1024  # to a nat, in which expected uses are compared with the threshold
_LOWERING = 16
_LOWEST_THRESHOLD = 1e-100  # The back ends agree only on larger uses.


class Screened(NamedTuple):
    """Some pairs, in order of length, with the terms that they keep."""

    program: SpanProgram  # whose templates are those of the start, and after them `keys`
    places: Array  # int64 [B], where each pair was among those given
    keys: Array  # int64, of the extra templates that these pairs keep


class _Weights(NamedTuple):
    """The normalised starting weights, for a program with open patterns."""

    listed: Array  # float64 [T], of the templates
    scale: Array  # float64 [patterns], which makes a translation's score its weight
    word: Array  # int32 [patterns]
    prior: Prior


@hot
def _weigh_terms(
    weights: _Weights, program: SpanProgram, sentences: Ragged, least_scores: Array, scores: Array, found: Array
) -> None:
    """Write each term's weight in `found`, which is float64 [U] of ones. `scores` is room for `score_runs`."""
    for pair in range(len(program.lengths)):
        sentence, scored = sentences.values[sentences.splits[pair] : sentences.splits[pair + 1]], -1
        first, last = program.chart_splits[pair], program.chart_splits[pair + 1]
        for term in range(program.term_splits[first], program.term_splits[last]):
            pattern = program.template[term] - len(weights.listed)
            if pattern >= 0:
                if pattern != scored:
                    score_runs(weights.prior, weights.word[pattern], sentence, scores)
                (start, end), scored = span_of(program.source[term]), pattern
                score = scores[start, end - start - 1]
                found[term] = score * weights.scale[pattern] if score >= least_scores[pair] else 0.0
            elif program.template[term] >= 0:
                found[term] = weights.listed[program.template[term]]


def _log_weights(weights: _Weights, program: SpanProgram, sentences: Ragged, least_scores: Array) -> Array:
    """Give each term's log-weight: float64 [U]. `sentences` has the pairs' target words.

    An extra translation is ruled out if it scores less than its pair's entry of `least_scores`, float64 [B].
    """
    found = np.ones(len(program.template))
    _weigh_terms(weights, program, sentences, least_scores, np.empty((MAX_EM_WORDS, LONGEST_TRANSLATION)), found)
    with np.errstate(divide="ignore"):
        return np.log(found, out=found)


@hot
def _mark_derived(program: SpanProgram, first: int, keep: Array, derived: Array) -> None:
    """Find which of a pair's charts still have a derivation, and give up the terms that read the others."""
    for chart in range(len(derived)):
        a, b = program.factors[first + chart, LEFT_FACTOR], program.factors[first + chart, RIGHT_FACTOR]
        derived[chart] = a >= 0 and derived[a] and derived[b]
        for term in range(program.term_splits[first + chart], program.term_splits[first + chart + 1]):
            keep[term] = keep[term] and (program.source[term] < 0 or derived[program.source[term]])
            derived[chart] |= keep[term]


@hot
def _mark_needed(program: SpanProgram, first: int, keep: Array, needed: Array) -> None:
    """Find which of a pair's charts its root still reads. `needed` starts as all False."""
    needed[-1] = True
    for chart in range(len(needed) - 1, -1, -1):
        if not needed[chart]:
            continue
        a, b = program.factors[first + chart, LEFT_FACTOR], program.factors[first + chart, RIGHT_FACTOR]
        if a >= 0:
            needed[a] = needed[b] = True
        for term in range(program.term_splits[first + chart], program.term_splits[first + chart + 1]):
            if keep[term] and program.source[term] >= 0:
                needed[program.source[term]] = True


@jit
def _copy_charts(program: SpanProgram, first: int, keep: Array, needed: Array, out: Output) -> None:
    origin, renumbered = len(out.level), np.full(len(needed) + 1, -1, np.int64)  # The last stands for -1.
    for chart in np.flatnonzero(needed):
        for term in range(program.term_splits[first + chart], program.term_splits[first + chart + 1]):
            if keep[term]:
                source = wide(program.source[term])
                add_term(out, source if source < 0 else renumbered[source], wide(program.template[term]))
        a, b = program.factors[first + chart, LEFT_FACTOR], program.factors[first + chart, RIGHT_FACTOR]
        renumbered[chart] = end_chart(out, origin, renumbered[a], renumbered[b])


@jit
def _pruned(program: SpanProgram, uses: Array, least: float) -> SpanProgram:
    """The same pairs with only the derivations whose terms all have at least so many `uses`, which is float64 [U].

    A pair that would lose every derivation gets a lower threshold.
    """
    out, keep, chart_splits = new_output(), np.empty(len(uses), np.bool_), np.zeros_like(program.chart_splits)
    for pair in range(len(program.lengths)):
        first, last = program.chart_splits[pair], program.chart_splits[pair + 1]
        derived, needed, bound = np.zeros(last - first, np.bool_), np.zeros(last - first, np.bool_), least
        while not derived[-1] and bound > _LOWEST_THRESHOLD:
            for term in range(program.term_splits[first], program.term_splits[last]):
                keep[term] = uses[term] >= bound
            _mark_derived(program, first, keep, derived)
            bound /= _LOWERING
        _mark_needed(program, first, keep, needed)
        _copy_charts(program, first, keep, needed, out)
        chart_splits[pair + 1] = len(out.level)
    return as_program(out, program.lengths.copy(), chart_splits)


def _least_kept(threshold: float) -> float:
    """The least expected use whose rounded logarithm reaches the threshold's.

    Sums differ in their last bits, and often come to a round number, so the boundary must not be one.
    """
    return math.exp((round(math.log(max(threshold, _LOWERING * _LOWEST_THRESHOLD)) * _STEPS) - 0.5) / _STEPS)


class Screen:
    """Screens pairs under the extra templates of their whole corpus, which is `pairs`."""

    def __init__(self, start: Start, pairs: Iterable[tuple[Tree, Sequence[str]]], recipe: Recipe) -> None:
        self._start, self._recipe = start, recipe
        self._extras = extras = Extras(start.table, pairs, recipe.single_binarization, recipe.em_prior)
        # Smoothing gives a count to the translations that score this much, whether or not a pair keeps them.
        is_smoothed = recipe.em_smoothing > 0 and not extras.prior.is_flat
        self._vouched, scores = extras.translations(least=0.999 / recipe.em_smoothing if is_smoothed else math.inf)
        listed = followed_by(start, extras, extras.reorderings)
        self._table = table = listed.table
        group = groups(replace(table, pattern=np.arange(table.pattern_count)), recipe.em_normalize)
        of_patterns = np.bincount(table.pattern, listed.weights, table.pattern_count) + EXTRA_WEIGHT * scores
        totals = np.bincount(group, of_patterns)[group]
        self._scale, word = np.divide(1, totals, np.zeros(len(totals)), where=totals > 0), words_of_patterns(table)
        weights = listed.weights * self._scale[table.pattern]
        self._weights = _Weights(weights, EXTRA_WEIGHT * self._scale, word, extras.prior)
        self._compiler = Compiler(table, recipe.binarize, is_open=word >= 0)

    def _keys(self, program: SpanProgram, sentences: Ragged, terms: Array) -> Array:
        """The key of each of some terms' templates: int64."""
        table, template = self._table, program.template[terms]
        is_open = template >= len(table)
        pair = np.searchsorted(program.term_splits[program.chart_splits], terms[is_open], side="right") - 1
        start, end = np.divmod(-1 - program.source[terms[is_open]], 1 << CELL_BITS)
        splits = splits_of(end - start)
        words = np.repeat(sentences.splits[pair] + start - splits[:-1], end - start) + np.arange(splits[-1])
        keys = np.empty(len(terms), np.int64)
        target = self._extras.targets.add(Ragged(sentences.values[words], splits))
        keys[is_open] = keys_of(template[is_open] - len(table), target)
        keys[~is_open] = keys_of(table.pattern[template[~is_open]], table.target[template[~is_open]])
        return keys

    def __call__(self, trees: Sequence[Tree | None], targets: Sequence[Sequence[str]], on: Execution) -> Screened:
        """Screen one or more pairs of the corpus."""
        backend, threshold = on.backend, float(self._recipe.em_threshold)
        words = self._table.words.find_all([word for target in targets for word in target])
        sentences = Ragged(words, splits_of([len(target) for target in targets]))

        def screen(part: Bucket) -> SpanProgram:
            program = backend.get(part.program)

            def posteriors(least_scores: Array) -> Posteriors:
                logs = _log_weights(self._weights, program, sentences.take(part.places), least_scores)
                return backend.get(backend.posteriors(part.program, backend.put(logs)))

            # Without the hopeless translations, charts are narrow and the pass is three times as fast.
            found = posteriors(np.full(len(part.places), threshold))
            if not (is_derived := np.isfinite(found.log_likelihood)).all():
                found = posteriors(threshold * is_derived)
            return _pruned(program, found.uses, _least_kept(threshold))

        buckets = compile_pairs(self._compiler, trees, targets, on.threads)._buckets
        results = [(part.places, kept) for part, kept in each_batch(buckets, screen, on, "screening")]
        places, program = np.concatenate([places for places, _ in results]), concatenated([kept for _, kept in results])
        terms = np.flatnonzero(program.template >= len(self._start.table))
        keys, numbers = np.unique(self._keys(program, sentences.take(places), terms), return_inverse=True)
        program.template[terms] = len(self._start.table) + numbers
        return Screened(program, places, keys)

    def survivors(self, kept: Iterable[Array]) -> tuple[Start, Array]:
        """The start, followed by the extra templates that pairs kept or that smoothing needs, and the keys of those."""
        keys = np.unique(np.concatenate([self._vouched, *kept]))
        return followed_by(self._start, self._extras, keys), keys

    def normalized(self, survivors: Start) -> Start:
        """Give the survivors the weights that they were screened under, in whose sums the dropped templates count."""
        weights = survivors.weights * self._scale[survivors.table.pattern]
        return survivors._replace(weights=weights, threshold=self._recipe.em_threshold)


def bucket_of(screened: Screened, rows: Array, keys: Array, known: int) -> Bucket:
    """Some of the pairs, for a table in which the extra templates with these `keys` follow `known` others."""
    whole = screened.program
    charts, chart_splits = select_rows(whole.chart_splits, rows)
    terms, term_splits = select_rows(whole.term_splits, charts)
    template = whole.template[terms]
    is_extra = template >= known
    template[is_extra] = known + np.searchsorted(keys, screened.keys)[template[is_extra] - known]
    program = SpanProgram(
        lengths=whole.lengths[rows],
        chart_splits=chart_splits,
        factors=whole.factors[charts],
        level=whole.level[charts],
        term_splits=term_splits,
        source=whole.source[terms],
        template=template,
    )
    return Bucket.of(program, screened.places[rows])
