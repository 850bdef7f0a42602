"""Training the networks of the recipe `neural`. Each is one piece, and has a checkpoint after every epoch."""

from collections import Counter
from functools import partial

import numpy as np
import torch

from tts_kernels.ragged import Ragged
from tts_torch.neural.directions import DIRECTIONS, SUBWORDS, oriented
from tts_torch.neural.learning import Learner, Pairs
from tts_torch.neural.network import Network
from tts_torch.neural.subwords import Subwords, learn_subwords
from tts_torch.progress import log
from tts_torch.scorers.neural import NeuralScorer
from tts_torch.training.scratch import Piece, Scratch
from tts_torch.training.shards import Shards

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


def _network(name: str, text: Piece, shards: Shards, seed: int, scratch: Scratch, device: str) -> Piece:
    recipe, direction, saved = shards.recipe, DIRECTIONS[name], f"{name}-checkpoint"
    sources, targets = (text[f"{side}_rows"] for side in SUBWORDS)
    pairs, held_out = _split(Pairs(*oriented(direction, sources, targets, np.arange(sources.rows + 1))[:2]), seed)
    sizes = [len(Subwords(text[side])) for side in SUBWORDS][:: -1 if direction.writes_source else 1]
    own_seed = int(np.random.default_rng([seed, list(DIRECTIONS).index(name)]).integers(1 << 62))
    turns = -(-len(DIRECTIONS) // scratch.processes.size)  # of the process that has the most networks to train
    with torch.random.fork_rng(devices=[] if device == "cpu" else [device]), torch.enable_grad():
        torch.manual_seed(own_seed)
        network = Network(*sizes).float().to(device)
        learner = Learner(network, recipe.neural_epochs, 60 * recipe.neural_minutes / turns, own_seed)
        if scratch.pieces.has(saved):
            learner.resume(scratch.pieces.read(saved))
        while not learner.is_finished:
            learner.run_epoch(pairs, held_out)
            scratch.pieces.write(saved, learner.checkpoint())
            log.info("%s, epoch %d: held-out perplexity %.2f", name, len(learner.losses), np.exp(learner.losses[-1]))
    if learner.is_out_of_time:
        log.info("%s has used up its share of the %g minutes", name, recipe.neural_minutes)
    return {key: array.astype(np.float16) for key, array in learner.best.items()}


def train_neural(shards: Shards, seed: int, scratch: Scratch, device: str) -> NeuralScorer:
    with scratch.stages.stage("neural models"):
        text = scratch.once("subwords", partial(_subwords, shards))
        jobs = {name: partial(_network, name, text, shards, seed, scratch, device) for name in DIRECTIONS}
        scratch.make("neural models", jobs, scratch.memory)  # One at a time, as torch uses every core for each.
        weights = {f"{name}.{key}": array for name in jobs for key, array in scratch.pieces.read(name).items()}
    return NeuralScorer({side: text[side] for side in SUBWORDS} | weights)
