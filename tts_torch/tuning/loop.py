"""Tuning: decode the development set, optimise on everything seen so far, and repeat."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tts_kernels.jit import Array
from tts_torch.progress import log
from tts_torch.search.decoder import Decoder
from tts_torch.search.glossary import Glossary
from tts_torch.search.settings import Settings
from tts_torch.semantics.interpolation import interpolated
from tts_torch.trees.tree import Tree
from tts_torch.tuning.bleu import References
from tts_torch.tuning.grids import grid_search, length_ratio_search
from tts_torch.tuning.mert import mert
from tts_torch.tuning.pool import Pool, pool_of
from tts_torch.tuning.risk import minimum_risk

_LIST_LENGTH = 100
_OPTIMIZERS = {"mert": mert, "risk": minimum_risk, "grid": grid_search}
_THETAS = (0.0, 0.1, 0.3, 1.0, 3.0, 10.0)
_LEAST_GROWTH = 1.01


class Tuning:
    """Trees that have been through `source.prepared`, and the references of each."""

    def __init__(self, trees: Sequence[Tree], references: Sequence[Sequence[Sequence[str]]], settings: Settings) -> None:
        self._trees, self._references, self._settings = trees, References(references), settings

    def _pool(self, decoder: Decoder, length: int) -> Pool:
        batches = decoder.decode(self._trees, self._settings._replace(nbest=length), Glossary())
        return pool_of(batches, decoder.system.templates.words, self._references)

    def _best_theta(self, decoder: Decoder, probabilities: Array) -> tuple[float, Decoder]:
        system, trials = decoder.system, []
        for theta in dict.fromkeys((system.recipe.theta, *_THETAS)):
            trial = decoder.reweighted(system.weights, interpolated(system.templates, probabilities, theta))
            trial.system = replace(trial.system, recipe=replace(system.recipe, theta=theta))
            trials = [max([*trials, (self._pool(trial, 1).first_bleu(), trial)], key=lambda entry: entry[0])]
        log.info("theta %g: dev BLEU %.2f", trials[0][1].system.recipe.theta, trials[0][0])
        return trials[0]

    def run(self, decoder: Decoder, tuner: str, rounds: int, seed: int) -> tuple[float, Decoder]:
        """The best development BLEU that any round reached, and the decoder that reached it."""
        system, random = decoder.system, np.random.default_rng(seed)
        names = system.feature_names
        weights = np.array([system.weights.get(name, 0.0) for name in names])
        best, pool = (-1.0, weights), None
        for number in range(rounds + 1):
            fresh = self._pool(decoder, self._settings.rescore or system.recipe.rescore or _LIST_LENGTH)
            log.info("tuning round %d: dev BLEU %.2f", number, fresh.first_bleu())
            best = max(best, (fresh.first_bleu(), weights), key=lambda entry: entry[0])
            seen, pool = 0 if pool is None else len(pool.features), fresh if pool is None else pool.merged(fresh)
            if number == rounds or len(pool.features) < seen * _LEAST_GROWTH:
                break
            if tuner == "length-ratio":
                weights = length_ratio_search(pool, weights, names)
                best = (-1.0, weights)  # Its rule, and not BLEU, decides the length bonus.
            else:
                weights = _OPTIMIZERS[tuner](pool, weights / (np.abs(weights).sum() or 1), random)
                weights = weights / (np.abs(weights).sum() or 1)
            decoder = decoder.reweighted(dict(zip(names, weights.tolist())))
            if tuner == "length-ratio" and system.recipe.rescore:  # The lists do not depend on these weights.
                best = (self._pool(decoder, 1).first_bleu(), weights)
                break
        decoder = decoder.reweighted(dict(zip(names, best[1].tolist())))
        if system.role_probabilities is not None:
            return self._best_theta(decoder, system.role_probabilities)
        return best[0], decoder
