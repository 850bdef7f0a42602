"""Rounds of tuning: decode the development set, optimise on everything seen so far, and repeat."""

import numpy as np

from tts_kernels.jit import Array
from tts_torch.decoding.search.decoder import Decoder
from tts_torch.runtime.progress import log, progress
from tts_torch.tuning.development import Development, reweighted
from tts_torch.tuning.grids import grid_search, length_feature, length_ratio_search
from tts_torch.tuning.line_searches import mert
from tts_torch.tuning.metrics import length_ratio, metric_of
from tts_torch.tuning.pool import Pool

METRIC_NAMES = {"bleu": "BLEU", "char-bleu": "character BLEU", "chrf": "chrF"}
_LIST_LENGTH = 50
_PERTURBED_PAIRS, _PERTURBED_LIST_LENGTH = 2, 15
_PERTURBATION = 1.0  # This and the radius are distances, in units of the spread of a sentence's scores.
_RADIUS = 1.5  # The furthest that one round may move.
_SETBACK = 0.4  # A round that loses this many points is undone, and halves the radius.


def with_unit_sum(weights: Array) -> Array:
    return weights / (np.abs(weights).sum() or 1)


def moved_towards(pool: Pool, weights: Array, proposed: Array, radius: float) -> Array:
    start = pool.standardized(weights)
    step = pool.standardized(proposed) - start
    return with_unit_sum(start + step * radius / max(np.sqrt(((step * pool.feature_units()) ** 2).sum()), radius))


class BestRound:
    """The best score that a round has reached so far, with its weights and its lists."""

    score = -1.0
    weights: Array
    lists: Pool

    def is_setback(self, score: float, weights: Array, lists: Pool) -> bool:
        """Note a round, and say whether it lost so much that it must be undone."""
        if score > self.score:
            self.score, self.weights, self.lists = score, weights, lists
        return score < self.score - _SETBACK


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

    def _with_length_found(
        self, weights: Array, tolerance: float = 0.004, trials: int = 7, search: str = "fast"
    ) -> tuple[Array, list[Pool]]:
        """Decodes its way towards the references' length, and keeps the best on the way. Also gives what it saw."""
        name = length_feature(self._names)
        if name is None:
            return weights, []
        axis = np.eye(len(weights))[self._names.index(name)] * np.abs(weights).max()
        shift, short, long, seen = 0.0, -np.inf, np.inf, dict[float, Pool]()
        for _ in range(trials):
            seen[shift] = self._pool(weights + shift * axis, 1, search)
            shortfall = 1 - length_ratio(seen[shift].first_totals())
            if abs(shortfall) < tolerance:
                break
            short, long = (shift, long) if shortfall > 0 else (short, shift)
            shift = (short + long) / 2 if long - short < np.inf else shift + np.clip(3 * shortfall, -0.25, 0.25)
        return weights + max(seen, key=lambda tried: metric_of(seen[tried].first_totals())) * axis, list(seen.values())

    def _perturbed(self, lists: Pool, weights: Array, distance: float, pairs: int) -> list[Pool]:
        """Lists under weights that are about `distance` away, in pairs of opposite directions.

        A long sentence's k-best list is one translation with small changes, so an optimiser that sees only that leaps
        to weights that it knows nothing about.
        """
        varying = lists.varying()
        reach = distance * varying / lists.feature_units() / np.sqrt(max(varying.sum(), 1))
        steps, centre = self._random.normal(size=(pairs, len(weights))) * reach, lists.standardized(weights)
        return [self._pool(centre + step, _PERTURBED_LIST_LENGTH) for step in (*steps, *-steps)]

    def _logged_metric(self, number: int, lists: Pool) -> float:
        reached = metric_of(lists.first_totals())
        log.info("tuning round %d: dev %s %.2f", number, METRIC_NAMES[self._development.metric], reached)
        return reached

    def by_line_search(self, tuner: str, rounds: int, explores: bool = True) -> Array:
        """The best round's weights under `mert` or `grid`, float64 [F]. Without exploring, it decodes once a round."""
        weights = with_unit_sum(self._with_length_found(self._start)[0] if explores else self._start)
        best, radius = BestRound(), _RADIUS
        pool: Pool | None = None
        for number in progress(range(rounds + 1), "tuning", unit="rounds"):
            lists = self._pool(weights, self._length if number < rounds else 1, self._search)
            decoded_with = weights
            if best.is_setback(self._logged_metric(number, lists), weights, lists):
                weights, radius = best.weights, radius / 2
            if number < rounds:
                others = self._perturbed(lists, decoded_with, _PERTURBATION, _PERTURBED_PAIRS) if explores else []
                pool = lists.merged(others) if pool is None else pool.merged([lists, *others])
                proposed = mert(pool, weights, self._random) if tuner == "mert" else grid_search(pool, weights)
                weights = moved_towards(pool, weights, proposed, radius)
        return best.weights

    def by_length_ratio(self, rounds: int) -> Array:
        system, weights, pool = self._decoder.system, self._start, None
        # An exact search does not feel these weights, so its whole lists are decoded once.
        for length in [system.second_pass_length] if system.searches_exactly else [self._length] * rounds:
            fresh = self._pool(weights, length)
            pool = fresh if pool is None else pool.merged([fresh])
            weights = length_ratio_search(pool, weights, self._names)
        return weights
