"""The syntactic alignment of Liu and Gildea (2008), Figure 4, and the derivations behind the subtree bigram."""

import logging
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import torch
from torch import Tensor

from tts_kernels.backend import map_arrays
from tts_kernels.layout import SpanProgram
from tts_torch.em.buckets import Bucket, Stored
from tts_torch.em.derivations import SyntacticAlignment, word_links
from tts_torch.em.iteration import Estimator, Iterations, best_derivations
from tts_torch.em.pairs import PairBatch, compile_pairs
from tts_torch.em.program import Compiler
from tts_torch.em.screening import Screen, Screened, bucket_of
from tts_torch.em.start import Start, with_extras
from tts_torch.options import LEARNED, Recipe
from tts_torch.runtime.errors import TtsError
from tts_torch.runtime.progress import log, progress
from tts_torch.templates.fitting import Fitter
from tts_torch.templates.template_table import TemplateTable
from tts_torch.training.em_memory import HELD_SHARE
from tts_torch.training.work import names
from tts_torch.training.work.job import Job
from tts_torch.training.work.pieces import Piece
from tts_torch.training.work.shards import SHARD_BYTES, Shards


def _on_disk(bucket: Bucket, number: int, job: Job) -> Bucket:
    pieces, name = job.pieces, names.COMPILED(job.processes.rank, number)
    pieces.write(name, map_arrays(torch.Tensor.numpy, bucket.program)._asdict())

    def read() -> SpanProgram:
        return map_arrays(torch.from_numpy, SpanProgram(**pieces.read(name)))

    counts_file = pieces.folder / names.PAIR_COUNTS(job.processes.rank, number)
    return bucket._replace(program=None, stored=Stored(read, counts_file))


def _held(buckets: Iterable[Bucket], table: TemplateTable, recipe: Recipe, job: Job) -> PairBatch:
    """Keep buckets in memory while there is room, and the rest on the disk."""
    room, held = job.memory * HELD_SHARE, list[Bucket]()
    for bucket in buckets:
        room -= bucket.nbytes(leave_one_out=recipe.em_leave_one_out)
        held.append(bucket if room > 0 else _on_disk(bucket, len(held), job))
    return PairBatch(held, len(table))


def _compiled(table: TemplateTable, shards: Shards, job: Job, *, fits_trees: bool = False) -> PairBatch:
    """Compile every n-th pair of the corpus, as this process's share. `fits_trees` is for a table from elsewhere."""

    def buckets() -> Iterator[Bucket]:
        compiler, (rank, size), seen, taken = Compiler(table, shards.recipe.binarize), job.processes[:2], 0, 0
        for corpus in map(shards.corpus, progress(shards, "compiling", unit="shards")):
            share = slice((rank - seen) % size, None, size)
            trees = corpus.parsed[share]
            if fits_trees:
                trees = list(map(Fitter(table, lowercase=False), trees))
            for bucket in compile_pairs(compiler, trees, corpus.targets[share], job.threads)._buckets:
                yield bucket._replace(places=bucket.places + taken)
            seen, taken = seen + len(corpus.trees), taken + len(trees)

    return _held(buckets(), table, shards.recipe, job)


def _screen(start: Start, shards: Shards, job: Job) -> tuple[Screen, list[str]]:
    """Screen each shard that has pairs into a piece. Also returns the pieces' names."""
    screen = Screen(start, shards.pairs(), shards.recipe)

    def screened(shard: int) -> Piece:
        corpus = shards.corpus(shard)
        program, places, keys = screen(corpus.trees, corpus.targets, job)
        return {**program._asdict(), "places": places, "keys": keys}

    makers = {names.SCREENED(shard): partial(screened, shard) for shard in shards if len(shards.rows(shard))}
    replace(job, threads=1).make("screening", makers, bytes_each=SHARD_BYTES)  # The threads work within a shard.
    return screen, list(makers)


def _screened_pairs(start: Start, shards: Shards, job: Job) -> tuple[Start, PairBatch]:
    """The templates that survive screening, and what is left of this process's share of the pairs."""
    screen, pieces = _screen(start, shards, job)
    survivors, keys = screen.survivors(job.pieces.entry(name, "keys") for name in pieces)
    survivors = screen.normalized(survivors)
    del screen

    def buckets() -> Iterator[Bucket]:
        (rank, size), seen = job.processes[:2], 0
        for piece in map(job.pieces.read, pieces):
            places, kept = piece.pop("places") + seen, piece.pop("keys")
            if len(rows := np.flatnonzero(places % size == rank)):
                yield bucket_of(Screened(SpanProgram(**piece), places // size, kept), rows, keys, len(start.table))
            seen += len(places)

    return survivors, _held(buckets(), survivors.table, shards.recipe, job)


def with_recipe_extras(start: Start, shards: Shards, job: Job) -> Start:
    """Add the corpus's extra templates: those that survive the recipe's threshold, or all if it has none."""
    recipe = shards.recipe
    if not recipe.em_threshold:
        return with_extras(start, shards.pairs(), recipe.single_binarization, recipe.em_prior)
    screen, pieces = _screen(start, shards, job)
    survivors, _ = screen.survivors(job.pieces.entry(name, "keys") for name in pieces)
    return survivors._replace(table=survivors.table.take(np.arange(len(survivors.table))))


def _best(table: TemplateTable, pairs: PairBatch, weights: Tensor, job: Job) -> SyntacticAlignment:
    derivations = best_derivations(pairs, weights, job)
    if len(derivations.steps) == 0:
        raise TtsError("no training pair has a derivation under the templates")
    sizes = np.diff(derivations.splits)
    level = logging.WARNING if 2 * np.count_nonzero(sizes) < len(sizes) else logging.INFO
    log.log(level, "Viterbi: %d of %d pairs have no derivation", (sizes == 0).sum(), len(sizes))
    return SyntacticAlignment(table, derivations)


def _after_em(start: Start, pairs: PairBatch, estimator: Estimator, job: Job) -> SyntacticAlignment:
    em = Iterations(pairs, start, estimator, job)
    return _best(start.table, em.pairs, em.with_prior(em.finish()), job)


def _as_alignment(best: SyntacticAlignment, start: Start, recipe: Recipe, job: Job) -> SyntacticAlignment:
    """Write the derivations' links as a piece, and add the counts that a lexical prior gives."""
    if job.leads:
        job.pieces.write(names.SYNTACTIC_LINKS, {"links": word_links(best.derivations, best.table)})
    job.agreed()
    return best if start.lexical is None else best._replace(pseudo_counts=np.floor(recipe.em_smoothing * start.lexical))


def derive(table: TemplateTable, shards: Shards, job: Job) -> SyntacticAlignment:
    """Find the pairs' Viterbi derivations under a counted table.

    For a syntactic alignment, the table first gains the extra templates and goes through EM.
    """
    recipe, start = shards.recipe, Start.counted(table, shards.recipe.em_normalize)
    if not recipe.syntactic_alignment:
        pairs = _compiled(table, shards, job)
        return _after_em(start, pairs, Estimator(recipe.em_normalize, 0), replace(job, checkpoint=None))
    if recipe.em_threshold:
        start, pairs = _screened_pairs(start, shards, job)
    else:
        start = with_recipe_extras(start, shards, job)
        pairs = _compiled(start.table, shards, job)
    log.info("EM over %s templates", f"{len(start.table):,}")
    estimator = Estimator(recipe.em_normalize, recipe.em_iterations, recipe.em_leave_one_out, recipe.em_tolerance)
    return _as_alignment(_after_em(start, pairs, estimator, job), start, recipe, job)


def derive_as_learned(start: Start, shards: Shards, job: Job) -> SyntacticAlignment:
    """Find the pairs' Viterbi derivations under given weights, which the table keeps as its feature `learned`."""
    recipe = shards.recipe
    if recipe.em_prior == "flat":
        start = Start(start.table, start.weights)
    elif start.lexical is None:  # The templates came without the prior that the recipe asks for.
        start = with_recipe_extras(start, shards, job)._replace(prior=None)
    table = replace(start.table, feature_names=(LEARNED,), features=start.weights[:, None])
    weights = torch.as_tensor(start.weights * (1 if start.prior is None else start.prior), device=job.backend.device)
    return _as_alignment(_best(table, _compiled(table, shards, job, fits_trees=True), weights, job), start, recipe, job)
