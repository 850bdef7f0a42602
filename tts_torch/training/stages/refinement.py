"""The syntactic alignment of Liu and Gildea (2008), Figure 4, and the derivations behind the subtree bigram."""

import numpy as np
import torch

from tts_kernels.backend import map_arrays
from tts_kernels.layout import SpanProgram
from tts_torch.em.derivations import SyntacticAlignment
from tts_torch.em.iteration import Estimator, Iterations, best_derivations
from tts_torch.em.pairs import Bucket, PairBatch, compile_pairs
from tts_torch.em.program import Compiler
from tts_torch.em.start import Start, with_extras
from tts_torch.runtime.errors import TtsError
from tts_torch.runtime.execution import Execution
from tts_torch.runtime.progress import log, progress
from tts_torch.templates.template_table import TemplateTable
from tts_torch.training.work.pieces import Pieces, Scratch
from tts_torch.training.work.shards import Shards

_HELD_SHARE = 0.25  # of the budget; compiled pairs beyond it are read from the disk in each iteration


def _on_disk(bucket: Bucket, pieces: Pieces, name: str) -> Bucket:
    pieces.write(name, map_arrays(torch.Tensor.numpy, bucket.program)._asdict())
    return bucket._replace(program=None, stored=lambda: map_arrays(torch.from_numpy, SpanProgram(**pieces.read(name))))


def _compiled(table: TemplateTable, binarize: str, shards: Shards, scratch: Scratch, execution: Execution) -> PairBatch:
    """Every n-th pair of the corpus, as this process's share."""
    compiler, (rank, size), buckets = Compiler(table, binarize), execution.processes[:2], list[Bucket]()
    room, seen, own = scratch.memory * _HELD_SHARE, 0, 0
    for corpus in progress(shards, "compiling", unit="shards"):
        share = slice((rank - seen) % size, None, size)
        for bucket in compile_pairs(compiler, corpus.trees[share], corpus.targets[share], execution.threads)._buckets:
            room -= sum(tensor.nbytes for tensor in bucket.program)
            bucket = bucket._replace(places=bucket.places + own)
            buckets.append(bucket if room > 0 else _on_disk(bucket, scratch.pieces, f"compiled-{rank}-{len(buckets)}"))
        seen, own = seen + len(corpus.trees), own + len(corpus.trees[share])
    return PairBatch(buckets, compiler.templates)


def _derive(
    start: Start, estimator: Estimator, shards: Shards, scratch: Scratch, execution: Execution
) -> SyntacticAlignment:
    em = Iterations(
        _compiled(start.table, shards.recipe.binarize, shards, scratch, execution), start, estimator, execution
    )
    derivations = best_derivations(em.pairs, em.with_prior(em.finish()), execution)
    if len(derivations.steps) == 0:
        raise TtsError("no training pair has a derivation under the templates of this recipe")
    sizes = np.diff(derivations.splits)
    log.info("Viterbi: %d of %d pairs have no derivation", (sizes == 0).sum(), len(sizes))
    return SyntacticAlignment(start.table, derivations)


def realigned(table: TemplateTable, shards: Shards, scratch: Scratch, execution: Execution) -> SyntacticAlignment:
    """Steps 2 to 4: add the extra templates to a counted table, run EM, and find the Viterbi derivations."""
    recipe, pairs = shards.recipe, (pair for corpus in shards for pair in zip(corpus.trees, corpus.targets))
    start = with_extras(Start.counted(table, recipe.em_normalize), pairs, recipe.binarize, recipe.em_prior)
    log.info("EM over %s templates", f"{len(start.table):,}")
    estimator = Estimator(recipe.em_normalize, recipe.em_iterations, recipe.em_leave_one_out, recipe.em_tolerance)
    best = _derive(start, estimator, shards, scratch, execution)
    return best if start.lexical is None else best._replace(pseudo_counts=np.floor(recipe.em_smoothing * start.lexical))


def derived(table: TemplateTable, shards: Shards, scratch: Scratch, execution: Execution) -> SyntacticAlignment:
    """The Viterbi derivations under a counted table as it stands."""
    normalize = shards.recipe.em_normalize
    start = Start.counted(table, normalize)
    return _derive(start, Estimator(normalize, 0), shards, scratch, execution._replace(checkpoint=None))
