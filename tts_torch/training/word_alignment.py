"""Word links on their own: those that training would write, without the rest of a model."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from tts_kernels.ragged import Ragged, splits_of
from tts_torch.alignment.link_scores import GoldLinks
from tts_torch.em.derivations import word_links
from tts_torch.formats.links import Links, link_lines, read_gold
from tts_torch.options import Recipe
from tts_torch.runtime.argument_types import Source
from tts_torch.runtime.errors import TtsError
from tts_torch.runtime.execution import Execution
from tts_torch.runtime.progress import log
from tts_torch.training.pipeline import prepared_shards
from tts_torch.training.stages.labelling import induce_classes
from tts_torch.training.stages.table import counted_fragments
from tts_torch.training.work.pieces import Scratch
from tts_torch.training.work.shards import Shards
from tts_torch.trees.flat import NO_PARSER


def aligning_recipe(recipe: Recipe) -> Recipe:
    """Without EM only the first alignment is wanted, and with it a pair's derivations are over one tree."""
    if recipe.syntactic_alignment:
        return replace(recipe, binarize=recipe.single_binarization)
    return replace(recipe, alignment=recipe.alignment[:1], realign=False)


def _syntactic(shards: Shards, scratch: Scratch, execution: Execution) -> Ragged:
    from tts_torch.training.stages.refinement import realigned  # Imports torch, which the first alignment does without.

    if shards.recipe.parser == NO_PARSER:
        shards = replace(shards, classes=scratch.once("tags", lambda: {"of": induce_classes(shards)})["of"])
    best = realigned(counted_fragments(shards, scratch), shards, scratch, execution)
    return word_links(best.derivations, best.table)


def line_links(shards: Shards, seed: int, scratch: Scratch, execution: Execution) -> Ragged:
    """A row of source, target, source, target... for each line of the corpus. One that was skipped has none."""
    shards, numbers = prepared_shards(shards, None, seed, scratch), range(len(shards))
    if shards.recipe.syntactic_alignment:
        links = _syntactic(shards, scratch, execution)
    else:
        links = Ragged.concat([shards.links(shard)[0] for shard in numbers])
    lengths = np.zeros(shards.line_splits[-1], np.int64)
    lengths[np.concatenate([shards.rows(shard) + shards.line_splits[shard] for shard in numbers])] = links.lengths
    return Ragged(links.values, splits_of(lengths))


def as_pairs(links: Ragged) -> Iterator[Links]:
    return (list(zip(row[0::2], row[1::2])) for row in map(links.row, range(links.rows)))


def _sizes(shards: Shards) -> Iterator[tuple[int, int]]:
    """How many source and target words each line has."""
    for shard in range(len(shards)):
        sides = shards.source.read(f"pairs-{shard}", "words", "targets").values()
        yield from zip(*(side.lengths.tolist() for side in sides))


def read_gold_links(source: Source, shards: Shards, reverse: bool, encoding: str | None) -> list[GoldLinks]:
    """For the corpus's first lines, and checked against them."""
    lines, sizes, gold = link_lines(source, encoding), _sizes(shards), list[GoldLinks]()
    for number, sure, possible in read_gold(lines, reverse):
        size = next(sizes, None)
        if size is None and possible:
            raise lines.error(number, f"it has links for more than the corpus's {shards.line_splits[-1]:,} pairs")
        for i, j in possible:
            if size and all(size) and not (0 <= i < size[0] and 0 <= j < size[1]):
                cause = f"the link {i}-{j} is out of range for {size[0]} source and {size[1]} target words"
                raise lines.error(number, f"{cause}; gold links are for the corpus's first pairs, and count from 0")
        gold.append(GoldLinks(sure, possible))
    if not any(own.sure for own in gold):
        raise TtsError(f"{lines.name}: there are no sure links in it")
    if len(gold) < shards.line_splits[-1]:
        log.info("%s is taken to be for the first %d pairs", lines.name, len(gold))
    return gold
