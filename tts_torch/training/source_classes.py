"""Word classes, which stand in for parts of speech where there is no parser."""

import numpy as np

from tts_torch.reranking.classes import word_classes
from tts_torch.training.shards import Shards
from tts_torch.trees.flat import RARE
from tts_torch.vocabulary import Vocabulary

_CLASSES = 16


def induce_classes(shards: Shards) -> dict[str, int]:
    """Words seen once share the class that most of them fall in, and so teach it how unknown words behave."""
    vocabulary = Vocabulary()
    for shard in range(len(shards)):
        shards.sources(shard).numbered(vocabulary)
    text = (shards.sources(shard).numbered(vocabulary) for shard in range(len(shards)))
    classes, frequency = (values[:-1] for values in word_classes(text, len(vocabulary), _CLASSES))
    is_rare = frequency == 1
    known = {word: own for word, own, rare in zip(vocabulary.strings, classes.tolist(), is_rare) if not rare}
    return known | {RARE: int(np.bincount(classes[is_rare], minlength=1).argmax())}
