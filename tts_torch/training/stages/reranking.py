"""Training the second pass: its context models, its word classes and their n-gram model."""

from functools import partial

import numpy as np

from tts_kernels.ragged import Ragged
from tts_torch.runtime.sorted_runs import count_keys
from tts_torch.runtime.vocabulary import Vocabulary
from tts_torch.system.scorers.reranking.classes import word_classes
from tts_torch.system.scorers.reranking.context import learn_weights
from tts_torch.system.scorers.reranking.context_features import context_features
from tts_torch.system.scorers.reranking.reranker import CONTEXT_KINDS, Reranker
from tts_torch.training.stages.language_models import TargetText, estimate_model
from tts_torch.training.work.pieces import Piece, Pieces, Scratch
from tts_torch.training.work.shards import SHARD_BYTES, Shards

_CLASSES, _CLASS_ORDER = 150, 6
_BLOCK_WORDS = 1_500_000  # target words, among which the context models shuffle
_CONTEXT_BYTES = 300 << 20  # for one model and one block


def _examples(shards: Shards, shard: int, text: Pieces) -> Piece:
    trees, words = shards.corpus(shard).trees, Vocabulary(text.entry("vocabulary", "words"))
    features, targets = context_features(trees) if trees else Ragged.of([]), shards.targets(shard).numbered(words)
    return {"features": features, "targets": targets, "pairings": int(features.lengths @ (targets.lengths + 1))}


def _context_model(pieces: Pieces, names: list[str], blocks: int, kind: int, seed: int) -> Piece:
    def block(number: int) -> tuple[Ragged, Ragged]:
        """Every n-th shard, so that each block spans the corpus."""
        features, targets = zip(*(pieces.read(name, "features", "targets").values() for name in names[number::blocks]))
        return Ragged.concat(features), Ragged.concat(targets)

    pairings = sum(pieces.entry(name, "pairings") for name in names)
    return {"weights": learn_weights(block, blocks=blocks, pairings=pairings, kind=kind, seed=seed)}


def _classes(text: TargetText) -> Piece:
    classes, frequency = (values[:-1] for values in word_classes(text.parts(), len(text.words), _CLASSES))
    within = np.log10(frequency / np.bincount(classes, frequency)[classes]).astype(np.float32)
    return {"classes": classes, "within": within}


def train_reranker(shards: Shards, text: TargetText, seed: int, scratch: Scratch) -> Reranker:
    pieces = scratch.pieces
    with scratch.stages.stage("context models"):
        examples = {
            f"context-features-{shard}": partial(_examples, shards, shard, text.pieces) for shard in range(len(shards))
        }
        scratch.make("finding context features", examples, SHARD_BYTES, in_python=True)
        blocks = min(-(-int(text.frequency.sum()) // _BLOCK_WORDS), len(shards))
        models = {
            f"context-{kind}": partial(_context_model, pieces, list(examples), blocks, kind, seed)
            for kind in CONTEXT_KINDS
        }
        # The classes are one more job, which keeps a core busy beside the last context model.
        scratch.make("context models", models | {"classes": partial(_classes, text)}, _CONTEXT_BYTES)
        features = count_keys(pieces.entry(name, "features").values.astype(np.int64) for name in examples)[0].astype(
            np.int32
        )
        context = np.stack([pieces.entry(name, "weights") for name in models])
    with scratch.stages.stage("class model"):
        classes, within = pieces.read("classes", "classes", "within").values()
        names, limit = list(map(str, classes.tolist())), shards.recipe.prune_ngrams
        model = estimate_model(text, names, _CLASS_ORDER, limit, scratch.under("class-model"), guides_search=False)
    return Reranker(text.words, features, context, classes, within, model)
