"""Tuning a newly trained system, on held-out pairs where no development set is given."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from tts_kernels.jit import Array
from tts_torch.decoding.search.decoder import Decoder
from tts_torch.formats.corpus import Parallel
from tts_torch.runtime.execution import Execution
from tts_torch.runtime.progress import log
from tts_torch.system.lm.ngram_table import feature_names
from tts_torch.system.system import System
from tts_torch.training.pipeline import GivenModels, learn_system
from tts_torch.training.stages.holdout import LEAST_SOURCES, hold_out
from tts_torch.training.work.pieces import Scratch
from tts_torch.training.work.shards import Shards
from tts_torch.tuning import loop

_TUNED = "tuned"
_WORTH_RETURNING = 0.01  # A smaller share of the pairs would not repay training again.


def tuned(
    system: System, development: Sequence[Parallel], seed: int, scratch: Scratch, execution: Execution
) -> tuple[System, float]:
    """Also returns the BLEU on the development set."""
    decoder, threads, processes = Decoder(system, execution.backend), execution.threads, execution.processes
    with scratch.stages.stage("tuning"):
        decoder, bleu = loop.tune(decoder, development, system.recipe, seed=seed, threads=threads, processes=processes)
    return decoder.system, bleu


def _without(shards: Shards, lines: Array, given: GivenModels) -> Shards:
    """A given language model or phrase table may have seen the held-out pairs, so the corpus's own stand in."""
    order = max((model.ngrams.order for model in given.language_models), default=3)
    recipe = replace(shards.recipe, lm_order=order) if given.language_models or given.kenlm else shards.recipe
    return replace(shards.without(lines), recipe=recipe)


def _carried_weights(tuned: Mapping[str, float], system: System) -> dict[str, float]:
    """Several language models share the weight of the one that stood in for them."""
    names = system.lm_features
    shared = {name: tuned[own] * 2 / len(names) for name, own in zip(names, feature_names(1) * len(names))}
    return {name: shared.get(name, tuned.get(name, 0.0)) for name in system.feature_names}


def self_tuned_system(
    shards: Shards, given: GivenModels, seed: int, scratch: Scratch, execution: Execution, whole: bool
) -> System:
    """Tune on pairs held out from the corpus, and then learn from all of it if that is worth it, or `whole` is set."""
    recipe, numbers = shards.recipe, range(len(shards))
    target_lengths = np.concatenate([shards.targets(shard).rows.lengths for shard in numbers])
    split = hold_out((shards.sources(shard).lists() for shard in numbers), target_lengths, seed)
    has_language_model = recipe.lm_order or given.language_models or given.kenlm
    if split is None or (recipe.tuner == "length-ratio" and not (has_language_model and "words" in recipe.features)):
        cause = f"holding out a dev set takes {LEAST_SOURCES:,} different source sentences, and there are fewer"
        log.warning("the model is not tuned: %s", "its tuner has no weights to set" if split else cause)
        return learn_system(shards, given, seed, scratch, execution)
    held = f"{len(split.development):,}"
    log.info("no dev set was given, so %s pairs are held out to tune on", held)
    lines = np.concatenate([shards.rows(shard) + shards.line_splits[shard] for shard in numbers])
    whole |= recipe.syntactic_alignment or bool(given.language_models or given.kenlm) or given.phrases is not None
    whole |= len(split.training) <= (1 - _WORTH_RETURNING) * len(lines)

    def tuned_without() -> System:
        rest, own = _without(shards, np.delete(lines, split.training), given), scratch.under("held-out")
        alone = execution._replace(checkpoint=None, resume=False)  # The checkpoint is for EM on the whole corpus.
        untuned = learn_system(rest, GivenModels(labeller=given.labeller), seed, own, alone)
        system, bleu = tuned(untuned, [shards.take(lines[split.development])], seed, own, execution)
        log.info("BLEU on the %s held-out pairs, in the model's own words: %.2f", held, bleu)
        return system

    if not whole:
        log.info("the held-out pairs stay out of the model: they are too few to change it")
        return tuned_without()
    if not scratch.processes.gather(scratch.pieces.has(_TUNED))[0]:
        system = tuned_without()
        found = {"weights": dict(system.weights), "calibration": system.calibration, "theta": system.recipe.theta}
        del system
    carried = scratch.once(_TUNED, lambda: found)
    log.info("training again with the held-out pairs put back")
    system = learn_system(
        replace(shards, recipe=replace(recipe, theta=carried["theta"])), given, seed, scratch, execution
    )
    return replace(system, weights=_carried_weights(carried["weights"], system), calibration=carried["calibration"])
