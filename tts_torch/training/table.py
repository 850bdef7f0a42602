"""From an aligned corpus to the finished template table."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tts_kernels.jit import Array
from tts_kernels.ragged import Ragged, RowSet
from tts_torch.em.derivations import Derived, pattern_pairs, word_links
from tts_torch.em.run import Run
from tts_torch.errors import TtsError
from tts_torch.lm.ngrams import Ngrams
from tts_torch.recipe import Recipe
from tts_torch.search.subtree_bigram import estimate_bigram
from tts_torch.semantics.interpolation import interpolated, syntactic_counts, with_refined
from tts_torch.templates.features import commonest, inserted_words, with_features, with_phrase_features
from tts_torch.templates.lexical import count_links
from tts_torch.templates.table import TemplateTable, concatenate
from tts_torch.training.corpus import Corpus
from tts_torch.training.extraction import count_fragments, count_phrases
from tts_torch.training.pinning import respects_pins
from tts_torch.vocabulary import Vocabulary


class Built(NamedTuple):
    table: TemplateTable
    bigram: Ngrams | None
    role_probabilities: Array | None
    links: Ragged  # the syntactic alignment if there is one, or else the first that was given


def _counted(
    corpus: Corpus, recipe: Recipe, symbols: Vocabulary, words: Vocabulary, run: Run
) -> tuple[TemplateTable, Ragged, Derived | None]:
    """Counted fragments, the links behind them, and the Viterbi derivations if the recipe needs any."""
    if recipe.syntactic_alignment:  # A pair's derivations are over one tree.
        recipe = replace(recipe, binarize=recipe.single_binarization)
    table = count_fragments(corpus, recipe, symbols, words, run.threads)
    if len(table) == 0:
        raise TtsError("no template can be extracted: the pairs have no links, or the limits on size are too tight")
    if not (recipe.syntactic_alignment or recipe.subtree_bigram):
        return table, corpus.alignments[0], None
    from tts_torch.training import refinement  # Imports torch, which other recipes do without.

    if not recipe.syntactic_alignment:
        return table, corpus.alignments[0], refinement.derived(table, corpus, recipe, run)
    best = refinement.realigned(table, corpus, recipe, run)
    return best.counted(), word_links(best.derivations, best.table), best


def _kept(table: TemplateTable, recipe: Recipe) -> Array:
    kept = commonest(table, recipe.per_pattern) if recipe.per_pattern else np.ones(len(table), np.bool_)
    if recipe.max_inserted:
        kept &= (inserted_words(table) <= recipe.max_inserted) | (table.count == 0)
    return kept & (table.feature("direct") >= np.log(recipe.table_threshold)) if recipe.table_threshold else kept


def _bigram(best: Derived, table: TemplateTable) -> Ngrams:
    known = RowSet()
    known.add(table.patterns)
    final = known.add(best.table.patterns)
    parent, child = pattern_pairs(best.derivations, final[best.table.pattern])
    kept = np.maximum(parent, child) < table.patterns.rows
    return estimate_bigram(parent[kept], child[kept], table.patterns.rows)


def build_table(corpus: Corpus, recipe: Recipe, phrases: TemplateTable | None, run: Run) -> Built:
    symbols, words = (Vocabulary(), Vocabulary()) if phrases is None else (phrases.symbols, phrases.words)
    counts, links, best = _counted(corpus, recipe, symbols, words, run)
    sources = symbols.add_rows([tree.words for tree in corpus.trees])
    lexicon = count_links(
        sources, words.add_rows(corpus.targets), corpus.alignments + [links] * recipe.syntactic_alignment
    )
    has_phrases = recipe.phrases or phrases is not None
    names = list(dict.fromkeys([*recipe.features, *(["phrase"] if has_phrases else [])]))

    probabilities = None
    if recipe.role_labels == "refined":
        syntactic, *origins = syntactic_counts(counts)
        syntactic = with_features(syntactic, names, recipe.normalize, lexicon)
        table, probabilities = with_refined(syntactic, counts, (origins[0], origins[1]), recipe.normalize)
        table = replace(table, features=interpolated(table, probabilities, recipe.theta))
    else:
        table = with_features(counts, names, recipe.normalize, lexicon)
    del counts
    parts = [table] if phrases is None else [table, with_phrase_features(phrases, names)]
    if recipe.phrases:
        parts.append(with_features(count_phrases(corpus, recipe.phrases, symbols, words), names, "tree", lexicon))
    if len(parts) > 1:
        if probabilities is not None:
            own = np.exp(np.concatenate([part.feature("direct") for part in parts[1:]]))
            probabilities = np.concatenate([probabilities, np.stack([own, own], axis=1)])
        table = concatenate(parts)
    del parts
    kept = _kept(table, recipe)
    if corpus.pins is not None:
        kept &= respects_pins(table, [tree.words for tree in corpus.trees], corpus.targets, corpus.pins)
    if not kept.all():
        table, probabilities = (
            table.take(np.flatnonzero(kept)),
            None if probabilities is None else probabilities[kept],
        )
    bigram = _bigram(best, table) if best and recipe.subtree_bigram else None
    return Built(table, bigram, probabilities, links)
