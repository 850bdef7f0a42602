"""Counting a corpus's templates, as a recipe asks."""

from collections.abc import Iterator, Sequence

import numpy as np

from tts_kernels.ragged import Ragged
from tts_torch.parallel import ordered_map, thread_count
from tts_torch.progress import progress
from tts_torch.recipe import ATTACHMENTS, Recipe
from tts_torch.semantics.relabel import skeleton_nodes
from tts_torch.templates.counting import Tally
from tts_torch.templates.fragments import UNLIMITED, Limits, extract_fragments
from tts_torch.templates.instances import collect
from tts_torch.templates.phrases import extract_phrases
from tts_torch.templates.table import TemplateTable
from tts_torch.training.corpus import Corpus
from tts_torch.trees.graph import PHRASE, build_graph
from tts_torch.trees.tree import Tree
from tts_torch.vocabulary import Vocabulary

_CHUNK_WORDS = 5000


def _chunks(trees: Sequence[Tree]) -> list[slice]:
    sizes = np.cumsum([len(tree.words) for tree in trees]) // _CHUNK_WORDS
    starts = np.flatnonzero(np.diff(sizes, prepend=-1)).tolist()
    return [slice(start, end) for start, end in zip(starts, [*starts[1:], len(trees)])]


def _rows(rows: Ragged, chunk: slice) -> Ragged:
    return rows.take(np.arange(chunk.start, chunk.stop))


def _limits(recipe: Recipe) -> Limits:
    sizes = recipe.compose, recipe.max_variables, recipe.max_words, recipe.max_height, recipe.max_children
    compose, variables, words, height, children = (size or UNLIMITED for size in sizes)
    return Limits(
        compose,
        variables,
        words,
        height,
        children,
        ATTACHMENTS.index(recipe.attach),
        recipe.long_depth,
        recipe.deletions,
    )


def count_fragments(
    corpus: Corpus, recipe: Recipe, symbols: Vocabulary, words: Vocabulary, threads: int | None
) -> TemplateTable:
    """Each binarisation with each alignment is one pass over the corpus."""
    sides = ["right", "left"] if recipe.binarize == "both" else [recipe.binarize]

    def jobs() -> Iterator[tuple[object, tuple[object, ...]]]:
        for chunk in progress(_chunks(corpus.trees), "extracting", unit="chunks"):
            trees, targets = corpus.trees[chunk], words.add_rows(corpus.targets[chunk])
            skeletons = Ragged.of([skeleton_nodes(tree) if recipe.skeletons else () for tree in trees])
            for side in sides:
                graph = build_graph(trees, symbols, side)
                for number, links in enumerate(corpus.alignments):
                    yield (side, number), (graph, targets, _rows(links, chunk), skeletons, _limits(recipe))

    tally = Tally()
    for name, instances in ordered_map(
        lambda job: (job[0], collect(extract_fragments, *job[1])), jobs(), min(thread_count(threads), 2)
    ):
        tally.add(instances, name)
    return tally.table(symbols, words, recipe.distinct_links)


def count_phrases(corpus: Corpus, length: int, symbols: Vocabulary, words: Vocabulary) -> TemplateTable:
    tally, label = Tally(), symbols.add(PHRASE)
    for chunk in _chunks(corpus.trees):
        sources, targets = (
            symbols.add_rows([tree.words for tree in corpus.trees[chunk]]),
            words.add_rows(corpus.targets[chunk]),
        )
        for number, links in enumerate(corpus.alignments):
            tally.add(collect(extract_phrases, sources, targets, _rows(links, chunk), label, length), number)
    return tally.table(symbols, words)
