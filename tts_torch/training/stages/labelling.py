"""Word classes, which stand in for parts of speech where there is no parser."""

from collections import Counter
from itertools import chain

from tts_torch.runtime.vocabulary import Vocabulary
from tts_torch.system.scorers.reranking.classes import word_classes
from tts_torch.training.work.shards import Shards
from tts_torch.trees.flat import OTHER, ending_of

_CLASSES = 16
_LEAST_COUNT = 5  # of a word, for its contexts to tell its class
_LEAST_WORDS = 20  # rare ones with an ending, for theirs to


def induce_classes(shards: Shards) -> dict[str, int]:
    """The class of each common word. Rare words are pooled by their endings, and unknown ones later join them."""
    counts, numbers = Counter[str](), range(len(shards))
    for sentences in map(shards.sources, numbers):
        counts.update(chain.from_iterable(sentences.lists()))
    rare = {word: ending_of(word) for word, count in counts.items() if count < _LEAST_COUNT}
    sizes = Counter(rare.values())
    pooled = {word: ending if sizes[ending] >= _LEAST_WORDS else OTHER for word, ending in rare.items()}
    vocabulary = Vocabulary(dict.fromkeys([OTHER, *(pooled.get(word, word) for word in counts)]))
    text = (
        sentences._replace(strings=[pooled.get(word, word) for word in sentences.strings]).numbered(vocabulary)
        for sentences in map(shards.sources, numbers)
    )
    return dict(zip(vocabulary.strings, word_classes(text, len(vocabulary), _CLASSES)[0].tolist()))
