"""From a corpus and a recipe to an untuned system."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from tts_kernels.ragged import Ragged
from tts_torch.em.run import Run
from tts_torch.errors import TtsError
from tts_torch.lm.external import KenlmModel
from tts_torch.lm.kneser_ney import estimate
from tts_torch.lm.model import LanguageModel
from tts_torch.progress import log, progress
from tts_torch.recipe import FEATURE_GROUPS, Recipe
from tts_torch.reranking.reranker import RERANK_WEIGHTS, train_reranker
from tts_torch.search.source import cased, with_frames
from tts_torch.semantics.labeller import Labeller
from tts_torch.semantics.relabel import with_role_labels
from tts_torch.system import System
from tts_torch.templates.automaton import compile_patterns
from tts_torch.templates.table import TemplateTable
from tts_torch.training.alignment import align
from tts_torch.training.corpus import Corpus, Parallel, usable
from tts_torch.training.pinning import with_pins
from tts_torch.training.source_classes import induce_classes
from tts_torch.training.table import build_table
from tts_torch.trees.flat import NO_PARSER, with_class_tags
from tts_torch.trees.tree import lower_case

_ENOUGH_TO_REALIGN = 1000  # On fewer pairs, the aligner would only add noise to the given links.


class Given(NamedTuple):
    """Parts that come from outside the corpus."""

    language_models: Sequence[LanguageModel] = ()
    kenlm: KenlmModel | None = None
    labeller: Labeller | None = None
    phrases: TemplateTable | None = None


def with_case_settled(recipe: Recipe, parallel: Parallel) -> Recipe:
    if recipe.case != "auto":
        return recipe
    is_lower = all(tree.words == lower_case(tree.words) for tree in parallel.trees if tree)
    return replace(recipe, case="lower" if is_lower else "keep")


def prepared_corpus(parallel: Parallel, recipe: Recipe, labeller: Labeller | None, seed: int) -> Corpus:
    """The usable pairs: cased, aligned, and with their roles."""
    if recipe.thematic and not (labeller and labeller.thematic):
        raise TtsError("thematic roles need a labeller that was trained with --frames")
    corpus = usable(parallel)
    trees = [cased(tree, recipe) for tree in corpus.trees]
    if recipe.uses_roles:
        trees = [with_frames(tree, recipe, labeller) for tree in progress(trees, "roles", unit="trees")]
    if recipe.role_labels != "none":
        trees = [with_role_labels(tree, recipe.role_labels) for tree in trees]
    alignments = corpus.alignments
    if not alignments or (recipe.realign and len(trees) >= _ENOUGH_TO_REALIGN):
        log.info("aligning %d pairs", len(trees))
        sources = [[word.lower()[: recipe.stem or None] for word in tree.words] for tree in trees]
        alignments = alignments + align(sources, corpus.targets, recipe.alignment, seed)
    if corpus.pins is not None:
        alignments = [with_pins(links, corpus.pins) for links in alignments]
    return corpus._replace(trees=trees, alignments=alignments)


def starting_weights(system: System) -> dict[str, float]:
    if system.recipe.rescore:  # Huang et al.'s own, with base-10 logs for the language model.
        known = {"direct": 1.0, "lm": 2.0, "words": 1.5, "unk": -10.0}
    else:
        known, present = {"unk": -1.0, "subtree_bigram": 0.2}, set(system.feature_names)
        for group, weight in {**FEATURE_GROUPS, tuple(system.lm_features[::2]): 1.0}.items():
            known |= {name: weight / len(present.intersection(group)) for name in present.intersection(group)}
        if not system.language_models:
            known |= {"words": 0.0, "length_penalty": 0.0}
    return {name: (RERANK_WEIGHTS | known).get(name, 0.0) for name in system.feature_names}


def learn_system(
    corpus: Corpus, text: Sequence[list[str]], recipe: Recipe, given: Given, seed: int, run: Run
) -> tuple[System, Ragged]:
    """From a prepared corpus, and the `text` for its language model.

    Also returns each pair's links: the syntactic alignment if there is one, or else the first.
    """
    classes = induce_classes(corpus.trees) if recipe.parser == NO_PARSER else None
    if classes:
        corpus = corpus._replace(trees=[with_class_tags(tree, classes) for tree in corpus.trees])
    built = build_table(corpus, recipe, given.phrases, run)
    log.info("%s templates from %s pairs", f"{len(built.table):,}", f"{len(corpus.trees):,}")
    models = tuple(given.language_models)
    if recipe.lm_order and not models and not given.kenlm:
        models = (estimate([target for target in text if target], recipe.lm_order),)
    labeller = given.labeller if recipe.role_labels != "none" else None
    transitions = compile_patterns(built.table.patterns)
    system = System(
        recipe, {}, built.table, transitions, models, given.kenlm, built.bigram, labeller, built.role_probabilities
    )
    if recipe.rerank:
        system = replace(system, reranker=train_reranker(corpus.trees, corpus.targets, seed, run.threads))
    return replace(system, weights=starting_weights(system), source_classes=classes), built.links


def build_system(parallel: Parallel, recipe: Recipe, given: Given, seed: int, run: Run) -> tuple[System, Ragged]:
    """Prepare the pairs, and learn from them all."""
    recipe = with_case_settled(recipe, parallel)
    corpus = prepared_corpus(parallel, recipe, given.labeller, seed)
    return learn_system(corpus, parallel.targets, recipe, given, seed, run)
