"""Training and tuning where no development set is given."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from tts_kernels.ragged import Ragged
from tts_torch.em.run import Run
from tts_torch.lm.table import feature_names
from tts_torch.model import Model
from tts_torch.progress import log
from tts_torch.recipe import Recipe
from tts_torch.system import System
from tts_torch.training.corpus import Corpus, Parallel
from tts_torch.training.holdout import LEAST_SOURCES, Split, hold_out
from tts_torch.training.pipeline import Given, learn_system

_WORTH_RETURNING = 0.01  # A smaller share of the pairs would not repay training again.


def _tuned_without(
    split: Split, parallel: Parallel, corpus: Corpus, recipe: Recipe, given: Given, seed: int, run: Run
) -> tuple[System, Ragged]:
    """A given language model or phrase table may have seen the held-out pairs, so the corpus's own stand in."""
    if given.language_models or given.kenlm:
        recipe = replace(recipe, lm_order=max((model.ngrams.order for model in given.language_models), default=3))
    rest = corpus.take(split.training)
    held_lines = set(np.setdiff1d(corpus.lines, rest.lines).tolist())
    text = [target for line, target in enumerate(parallel.targets) if line not in held_lines]
    alone = run._replace(checkpoint=None, resume=False)  # The checkpoint is for EM on the whole corpus.
    system, links = learn_system(rest, text, recipe, Given(labeller=given.labeller), seed, alone)
    model, development = Model(system, run.backend), parallel.take(corpus.lines[split.development])
    bleu = model._tune([development], recipe.tuner, recipe.tune_rounds, seed, run.threads)
    log.info("BLEU on the %s held-out pairs, in the model's own words: %.2f", f"{len(split.development):,}", bleu)
    return model._system, links


def _carried_weights(tuned: Mapping[str, float], system: System) -> dict[str, float]:
    """Several language models share the weight of the one that stood in for them."""
    names = system.lm_features
    shared = {name: tuned[own] * 2 / len(names) for name, own in zip(names, feature_names(1) * len(names))}
    return {name: shared.get(name, tuned.get(name, 0.0)) for name in system.feature_names}


def self_tuned_system(
    parallel: Parallel, corpus: Corpus, recipe: Recipe, given: Given, seed: int, run: Run, whole: bool
) -> tuple[System, Ragged]:
    """Tune on pairs held out from `corpus`, and then learn from all of it if that is worth it, or `whole` is set.

    Returns what `learn_system` does.
    """
    split = hold_out([tree.words for tree in corpus.trees], corpus.targets, seed)
    has_language_model = recipe.lm_order or given.language_models or given.kenlm
    if split is None or (recipe.tuner == "length-ratio" and not (has_language_model and "words" in recipe.features)):
        cause = f"holding out a dev set takes {LEAST_SOURCES:,} different source sentences, and there are fewer"
        log.warning("the model is not tuned: %s", "its tuner has no weights to set" if split else cause)
        return learn_system(corpus, parallel.targets, recipe, given, seed, run)
    log.info("no dev set was given, so %s pairs are held out to tune on", f"{len(split.development):,}")
    tuned, links = _tuned_without(split, parallel, corpus, recipe, given, seed, run)
    whole |= recipe.syntactic_alignment or bool(given.language_models or given.kenlm) or given.phrases is not None
    if not whole and len(split.training) > (1 - _WORTH_RETURNING) * len(corpus.trees):
        log.info("the held-out pairs stay out of the model: they are too few to change it")
        return tuned, links
    log.info("training again with the held-out pairs put back")
    weights, calibration, recipe = tuned.weights, tuned.calibration, replace(recipe, theta=tuned.recipe.theta)
    del tuned, links
    system, links = learn_system(corpus, parallel.targets, recipe, given, seed, run)
    return replace(system, weights=_carried_weights(weights, system), calibration=calibration), links
