"""Word classes, which stand in for parts of speech where there is no parser."""

from collections import Counter
from collections.abc import Sequence

from tts_torch.reranking.classes import word_classes
from tts_torch.trees.flat import OTHER, ending_of
from tts_torch.trees.tree import Tree
from tts_torch.vocabulary import Vocabulary

_CLASSES = 16
_LEAST_COUNT = 5  # of a word, for its contexts to tell its class
_LEAST_WORDS = 20  # rare ones with an ending, for theirs to


def induce_classes(trees: Sequence[Tree]) -> dict[str, int]:
    """The class of each common word. Rare words are pooled by their endings, and unknown ones later join them."""
    counts = Counter(word for tree in trees for word in tree.words)
    rare = {word: ending_of(word) for word, count in counts.items() if count < _LEAST_COUNT}
    sizes = Counter(rare.values())
    pooled = {word: ending if sizes[ending] >= _LEAST_WORDS else OTHER for word, ending in rare.items()}
    vocabulary = Vocabulary([OTHER])
    sentences = vocabulary.add_rows([[pooled.get(word, word) for word in tree.words] for tree in trees])
    return dict(zip(vocabulary.strings, word_classes(sentences, len(vocabulary), _CLASSES).tolist()))
