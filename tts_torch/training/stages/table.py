"""From an aligned corpus to the finished template table."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from tts_kernels.jit import Array
from tts_kernels.ragged import RowSet
from tts_torch.decoding.search.subtree_bigram import estimate_bigram
from tts_torch.em.derivations import SyntacticAlignment, pattern_pairs
from tts_torch.options import LEARNED
from tts_torch.runtime.progress import progress
from tts_torch.runtime.sorted_runs import count_keys
from tts_torch.runtime.vocabulary import Vocabulary
from tts_torch.system.lm.ngrams import Ngrams
from tts_torch.system.roles.interpolation import interpolated, syntactic_counts, with_refined
from tts_torch.templates.features import (
    WordModels,
    commonest,
    groups,
    inserted_words,
    relative_frequency,
    with_features,
    with_phrase_features,
)
from tts_torch.templates.lexical import estimate_lexicon, linked_words
from tts_torch.templates.negation import Negation, keeps_negation
from tts_torch.templates.omission import Omissions, estimate_omissions, keeps_content
from tts_torch.templates.template_table import TemplateTable, concatenate
from tts_torch.training.inputs.given_models import GivenModels
from tts_torch.training.stages.alignment import final_links
from tts_torch.training.stages.extraction import merged_counts
from tts_torch.training.stages.extractor import FRAGMENTS, PHRASES, Extractor
from tts_torch.training.stages.pinning import respects_pins
from tts_torch.training.work import names
from tts_torch.training.work.job import Job
from tts_torch.training.work.pieces import Pieces
from tts_torch.training.work.shards import Shards

_LEAST_LEARNED = 1e-12  # for a template that only the lexical prior vouches for


class TrainedTemplates(NamedTuple):
    table: TemplateTable
    bigram: Ngrams | None
    role_probabilities: Array | None
    omissions: Omissions


def _linked_words(table: TemplateTable, shards: Shards, job: Job) -> Iterator[Array]:
    for shard, alignments in zip(progress(shards, "counting links", unit="shards"), final_links(shards, job)):
        sources, targets = shards.sources(shard).numbered(table.symbols), shards.targets(shard).numbered(table.words)
        yield from (linked_words(sources, targets, links) for links in alignments)


def _word_models(table: TemplateTable, shards: Shards, job: Job) -> WordModels:
    pairs, counts = count_keys(_linked_words(table, shards, job))
    alignments = len(next(final_links(shards, job)))
    omissions = estimate_omissions(pairs, counts / alignments, table.symbols.strings)
    return WordModels(estimate_lexicon(pairs, counts), omissions)


def _kept(table: TemplateTable, shards: Shards, pieces: Pieces, omissions: Omissions) -> Array:
    recipe = shards.recipe
    kept = commonest(table, recipe.per_pattern) if recipe.per_pattern else np.ones(len(table), np.bool_)
    if recipe.max_inserted:
        kept &= (inserted_words(table) <= recipe.max_inserted) | (table.count == 0)
    if pinned := [sides for shard in shards if (sides := pieces.entry(names.COUNTS(shard), "pinned"))]:
        kept &= respects_pins(table, *({word for words in side for word in words} for side in zip(*pinned)))
    if recipe.keep_negators and shards.negation is not None:
        kept &= keeps_negation(table, Negation(**shards.negation))
    if recipe.keep_content:
        kept &= keeps_content(table, omissions)
    return kept & (table.feature("direct") >= np.log(recipe.table_threshold)) if recipe.table_threshold else kept


def _bigram(best: SyntacticAlignment, table: TemplateTable) -> Ngrams:
    known = RowSet()
    known.add(table.patterns)
    final = known.add(best.table.patterns)
    parent, child = pattern_pairs(best.derivations, final[best.table.pattern])
    kept = np.maximum(parent, child) < table.patterns.rows
    return estimate_bigram(parent[kept], child[kept], table.patterns.rows)


def _counted(shards: Shards, given: GivenModels, job: Job) -> tuple[TemplateTable, SyntacticAlignment | None]:
    """Count the fragments of trees. Also gives the pairs' Viterbi derivations, if the recipe needs them."""
    recipe, phrases = shards.recipe, given.phrases
    symbols, words = (Vocabulary(), Vocabulary()) if phrases is None else (phrases.symbols, phrases.words)
    extracted = partial(merged_counts, Extractor(FRAGMENTS, recipe, symbols, words), shards, job)
    if not recipe.uses_em:
        return extracted(), None
    from tts_torch.training.stages.refinement import derive, derive_as_learned  # Other recipes do without torch.

    start = given.templates
    best = job.surviving(lambda: derive_as_learned(start, shards, job) if start else derive(extracted(), shards, job))
    return best.counted() if recipe.syntactic_alignment else best.table, best


def _with_learned(table: TemplateTable, weights: Array, normalize: str) -> TemplateTable:
    """Add the feature `learned`, from the weights of the table's first templates. Phrases get their frequency."""
    shares = np.append(np.maximum(weights, _LEAST_LEARNED), table.count[len(weights) :])
    learned = np.log(relative_frequency(shares, groups(table, normalize))).astype(np.float32)
    return replace(
        table, feature_names=(*table.feature_names, LEARNED), features=np.column_stack([table.features, learned])
    )


def build_table(shards: Shards, given: GivenModels, job: Job, *, keeps_weights: bool) -> TrainedTemplates:
    """Merge what `extract_templates` counted, run EM if the recipe has it, and give the templates their features.

    With `keeps_weights`, the weights of any given templates become the feature `learned`.
    """
    recipe, phrases = shards.recipe, given.phrases
    counts, best = _counted(shards, given, job)
    symbols, words = counts.symbols, counts.words
    models = _word_models(counts, shards, job)
    has_phrases = recipe.phrases or phrases is not None
    features = list(dict.fromkeys([*recipe.features, *(["phrase"] if has_phrases else [])]))

    featured = partial(with_features, normalize=recipe.normalize, words=models, anonymous=recipe.anonymous_variables)
    if recipe.backs_off:
        syntactic, *origins = syntactic_counts(counts)
        syntactic = featured(syntactic, features)
        table, probabilities = with_refined(syntactic, counts, (origins[0], origins[1]), recipe.normalize)
        table = replace(table, features=interpolated(table, probabilities, recipe.theta))
    else:
        table, probabilities = featured(counts, features), None
    weights = counts.feature(LEARNED) if given.templates and keeps_weights else None
    del counts
    parts = [table] if phrases is None else [table, with_phrase_features(phrases, features)]
    if recipe.phrases:
        extracted = merged_counts(Extractor(PHRASES, recipe, symbols, words), shards, job)
        parts.append(with_features(extracted, features, normalize="tree", words=models))
    if len(parts) > 1:
        if probabilities is not None:
            direct = np.exp(np.concatenate([part.feature("direct") for part in parts[1:]]))
            probabilities = np.concatenate([probabilities, np.stack([direct, direct], axis=1)])
        table = concatenate(parts)
    del parts
    if weights is not None:
        table = _with_learned(table, weights, recipe.normalize)
    if not (kept := _kept(table, shards, job.pieces, models.omissions)).all():
        table = table.take(np.flatnonzero(kept))
        probabilities = None if probabilities is None else probabilities[kept]
    bigram = _bigram(best, table) if best and recipe.subtree_bigram else None
    return TrainedTemplates(table, bigram, probabilities, models.omissions)
