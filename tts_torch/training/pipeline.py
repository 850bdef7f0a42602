"""From a corpus and a recipe to an untuned system."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from tts_torch.runtime.errors import TtsError
from tts_torch.runtime.execution import Execution
from tts_torch.runtime.progress import log
from tts_torch.system.compaction import compacted
from tts_torch.system.lm.external import KenlmModel
from tts_torch.system.lm.language_model import LanguageModel
from tts_torch.system.roles.labeller import Labeller
from tts_torch.system.storage import load_system, save_system
from tts_torch.system.system import System
from tts_torch.system.tree_preparation import cased, with_frames
from tts_torch.system.weights import starting_weights
from tts_torch.templates.automaton import compile_patterns
from tts_torch.templates.template_table import TemplateTable
from tts_torch.training.inputs.given_models import in_corpus_spelling
from tts_torch.training.stages.alignment import aligned
from tts_torch.training.stages.labelling import induce_classes
from tts_torch.training.stages.language_models import estimate_model, target_text
from tts_torch.training.stages.reranking import train_reranker
from tts_torch.training.stages.table import build_table, extract_templates
from tts_torch.training.work.pieces import Piece, Scratch
from tts_torch.training.work.shards import SHARD_BYTES, Shards
from tts_torch.trees.flat import NO_PARSER

_SYNTACTIC = "syntactic-alignment"


class GivenModels(NamedTuple):
    """Parts that come from outside the corpus."""

    language_models: Sequence[LanguageModel] = ()
    kenlm: KenlmModel | None = None
    labeller: Labeller | None = None
    phrases: TemplateTable | None = None


def _label_roles(shards: Shards, shard: int, labeller: Labeller | None) -> Piece:
    rows, trees = set(shards.rows(shard).tolist()), shards.parallel(shard).trees
    recipe, frames = shards.recipe, list[object]()
    for row, tree in enumerate(trees):
        frames.append(with_frames(cased(tree, recipe), recipe, labeller).frames if tree and row in rows else None)
    return {"frames": frames}


def prepared_shards(shards: Shards, labeller: Labeller | None, seed: int, scratch: Scratch) -> Shards:
    """With their roles and their alignments."""
    if shards.recipe.thematic and not (labeller and labeller.thematic):
        raise TtsError("thematic roles need a labeller from `tts-torch roles train --frames`")
    if shards.recipe.uses_roles:
        with scratch.stages.stage("labelling roles"):
            jobs = {f"roles-{shard}": partial(_label_roles, shards, shard, labeller) for shard in range(len(shards))}
            scratch.make("labelling roles", jobs, SHARD_BYTES, in_python=True)
    with scratch.stages.stage("aligning"):
        return aligned(shards, seed, scratch)


def _learn(shards: Shards, given: GivenModels, seed: int, scratch: Scratch, execution: Execution) -> System | None:
    """None in a process that only helps the first."""
    recipe, stages = shards.recipe, scratch.stages
    given_models, phrases = in_corpus_spelling(given.language_models, given.phrases, shards)
    if recipe.parser == NO_PARSER:
        with stages.stage("source classes"):
            shards = replace(shards, classes=scratch.once("tags", lambda: {"of": induce_classes(shards)})["of"])
    models, reranker, neural = tuple(given_models), None, None
    with stages.stage("language model"):
        text = target_text(shards, scratch)
        if recipe.lm_order and not models and not given.kenlm:
            own = scratch.under("language-model")
            models = (estimate_model(text, text.words.strings, recipe.lm_order, recipe.prune_ngrams, own),)
    if recipe.rerank:
        reranker = train_reranker(shards, text, seed, scratch)
    if recipe.neural_epochs:
        from tts_torch.training.stages.networks import train_neural

        neural = train_neural(shards, seed, scratch, execution.backend.device)
    if recipe.syntactic_alignment:  # A pair's derivations are over one tree.
        shards = replace(shards, recipe=replace(recipe, binarize=recipe.single_binarization))
    extract_templates(shards, scratch)
    if not (scratch.leads or recipe.uses_em):
        return None
    with stages.stage("EM and the table" if recipe.uses_em else "building the table"):
        built = build_table(shards, phrases, scratch, execution)
        pairs = sum(len(shards.rows(shard)) for shard in range(len(shards)))
        log.info("%s templates from %s pairs", f"{len(built.table):,}", f"{pairs:,}")
        if built.links is not None and scratch.leads:
            scratch.pieces.write(_SYNTACTIC, {"links": built.links})
        system = System(
            recipe=recipe,
            weights={},
            templates=built.table,
            transitions=compile_patterns(built.table.patterns),
            language_models=models,
            kenlm=given.kenlm,
            subtree_bigram=built.bigram,
            labeller=given.labeller if recipe.role_labels != "none" else None,
            role_probabilities=built.role_probabilities,
            reranker=reranker,
            source_classes=shards.classes,
            neural=neural,
        )
        del built
        return compacted(replace(system, weights=starting_weights(system)))


def learn_system(shards: Shards, given: GivenModels, seed: int, scratch: Scratch, execution: Execution) -> System:
    """From `prepared_shards`. A system from several shards is saved with the work, and mapped from there."""
    folder = scratch.pieces.folder / "untuned"
    if not scratch.processes.gather((folder / "model.json").exists())[0]:
        system = _learn(shards, given, seed, scratch, execution)
        if system is not None and len(shards) == scratch.processes.size == 1:
            return system
        with scratch.stages.stage("saving"):
            if system is not None and scratch.leads:
                save_system(replace(system, kenlm=None), folder, True)
            del system
            scratch.processes.gather(None)
    return replace(load_system(folder), kenlm=given.kenlm)


def link_lines(shards: Shards, scratch: Scratch) -> Iterator[list[int]]:
    """Each line's links, after `learn_system`: the syntactic alignment if there is one, or else the first."""
    syntactic = scratch.pieces.entry(_SYNTACTIC, "links") if shards.recipe.syntactic_alignment else None
    done = 0
    for shard, size in enumerate(np.diff(shards.line_splits).tolist()):
        rows = shards.rows(shard).tolist()
        links = shards.links(shard)[0] if syntactic is None else syntactic.take(np.arange(done, done + len(rows)))
        own, done = dict(zip(rows, map(links.row, range(len(rows))))), done + len(rows)
        yield from (own.get(line, []) for line in range(size))
