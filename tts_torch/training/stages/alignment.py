"""Giving each shard its word alignments: those that came with it, and those that the recipe makes."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from tts_kernels.jit import Array
from tts_kernels.ragged import Ragged, splits_of
from tts_torch.alignment import gibbs, thot
from tts_torch.alignment.directions import BACKWARD, FORWARD, as_pairs, directions_for, joined
from tts_torch.alignment.sweeping import Sampler
from tts_torch.runtime.errors import TtsError, spelt
from tts_torch.runtime.progress import log
from tts_torch.runtime.vocabulary import Vocabulary
from tts_torch.training.stages.pinning import with_pins
from tts_torch.training.work.pieces import Piece, Pieces, Scratch
from tts_torch.training.work.shards import SHARD_BYTES, Shards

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
    stems, words, pairs, too_long = Vocabulary(), Vocabulary(), 0, list[int]()
    for shard in range(len(shards)):
        sources = shards.sources(shard)
        sources = sources._replace(strings=[word.lower()[: shards.recipe.stem or None] for word in sources.strings])
        sides = {"sources": sources.numbered(stems), "targets": shards.targets(shard).numbered(words)}
        shards.work.write(f"numbered-{shard}", sides)
        longer = np.maximum(*(side.lengths for side in sides.values()))
        pairs += len(longer)
        too_long += (shards.line_splits[shard] + shards.rows(shard)[longer > gibbs.LONGEST]).tolist()
    return {"sizes": [len(stems), len(words)], "pairs": pairs, "too_long": len(too_long), "first": too_long[:1]}


def _report_long_pairs(numbered: Piece, has_links: bool) -> None:
    count, cause = numbered["too_long"], f"have over {gibbs.LONGEST} words on a side, which is too long to align"
    if count == numbered["pairs"] and not has_links:
        raise TtsError(
            f"no pair can be used for training: all {cause}: cut them into sentences, or give {spelt('align')}"
        )
    if count:
        effect = "only their given links are used" if has_links else "they are skipped"
        first = "".join(f" (the first is pair {line + 1})" for line in numbered.get("first", ()))
        log.warning("%d of %d pairs %s, so %s%s", count, numbered["pairs"], cause, effect, first)


def _align_one_way(shards: Shards, way: str, seed: int, threads: int, in_thot: bool) -> Piece:
    step, numbered = 1 if way == FORWARD else -1, shards.work.read("numbered")
    state = _StoredLinks(shards.work, way)

    def sides() -> Iterator[tuple[Ragged, Ragged]]:
        for shard in range(len(shards)):
            given, generated = list(shards.work.read(f"numbered-{shard}", "sources", "targets").values())[::step]
            yield given, generated

    if not in_thot:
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
        way: as_pairs(way, _StoredLinks(shards.work, way)[shard], (targets if way == FORWARD else sources).splits)
        for way in directions_for(shards.recipe.alignment)
    }
    return [ways.get(method) or joined(ways[FORWARD], ways[BACKWARD], method) for method in shards.recipe.alignment]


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
    _report_long_pairs(scratch.once("numbered", partial(_number_words, shards)), bool(given))
    ways = directions_for(recipe.alignment)
    threads = max(scratch.threads // -(-len(ways) // scratch.processes.size), 1)
    in_thot = shards.words <= MOST_FOR_THOT and thot.is_usable()
    jobs = {way: partial(_align_one_way, shards, way, seed, threads, in_thot) for way in ways}
    in_processes = in_thot and shards.words > _WORTH_PROCESSES  # Thot holds the GIL.
    scratch.make("aligning", jobs, _ALIGNER_BYTES, in_python=in_processes, fewest=2)
    jobs = {f"links-{shard}": partial(_all_alignments, shards, shard) for shard in range(len(shards))}
    scratch.make("joining links", jobs, SHARD_BYTES, in_python=True)
    return replace(shards, alignments=given + len(recipe.alignment))
