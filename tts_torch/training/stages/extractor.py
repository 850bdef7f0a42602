"""Extracting and counting the templates of pairs that are in memory, as a recipe asks."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from tts_kernels.jit import Array
from tts_kernels.ragged import Ragged
from tts_torch.formats.corpus import Parallel
from tts_torch.options import ATTACHMENTS, Recipe
from tts_torch.runtime.vocabulary import Vocabulary
from tts_torch.system.roles.labeller import skeleton_nodes
from tts_torch.templates.counting import TemplateCounter
from tts_torch.templates.fragments import UNLIMITED, Limits, extract_fragments
from tts_torch.templates.instances import Instances, collect
from tts_torch.templates.phrases import extract_phrases
from tts_torch.templates.recurrence import fingerprints, string_hashes
from tts_torch.templates.template_table import TemplateTable
from tts_torch.trees.graph import PHRASE, build_graph
from tts_torch.trees.tree import Tree

CHUNK_WORDS = 5000
FRAGMENTS, PHRASES = "fragments", "phrases"


def _chunks(trees: Sequence[Tree], offset: int) -> list[slice]:
    sizes = (offset + np.cumsum([len(tree.words) for tree in trees], dtype=np.int64)) // CHUNK_WORDS
    starts = np.flatnonzero(np.diff(sizes, prepend=-1)).tolist()
    return [slice(start, end) for start, end in zip(starts, [*starts[1:], len(trees)])]


def _limits(recipe: Recipe) -> Limits:
    sizes = recipe.compose, recipe.max_variables, recipe.max_words, recipe.max_height, recipe.max_children
    compose, variables, words, height, children = (size or UNLIMITED for size in sizes)
    attach = ATTACHMENTS.index(recipe.attach)
    return Limits(compose, variables, words, height, children, attach, recipe.long_depth, recipe.deletions)


def _sides(recipe: Recipe) -> list[str]:
    return ["right", "left"] if recipe.binarize == "both" else [recipe.binarize]


def kinds_of(recipe: Recipe) -> list[str]:
    return [FRAGMENTS, PHRASES] if recipe.phrases else [FRAGMENTS]


@dataclass(frozen=True)
class Extractor:
    """Extracts one kind of template, in a pass for each alignment, and for fragments each binarisation."""

    kind: str
    recipe: Recipe
    symbols: Vocabulary = field(default_factory=Vocabulary)
    words: Vocabulary = field(default_factory=Vocabulary)

    def passes(self, corpus: Parallel) -> int:
        return len(corpus.alignments) * (len(_sides(self.recipe)) if self.kind == FRAGMENTS else 1)

    def _fragments(self, trees: Sequence[Tree], targets: Ragged, alignments: list[Ragged]) -> Iterator[Instances]:
        skeletons = Ragged.of([skeleton_nodes(tree) if self.recipe.skeletons else () for tree in trees])
        for side in _sides(self.recipe):
            graph = build_graph(trees, self.symbols, side)
            for links in alignments:
                yield collect(extract_fragments, len(trees), graph, targets, links, skeletons, _limits(self.recipe))

    def _phrases(self, trees: Sequence[Tree], targets: Ragged, alignments: list[Ragged]) -> Iterator[Instances]:
        label, sources = self.symbols.add(PHRASE), self.symbols.add_rows([tree.words for tree in trees])
        for links in alignments:
            yield collect(extract_phrases, len(trees), sources, targets, links, label, self.recipe.phrases)

    def chunks(self, corpus: Parallel, offset: int = 0) -> Iterator[list[Instances]]:
        """Give what each pass finds in a few pairs at a time. `offset` counts the source words before these pairs."""
        extract = self._fragments if self.kind == FRAGMENTS else self._phrases
        trees = corpus.parsed
        for chunk in _chunks(trees, offset):
            alignments = [links.take(np.arange(chunk.start, chunk.stop)) for links in corpus.alignments]
            yield list(extract(trees[chunk], self.words.add_rows(corpus.targets[chunk]), alignments))

    def fingerprinted(self, corpus: Parallel, offset: int) -> Iterator[list[tuple[Instances, Array]]]:
        symbols = words = np.empty(0, np.int64)
        for passes in self.chunks(corpus, offset):
            symbols = np.append(symbols, string_hashes(self.symbols.strings[len(symbols) :]))
            words = np.append(words, string_hashes(self.words.strings[len(words) :]))
            yield [
                (one, fingerprints(one.patterns, one.targets, symbols, words, self.kind == PHRASES)) for one in passes
            ]

    def counter(
        self, corpus: Parallel, offset: int = 0, is_kept: Callable[[Array], Array] | None = None
    ) -> TemplateCounter:
        """Count the templates, or only those whose fingerprints pass `is_kept`."""
        counter, chunks = TemplateCounter(self.passes(corpus)), self.chunks(corpus, offset)
        if is_kept:
            marked = self.fingerprinted(corpus, offset)
            chunks = ([found.take(np.flatnonzero(is_kept(keys))) for found, keys in passes] for passes in marked)
        for passes in chunks:
            for number, instances in enumerate(passes):
                counter.add(instances, number)
        return counter

    def table(self, counter: TemplateCounter) -> TemplateTable:
        return counter.table(self.symbols, self.words, self.kind == FRAGMENTS and self.recipe.distinct_links)
