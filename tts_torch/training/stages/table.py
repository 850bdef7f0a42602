"""From an aligned corpus to the finished template table."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from tts_kernels.jit import Array
from tts_kernels.ragged import Ragged, RowSet
from tts_torch.decoding.search.subtree_bigram import estimate_bigram
from tts_torch.em.derivations import SyntacticAlignment, pattern_pairs, word_links
from tts_torch.options import Recipe
from tts_torch.runtime.errors import TtsError, spelt
from tts_torch.runtime.execution import Execution
from tts_torch.runtime.progress import log, progress
from tts_torch.runtime.resources import format_size
from tts_torch.runtime.vocabulary import Vocabulary
from tts_torch.system.lm.ngrams import Ngrams
from tts_torch.system.roles.interpolation import interpolated, syntactic_counts, with_refined
from tts_torch.templates.counting import Counts, TemplateCounter
from tts_torch.templates.features import commonest, inserted_words, with_features, with_phrase_features
from tts_torch.templates.lexical import estimate_lexicon, linked_words
from tts_torch.templates.recurrence import is_kept
from tts_torch.templates.template_table import TemplateTable, concatenate
from tts_torch.training.stages.extraction import KEPT, choose_templates
from tts_torch.training.stages.extractor import FRAGMENTS, PHRASES, Extractor, kinds_of
from tts_torch.training.stages.pinning import pinned_words, respects_pins
from tts_torch.training.work.pieces import Piece, Pieces, Scratch
from tts_torch.training.work.shards import SHARD_BYTES, Shards

_TEMPLATE_BYTES = 550  # at the peak of building a table


class TrainedTemplates(NamedTuple):
    table: TemplateTable
    bigram: Ngrams | None
    role_probabilities: Array | None
    links: Ragged | None  # the syntactic alignment, if there is one


def _count_shard(shards: Shards, shard: int, pieces: Pieces, is_pruned: bool) -> Piece:
    corpus, kept = shards.corpus(shard), None
    if is_pruned:
        least, frequent = pieces.read(KEPT, "least", "frequent").values()
        kept = partial(is_kept, least=least, frequent=frequent)
    piece: dict[str, Any] = {"pinned": None}
    if corpus.pins is not None:
        sides = [tree.words for tree in corpus.trees], corpus.targets
        piece["pinned"] = [pinned_words(sentences, corpus.pins, side) for side, sentences in enumerate(sides)]
    for kind in kinds_of(shards.recipe):
        extractor = Extractor(kind, shards.recipe, Vocabulary(), Vocabulary())
        own = extractor.counter(corpus, int(shards.word_splits[shard]), kept).counts._asdict()
        own |= {"symbols": list(extractor.symbols.strings), "words": list(extractor.words.strings)}
        piece |= {f"{kind}_{name}": value for name, value in own.items()}
    return piece


def extract_templates(shards: Shards, scratch: Scratch) -> None:
    """Count each shard's templates, less those that are pruned, into a piece."""
    with scratch.stages.stage("choosing templates"):
        kept = choose_templates(shards, scratch)
    if kept and kept * _TEMPLATE_BYTES > scratch.memory:
        sizes = format_size(kept * _TEMPLATE_BYTES), format_size(scratch.memory)
        advice = f"{spelt('max_templates', scratch.memory // _TEMPLATE_BYTES)} would fit"
        log.warning("building the table will take about %s, which is over the budget of %s: %s", *sizes, advice)
    with scratch.stages.stage("extracting"):
        count = partial(_count_shard, shards, pieces=scratch.pieces, is_pruned=kept is not None)
        jobs = {f"counts-{shard}": partial(count, shard) for shard in range(len(shards))}
        scratch.make("extracting", jobs, SHARD_BYTES, in_python=True)


def _merged(extractor: Extractor, shards: Shards, pieces: Pieces) -> TemplateTable:
    counter = None
    for shard in progress(range(len(shards)), f"merging {extractor.kind}", unit="shards"):
        names = (f"{extractor.kind}_{name}" for name in ("symbols", "words", *Counts._fields))
        symbols, words, *own = pieces.read(f"counts-{shard}", *names).values()
        counter = counter or TemplateCounter(Counts(*own).counts.shape[1])
        counter.merge(Counts(*own), extractor.symbols.add_all(symbols), extractor.words.add_all(words))
    assert counter is not None  # A corpus has a shard.
    return extractor.table(counter)


def _fragments(extractor: Extractor, shards: Shards, pieces: Pieces) -> TemplateTable:
    table = _merged(extractor, shards, pieces)
    if len(table) == 0:
        raise TtsError("no template can be extracted: the pairs have no links, or the limits on size are too tight")
    return table


def counted_fragments(shards: Shards, scratch: Scratch) -> TemplateTable:
    """With no features but `agreement`."""
    extract_templates(shards, scratch)
    return _fragments(Extractor(FRAGMENTS, shards.recipe, Vocabulary(), Vocabulary()), shards, scratch.pieces)


def _counted(
    extractor: Extractor, shards: Shards, scratch: Scratch, execution: Execution
) -> tuple[TemplateTable, Ragged | None, SyntacticAlignment | None]:
    """Counted fragments, and the syntactic alignment and the Viterbi derivations if the recipe has them."""
    recipe, table = shards.recipe, _fragments(extractor, shards, scratch.pieces)
    if not recipe.uses_em:
        return table, None, None
    from tts_torch.training.stages import refinement  # Imports torch, which other recipes do without.

    if not recipe.syntactic_alignment:
        return table, None, refinement.derived(table, shards, scratch, execution)
    best = refinement.realigned(table, shards, scratch, execution)
    return best.counted(), word_links(best.derivations, best.table), best


def _linked_words(shards: Shards, table: TemplateTable, syntactic: Ragged | None) -> Iterator[Array]:
    done = 0
    for shard in progress(range(len(shards)), "counting links", unit="shards"):
        sources, targets = shards.sources(shard).numbered(table.symbols), shards.targets(shard).numbered(table.words)
        more = [] if syntactic is None else [syntactic.take(np.arange(done, done + sources.rows))]
        yield from (linked_words(sources, targets, links) for links in shards.links(shard) + more)
        done += sources.rows


def _kept(table: TemplateTable, shards: Shards, pieces: Pieces) -> Array:
    recipe = shards.recipe
    kept = commonest(table, recipe.per_pattern) if recipe.per_pattern else np.ones(len(table), np.bool_)
    if recipe.max_inserted:
        kept &= (inserted_words(table) <= recipe.max_inserted) | (table.count == 0)
    if pinned := [own for shard in range(len(shards)) if (own := pieces.entry(f"counts-{shard}", "pinned"))]:
        kept &= respects_pins(table, *({word for words in side for word in words} for side in zip(*pinned)))
    return kept & (table.feature("direct") >= np.log(recipe.table_threshold)) if recipe.table_threshold else kept


def _bigram(best: SyntacticAlignment, table: TemplateTable) -> Ngrams:
    known = RowSet()
    known.add(table.patterns)
    final = known.add(best.table.patterns)
    parent, child = pattern_pairs(best.derivations, final[best.table.pattern])
    kept = np.maximum(parent, child) < table.patterns.rows
    return estimate_bigram(parent[kept], child[kept], table.patterns.rows)


def build_table(
    shards: Shards, phrases: TemplateTable | None, scratch: Scratch, execution: Execution
) -> TrainedTemplates:
    """From the pieces that `extract_templates` made."""
    recipe: Recipe = shards.recipe
    symbols, words = (Vocabulary(), Vocabulary()) if phrases is None else (phrases.symbols, phrases.words)
    extractor = Extractor(FRAGMENTS, recipe, symbols, words)
    counts, links, best = _counted(extractor, shards, scratch, execution)
    lexicon = estimate_lexicon(_linked_words(shards, counts, links))
    has_phrases = recipe.phrases or phrases is not None
    names = list(dict.fromkeys([*recipe.features, *(["phrase"] if has_phrases else [])]))

    probabilities = None
    if recipe.backs_off:
        syntactic, *origins = syntactic_counts(counts)
        syntactic = with_features(
            syntactic, names, normalize=recipe.normalize, lexicon=lexicon, anonymous=recipe.anonymous_variables
        )
        table, probabilities = with_refined(syntactic, counts, (origins[0], origins[1]), recipe.normalize)
        table = replace(table, features=interpolated(table, probabilities, recipe.theta))
    else:
        table = with_features(
            counts, names, normalize=recipe.normalize, lexicon=lexicon, anonymous=recipe.anonymous_variables
        )
    del counts
    parts = [table] if phrases is None else [table, with_phrase_features(phrases, names)]
    if recipe.phrases:
        own = _merged(extractor._replace(kind=PHRASES), shards, scratch.pieces)
        parts.append(with_features(own, names, normalize="tree", lexicon=lexicon))
    if len(parts) > 1:
        if probabilities is not None:
            direct = np.exp(np.concatenate([part.feature("direct") for part in parts[1:]]))
            probabilities = np.concatenate([probabilities, np.stack([direct, direct], axis=1)])
        table = concatenate(parts)
    del parts
    if not (kept := _kept(table, shards, scratch.pieces)).all():
        table = table.take(np.flatnonzero(kept))
        probabilities = None if probabilities is None else probabilities[kept]
    bigram = _bigram(best, table) if best and recipe.subtree_bigram else None
    return TrainedTemplates(table, bigram, probabilities, links)
