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
from tts_torch.training.work.pieces import Piece, Scratch
from tts_torch.training.work.shards import Shards

_CHECKPOINT = "networks-checkpoint"
_LONGEST = 200  # subwords on a side
_HELD_OUT, _HELD_OUT_SHARE = 400, 0.02  # pairs, on which early stopping is judged


def _subwords(shards: Shards) -> Piece:
    """Each side's model of subwords, and all its sentences cut by that."""
    piece: dict[str, object] = {}
    for name, side in zip(SUBWORDS, (shards.sources, shards.targets)):
        frequency = Counter(word for shard in range(len(shards)) for row in side(shard).lists() for word in row)
        piece[name] = model = learn_subwords(frequency)
        cut = Subwords(model).cut
        piece[f"{name}_rows"] = Ragged.concat([cut(list(map(" ".join, side(n).lists()))) for n in range(len(shards))])
    return piece


def _split(pairs: Pairs, seed: int) -> tuple[Pairs, Pairs]:
    """To learn from, and held out. A corpus too small to spare any is judged on itself."""
    lengths = np.maximum(pairs.sources.lengths, pairs.targets.lengths)
    rows = np.random.default_rng(seed).permutation(np.flatnonzero(lengths <= max(_LONGEST, lengths.min())))
    held = min(_HELD_OUT, int(_HELD_OUT_SHARE * len(rows)))
    return pairs.take(rows[held:]), pairs.take(rows[: held or None])


def _networks(text: Piece, recipe: Recipe, seed: int, scratch: Scratch, device: str) -> Piece:
    pairs, held_out = _split(Pairs(*(text[f"{side}_rows"] for side in SUBWORDS)), seed)
    with torch.random.fork_rng(devices=[] if device == "cpu" else [device]), torch.enable_grad():
        torch.manual_seed(int(np.random.default_rng(seed).integers(1 << 62)))
        networks = Networks(*(len(Subwords(text[side])) for side in SUBWORDS)).float().to(device)
        learner = Learner(networks, recipe.neural_epochs, 60 * recipe.neural_minutes, seed)
        if scratch.pieces.has(_CHECKPOINT):
            learner.resume(scratch.pieces.read(_CHECKPOINT))
        while not learner.is_finished:
            learner.run_epoch(pairs, held_out)
            scratch.pieces.write(_CHECKPOINT, learner.checkpoint())
            log.info("networks, epoch %d: held-out perplexity %.2f", len(learner.losses), np.exp(learner.losses[-1]))
    if learner.is_out_of_time:
        log.info("the networks have used up their %g minutes", recipe.neural_minutes)
    return {key: array.astype(np.float16) for key, array in learner.best.items()}


def train_neural(shards: Shards, seed: int, scratch: Scratch, device: str) -> NeuralScorer:
    with scratch.stages.stage("neural models"):
        text = scratch.once("subwords", partial(_subwords, shards))
        weights = scratch.once("networks", partial(_networks, text, shards.recipe, seed, scratch, device))
    return NeuralScorer({side: text[side] for side in SUBWORDS} | weights)
