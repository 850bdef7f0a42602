"""Tuning: decode the development set, optimise on everything seen so far, and repeat."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tts_kernels.jit import Array
from tts_torch.parallel import ALONE, Processes
from tts_torch.progress import log, progress
from tts_torch.reranking.reranker import RERANK_WEIGHTS
from tts_torch.search.decoder import Decoder
from tts_torch.search.glossary import Glossary
from tts_torch.search.settings import Settings
from tts_torch.semantics.interpolation import interpolated
from tts_torch.trees.tree import Tree
from tts_torch.tuning.bleu import LENGTH, REFERENCE_LENGTH, References, bleu
from tts_torch.tuning.grids import grid_search, length_feature, length_ratio_search
from tts_torch.tuning.mert import mert
from tts_torch.tuning.pool import Pool, pool_of
from tts_torch.tuning.risk import minimum_risk
from tts_torch.tuning.second_pass import reranking_weights

_THETAS = (0.0, 0.1, 0.3, 1.0, 3.0, 10.0)
_LIST_LENGTH = 50
# A long sentence's k-best list is one translation with small changes, so an optimiser that sees only that
# leaps to weights that it knows nothing about. Each round therefore also decodes with shaken weights.
_SHAKES = 2
_SHAKEN_LIST_LENGTH = 15
_SHAKE = 1.0  # This and the radius are distances, in units of the spread of a sentence's scores.
_RADIUS = 1.5  # The furthest that one round may move.
_SETBACK = 0.4  # A round that loses this much BLEU is undone, and halves the radius.
_LENGTH_TRIALS = 7
_LENGTH_TOLERANCE = 0.004


def _unit(weights: Array) -> Array:
    return weights / (np.abs(weights).sum() or 1)


def _towards(pool: Pool, weights: Array, proposed: Array, radius: float) -> Array:
    start = pool.standardized(weights)
    step = pool.standardized(proposed) - start
    return _unit(start + step * radius / max(np.sqrt(((step * pool.feature_units()) ** 2).sum()), radius))


class Tuning:
    """`trees` have been through `source.prepared`, and each has one or more references."""

    def __init__(
        self,
        decoder: Decoder,
        trees: Sequence[Tree],
        references: Sequence[Sequence[Sequence[str]]],
        threads: int | None,
        processes: Processes = ALONE,
    ) -> None:
        self._whole, self._reranker = decoder.with_reranker(None), decoder.system.reranker
        self._decoder, self._names = self._whole.only_for(trees), self._whole.system.feature_names
        self._threads, self._processes = threads, processes
        own = slice(*(len(trees) * (processes.rank + end) // processes.size for end in (0, 1)))
        self._trees, self._references = trees[own], References(references[own])

    def _decode(self, decoder: Decoder, length: int, search: str = "fast") -> Pool:
        """Each process decodes its stretch of the sentences, and every one gets the whole pool."""
        batches = decoder.decode(self._trees, Settings(length, search, threads=self._threads), Glossary())
        own = pool_of(batches, decoder.system.templates.words, self._references) if self._trees else None
        return Pool.concat([pool for pool in self._processes.gather(own) if pool is not None])

    def _pool(self, weights: Array, length: int) -> Pool:
        return self._decode(self._decoder.reweighted(dict(zip(self._names, weights.tolist()))), length)

    def _with_length_fitted(self, weights: Array) -> Array:
        """Move the weight of length towards the references' length, and keep the best BLEU on the way."""
        name = length_feature(self._names)
        if name is None:
            return weights
        axis = np.eye(len(weights))[self._names.index(name)] * np.abs(weights).max()
        shift, short, long, trials = 0.0, -np.inf, np.inf, []
        for _ in range(_LENGTH_TRIALS):
            totals = self._pool(weights + shift * axis, 1).first_totals()
            trials.append((bleu(totals), shift))
            shortfall = 1 - totals[LENGTH] / max(totals[REFERENCE_LENGTH], 1)
            if abs(shortfall) < _LENGTH_TOLERANCE:
                break
            short, long = (shift, long) if shortfall > 0 else (short, shift)
            shift = (short + long) / 2 if long - short < np.inf else shift + np.clip(3 * shortfall, -0.25, 0.25)
        return weights + max(trials, key=lambda trial: trial[0])[1] * axis

    def _explore(self, pool: Pool, weights: Array, random: np.random.Generator) -> Pool:
        varying = pool.varying()
        reach = _SHAKE * varying / pool.feature_units() / np.sqrt(max(varying.sum(), 1))
        shakes, centre = random.normal(size=(_SHAKES, len(weights))) * reach, pool.standardized(weights)
        return pool.merged([self._pool(centre + shake, _SHAKEN_LIST_LENGTH) for shake in (*shakes, *-shakes)])

    def _optimize(self, weights: Array, tuner: str, rounds: int, random: np.random.Generator) -> Array:
        weights = anchor = _unit(self._with_length_fitted(weights))
        best, pool, radius = (-1.0, weights), None, _RADIUS
        for number in progress(range(rounds + 1), "tuning", unit="rounds"):
            fresh = self._pool(weights, _LIST_LENGTH if number < rounds else 1)
            reached = bleu(fresh.first_totals())
            log.info("tuning round %d: dev BLEU %.2f", number, reached)
            if number < rounds:
                fresh = self._explore(fresh, weights, random)
                pool = fresh if pool is None else pool.merged([fresh])
            if reached < best[0] - _SETBACK:
                weights, radius = best[1], radius / 2
            best = max(best, (reached, weights), key=lambda entry: entry[0])
            if pool is not None and number < rounds:
                if tuner == "risk":
                    proposed = minimum_risk(pool, weights, anchor)
                else:
                    proposed = mert(pool, weights, random) if tuner == "mert" else grid_search(pool, weights)
                weights = _towards(pool, weights, proposed, radius)
        # Expected BLEU does not aim at the highest BLEU on dev, and picking its luckiest round would overfit.
        return _unit(self._with_length_fitted(weights)) if tuner == "risk" else best[1]

    def _by_length_ratio(self, weights: Array, rounds: int) -> Array:
        rescore, pool = self._decoder.system.recipe.rescore, None
        for _ in range(1 if rescore else rounds):  # Lists that are rescored do not depend on these weights.
            fresh = self._pool(weights, rescore or _LIST_LENGTH)
            pool = fresh if pool is None else pool.merged([fresh])
            weights = length_ratio_search(pool, weights, self._names)
        return weights

    def _with_theta(self, decoder: Decoder, probabilities: Array, theta: float) -> Decoder:
        system = decoder.system
        trial = decoder.reweighted(system.weights, interpolated(system.templates, probabilities, theta))
        trial.system = replace(trial.system, recipe=replace(system.recipe, theta=theta))
        return trial

    def _with_reranking(self, decoder: Decoder) -> tuple[float, Decoder]:
        """The lists are those that translating will see, and do not depend on the reranker's weights."""
        weights = decoder.system.weights
        pool = self._decode(decoder, decoder.system.recipe.rerank, "normal")
        searched = np.array([weights[name] for name in self._names])
        own = reranking_weights(pool, searched, abs(weights.get("lm", 0.0)) or np.abs(searched).max() or 1.0)
        tuned = decoder.reweighted({**weights, **dict(zip(RERANK_WEIGHTS, own.tolist()))})
        return bleu(pool.totals(np.append(searched, own))), tuned

    def run(self, tuner: str, rounds: int, seed: int) -> tuple[float, Decoder]:
        """The development BLEU of the tuned decoder, and that decoder."""
        system = self._whole.system
        weights = np.array([system.weights.get(name, 0.0) for name in self._names])
        if tuner == "length-ratio":
            weights = self._by_length_ratio(weights, rounds)
        else:
            weights = self._optimize(weights, tuner, rounds, np.random.default_rng(seed))
        tuned = self._whole.reweighted(dict(zip(self._names, weights.tolist())))
        trials = iter([tuned])
        if (probabilities := system.role_probabilities) is not None:
            trials = (
                self._with_theta(tuned, probabilities, theta)
                for theta in dict.fromkeys((system.recipe.theta, *_THETAS))
            )
        value, decoder = max(
            ((bleu(self._decode(trial, 1).first_totals()), trial) for trial in trials), key=lambda entry: entry[0]
        )
        if self._reranker:
            value, decoder = self._with_reranking(decoder.with_reranker(self._reranker))
        log.info("tuned: dev BLEU %.2f", value)
        return value, decoder
