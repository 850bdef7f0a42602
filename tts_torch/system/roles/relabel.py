"""Semantic roles as tree labels, and as the nodes that a skeleton template has to reach."""

from tts_torch.system.roles.labeller import is_verb
from tts_torch.trees.tree import ROLE_MARK, Tree


def _role_nodes(tree: Tree) -> list[tuple[int, list[tuple[str, int]]]]:
    """Each verb's tag, and each of its roles with the highest node below the root that has its span."""
    highest = {span: node for node, span in reversed(list(enumerate(tree.spans()))) if node}
    tags = tree.tags()
    return [
        (
            tags[frame.predicate],
            [(role, highest[start, end]) for role, start, end in frame.roles if (start, end) in highest],
        )
        for frame in tree.frames or ()
        if is_verb(tree.labels[tags[frame.predicate]])
    ]


def with_role_labels(tree: Tree, style: str) -> Tree:
    """A refined label is `NP@ARG0`, and a general one `@ARG0`. A node whose roles differ keeps its label."""
    roles: dict[int, set[str]] = {}
    for _, arguments in _role_nodes(tree):
        for role, node in arguments:
            roles.setdefault(node, set()).add(role)
    labels = list(tree.labels)
    for node, names in roles.items():
        if len(names) == 1:
            labels[node] = (labels[node] if style == "refined" else "") + ROLE_MARK + names.pop()
    return tree._replace(labels=labels)


def skeleton_nodes(tree: Tree) -> list[int]:
    """For each verb that has roles: its tag, their nodes, and -1."""
    groups = ([verb, *(node for _, node in arguments), -1] for verb, arguments in _role_nodes(tree) if arguments)
    return [node for group in groups for node in group]
