"""The rounds of minimum risk training. They hold the length steady, and end with the mean of their last weights."""

import numpy as np

from tts_kernels.jit import Array
from tts_torch.progress import progress
from tts_torch.translation_system import SECOND_LENGTH
from tts_torch.tuning.grids import length_feature, with_length_ratio_one
from tts_torch.tuning.pool import Pool
from tts_torch.tuning.risk import minimum_risk
from tts_torch.tuning.rounds import SETBACK, Rounds, moved_towards, with_unit_sum

_PERTURBATION = 0.25  # of the weights' own size. Further out, the lists are too poor to teach anything.
_RADIUS, _REGROWTH = 1.0, 1.5
_ROUND_TOLERANCE, _LENGTH_TRIALS = 0.015, 4  # for the length between rounds, which only has to stay in range
_LEAST_UNIT = 2.0  # A count that seldom varies would otherwise get a large weight for next to nothing.
_AVERAGED_SHARE = 0.4  # of the rounds


class RiskRounds(Rounds):
    def _units(self, lists: Pool) -> Array:
        """float64 [F]. A user's feature may be on any scale, so only its own values can say what its unit is."""
        has_any_scale = np.isin(self._names, list(self._decoder.system.user_features or ()))
        return np.where(has_any_scale, lists.feature_units(), lists.feature_units(_LEAST_UNIT))

    def _step(self, pool: Pool, lists: Pool, weights: Array, anchor: Array, radius: float) -> Array:
        """The best translations are shorter or longer than the expected ones, so the length is then fitted again."""
        proposed = minimum_risk(pool, lists, weights, anchor, self._is_searched, self._units(lists))
        weights = moved_towards(pool, weights, proposed, radius)
        name = SECOND_LENGTH if SECOND_LENGTH in self._names else length_feature(self._names)
        if name is None:
            return weights
        even = with_length_ratio_one(pool, weights, self._names.index(name))
        return with_unit_sum(max((weights, (weights + even) / 2, even), key=pool.metric))

    def _neighbours(self, lists: Pool, weights: Array) -> list[Pool]:
        size = np.sqrt(((lists.standardized(weights) * lists.feature_units()) ** 2).sum())
        return self._perturbed(lists, weights, _PERTURBATION * size, pairs=1)

    def by_risk(self, rounds: int, explores: bool = True) -> Array:
        """The tuned weights, float64 [F]. Without exploring, it decodes once a round, and gives the last weights."""
        anchor, seen = self._with_length_found(self._start) if explores else (self._start, [])
        weights = with_unit_sum(anchor)
        best, radius, accepted = (-1.0, weights), _RADIUS, list[Array]()
        pool: Pool | None = None
        for number in progress(range(rounds), "tuning", unit="rounds"):
            lists = self._pool(weights, self._length, self._search)
            reached, others = self._logged_metric(number, lists), self._neighbours(lists, weights) if explores else []
            pool = lists.merged(others + seen) if pool is None else pool.merged([lists, *others, *seen])
            best = max(best, (reached, weights), key=lambda entry: entry[0])
            if reached < best[0] - SETBACK:
                weights, radius = best[1], radius / 2
            else:
                accepted, radius = [*accepted, weights], min(radius * _REGROWTH, _RADIUS)
            weights = self._step(pool, lists, weights, anchor, radius)
            if explores:
                weights, seen = self._with_length_found(weights, _ROUND_TOLERANCE, _LENGTH_TRIALS)
        if pool is None or not explores:
            return weights
        # The rounds circle round the optimum, and picking the luckiest of them on dev would overfit.
        last = [*accepted[1:], weights][-int(np.ceil(_AVERAGED_SHARE * rounds)) :]
        mean = np.mean([pool.standardized(own) for own in last], axis=0)
        return with_unit_sum(self._with_length_found(mean, search=self._search)[0])
