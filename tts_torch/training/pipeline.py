"""The stages of training, in order. `train` runs them all, and `align` and `crossval` run those that they need."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from tts_torch.decoding.search.decoder import Decoder
from tts_torch.formats.corpus import Parallel
from tts_torch.formats.parser_identity import parser_identity
from tts_torch.options import Recipe
from tts_torch.runtime.progress import log
from tts_torch.system.compaction import compacted
from tts_torch.system.pretrained import pinned
from tts_torch.system.roles.labeller import Labeller
from tts_torch.system.storage import load_system, save_system
from tts_torch.system.system import System, languages_of
from tts_torch.system.weights import starting_weights
from tts_torch.templates.automaton import compile_patterns
from tts_torch.training.em_memory import check_em_memory
from tts_torch.training.inputs.checks import seen_pairs
from tts_torch.training.inputs.corpus import Files, read_tree_inputs
from tts_torch.training.inputs.given_models import GivenModels, check_given, in_corpus_spelling
from tts_torch.training.stages.alignment import aligned, write_line_links
from tts_torch.training.stages.extraction import counted_fragments, extract_templates
from tts_torch.training.stages.holdout import LEAST_SOURCES, carried_weights, hold_out, without
from tts_torch.training.stages.labelling import induce_classes, label_roles
from tts_torch.training.stages.language_models import estimate_model, target_text
from tts_torch.training.stages.negation import warn_if_no_negators, with_negation
from tts_torch.training.stages.reranking import train_reranker
from tts_torch.training.stages.table import build_table
from tts_torch.training.work import names
from tts_torch.training.work.job import Job
from tts_torch.training.work.shards import Shards
from tts_torch.trees.flat import NO_PARSER
from tts_torch.tuning import loop
from tts_torch.tuning.development_checks import fit_for_tuning
from tts_torch.tuning.rounds import METRIC_NAMES

_WORTH_RETURNING = 0.01  # A smaller share of held-out pairs would not repay training again.


def train_system(files: Files, recipe: Recipe, given: GivenModels, job: Job, *, tune: bool) -> System:
    """Run every stage, from the user's files to a tuned system."""
    # Read and check.
    if files.trees is None:
        from tts_torch.training.inputs.raw_text import read_text_inputs  # Trees never wait for the libraries of text.

        inputs = read_text_inputs(files, recipe, job, **given.facts())
    else:
        inputs = read_tree_inputs(files, pinned(recipe, None), job, **given.facts())
    shards, development, conventions, remembered = inputs
    given = given.with_phrases(files, shards.recipe)
    check_given(given, inputs, job)
    shards = replace(shards, languages=languages_of(conventions))
    warn_if_no_negators(shards)
    if shards.recipe.syntactic_alignment and given.templates is None:
        check_em_memory(shards, job)

    # Label, align and learn. With no development set, tuning is a part of learning.
    shards = annotate(shards, given.labeller, job)
    if tune and not development:
        needs_every_pair = files.write_links is not None
        system = _learn_and_tune_on_held_out(shards, given, job, conventions, needs_every_pair=needs_every_pair)
    else:
        system = learn_system(shards, given, job)
    if files.write_links is not None:
        write_line_links(files.write_links, _for_given_templates(shards, given), job)

    # Tune.
    with job.timer.stage("checking"):
        system = replace(_with_parser_noted(system, job), text=conventions, seen_pairs=seen_pairs(shards))
        sound = fit_for_tuning(Decoder(system, job.backend), development, job.threads) if tune and development else []
    system = tuned(system, sound, job)[0].system if sound else system
    return replace(system, remembered=remembered) if remembered else system  # Last, as look-up would flatter tuning.


def _with_parser_noted(system: System, job: Job) -> System:
    """Keep the parser's version, and name its folder so that it is found from any other."""
    identity = job.agreed(parser_identity(system.recipe.parser))
    parser = (identity or {}).get("path", system.recipe.parser)
    return replace(system, recipe=replace(system.recipe, parser=parser), parser_identity=identity)


def annotate(shards: Shards, labeller: Labeller | None, job: Job) -> Shards:
    """Give the pairs their semantic roles and their word alignments."""
    label_roles(shards, labeller, job)
    with job.timer.stage("aligning"):
        return aligned(shards, job)


def _for_given_templates(shards: Shards, given: GivenModels) -> Shards:
    """Let given templates align the pairs by their derivations, as EM's do. No composed ones are then extracted."""
    if given.templates is None:
        return shards
    return replace(shards, recipe=replace(shards.recipe, syntactic_alignment=True, compose=1))


def _ready_to_extract(shards: Shards, job: Job) -> Shards:
    """Tag the trees that no parser made, and settle on one tree for each pair if EM is to align it."""
    recipe = shards.recipe
    if recipe.parser == NO_PARSER:
        with job.timer.stage("source classes"):
            shards = replace(shards, classes=job.once(names.TAGS, lambda: {"of": induce_classes(shards)})["of"])
    binarize = recipe.single_binarization if recipe.syntactic_alignment else recipe.binarize
    return replace(shards, recipe=replace(recipe, binarize=binarize))


def _learn(shards: Shards, given: GivenModels, job: Job) -> System | None:
    """Learn each part of a system. A process that only helps the first may get None."""
    recipe, given = shards.recipe, in_corpus_spelling(given, shards)
    shards = _ready_to_extract(_for_given_templates(shards, given), job)

    # The models of the target.
    models, neural = given.language_models, None
    with job.timer.stage("language model"):
        text = target_text(shards, job)
        if recipe.lm_order and not given.replace_own_model(recipe):
            lm_job, limit = job.under(names.LANGUAGE_MODEL), recipe.prune_ngrams
            models = [estimate_model(text, text.words.strings, lm_job, order=recipe.lm_order, limit=limit)]
    reranker = train_reranker(shards, text, job) if recipe.rerank else None
    if recipe.neural_epochs:
        from tts_torch.training.stages.networks import train_neural  # Imports torch.

        neural = train_neural(shards, job)

    # The templates.
    shards = with_negation(shards, job)
    extract_templates(shards, job)
    if not (job.leads or shards.recipe.uses_em):
        return None
    with job.timer.stage("EM and the table" if recipe.uses_em else "building the table"):
        built = build_table(shards, given, job, keeps_weights=not recipe.syntactic_alignment)
        log.info("%s templates from %s pairs", f"{len(built.table):,}", f"{shards.count_pairs():,}")
        system = System(
            recipe=recipe,
            weights={},
            templates=built.table,
            transitions=compile_patterns(built.table.patterns),
            language_models=tuple(models),
            kenlm=given.kenlm,
            subtree_bigram=built.bigram,
            labeller=given.labeller if recipe.role_labels != "none" else None,
            role_probabilities=built.role_probabilities,
            reranker=reranker,
            source_classes=shards.classes,
            neural=neural,
            negation=shards.negation,
            omissions=built.omissions,
        )
        del built
        return compacted(replace(system, weights=starting_weights(system)))


def learn_system(shards: Shards, given: GivenModels, job: Job) -> System:
    """Learn an untuned system from annotated shards. One from several is saved with the work, and mapped from there."""
    folder = job.pieces.folder / names.UNTUNED
    if not job.agreed((folder / "model.json").exists()):
        system = _learn(shards, given, job)
        if system is not None and len(shards) == job.processes.size == 1:
            return system
        with job.timer.stage("saving"):
            if system is not None and job.leads:
                save_system(replace(system, kenlm=None), folder, True)
            del system
            job.agreed()
    return replace(load_system(folder), kenlm=given.kenlm, journal=None)


def tuned(system: System, development: Sequence[Parallel], job: Job) -> tuple[Decoder, float]:
    """Tune a system. Returns its decoder, and its score on the development set."""
    decoder, recipe = Decoder(system, job.backend), system.recipe
    with job.timer.stage("tuning"):
        return loop.tune(decoder, development, recipe, seed=job.seed, threads=job.threads, processes=job.processes)


def _learn_and_tune_on_held_out(
    shards: Shards, given: GivenModels, job: Job, conventions: Mapping[str, Any] | None, *, needs_every_pair: bool
) -> System:
    """Tune on pairs held out from the corpus, and then learn from all of it if that is needed or worth it."""
    recipe, target_lengths = shards.recipe, np.concatenate([shards.targets(shard).rows.lengths for shard in shards])
    split = hold_out((shards.sources(shard).lists() for shard in shards), target_lengths, job.seed)
    has_length_weights = (recipe.lm_order or given.lm_names) and "words" in recipe.features
    if split is None or (recipe.tuner == "length-ratio" and not has_length_weights):
        cause = f"holding out a dev set takes {LEAST_SOURCES:,} different source sentences, and there are fewer"
        log.warning("the model is not tuned: %s", "its tuner has no weights to set" if split else cause)
        return learn_system(shards, given, job)
    held = f"{len(split.development):,}"
    log.info("no dev set was given, so %s pairs are held out to tune on", held)
    lines = np.concatenate([shards.rows(shard) + shards.line_splits[shard] for shard in shards])

    def tuned_without() -> System:
        rest = without(shards, np.delete(lines, split.training), given)
        trial = replace(job.under(names.HELD_OUT), checkpoint=None, resume=False)  # That is for the whole corpus's EM.
        untuned = learn_system(rest, GivenModels(labeller=given.labeller, templates=given.templates), trial)
        if recipe.pretrained:  # It reads finished text.
            untuned = replace(untuned, text=conventions)
        decoder, score = tuned(untuned, [shards.take(lines[split.development])], trial)
        metric = METRIC_NAMES[recipe.tune_metric]
        log.info("%s on the %s held-out pairs, in the model's own words: %.2f", metric, held, score)
        return decoder.system

    needs_every_pair |= recipe.syntactic_alignment or bool(given.lm_names) or given.phrases is not None
    needs_every_pair |= given.templates is not None
    if not needs_every_pair and len(split.training) > (1 - _WORTH_RETURNING) * len(lines):
        log.info("the held-out pairs stay out of the model: they are too few to change it")
        return tuned_without()
    if not job.has(names.TUNED):  # Every process takes part in the tuning, though only the first writes it down.
        system = tuned_without()
        found = {"weights": dict(system.weights), "calibration": system.calibration, "theta": system.recipe.theta}
        del system
    carried = job.once(names.TUNED, lambda: found)
    log.info("training again with the held-out pairs put back")
    system = learn_system(replace(shards, recipe=replace(recipe, theta=carried["theta"])), given, job)
    return replace(system, weights=carried_weights(carried["weights"], system), calibration=carried["calibration"])


def align_words(shards: Shards, job: Job) -> Shards:
    """Run only the stages that `line_links` needs."""
    if not shards.recipe.syntactic_alignment:  # Then only the first alignment is wanted.
        first = replace(shards.recipe, alignment=shards.recipe.alignment[:1], realign=False)
        return annotate(replace(shards, recipe=first), None, job)
    from tts_torch.training.stages.refinement import derive  # Imports torch.

    check_em_memory(shards, job)
    shards = _ready_to_extract(annotate(shards, None, job), job)
    derive(counted_fragments(shards, job), shards, job)
    return shards
