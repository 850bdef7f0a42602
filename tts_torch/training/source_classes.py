"""Word classes, which stand in for parts of speech where there is no parser."""

from collections.abc import Sequence

import numpy as np

from tts_torch.reranking.classes import word_classes
from tts_torch.trees.flat import RARE
from tts_torch.trees.tree import Tree
from tts_torch.vocabulary import Vocabulary

_CLASSES = 16


def induce_classes(trees: Sequence[Tree]) -> dict[str, int]:
    """Words seen once share the class that most of them fall in, and so teach it how unknown words behave."""
    vocabulary = Vocabulary()
    sentences = vocabulary.add_rows([tree.words for tree in trees])
    classes = word_classes(sentences, len(vocabulary), _CLASSES)[:-1]
    is_rare = np.bincount(sentences.values) == 1
    known = {word: own for word, own, rare in zip(vocabulary.strings, classes.tolist(), is_rare) if not rare}
    return known | {RARE: int(np.bincount(classes[is_rare], minlength=1).argmax())}
