"""The rounds of minimum risk training. They hold the length steady, and end with the mean of their last weights."""

import numpy as np

from tts_kernels.jit import Array
from tts_torch.decoding.search.fixed_point import weighted_sum
from tts_torch.runtime.progress import progress
from tts_torch.system.system import SECOND_LENGTH
from tts_torch.tuning.grids import length_feature, with_length_ratio_one
from tts_torch.tuning.pool import Pool
from tts_torch.tuning.risk import minimum_risk
from tts_torch.tuning.rounds import BestRound, Rounds, moved_towards, with_unit_sum

_PERTURBATION = 0.25  # of the weights' own size. Further out, the lists are too poor to teach anything.
_RADIUS, _REGROWTH = 1.0, 1.5
_ROUND_TOLERANCE, _LENGTH_TRIALS = 0.015, 4  # for the length between rounds, which only has to stay in range
_LEAST_UNIT = 2.0  # A count that seldom varies would otherwise get a large weight for next to nothing.
_LEAST_SEARCH_SHARE = 0.01  # A search whose weights were turned round would give other lists.
_AVERAGED_SHARE = 0.4  # of the rounds


class RiskRounds(Rounds):
    def _units(self, lists: Pool) -> Array:
        """The unit in which each weight's cost is measured: float64 [F]."""
        scorers = self._decoder.system.scorers
        on_any_scale = [name for scorer in scorers if not scorer.has_known_scale for name in scorer.weights]
        return np.where(np.isin(self._names, on_any_scale), lists.feature_units(), lists.feature_units(_LEAST_UNIT))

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
        return self._perturbed(lists, weights, _PERTURBATION * size, pairs=1)

    def by_risk(self, rounds: int) -> Array:
        """The tuned weights, float64 [F]."""
        anchor, seen = self._with_length_found(self._start)
        weights = with_unit_sum(anchor)
        best, radius, accepted = BestRound(), _RADIUS, list[Array]()
        pool: Pool | None = None
        for number in progress(range(rounds), "tuning", unit="rounds"):
            lists = self._pool(weights, self._length, self._search)
            reached, others = self._logged_metric(number, lists), self._neighbours(lists, weights)
            pool = lists.merged(others + seen) if pool is None else pool.merged([lists, *others, *seen])
            if best.is_setback(reached, weights, lists):
                weights, radius = best.weights, radius / 2
            else:
                accepted, radius = [*accepted, weights], min(radius * _REGROWTH, _RADIUS)
            weights = self._step(pool, lists, weights, anchor, radius)
            weights, seen = self._with_length_found(weights, _ROUND_TOLERANCE, _LENGTH_TRIALS)
        assert pool is not None
        # The rounds circle round the optimum, and picking the luckiest of them on dev would overfit.
        last = [*accepted[1:], weights][-int(np.ceil(_AVERAGED_SHARE * rounds)) :]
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
                return self._with_search_held(best.lists, best.weights)
            if number < rounds:
                weights = self._step(seen[0].merged(seen[1:]), lists, weights, self._start, _RADIUS)
        return weights
