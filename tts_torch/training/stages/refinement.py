"""The syntactic alignment of Liu and Gildea (2008), Figure 4, and the derivations behind the subtree bigram."""

from dataclasses import replace

import numpy as np
import torch

from tts_kernels.backend import map_arrays
from tts_kernels.layout import SpanProgram
from tts_torch.em.buckets import Bucket
from tts_torch.em.derivations import SyntacticAlignment, word_links
from tts_torch.em.iteration import Estimator, Iterations, best_derivations
from tts_torch.em.pairs import PairBatch, compile_pairs
from tts_torch.em.program import Compiler
from tts_torch.em.start import Start, with_extras
from tts_torch.runtime.errors import TtsError
from tts_torch.runtime.progress import log, progress
from tts_torch.templates.template_table import TemplateTable
from tts_torch.training.work import names
from tts_torch.training.work.job import Job
from tts_torch.training.work.pieces import Pieces
from tts_torch.training.work.shards import Shards

_HELD_SHARE = 0.25  # of the budget; compiled pairs beyond it are read from the disk in each iteration


def _on_disk(bucket: Bucket, pieces: Pieces, name: str) -> Bucket:
    pieces.write(name, map_arrays(torch.Tensor.numpy, bucket.program)._asdict())
    return bucket._replace(program=None, stored=lambda: map_arrays(torch.from_numpy, SpanProgram(**pieces.read(name))))


def _compiled(table: TemplateTable, shards: Shards, job: Job) -> PairBatch:
    """Compile every n-th pair of the corpus, as this process's share."""
    compiler, (rank, size), buckets = Compiler(table, shards.recipe.binarize), job.processes[:2], list[Bucket]()
    room, seen, taken = job.memory * _HELD_SHARE, 0, 0
    for corpus in map(shards.corpus, progress(shards, "compiling", unit="shards")):
        share = slice((rank - seen) % size, None, size)
        for bucket in compile_pairs(compiler, corpus.trees[share], corpus.targets[share], job.threads)._buckets:
            room -= sum(tensor.nbytes for tensor in bucket.program)
            bucket = bucket._replace(places=bucket.places + taken)
            buckets.append(bucket if room > 0 else _on_disk(bucket, job.pieces, names.COMPILED(rank, len(buckets))))
        seen, taken = seen + len(corpus.trees), taken + len(corpus.trees[share])
    return PairBatch(buckets, compiler.templates)


def _derive(start: Start, estimator: Estimator, shards: Shards, job: Job) -> SyntacticAlignment:
    em = Iterations(_compiled(start.table, shards, job), start, estimator, job)
    derivations = best_derivations(em.pairs, em.with_prior(em.finish()), job)
    if len(derivations.steps) == 0:
        raise TtsError("no training pair has a derivation under the templates of this recipe")
    sizes = np.diff(derivations.splits)
    log.info("Viterbi: %d of %d pairs have no derivation", (sizes == 0).sum(), len(sizes))
    return SyntacticAlignment(start.table, derivations)


def derive(table: TemplateTable, shards: Shards, job: Job) -> SyntacticAlignment:
    """Find the pairs' Viterbi derivations under a counted table.

    For a syntactic alignment, the table first gains the extra templates and goes through EM, and the derivations'
    links are written as a piece.
    """
    recipe, start = shards.recipe, Start.counted(table, shards.recipe.em_normalize)
    if not recipe.syntactic_alignment:
        return _derive(start, Estimator(recipe.em_normalize, 0), shards, replace(job, checkpoint=None))
    start = with_extras(start, shards.pairs(), recipe.binarize, recipe.em_prior)
    log.info("EM over %s templates", f"{len(start.table):,}")
    estimator = Estimator(recipe.em_normalize, recipe.em_iterations, recipe.em_leave_one_out, recipe.em_tolerance)
    best = _derive(start, estimator, shards, job)
    if job.leads:
        job.pieces.write(names.SYNTACTIC_LINKS, {"links": word_links(best.derivations, best.table)})
    job.agreed()
    return best if start.lexical is None else best._replace(pseudo_counts=np.floor(recipe.em_smoothing * start.lexical))
