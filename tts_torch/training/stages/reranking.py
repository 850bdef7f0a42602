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
from tts_torch.training.work import names
from tts_torch.training.work.job import Job
from tts_torch.training.work.pieces import Piece, Pieces
from tts_torch.training.work.shards import Shards

_CLASSES, _CLASS_ORDER = 150, 6
_BLOCK_WORDS = 1_500_000  # target words, among which the context models shuffle
_CONTEXT_BYTES = 300 << 20  # for one model and one block


def _examples(shards: Shards, text: Pieces, shard: int) -> Piece:
    trees, words = shards.corpus(shard).parsed, Vocabulary(text.entry(names.VOCABULARY, "words"))
    features, targets = context_features(trees) if trees else Ragged.of([]), shards.targets(shard).numbered(words)
    return {"features": features, "targets": targets, "pairings": int(features.lengths @ (targets.lengths + 1))}


def _context_model(pieces: Pieces, examples: list[str], *, blocks: int, kind: int, seed: int) -> Piece:
    def read_block(number: int) -> tuple[Ragged, Ragged]:
        """Read every n-th shard, so that each block spans the corpus."""
        block = [pieces.read(name, "features", "targets") for name in examples[number::blocks]]
        return Ragged.concat([part["features"] for part in block]), Ragged.concat([part["targets"] for part in block])

    pairings = sum(pieces.entry(name, "pairings") for name in examples)
    return {"weights": learn_weights(read_block, blocks=blocks, pairings=pairings, kind=kind, seed=seed)}


def _classes(text: TargetText) -> Piece:
    classes, frequency = (values[:-1] for values in word_classes(text.parts(), len(text.words), _CLASSES))
    within = np.log10(frequency / np.bincount(classes, frequency)[classes]).astype(np.float32)
    return {"classes": classes, "within": within}


def train_reranker(shards: Shards, text: TargetText, job: Job) -> Reranker:
    pieces, examples = job.pieces, list(map(names.CONTEXT_FEATURES, shards))
    with job.timer.stage("context models"):
        job.make_each(
            "finding context features", names.CONTEXT_FEATURES, partial(_examples, shards, text.pieces), shards
        )
        blocks = min(-(-int(text.frequency.sum()) // _BLOCK_WORDS), len(shards))
        learn = partial(_context_model, pieces, examples, blocks=blocks, seed=job.seed)
        models = {names.CONTEXT_MODEL(kind): partial(learn, kind=kind) for kind in CONTEXT_KINDS}
        # The classes are one more piece, which keeps a core busy beside the last context model.
        job.make("context models", models | {names.CLASSES: partial(_classes, text)}, bytes_each=_CONTEXT_BYTES)
        found = (pieces.entry(name, "features").values.astype(np.int64) for name in examples)
        features = count_keys(found)[0].astype(np.int32)
        context = np.stack([pieces.entry(name, "weights") for name in models])
    with job.timer.stage("class model"):
        classes, within = pieces.read(names.CLASSES, "classes", "within").values()
        words, limit = list(map(str, classes.tolist())), shards.recipe.prune_ngrams
        class_job = job.under(names.CLASS_MODEL)
        model = estimate_model(text, words, class_job, order=_CLASS_ORDER, limit=limit, guides_search=False)
    return Reranker(text.words, features, context, classes, within, model)
