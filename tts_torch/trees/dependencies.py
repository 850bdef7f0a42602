"""Dependency trees as phrase trees, with the words in their order."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from tts_kernels.jit import Array, hot, inline, jit, wide
from tts_kernels.ragged import splits_of
from tts_torch.trees.tree import ROOT, Tree, escape

_PHRASES = {
    **dict.fromkeys(["NOUN", "PROPN", "PRON", "NUM", "SYM", "DET"], "NP"),
    **dict.fromkeys(["VERB", "AUX"], "VP"),
    "ADJ": "ADJP",
    "ADV": "ADVP",
    "ADP": "PP",
}
_PHRASES_ALONE = ("NOUN", "PROPN", "PRON", "VERB")  # Any other word with no dependents gets no phrase.
_LABELS = [ROOT, "S", "SBAR", "NP", "VP", "PP", "XP", "ADJP", "ADVP"]
_ROOT, _S, _SBAR, _NP, _VP, _PP = range(6)
_SUBJECT, _MARK, _CASE, _PUNCTUATION, _OTHER = 1, 2, 4, 8, 16  # The kinds of relation, as bits.
_RELATIONS = dict.fromkeys(["nsubj", "nsubjpass", "csubj", "csubjpass", "expl"], _SUBJECT)
_RELATIONS |= {"mark": _MARK, "case": _CASE, "punct": _PUNCTUATION}
_PENN_CATEGORIES = {"NNP": "PROPN", "NN": "NOUN", "PRP": "PRON", "WP": "PRON", "EX": "PRON", "CD": "NUM", "MD": "AUX"}
_PENN_CATEGORIES |= {"VB": "VERB", "JJ": "ADJ", "RB": "ADV", "WRB": "ADV", "DT": "DET", "IN": "ADP", "TO": "ADP"}


def category_of(tag: str, relation: str) -> str:
    """The universal category for a Penn tag. Any other tag is taken to be one already."""
    category = (
        tag
        if tag == "INTJ"
        else next((universal for start, universal in _PENN_CATEGORIES.items() if tag.startswith(start)), tag)
    )
    return "AUX" if category == "VERB" and relation.startswith(("aux", "cop")) else category


def has_cycle(heads: Sequence[int]) -> bool:
    """Whether heads form a cycle. `heads[word]` is a word's position, or -1 for a root."""
    visitor = [-1] * len(heads)
    for start in range(len(heads)):
        word = start
        while word >= 0 and visitor[word] < 0:
            visitor[word], word = start, heads[word]
        if word >= 0 and visitor[word] == start:
            return True
    return False


class Dependencies(NamedTuple):
    """A batch of parsed sentences, with their words end to end."""

    splits: Array  # int64 [B + 1]
    heads: Array  # int32 [W], a position in the word's sentence, or -1 for a root
    tags: Array  # int32 [W], of `names`
    categories: Array  # int32 [W], of `names`
    relations: Array  # int32 [W], of `names`
    names: list[str]


# What is known of a word. Positions are in its sentence, and labels are numbered as in _LABELS and then the tags.
_WORD = np.dtype(
    [
        (name, np.int32)
        for name in (
            *("head", "tag", "relation"),
            *("phrase", "is_phrase_alone"),  # the label that its category gives, which is -1 once it is to have none
            *("first", "last"),  # of the words that descend from it
            *("below", "subject", "predicate_end"),  # its dependents' kinds, the last subject before it, the VP's end
            *("node", "predicate_node"),
        )
    ]
)


@hot
def _make_projective(words: Array, order: Array) -> None:
    """Lift each dependent that cannot reach its head without crossing another word to its head's head.

    This also finds each word's span. `order` is room for as many numbers as there are words.
    """
    count = 0
    for done in range(-1, len(words)):
        for word in range(len(words)):
            if words[word].head == (order[done] if done >= 0 else -1):
                order[count] = word
                count += 1
    for index in range(len(words) - 1, -1, -1):
        at = order[index]
        head = words[at]
        head.first = head.last = at
        for word in range(at - 1, -1, -1):
            if words[word].head == at and words[word].last + 1 == head.first:
                head.first = words[word].first
            elif words[word].head == at:
                words[word].head = head.head
        for word in range(at + 1, len(words)):
            if words[word].head == at and words[word].first - 1 == head.last:
                head.last = words[word].last
            elif words[word].head == at:
                words[word].head = head.head


@hot
def _choose_phrases(words: Array) -> None:
    """Give each word the label of its phrase, and each clause the bounds of its VP, which leaves out final marks."""
    for at in range(len(words)):
        words[at].below, words[at].subject, words[at].predicate_end, words[at].predicate_node = 0, -1, at, -1
    for at in range(len(words)):
        word = words[at]
        if word.head >= 0:
            head = words[word.head]
            head.below |= word.relation
            if at < word.head and word.relation == _SUBJECT:
                head.subject = at
            elif at > word.head and word.relation != _PUNCTUATION:
                head.predicate_end = at
    for word in words:
        if not (word.below or word.is_phrase_alone):
            word.phrase = -1
        elif word.below & _SUBJECT:
            word.phrase = _SBAR if word.below & _MARK else _S
        elif word.below & _CASE and word.phrase == _NP:
            word.phrase = _PP


@inline
def _add_node(words: Array, head: int, member: int, label: int, nodes: Array, count: int) -> int:
    """Add a node for `member` to the phrase of `head`, or to that phrase's VP. Returns the new number of nodes."""
    parent = words[head].node if head >= 0 else 0
    if head >= 0 and 0 <= words[head].subject < member <= words[head].predicate_end:
        if words[head].predicate_node < 0:
            words[head].predicate_node, nodes[count, 0], nodes[count, 1] = count, _VP, parent
            count += 1
        parent = words[head].predicate_node
    nodes[count, 0], nodes[count, 1] = label, parent
    return count + 1


@hot
def _write_nodes(words: Array, opening: Array, nodes: Array) -> int:
    """Write each node's label and parent in preorder, and count them. `opening` is room, like `order` above."""
    nodes[0, 0], nodes[0, 1], count = _ROOT, -1, wide(1)
    for at in range(len(words)):
        innermost = at if words[at].phrase >= 0 else wide(words[at].head)
        head, depth = innermost, 0
        while head >= 0 and words[head].first == at:  # These phrases start at this word.
            opening[depth], head, depth = head, wide(words[head].head), depth + 1
        for index in range(depth - 1, -1, -1):
            word = words[opening[index]]
            count = _add_node(words, word.head, opening[index], word.phrase, nodes, count)
            word.node = count - 1
        count = _add_node(words, innermost, at, words[at].tag, nodes, count)
    return count


@jit
def _phrase_nodes(words: Array, splits: Array) -> tuple[Array, Array]:
    """Give every tree's labels and parents, int32 [N, 2], and their splits."""
    nodes, room = np.empty((3 * len(words) + len(splits), 2), np.int32), np.empty(len(words), np.int32)
    node_splits = np.zeros(len(splits), np.int64)
    for row in range(len(splits) - 1):
        sentence = words[splits[row] : splits[row + 1]]
        _make_projective(sentence, room)
        _choose_phrases(sentence)
        node_splits[row + 1] = node_splits[row] + _write_nodes(sentence, room, nodes[node_splits[row] :])
    return nodes[: node_splits[-1]], node_splits


def phrase_trees(sentences: Sequence[list[str]], parsed: Dependencies) -> list[Tree]:
    """Make one phrase for each head and its dependents. A clause groups what follows its subject into a VP.

    `sentences` has the escaped words. The heads must form no cycle.
    """
    names, words = parsed.names, np.empty(len(parsed.heads), _WORD)
    words["head"], words["tag"] = parsed.heads, parsed.tags + len(_LABELS)
    words["relation"] = np.array([_RELATIONS.get(name.split(":")[0], _OTHER) for name in names])[parsed.relations]
    words["phrase"] = np.array([_LABELS.index(_PHRASES.get(name, "XP")) for name in names])[parsed.categories]
    words["is_phrase_alone"] = np.array([name in _PHRASES_ALONE for name in names])[parsed.categories]
    nodes, splits = _phrase_nodes(words, parsed.splits)
    labels, parents = np.array([*_LABELS, *map(escape, names)], object)[nodes[:, 0]].tolist(), nodes[:, 1].tolist()
    bounds = pairwise(splits.tolist())
    return [Tree(labels[start:end], parents[start:end], sentence) for sentence, (start, end) in zip(sentences, bounds)]


def phrase_tree(
    words: Sequence[str], tags: Sequence[str], categories: Sequence[str], heads: Sequence[int], relations: Sequence[str]
) -> Tree:
    """Do as `phrase_trees` does, for one sentence."""
    numbers: dict[str, int] = {}
    columns = [[numbers.setdefault(name, len(numbers)) for name in names] for names in (tags, categories, relations)]
    parsed = Dependencies._make([splits_of([len(words)]), *np.array([heads, *columns], np.int32), list(numbers)])
    return phrase_trees([list(words)], parsed)[0]
