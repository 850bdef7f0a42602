"""Labelling the source trees with semantic roles, and with word classes where no parser gave parts of speech."""

from collections import Counter
from functools import partial

from tts_torch.runtime.errors import TtsError
from tts_torch.runtime.vocabulary import Vocabulary
from tts_torch.system.roles.labeller import Labeller
from tts_torch.system.scorers.reranking.classes import word_classes
from tts_torch.system.tree_preparation import cased, with_frames
from tts_torch.training.work import names
from tts_torch.training.work.job import Job
from tts_torch.training.work.pieces import Piece
from tts_torch.training.work.shards import Shards
from tts_torch.trees.flat import OTHER, ending_of

_CLASSES = 16
_LEAST_COUNT = 5  # of a word, for its contexts to tell its class
_LEAST_WORDS = 20  # rare ones with an ending, for theirs to


def _label_roles(shards: Shards, labeller: Labeller | None, shard: int) -> Piece:
    rows, recipe, frames = set(shards.rows(shard).tolist()), shards.recipe, list[object]()
    for row, tree in enumerate(shards.parallel(shard).trees):
        frames.append(with_frames(cased(tree, recipe), recipe, labeller).frames if tree and row in rows else None)
    return {"frames": frames}


def label_roles(shards: Shards, labeller: Labeller | None, job: Job) -> None:
    if shards.recipe.thematic and not (labeller and labeller.thematic):
        raise TtsError("thematic roles need a labeller from `tts-torch roles train --frames`")
    if shards.recipe.uses_roles:
        with job.timer.stage("labelling roles"):
            job.make_each("labelling roles", names.ROLES, partial(_label_roles, shards, labeller), shards)


def induce_classes(shards: Shards) -> dict[str, int]:
    """Find the class of each common word. Rare words are pooled by their endings, and unknown ones later join them."""
    counts = Counter(word for shard in shards for words in shards.sources(shard).lists() for word in words)
    rare = {word: ending_of(word) for word, count in counts.items() if count < _LEAST_COUNT}
    sizes = Counter(rare.values())
    pooled = {word: ending if sizes[ending] >= _LEAST_WORDS else OTHER for word, ending in rare.items()}
    vocabulary = Vocabulary(dict.fromkeys([OTHER, *(pooled.get(word, word) for word in counts)]))
    text = (
        sentences._replace(strings=[pooled.get(word, word) for word in sentences.strings]).numbered(vocabulary)
        for sentences in map(shards.sources, shards)
    )
    return dict(zip(vocabulary.strings, word_classes(text, len(vocabulary), _CLASSES)[0].tolist()))
