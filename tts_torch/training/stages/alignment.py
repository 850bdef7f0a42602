"""Giving each shard its word alignments: those that came with it, and those that the recipe makes."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from tts_kernels.jit import Array
from tts_kernels.ragged import Ragged, splits_of
from tts_torch.alignment import gibbs, thot
from tts_torch.alignment.directions import BACKWARD, FORWARD, as_pairs, directions_for, joined
from tts_torch.alignment.sweeping import Sampler
from tts_torch.formats.lines import writing
from tts_torch.formats.links import Links, format_links
from tts_torch.runtime.argument_types import PathLike
from tts_torch.runtime.errors import TtsError, spelt
from tts_torch.runtime.progress import log
from tts_torch.runtime.vocabulary import Vocabulary
from tts_torch.training.stages.pinning import with_pins
from tts_torch.training.work import names
from tts_torch.training.work.job import Job
from tts_torch.training.work.pieces import Piece
from tts_torch.training.work.shards import Shards

ENOUGH_TO_REALIGN = 1000  # pairs; on fewer, the aligner would only add noise to the given links
MOST_FOR_THOT = 600_000  # source words; its time and memory are too great beyond this
_WORTH_PROCESSES = 50_000  # source words
_ALIGNER_BYTES = 300 << 20


def _number_words(shards: Shards) -> Piece:
    """Write each shard's two sides as the aligner sees them, and count their words and their pairs."""
    stems, words, pairs, too_long = Vocabulary(), Vocabulary(), 0, list[int]()
    for shard in shards:
        sources = shards.sources(shard)
        sources = sources._replace(strings=[word.lower()[: shards.recipe.stem or None] for word in sources.strings])
        sides = {"sources": sources.numbered(stems), "targets": shards.targets(shard).numbered(words)}
        shards.work.write(names.NUMBERED(shard), sides)
        longer = np.maximum(*(side.lengths for side in sides.values()))
        pairs += len(longer)
        too_long += (shards.line_splits[shard] + shards.rows(shard)[longer > gibbs.LONGEST]).tolist()
    return {"sizes": [len(stems), len(words)], "pairs": pairs, "too_long": len(too_long), "first": too_long[:1]}


def _report_long_pairs(numbered: Piece, has_links: bool) -> None:
    count, cause = numbered["too_long"], f"have over {gibbs.LONGEST} words on a side, which is too long to align"
    if count == numbered["pairs"] and not has_links:
        advice = f"cut them into sentences, or give {spelt('align')}"
        raise TtsError(f"no pair can be used for training: all {cause}: {advice}")
    if count:
        effect = "only their given links are used" if has_links else "they are skipped"
        first = "".join(f" (the first is pair {line + 1})" for line in numbered.get("first", ()))
        log.warning("%d of %d pairs %s, so %s%s", count, numbered["pairs"], cause, effect, first)


def _sides(shards: Shards, way: str, shard: int) -> tuple[Ragged, Ragged]:
    """Read a shard's given words and its generated ones."""
    sources, targets = shards.work.read(names.NUMBERED(shard), "sources", "targets").values()
    return (sources, targets) if way == FORWARD else (targets, sources)


def _one_way_links(shards: Shards, way: str, shard: int) -> Array:
    return shards.work.entry(names.ONE_WAY(way, shard), "links")


def _align_one_way(shards: Shards, way: str, *, seed: int, threads: int, in_thot: bool) -> Piece:
    def save(shard: int, links: Array) -> None:
        shards.work.write(names.ONE_WAY(way, shard), {"links": links})

    sides, numbered = partial(_sides, shards, way), shards.work.read(names.NUMBERING)
    if in_thot:
        given, generated = zip(*map(sides, shards))
        links = thot.one_way(Ragged.concat(given), Ragged.concat(generated), seed)
        for shard, part in enumerate(np.split(links, np.cumsum([len(words.values) for words in generated])[:-1])):
            save(shard, part)
    else:
        sampler = Sampler(numbered["sizes"][:: 1 if way == FORWARD else -1], seed, threads)
        sampler.run(lambda: map(sides, shards), numbered["pairs"], save=save, load=partial(_one_way_links, shards, way))
    return {}


def _all_alignments(shards: Shards, shard: int) -> Piece:
    """Join the directions, beside the given links. Each of the shard's lines gets a row, even if it cannot be used."""
    methods, rows, piece = shards.recipe.alignment, shards.rows(shard), {}
    ways = {
        way: as_pairs(way, _one_way_links(shards, way, shard), _sides(shards, way, shard)[1].splits)
        for way in directions_for(methods)
    }
    made = [ways.get(method) or joined(ways[FORWARD], ways[BACKWARD], method) for method in methods]
    pins = shards.source.entry(names.PAIRS(shard), "pins")
    for number, links in enumerate(shards.links(shard) + made):
        links = links if pins is None else with_pins(links, pins.take(rows))
        lengths = np.zeros(np.diff(shards.line_splits)[shard], np.int64)
        lengths[rows] = links.lengths
        piece[f"links{number}"] = Ragged(links.values, splits_of(lengths))
    return piece


def aligned(shards: Shards, job: Job) -> Shards:
    """Add the recipe's word alignments, unless the given ones are enough."""
    recipe, given, pairs = shards.recipe, shards.source.entry(names.PAIRS(0), "given"), shards.count_pairs()
    if given and not (recipe.realign and pairs >= ENOUGH_TO_REALIGN):
        return shards
    log.info("aligning %d pairs", pairs)
    _report_long_pairs(job.once(names.NUMBERING, partial(_number_words, shards)), bool(given))
    ways = directions_for(recipe.alignment)
    threads = max(job.threads // -(-len(ways) // job.processes.size), 1)
    in_thot = shards.words <= MOST_FOR_THOT and thot.is_usable()
    job.processes.agree({"the word aligner (sil-thot)": str(in_thot)})
    makers = {
        way: partial(_align_one_way, shards, way, seed=job.seed, threads=threads, in_thot=in_thot) for way in ways
    }
    in_processes = in_thot and shards.words > _WORTH_PROCESSES  # Thot holds the GIL.
    job.make("aligning", makers, bytes_each=_ALIGNER_BYTES, processes_from=2 if in_processes else math.inf)
    job.make_each("joining links", names.LINKS, partial(_all_alignments, shards), shards)
    return replace(shards, alignments=given + len(recipe.alignment))


def final_links(shards: Shards, job: Job) -> Iterator[list[Ragged]]:
    """Read each shard's alignments once EM is done. The syntactic one comes last, if the recipe has it."""
    syntactic = [job.pieces.entry(names.SYNTACTIC_LINKS, "links")] if shards.recipe.syntactic_alignment else []
    done = 0
    for alignments in map(shards.links, shards):
        pairs = np.arange(done, done + alignments[0].rows)
        yield alignments + [links.take(pairs) for links in syntactic]
        done += len(pairs)


def line_links(shards: Shards, job: Job) -> Iterator[Links]:
    """Give each line's links: the syntactic alignment if there is one, or else the first. A skipped line has none."""
    for shard, alignments in enumerate(final_links(shards, job)):
        links = alignments[-1 if shards.recipe.syntactic_alignment else 0]
        by_line = dict(zip(shards.rows(shard).tolist(), map(links.row, range(links.rows))))
        for line in range(shards.line_splits[shard + 1] - shards.line_splits[shard]):
            ends = by_line.get(line, [])
            yield list(zip(ends[0::2], ends[1::2]))


def write_line_links(path: PathLike, shards: Shards, job: Job) -> None:
    if job.leads:
        with writing(path) as stream:
            stream.writelines(format_links(links) + "\n" for links in line_links(shards, job))
