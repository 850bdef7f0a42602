"""Giving each shard its word alignments: those that came with it, and those that the recipe makes."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from tts_kernels.jit import Array
from tts_kernels.ragged import Ragged, splits_of
from tts_torch.alignment import gibbs, thot
from tts_torch.alignment.streaming import Sampler
from tts_torch.progress import log
from tts_torch.training.pinning import with_pins
from tts_torch.training.scratch import Piece, Pieces, Scratch
from tts_torch.training.shards import SHARD_BYTES, Shards
from tts_torch.vocabulary import Vocabulary

ENOUGH_TO_REALIGN = 1000  # pairs; on fewer, the aligner would only add noise to the given links
MOST_FOR_THOT = 600_000  # source words; its time and memory are too great beyond this
_WORTH_PROCESSES = 50_000  # source words
_ALIGNER_BYTES = 300 << 20


class _StoredLinks:
    """One direction's links, with each shard's in a piece."""

    def __init__(self, pieces: Pieces, way: str) -> None:
        self._pieces, self._way = pieces, way

    def __getitem__(self, shard: int) -> Array:
        return self._pieces.entry(f"{self._way}-{shard}", "links")

    def __setitem__(self, shard: int, links: Array) -> None:
        self._pieces.write(f"{self._way}-{shard}", {"links": links})


def _number_words(shards: Shards) -> Piece:
    """Also writes each shard's two sides as the aligner sees them."""
    stems, words, pairs, too_long = Vocabulary(), Vocabulary(), 0, 0
    for shard in range(len(shards)):
        sources = shards.sources(shard)
        sources = sources._replace(strings=[word.lower()[: shards.recipe.stem or None] for word in sources.strings])
        sides = {"sources": sources.numbered(stems), "targets": shards.targets(shard).numbered(words)}
        shards.work.write(f"numbered-{shard}", sides)
        longer = np.maximum(*(side.lengths for side in sides.values()))
        pairs, too_long = pairs + len(longer), too_long + int((longer > gibbs.LONGEST).sum())
    return {"sizes": [len(stems), len(words)], "pairs": pairs, "too_long": too_long}


def _align_one_way(shards: Shards, way: str, seed: int, threads: int) -> Piece:
    step, numbered = 1 if way == thot.FORWARD else -1, shards.work.read("numbered")
    state = _StoredLinks(shards.work, way)

    def sides() -> Iterator[tuple[Ragged, Ragged]]:
        for shard in range(len(shards)):
            given, generated = list(shards.work.read(f"numbered-{shard}", "sources", "targets").values())[::step]
            yield given, generated

    if shards.words > MOST_FOR_THOT:
        Sampler(numbered["sizes"][::step], seed, threads).run(sides, numbered["pairs"], state)
        return {}
    given, generated = zip(*sides())
    links = thot.one_way(Ragged.concat(given), Ragged.concat(generated), seed)
    for shard, own in enumerate(np.split(links, np.cumsum([len(part.values) for part in generated])[:-1])):
        state[shard] = own
    return {}


def _made_alignments(shards: Shards, shard: int) -> list[Ragged]:
    sources, targets = shards.work.read(f"numbered-{shard}", "sources", "targets").values()
    ways = {
        way: thot.as_pairs(
            way, _StoredLinks(shards.work, way)[shard], (targets if way == thot.FORWARD else sources).splits
        )
        for way in thot.directions_for(shards.recipe.alignment)
    }
    return [
        ways.get(method)
        or thot.joined(ways[thot.FORWARD], ways[thot.BACKWARD], sources.lengths, targets.lengths, method)
        for method in shards.recipe.alignment
    ]


def _all_alignments(shards: Shards, shard: int) -> Piece:
    """A row for each of the shard's lines, which is empty if the line cannot be used."""
    rows, pins = shards.rows(shard), shards.source.entry(f"pairs-{shard}", "pins")
    alignments, piece = shards.links(shard) + _made_alignments(shards, shard), {}
    for number, links in enumerate(alignments):
        links = links if pins is None else with_pins(links, pins.take(rows))
        lengths = np.zeros(np.diff(shards.line_splits)[shard], np.int64)
        lengths[rows] = links.lengths
        piece[f"links{number}"] = Ragged(links.values, splits_of(lengths))
    return piece


def aligned(shards: Shards, seed: int, scratch: Scratch) -> Shards:
    recipe, given = shards.recipe, shards.source.entry("pairs-0", "given")
    pairs = sum(len(shards.rows(shard)) for shard in range(len(shards)))
    if given and not (recipe.realign and pairs >= ENOUGH_TO_REALIGN):
        return shards
    log.info("aligning %d pairs", pairs)
    if too_long := scratch.once("numbered", partial(_number_words, shards))["too_long"]:
        log.warning("%d pairs are too long for the aligner (%d words)", too_long, gibbs.LONGEST)
    ways = thot.directions_for(recipe.alignment)
    threads = max(scratch.threads // -(-len(ways) // scratch.processes.size), 1)
    jobs = {way: partial(_align_one_way, shards, way, seed, threads) for way in ways}
    in_thot = _WORTH_PROCESSES < shards.words <= MOST_FOR_THOT  # It holds the GIL.
    scratch.make("aligning", jobs, _ALIGNER_BYTES, in_python=in_thot, fewest=2)
    jobs = {f"links-{shard}": partial(_all_alignments, shards, shard) for shard in range(len(shards))}
    scratch.make("joining links", jobs, SHARD_BYTES, in_python=True)
    return replace(shards, alignments=given + len(recipe.alignment))
