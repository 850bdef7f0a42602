"""Rounds of tuning: decode the development set, optimise on everything seen so far, and repeat."""

import numpy as np

from tts_kernels.jit import Array
from tts_torch.decoding.search.decoder import Decoder
from tts_torch.decoding.search.fixed_point import weighted_sum
from tts_torch.runtime.progress import log, progress
from tts_torch.system.system import SECOND_LENGTH
from tts_torch.tuning.development import Development, reweighted
from tts_torch.tuning.line_searches import grid_search, length_feature, length_ratio_search, mert, with_length_ratio_one
from tts_torch.tuning.metrics import length_ratio, metric_of
from tts_torch.tuning.pool import Pool
from tts_torch.tuning.risk import minimum_risk

METRIC_NAMES = {"bleu": "BLEU", "char-bleu": "character BLEU", "chrf": "chrF", "bleu-chrf": "BLEU-chrF"}
_LIST_LENGTH = 50
_PERTURBED_PAIRS, _PERTURBED_LIST_LENGTH = 2, 15
_PERTURBATION = 1.0  # This and the radius are distances, in units of the spread of a sentence's scores.
_RADIUS = 1.5  # The furthest that one round may move.
_SETBACK = 0.4  # A round that loses this many points is undone, and halves the radius.
_RISK_PERTURBATION = 0.25  # of the weights' own size. Further out, the lists are too poor to teach anything.
_RISK_RADIUS, _REGROWTH = 1.0, 1.5
_ROUND_TOLERANCE, _LENGTH_TRIALS = 0.015, 4  # for the length between rounds, which only has to stay in range
_LEAST_UNIT = 2.0  # A count that seldom varies would otherwise get a large weight for next to nothing.
_LEAST_SEARCH_SHARE = 0.01  # A search whose weights were turned round would give other lists.
_AVERAGED_SHARE = 0.4  # of the rounds
_LISTS_DIFFER = "the rounds searched for long lists, and this is the search that translating uses"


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


class History:
    """The scores of one tuning's rounds, and what else its result depends on."""

    def __init__(self) -> None:
        self.scores: list[float] = []
        self.afterwards: list[str] = []  # each is a reason why the final score may differ from a round's

    def account_of(self, score: float) -> str:
        """Say how the final score is related to the rounds', in a clause to follow it."""
        shown = [f"{reached:.2f}" for reached in self.scores]
        if not shown or shown[-1] == f"{score:.2f}":
            return ""
        if not self.afterwards and f"{score:.2f}" in shown:
            return ", with the best round's weights"
        return f"; that differs from the last round because {' and '.join(self.afterwards or [_LISTS_DIFFER])}"


class Rounds:
    """Tunes all of a decoder's features together, those of its search and those of its second pass."""

    def __init__(
        self, decoder: Decoder, development: Development, random: np.random.Generator, history: History
    ) -> None:
        system = decoder.system
        self._decoder, self._development, self._random = decoder, development, random
        self._history, self._last_best = history, np.empty(0)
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
        self._history.scores.append(reached)
        self._history.afterwards.clear()
        return reached

    def _changed_nothing(self, lists: Pool) -> bool:
        """Note a round, and say whether each sentence's best translation scores just as in the round before."""
        before, self._last_best = self._last_best, lists.statistics[lists.splits[:-1]]
        return np.array_equal(before, self._last_best)

    def _has_settled(self, number: int, lists: Pool, is_setback: bool) -> bool:
        """Say whether to stop. A round that is undone is no reason to, as the next takes a shorter step."""
        if not self._changed_nothing(lists) or is_setback:
            return False
        log.info("round %d changed nothing, so the rounds end", number)
        return True

    def by_line_search(self, tuner: str, rounds: int, explores: bool = True) -> Array:
        """The best round's weights under `mert` or `grid`, float64 [F]. Without exploring, it decodes once a round."""
        weights = with_unit_sum(self._with_length_found(self._start)[0] if explores else self._start)
        best, radius = BestRound(), _RADIUS
        pool: Pool | None = None
        for number in progress(range(rounds + 1), "tuning", unit="rounds"):
            lists = self._pool(weights, self._length if number < rounds else 1, self._search)
            decoded_with = weights
            is_setback = best.is_setback(self._logged_metric(number, lists), weights, lists)
            if number == rounds or self._has_settled(number, lists, is_setback):
                break
            if is_setback:
                weights, radius = best.weights, radius / 2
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


class RiskRounds(Rounds):
    """The rounds of minimum risk. They hold the length steady, and end with the mean of their last weights."""

    def _units(self, lists: Pool) -> Array:
        """The unit in which each weight's cost is measured: float64 [F]."""
        scorers = self._decoder.system.scorers
        on_any_scale = [name for scorer in scorers if not scorer.has_known_scale for name in scorer.weights]
        is_on_any_scale = [name in on_any_scale for name in self._names]
        return np.where(is_on_any_scale, lists.feature_units(), lists.feature_units(_LEAST_UNIT))

    def _with_length_refitted(self, pool: Pool, weights: Array, name: str | None) -> Array:
        """Fit the length to the best translations, which are shorter or longer than the expected ones."""
        if name not in self._names:
            return weights
        even = with_length_ratio_one(pool, weights, self._names.index(name))
        return with_unit_sum(max((weights, (weights + even) / 2, even), key=pool.metric))

    def _step(self, pool: Pool, lists: Pool, weights: Array, anchor: Array, radius: float) -> Array:
        proposed = minimum_risk(pool, lists, weights, anchor, self._is_searched, self._units(lists))
        name = SECOND_LENGTH if SECOND_LENGTH in self._names else length_feature(self._names)
        return self._with_length_refitted(pool, moved_towards(pool, weights, proposed, radius), name)

    def _with_search_held(self, lists: Pool, weights: Array) -> Array:
        """Tunes only the second pass, for which `lists` are all that it will see. The search's score is one feature."""
        weights, later = lists.standardized(weights), ~self._is_searched
        search_score = weighted_sum(lists.features, weights * self._is_searched)
        held = lists._replace(features=np.column_stack([search_score, lists.features[:, later]]).astype(np.float32))
        start, units = np.append(1.0, weights[later]), np.append(held.feature_units()[0], self._units(lists)[later])
        found = minimum_risk(held, held, start, start, np.ones(len(start), bool), units)
        tuned = weights * max(found[0], _LEAST_SEARCH_SHARE)
        tuned[later] = found[1:]
        return self._with_length_refitted(lists, tuned, SECOND_LENGTH)

    def _neighbours(self, lists: Pool, weights: Array) -> list[Pool]:
        size = np.sqrt(((lists.standardized(weights) * lists.feature_units()) ** 2).sum())
        return self._perturbed(lists, weights, _RISK_PERTURBATION * size, pairs=1)

    def by_risk(self, rounds: int) -> Array:
        """The tuned weights, float64 [F]."""
        anchor, seen = self._with_length_found(self._start)
        weights = with_unit_sum(anchor)
        best, radius, accepted = BestRound(), _RISK_RADIUS, list[Array]()
        pool: Pool | None = None
        for number in progress(range(rounds), "tuning", unit="rounds"):
            lists = self._pool(weights, self._length, self._search)
            is_setback = best.is_setback(self._logged_metric(number, lists), weights, lists)
            if self._has_settled(number, lists, is_setback):
                return weights
            others = self._neighbours(lists, weights)
            pool = lists.merged(others + seen) if pool is None else pool.merged([lists, *others, *seen])
            if is_setback:
                weights, radius = best.weights, radius / 2
            else:
                accepted, radius = [*accepted, weights], min(radius * _REGROWTH, _RISK_RADIUS)
            weights = self._step(pool, lists, weights, anchor, radius)
            weights, seen = self._with_length_found(weights, _ROUND_TOLERANCE, _LENGTH_TRIALS)
        assert pool is not None
        # The rounds circle round the optimum, and picking the luckiest of them on dev would overfit.
        last = [*accepted[1:], weights][-int(np.ceil(_AVERAGED_SHARE * rounds)) :]
        self._history.afterwards.append("the final weights are the mean of the last steps, refitted for length")
        mean = np.mean([pool.standardized(point) for point in last], axis=0)
        return with_unit_sum(self._with_length_found(mean, search=self._search)[0])

    def by_risk_without_exploring(self, rounds: int) -> Array:
        """Tune with only one decoding a round, as slow scorers need: float64 [F].

        With no neighbours to look at, a step can lead the search far astray. It is then held at its best round.
        """
        weights, best, seen = with_unit_sum(self._start), BestRound(), list[Pool]()
        for number in progress(range(rounds + 1), "tuning", unit="rounds"):
            seen.append(lists := self._pool(weights, self._length, self._search))
            if best.is_setback(self._logged_metric(number, lists), weights, lists):
                self._history.afterwards.append("that round was undone, and only the second pass was tuned further")
                return self._with_search_held(best.lists, best.weights)
            if number == rounds or self._has_settled(number, lists, is_setback=False):
                break
            weights = self._step(seen[0].merged(seen[1:]), lists, weights, self._start, _RISK_RADIUS)
        return weights
