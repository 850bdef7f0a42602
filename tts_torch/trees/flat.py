"""Trees that need no grammar: flat runs of words between punctuation, tagged with induced word classes.

Binarising a run both ways makes each of its prefixes and suffixes a constituent, which is where templates reorder.
"""

import unicodedata
from collections.abc import Mapping, Sequence
from functools import cache, lru_cache
from itertools import compress

from tts_torch.trees.tree import ROOT, Tree, unescape

NO_PARSER = "none"
UNCLASSED = "W"  # The tag of a word until `with_class_tags` has seen it.
OTHER = ""  # In a table of classes, stands for every word and ending that it lacks.
_SENTENCE, _RUN, _ASIDE, _PUNCTUATION = "S", "X", "PRN", "P"
_INSIDE_WORDS = frozenset("-'/%&_#@*")
_BRACKETS = {"-LRB-": "-RRB-", "-LSB-": "-RSB-", "（": "）"}


@lru_cache(maxsize=1 << 14)
def _is_punctuation(word: str) -> bool:
    return word not in _INSIDE_WORDS and all(unicodedata.category(mark)[0] == "P" for mark in unescape(word))


def _asides(words: Sequence[str]) -> dict[int, int]:
    """The position of each opening bracket that is closed, and that of its partner."""
    if _BRACKETS.keys().isdisjoint(words):
        return {}
    pairs, waiting = {}, []
    for at, word in enumerate(words):
        if word in _BRACKETS:
            waiting.append(at)
        elif waiting and word == _BRACKETS[words[waiting[-1]]]:
            pairs[waiting.pop()] = at
    return pairs


def flat_tree(words: Sequence[str]) -> Tree:
    """Make a tree of escaped words, one or more. What is in brackets is one child of the run that it interrupts."""
    labels, parents, asides = [ROOT, _SENTENCE], [-1, 0], _asides(words)
    closers = set(asides.values())

    def add(label: str, parent: int, count: int = 1) -> int:
        labels.extend([label] * count)
        parents.extend([parent] * count)
        return len(labels) - 1

    clause, run, start = 1, -1, 0
    for at in [*compress(range(len(words)), map(_is_punctuation, words)), len(words)]:
        if run < 0 and (start < at or at in asides):
            run = add(_RUN, clause)
        add(UNCLASSED, run, at - start)
        start = at + 1
        if at in asides:
            clause, run = add(_ASIDE, run), -1
            add(_PUNCTUATION, clause)
        elif at in closers:
            add(_PUNCTUATION, clause)
            run = parents[clause]
            clause = parents[run]
        elif at < len(words):
            add(_PUNCTUATION, clause)
            run = -1
    return Tree(labels, parents, list(words))


def ending_of(word: str) -> str:
    """What stands for a rare word in a table of classes. It has a space, so it is no word itself."""
    return " 0" if any(map(str.isdigit, word)) else " " + word[-2:]


@cache
def _class_tag(number: int) -> str:
    return f"C{number}"


def with_class_tags(tree: Tree, classes: Mapping[str, int]) -> Tree:
    labels = list(tree.labels)
    for node, word in zip(tree.tags(), tree.words):
        if labels[node] == UNCLASSED:
            labels[node] = _class_tag(
                classes[word] if word in classes else classes.get(ending_of(word), classes[OTHER])
            )
    return Tree(labels, *tree[1:])
