"""The syntactic alignment of Liu and Gildea (2008), Figure 4, and the derivations behind the subtree bigram."""

import numpy as np
import torch

from tts_kernels.backend import map_arrays
from tts_kernels.layout import SpanProgram
from tts_torch.em.derivations import Derived
from tts_torch.em.estimator import Estimator, Start
from tts_torch.em.execution import Run
from tts_torch.em.extras import with_extras
from tts_torch.em.iteration import Iterations
from tts_torch.em.pairs import Bucket, PairBatch, compile_pairs
from tts_torch.em.program import Compiler
from tts_torch.em.viterbi import best_derivations
from tts_torch.errors import TtsError
from tts_torch.progress import log, progress
from tts_torch.templates.template_table import TemplateTable
from tts_torch.training.scratch import Pieces, Scratch
from tts_torch.training.shards import Shards

_HELD_SHARE = 0.25  # of the budget; compiled pairs beyond it are read from the disk in each iteration


def _on_disk(bucket: Bucket, pieces: Pieces, name: str) -> Bucket:
    pieces.write(name, map_arrays(torch.Tensor.numpy, bucket.program)._asdict())
    return bucket._replace(program=None, stored=lambda: map_arrays(torch.from_numpy, SpanProgram(**pieces.read(name))))


def _compiled(table: TemplateTable, binarize: str, shards: Shards, scratch: Scratch, run: Run) -> PairBatch:
    """Every n-th pair of the corpus, as this process's share."""
    compiler, (rank, size), buckets = Compiler(table, binarize), run.processes[:2], list[Bucket]()
    room, seen, own = scratch.memory * _HELD_SHARE, 0, 0
    for corpus in progress(shards, "compiling", unit="shards"):
        share = slice((rank - seen) % size, None, size)
        for bucket in compile_pairs(compiler, corpus.trees[share], corpus.targets[share], run.threads)._buckets:
            room -= sum(tensor.nbytes for tensor in bucket.program)
            bucket = bucket._replace(places=bucket.places + own)
            buckets.append(bucket if room > 0 else _on_disk(bucket, scratch.pieces, f"compiled-{rank}-{len(buckets)}"))
        seen, own = seen + len(corpus.trees), own + len(corpus.trees[share])
    return PairBatch(buckets, compiler.templates)


def _derive(start: Start, estimator: Estimator, shards: Shards, scratch: Scratch, run: Run) -> Derived:
    em = Iterations(_compiled(start.table, shards.recipe.binarize, shards, scratch, run), start, estimator, run)
    derivations = best_derivations(em.pairs, em.with_prior(em.finish()), run)
    if len(derivations.steps) == 0:
        raise TtsError("no training pair has a derivation under the templates of this recipe")
    sizes = np.diff(derivations.splits)
    log.info("Viterbi: %d of %d pairs have no derivation", (sizes == 0).sum(), len(sizes))
    return Derived(start.table, derivations)


def realigned(table: TemplateTable, shards: Shards, scratch: Scratch, run: Run) -> Derived:
    """Steps 2 to 4: add the extra templates to a counted table, run EM, and find the Viterbi derivations."""
    recipe, pairs = shards.recipe, (pair for corpus in shards for pair in zip(corpus.trees, corpus.targets))
    start = with_extras(Start.counted(table, recipe.em_normalize), pairs, recipe.binarize, recipe.em_prior)
    log.info("EM over %s templates", f"{len(start.table):,}")
    estimator = Estimator(recipe.em_normalize, recipe.em_iterations, recipe.em_leave_one_out, recipe.em_tolerance)
    best = _derive(start, estimator, shards, scratch, run)
    return best if start.lexical is None else best._replace(pseudo_counts=np.floor(recipe.em_smoothing * start.lexical))


def derived(table: TemplateTable, shards: Shards, scratch: Scratch, run: Run) -> Derived:
    """The Viterbi derivations under a counted table as it stands."""
    normalize = shards.recipe.em_normalize
    start = Start.counted(table, normalize)
    return _derive(start, Estimator(normalize, 0), shards, scratch, run._replace(checkpoint=None))
