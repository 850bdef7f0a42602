"""Tree-to-tree transforms."""

import re
from collections.abc import Collection
from functools import lru_cache

from tts_torch.trees.tree import ROOT, ROOT_LABELS, Tree

_FUNCTION_TAGS = re.compile(r"(?<=[^-=])[-=].+")


@lru_cache(maxsize=4096)
def plain_label(label: str) -> str:
    """Strip function tags, so that `NP-SBJ-1` and `NP=2` become `NP`. Labels such as `-LRB-` stay."""
    return label if label.startswith("-") else _FUNCTION_TAGS.sub("", label)


def without_words(tree: Tree, dropped: Collection[int]) -> Tree | None:
    """Remove the words at some positions, and the nodes left with none."""
    kept = [False] * len(tree.labels)
    new_position = [0]
    for position, node in enumerate(tree.tags()):
        kept[node] = position not in dropped
        new_position.append(new_position[-1] + kept[node])
    for node in range(len(kept) - 1, 0, -1):
        kept[tree.parents[node]] |= kept[node]
    if not kept[0]:
        return None
    renumbered = {-1: -1}
    for node, keep in enumerate(kept):
        if keep:
            renumbered[node] = len(renumbered) - 1
    frames = tree.frames and tuple(
        frame._replace(
            predicate=new_position[frame.predicate],
            roles=tuple(
                (role, new_position[start], new_position[end])
                for role, start, end in frame.roles
                if new_position[start] < new_position[end]
            ),
        )
        for frame in tree.frames
        if frame.predicate not in dropped
    )
    return Tree(
        [label for label, keep in zip(tree.labels, kept) if keep],
        [renumbered[parent] for parent, keep in zip(tree.parents, kept) if keep],
        [word for position, word in enumerate(tree.words) if position not in dropped],
        frames,
        tree.text,
    )


def without_traces(tree: Tree) -> Tree | None:
    if "-NONE-" not in tree.labels:
        return tree
    return without_words(tree, {at for at, node in enumerate(tree.tags()) if tree.labels[node] == "-NONE-"})


def with_root(tree: Tree) -> Tree:
    """Put the tree under exactly one ROOT, however its top was written."""
    labels, parents = tree.labels, tree.parents
    if labels[0] not in ROOT_LABELS:
        return tree._replace(labels=[ROOT, *labels], parents=[-1] + [parent + 1 for parent in parents])
    while len(tree.labels) > 2 and tree.labels[1] in ROOT_LABELS and tree.parents.count(0) == 1:
        tree = without_root(tree)
    return tree if tree.labels[0] == ROOT else tree._replace(labels=[ROOT, *tree.labels[1:]])


def without_root(tree: Tree) -> Tree:
    """Remove the root, if it has just one child."""
    if tree.parents.count(0) != 1:
        return tree
    return tree._replace(labels=tree.labels[1:], parents=[parent - 1 for parent in tree.parents[1:]])


def as_constituent(tree: Tree, start: int, end: int) -> Tree:
    """Regroup the tree, if it must be, so that some node covers exactly these words.

    The words move, with their tags, to a new node in the place of the last of them. It takes that word's tag.
    """
    if (start, end) in tree.spans():
        return tree
    moved = [tree.labels[node] for node in tree.tags()[start:end]]
    rest = without_words(tree._replace(frames=None), range(start, end - 1))
    assert rest is not None  # The last of the words is still there.
    host = rest.tags()[start]
    shifted = [parent + len(moved) if parent > host else parent for parent in rest.parents[host + 1 :]]
    return tree._replace(
        labels=rest.labels[: host + 1] + moved + rest.labels[host + 1 :],
        parents=rest.parents[: host + 1] + [host] * len(moved) + shifted,
    )
