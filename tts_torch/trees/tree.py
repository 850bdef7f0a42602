"""A parse tree as flat lists, so that nothing that walks it recurses."""

import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

ROOT = "ROOT"
OTHER_ROOTS = ("TOP", "S1", "VROOT", "Root", "Top")  # S1 is BLLIP's, and VROOT is TIGER's.
ROOT_LABELS = frozenset(["", ROOT, *OTHER_ROOTS])
ROLE_MARK = "@"  # As in NP@ARG0.

MAX_WORDS = 2000
MAX_DEPTH = 2000
MAX_CHILDREN = 1000
MAX_NODES = 20000

BRACKETS = {"-LRB-": "(", "-RRB-": ")", "-LSB-": "[", "-RSB-": "]", "-LCB-": "{", "-RCB-": "}"}
_ESCAPES = {bracket: escape for escape, bracket in BRACKETS.items()}
_needs_escape = re.compile(r"[()\[\]{} ]").search


class Frame(NamedTuple):
    """A predicate and its semantic roles."""

    predicate: int  # a word's position
    lemma: str  # empty where it is unknown
    roles: tuple[tuple[str, int, int], ...]  # name, first word, and the word after the last
    roleset: str = ""  # the sense, such as give.01


class Tree(NamedTuple):
    """Constituents in preorder. Each one with no children is a tag, and has the next word."""

    labels: list[str]
    parents: list[int]  # -1 for the root
    words: list[str]
    frames: tuple[Frame, ...] | None = None  # None where roles have not been labelled
    text: str = ""  # the sentence as it was typed, if the tree is of raw text

    def children(self) -> list[list[int]]:
        children: list[list[int]] = [[] for _ in self.labels]
        for node in range(1, len(children)):
            children[self.parents[node]].append(node)
        return children

    def tags(self) -> list[int]:
        """The node above each word."""
        return [node for node, below in enumerate(self.parents[1:] + [-1]) if below != node]

    def spans(self) -> list[tuple[int, int]]:
        """Each node's first word, and the word after its last."""
        starts, ends = [0] * len(self.labels), [0] * len(self.labels)
        for position, node in enumerate(self.tags()):
            starts[node], ends[node] = position, position + 1
        for node in range(len(self.labels) - 1, 0, -1):
            parent = self.parents[node]
            starts[parent], ends[parent] = starts[node], max(ends[parent], ends[node])
        return list(zip(starts, ends))

    def depths(self) -> list[int]:
        depths = [1] * len(self.labels)
        for node in range(1, len(depths)):
            depths[node] = depths[self.parents[node]] + 1
        return depths

    def __str__(self) -> str:
        words, depths = dict(zip(self.tags(), self.words)), self.depths()
        return " ".join(
            f"({label} {words[node]}" + ")" * (depth - following + 1) if node in words else f"({label}"
            for node, (label, depth, following) in enumerate(zip(self.labels, depths, depths[1:] + [1]))
        )


def escape(word: str) -> str:
    """A word as a treebank writes it, with no bracket or plain space."""
    return _ESCAPES.get(word) or word.replace("(", "-LRB-").replace(")", "-RRB-").replace(" ", "\xa0")


def escaped(words: Sequence[str]) -> list[str]:
    """Escape a sentence's words. Most sentences have nothing to escape."""
    return list(map(escape, words) if _needs_escape("".join(words)) else words)


def unescape(word: str) -> str:
    if "B-" in word or "b-" in word:
        for name, bracket in BRACKETS.items():
            word = word.replace(name, bracket).replace(name.lower(), bracket)
    return word


def lower_case(words: Iterable[str]) -> list[str]:
    """Put words in lower case. Bracket escapes stay in capitals."""
    return [word if word in BRACKETS else word.lower() for word in words]


def limit_passed(tree: Tree) -> str | None:
    """Which limit on the size of a tree this one passes, if any."""
    if len(tree.labels) <= MAX_CHILDREN:
        return None
    for size, limit, what in (
        (len(tree.words), MAX_WORDS, "words"),
        (len(tree.labels), MAX_NODES, "nodes"),
        (max(tree.depths()), MAX_DEPTH, "levels"),
        (max(map(len, tree.children())), MAX_CHILDREN, "children under one node"),
    ):
        if size > limit:
            return f"the tree has {size:,} {what}, and the limit is {limit:,}"
    return None
