"""Rounds of tuning: decode the development set, optimise on everything seen so far, and repeat."""

import numpy as np

from tts_kernels.jit import Array
from tts_torch.progress import log, progress
from tts_torch.search.decoder import Decoder
from tts_torch.translation_system import SECOND_LENGTH
from tts_torch.tuning.development import Development, reweighted
from tts_torch.tuning.grids import grid_search, length_feature, length_ratio_search, with_length_ratio_one
from tts_torch.tuning.mert import mert
from tts_torch.tuning.metrics import length_ratio, metric_of
from tts_torch.tuning.pool import Pool
from tts_torch.tuning.risk import minimum_risk

METRIC_NAMES = {"bleu": "BLEU", "char-bleu": "character BLEU", "chrf": "chrF"}
_LIST_LENGTH = 50
# A long sentence's k-best list is one translation with small changes, so an optimiser that sees only that
# leaps to weights that it knows nothing about. Each round therefore also decodes with perturbed weights.
_PERTURBATIONS = 2
_PERTURBED_LIST_LENGTH = 15
_PERTURBATION = 1.0  # This and the radius are distances, in units of the spread of a sentence's scores.
_RADIUS = 1.5  # The furthest that one round may move.
_SETBACK = 0.4  # A round that loses this many points is undone, and halves the radius.
_LENGTH_TRIALS = 7
_LENGTH_TOLERANCE = 0.004


def _unit(weights: Array) -> Array:
    return weights / (np.abs(weights).sum() or 1)


def _towards(pool: Pool, weights: Array, proposed: Array, radius: float) -> Array:
    start = pool.standardized(weights)
    step = pool.standardized(proposed) - start
    return _unit(start + step * radius / max(np.sqrt(((step * pool.feature_units()) ** 2).sum()), radius))


class Rounds:
    """Tunes all of a decoder's features together, those of its search and those of its second pass."""

    def __init__(self, decoder: Decoder, development: Development, random: np.random.Generator) -> None:
        system = decoder.system
        self._decoder, self._development, self._random = decoder, development, random
        self._names = system.feature_names
        self._start = np.array([system.weights.get(name, 0.0) for name in self._names])
        self._is_searched = np.array([name not in system.second_pass_features for name in self._names])
        # A second pass has to be tuned on the lists that translating will give it.
        self._search = "normal" if system.second_pass_length else "fast"
        self._length = _LIST_LENGTH if system.searches_exactly else system.second_pass_length or _LIST_LENGTH

    def _pool(self, weights: Array, length: int, search: str = "fast") -> Pool:
        return self._development.pool(reweighted(self._decoder, weights), length, search)

    def _with_length_found(self, weights: Array) -> Array:
        """Decodes its way towards the references' length, however far that is, and keeps the best on the way."""
        name = length_feature(self._names)
        if name is None:
            return weights
        axis = np.eye(len(weights))[self._names.index(name)] * np.abs(weights).max()
        shift, short, long, trials = 0.0, -np.inf, np.inf, []
        for _ in range(_LENGTH_TRIALS):
            totals = self._pool(weights + shift * axis, 1).first_totals()
            trials.append((metric_of(totals), shift))
            shortfall = 1 - length_ratio(totals)
            if abs(shortfall) < _LENGTH_TOLERANCE:
                break
            short, long = (shift, long) if shortfall > 0 else (short, shift)
            shift = (short + long) / 2 if long - short < np.inf else shift + np.clip(3 * shortfall, -0.25, 0.25)
        return weights + max(trials, key=lambda trial: trial[0])[1] * axis

    def _with_length_refitted(self, pool: Pool, weights: Array) -> Array:
        """The best translations are shorter or longer than the expected ones, whose length `risk` has fitted."""
        name = SECOND_LENGTH if SECOND_LENGTH in self._names else length_feature(self._names)
        if name is None:
            return weights
        even = with_length_ratio_one(pool, weights, self._names.index(name))
        return _unit(max((weights, (weights + even) / 2, even), key=pool.metric))

    def _perturbed(self, lists: Pool, weights: Array) -> list[Pool]:
        varying = lists.varying()
        reach = _PERTURBATION * varying / lists.feature_units() / np.sqrt(max(varying.sum(), 1))
        steps, centre = self._random.normal(size=(_PERTURBATIONS, len(weights))) * reach, lists.standardized(weights)
        return [self._pool(centre + step, _PERTURBED_LIST_LENGTH) for step in (*steps, *-steps)]

    def _step(self, tuner: str, pool: Pool, lists: Pool, weights: Array, anchor: Array, radius: float) -> Array:
        if tuner == "risk":
            proposed = minimum_risk(pool, lists, weights, anchor, self._is_searched)
            return self._with_length_refitted(pool, _towards(pool, weights, proposed, radius))
        proposed = mert(pool, weights, self._random) if tuner == "mert" else grid_search(pool, weights)
        return _towards(pool, weights, proposed, radius)

    def run(self, tuner: str, rounds: int, explores: bool = True) -> Array:
        """The tuned weights, float64 [F]. Without exploring, it decodes only once a round."""
        weights = anchor = _unit(self._with_length_found(self._start) if explores else self._start)
        best, radius, metric = (-1.0, weights), _RADIUS, METRIC_NAMES[self._development.metric]
        pool: Pool | None = None
        for number in progress(range(rounds + 1), "tuning", unit="rounds"):
            lists = self._pool(weights, self._length if number < rounds else 1, self._search)
            reached, decoded_with = metric_of(lists.first_totals()), weights
            log.info("tuning round %d: dev %s %.2f", number, metric, reached)
            if reached < best[0] - _SETBACK:
                weights, radius = best[1], radius / 2
            best = max(best, (reached, decoded_with), key=lambda entry: entry[0])
            if number < rounds:
                fresh = lists.merged(self._perturbed(lists, decoded_with) if explores else [])
                pool = fresh if pool is None else pool.merged([fresh])
                weights = self._step(tuner, pool, lists, weights, anchor, radius)
        # The expected metric does not aim at the highest one on dev, and picking its luckiest round would overfit.
        return weights if tuner == "risk" else best[1]

    def by_length_ratio(self, rounds: int) -> Array:
        system, weights, pool = self._decoder.system, self._start, None
        for _ in range(1 if system.searches_exactly else rounds):  # An exact search does not feel these weights.
            fresh = self._pool(weights, system.second_pass_length if system.searches_exactly else self._length)
            pool = fresh if pool is None else pool.merged([fresh])
            weights = length_ratio_search(pool, weights, self._names)
        return weights
