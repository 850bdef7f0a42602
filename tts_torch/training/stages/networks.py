"""Training the networks of the recipe `neural`. Together they are one piece, with a checkpoint after every epoch."""

from collections import Counter
from functools import partial

import numpy as np
import torch

from tts_kernels.ragged import Ragged
from tts_torch.options import Recipe
from tts_torch.runtime.progress import log
from tts_torch.system.scorers.neural.learning import Learner, Pairs
from tts_torch.system.scorers.neural.network import Networks
from tts_torch.system.scorers.neural.scorer import NeuralScorer
from tts_torch.system.scorers.neural.subwords import SUBWORDS, Subwords, learn_subwords
from tts_torch.training.work import names
from tts_torch.training.work.job import Job
from tts_torch.training.work.pieces import Piece
from tts_torch.training.work.shards import Shards

_LONGEST = 200  # subwords on a side
_HELD_OUT, _HELD_OUT_SHARE = 400, 0.02  # pairs, on which early stopping is judged


def _subwords(shards: Shards) -> Piece:
    """Learn each side's subwords, and cut all its sentences into them."""
    piece: dict[str, object] = {}
    for name, side in zip(SUBWORDS, (shards.sources, shards.targets)):
        frequency = Counter(word for shard in shards for row in side(shard).lists() for word in row)
        piece[name] = model = learn_subwords(frequency)
        cut = Subwords(model).cut
        piece[f"{name}_rows"] = Ragged.concat([cut(list(map(" ".join, side(n).lists()))) for n in shards])
    return piece


def _split(pairs: Pairs, seed: int) -> tuple[Pairs, Pairs]:
    """Split the pairs, to learn from and to hold out. A corpus too small to spare any is judged on itself."""
    lengths = np.maximum(pairs.sources.lengths, pairs.targets.lengths)
    rows = np.random.default_rng(seed).permutation(np.flatnonzero(lengths <= max(_LONGEST, lengths.min())))
    held = min(_HELD_OUT, int(_HELD_OUT_SHARE * len(rows)))
    return pairs.take(rows[held:]), pairs.take(rows[: held or None])


def _networks(text: Piece, recipe: Recipe, job: Job) -> Piece:
    seed, device = job.seed, job.backend.device
    pairs, held_out = _split(Pairs(*(text[f"{side}_rows"] for side in SUBWORDS)), seed)
    with torch.random.fork_rng(devices=[] if device == "cpu" else [device]), torch.enable_grad():
        torch.manual_seed(int(np.random.default_rng(seed).integers(1 << 62)))
        networks = Networks(*(len(Subwords(text[side])) for side in SUBWORDS)).float().to(device)
        learner = Learner(networks, recipe.neural_epochs, 60 * recipe.neural_minutes, seed)
        if job.pieces.has(names.NETWORKS_CHECKPOINT):
            learner.resume(job.pieces.read(names.NETWORKS_CHECKPOINT))
        while not learner.is_finished:
            learner.run_epoch(pairs, held_out)
            job.pieces.write(names.NETWORKS_CHECKPOINT, learner.checkpoint())
            log.info("networks, epoch %d: held-out perplexity %.2f", len(learner.losses), np.exp(learner.losses[-1]))
    if learner.is_out_of_time:
        log.info("the networks have used up their %g minutes", recipe.neural_minutes)
    return {key: array.astype(np.float16) for key, array in learner.best.items()}


def train_neural(shards: Shards, job: Job) -> NeuralScorer:
    with job.timer.stage("neural models"):
        text = job.once(names.SUBWORDS, partial(_subwords, shards))
        weights = job.once(names.NETWORKS, partial(_networks, text, shards.recipe, job))
    return NeuralScorer({side: text[side] for side in SUBWORDS} | weights)
