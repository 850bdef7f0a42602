"""Dependency trees as phrase trees, with the words in their order."""

from collections.abc import Sequence

from tts_torch.trees.tree import ROOT, Tree

_PHRASES = {
    **dict.fromkeys(["NOUN", "PROPN", "PRON", "NUM", "SYM", "DET"], "NP"),
    **dict.fromkeys(["VERB", "AUX"], "VP"),
    "ADJ": "ADJP",
    "ADV": "ADVP",
    "ADP": "PP",
}
_SUBJECTS = {"nsubj", "nsubjpass", "csubj", "csubjpass", "expl"}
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


def _dependents(heads: Sequence[int]) -> list[list[int]]:
    """Each word's dependents in order. The last entry holds the roots."""
    dependents: list[list[int]] = [[] for _ in range(len(heads) + 1)]
    for word, head in enumerate(heads):
        dependents[head].append(word)
    return dependents


def projective(heads: Sequence[int]) -> list[int]:
    """Lift each dependent that cannot reach its head without crossing another word to its head's head."""
    heads, dependents = list(heads), _dependents(heads)
    order = list(dependents[-1])
    for word in order:
        order.extend(dependents[word])
    first, last = list(range(len(heads))), list(range(len(heads)))
    for head in reversed(order):
        for word in sorted(dependents[head], key=lambda word: abs(word - head)):
            if last[word] + 1 == first[head] or first[word] - 1 == last[head]:
                first[head], last[head] = min(first[head], first[word]), max(last[head], last[word])
            else:
                heads[word] = heads[head]
                dependents[heads[head]].append(word)
    return heads


def _phrase_label(category: str, relations: set[str]) -> str | None:
    """The label over a head with dependents in these relations. A lone function word gets none."""
    phrase = _PHRASES.get(category)
    if not relations and category not in ("NOUN", "PROPN", "PRON", "VERB"):
        return None
    if relations & _SUBJECTS:
        return "SBAR" if "mark" in relations else "S"
    return "PP" if "case" in relations and phrase == "NP" else phrase or "XP"


def phrase_tree(
    words: Sequence[str], tags: Sequence[str], categories: Sequence[str], heads: Sequence[int], relations: Sequence[str]
) -> Tree:
    """Make one phrase for each head and its dependents. A clause groups what follows its subject into a VP."""
    dependents = _dependents(projective(heads))
    labels, parents = [ROOT], [-1]
    # A piece is a label over further pieces, or a word with whether its dependents are still to be placed.
    pending: list[tuple[int, str | None, list[tuple[int, bool]]]] = [
        (0, None, [(word, True)]) for word in reversed(dependents[-1])
    ]
    while pending:
        parent, label, members = pending.pop()
        groups: list[tuple[str | None, list[tuple[int, bool]]]] = [(None, [member]) for member in members]
        if label is None:
            head, whole = members[0]
            kinds = {word: relations[word].split(":")[0] for word in dependents[head]}
            label = _phrase_label(categories[head], set(kinds.values())) if whole else None
            if label is None:
                label, groups = tags[head], []
            else:
                members = [(word, word != head) for word in sorted([*kinds, head])]
                groups = [(None, [member]) for member in members]
                subjects = [at for at, (word, _) in enumerate(members) if word < head and kinds[word] in _SUBJECTS]
                if subjects:
                    end = len(members)
                    while kinds.get(members[end - 1][0]) == "punct":
                        end -= 1
                    groups[subjects[-1] + 1 : end] = [("VP", members[subjects[-1] + 1 : end])]
        labels.append(label)
        parents.append(parent)
        pending.extend((len(labels) - 1, *group) for group in reversed(groups))
    return Tree(labels, parents, list(words))
