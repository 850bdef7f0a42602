"""Candidate arguments and their features, after Xue and Palmer (2004), with head words after Collins (1999)."""

from tts_torch.trees.tree import Tree

# The direction in which to look, and the labels to look for. Groups are tried in turn.
_RULES = {
    "ADJP": (1, "JJ JJR JJS|VBN VBG|ADJP|NNS NN QP $|RB"),
    "ADVP": (-1, "RB RBR RBS|ADVP|IN JJ JJR|NP NN"),
    "NP": (-1, "NN NNP NNPS NNS NX NML JJR PRP|NP|$ ADJP|CD|JJ JJS RB QP DT"),
    "PP": (1, "IN TO|VBG VBN RP|PP"),
    "PRT": (-1, "RP"),
    "QP": (1, "$|NNS NN|CD"),
    "S": (1, "VP|S|SBAR|ADJP|UCP|NP"),
    "SBAR": (1, "WHNP WHPP WHADVP WHADJP|IN DT|S SQ SINV SBAR"),
    "SBARQ": (1, "SQ|S SINV SBARQ"),
    "SINV": (1, "VP|VBZ VBD VBP VB MD|S SINV"),
    "SQ": (1, "VP|VBZ VBD VBP VB MD|SQ"),
    "VP": (1, "VP|VBD VBN VBZ VB VBG VBP|MD TO|ADJP NN NNS NP"),
    "WHADVP": (-1, "WRB"),
    "WHNP": (1, "WDT WP WP$|WHADJP WHPP WHNP"),
}
_RULES["NML"] = _RULES["NX"] = _RULES["NP"]
_GROUPS = {
    label: (step, [set(group.split()) for group in groups.split("|")]) for label, (step, groups) in _RULES.items()
}
_PUNCTUATION = {",", ".", ":", "``", "''", "-LRB-", "-RRB-", "HYPH", "NFP"}
_BE_OR_GET = {"be", "is", "are", "was", "were", "been", "being", "am", "'s", "'re", "'m", "get", "gets", "got"}
_CLAUSES = {"S", "SQ", "SINV", "SBAR", "SBARQ"}
_MOST_ANCESTORS = 20  # These two keep the cost of a freak tree linear.
_MOST_SISTERS = 12


class Syntax:
    def __init__(self, tree: Tree) -> None:
        self.labels, self.parents = tree.labels, tree.parents
        self.words = [word.lower() for word in tree.words]
        self.children, self.spans, self.tag_nodes = tree.children(), tree.spans(), tree.tags()
        self.tags = [tree.labels[node] for node in self.tag_nodes]
        self.head = [start for start, _ in self.spans]  # a word's position
        for node in reversed(range(len(self.labels))):
            if self.children[node]:
                self.head[node] = self.head[self._head_child(node)]

    def _head_child(self, node: int) -> int:
        step, groups = _GROUPS.get(self.labels[node], (1, []))
        for group in groups:
            for child in self.children[node][:: 1 if "NP" in group else step]:
                if self.labels[child] in group:
                    return child
        return self.children[node][::step][0]

    def ancestors(self, node: int) -> list[int]:
        """The node, its parent, and so on to the root."""
        chain = [node]
        while chain[-1]:
            chain.append(self.parents[chain[-1]])
        return chain


def candidates(syntax: Syntax, chain: list[int]) -> list[tuple[int, int]]:
    """The sisters of the verb and of its ancestors, and the children of those that are PPs.

    Each comes with the index in `chain` of its lowest ancestor in common with the verb.
    """
    found = []
    for height in range(1, len(chain)):
        family = syntax.children[chain[height]]
        place = family.index(chain[height - 1])
        for sister in family[max(place - _MOST_SISTERS, 0) : place + _MOST_SISTERS]:
            if sister != chain[height - 1] and syntax.labels[sister] not in _PUNCTUATION:
                found.append((sister, height))
                if syntax.labels[sister] == "PP":
                    found += [(child, height) for child in syntax.children[sister][1:_MOST_SISTERS]]
    return sorted(found)


def _voice(syntax: Syntax, verb: int, chain: list[int]) -> str:
    if syntax.tags[verb] != "VBN":
        return "active"
    for node in chain[1:]:
        if syntax.labels[node] not in ("VP", "SQ", "SINV"):
            break
        helpers = [syntax.head[child] for child in syntax.children[node] if syntax.labels[child].startswith("VB")]
        if helpers and helpers[0] < verb and node != chain[1]:
            return "passive" if syntax.words[helpers[0]] in _BE_OR_GET else "active"
    return "passive"


def describe(syntax: Syntax, verb: int, lemma: str) -> tuple[list[int], list[list[str]]]:
    """Find a verb's candidate nodes, in sentence order, and the features of each."""
    labels, words, tags = syntax.labels, syntax.words, syntax.tags
    chain = syntax.ancestors(syntax.tag_nodes[verb])[:_MOST_ANCESTORS]
    found = candidates(syntax, chain)
    if not found:
        return [], []
    voice, family = _voice(syntax, verb, chain), syntax.children[chain[1]][:_MOST_SISTERS]
    subcat = " ".join("V" if node == chain[0] else labels[node] for node in family if labels[node] not in _PUNCTUATION)
    particle = next((words[syntax.head[node]] for node in family if labels[node] == "PRT"), "")
    auxiliary = any(labels[node] == "VP" and node > chain[0] for node in family)
    noun_phrases = [node for node, height in found if labels[node] == "NP" and syntax.parents[node] == chain[height]]
    rows = []
    for node, height in found:
        label, (start, end), head = labels[node], syntax.spans[node], syntax.head[node]
        side = "before" if start < verb else "after"
        down = label if syntax.parents[node] == chain[height] else f"PP!{label}"
        ups = [labels[above] for above in chain[1 : height + 1]]
        short = "^".join(name for at, name in enumerate(ups) if at == 0 or name != ups[at - 1])
        path, short_path = f"{'^'.join(ups)}!{down} {side}", f"{short}!{down} {side}"
        near = [other for other in noun_phrases if other < chain[0]][-2:] + [
            other for other in noun_phrases if other > chain[0]
        ][:2]
        frame = " ".join(
            "*" + label if at == node else "v" if at == chain[0] else "np" for at in sorted({*near, node, chain[0]})
        )
        children = syntax.children[node]
        inner = syntax.head[children[-1]] if children else head
        sisters = syntax.children[syntax.parents[node]]
        place = sisters.index(node)
        left = labels[sisters[place - 1]] if place else "-"
        right = labels[sisters[place + 1]] if place + 1 < len(sisters) else "-"
        governor = words[syntax.head[chain[height]]] if height > 1 else ""
        upper_verb = next(
            (
                words[syntax.head[child]]
                for above in chain[2 : height + 1]
                for child in syntax.children[above][:1]
                if labels[child].startswith("VB")
            ),
            "",
        )
        subjects = sum(labels[other] == "NP" and node < other < chain[0] for other in noun_phrases)
        clauses = min(sum(name in _CLAUSES for name in ups), 3)
        word, kind = words[head], f"{label} {words[head] if label in ('PP', 'SBAR') else ''}"
        values = (
            f"{label} {side}",
            path,
            short_path,
            f"{short_path} {voice}",
            f"{short_path} {tags[verb]} {auxiliary}",
            f"{short_path} {lemma}",
            f"{short_path} {upper_verb}",
            f"{short_path} {word}",
            f"{short_path} {min(subjects, 2)} {right}",
            f"{kind} {side} {clauses} {min(subjects, 2)}",
            f"{kind} {side} {voice}",
            f"{kind} {side} {voice} {lemma}",
            f"{kind} {lemma} {particle}",
            f"{lemma} {auxiliary}",
            f"{lemma} {word}",
            f"{lemma} {frame} {voice}",
            f"{frame} {voice}",
            f"{subcat} {down} {side} {height == 1}",
            f"{subcat} {lemma} {label} {side}",
            word,
            f"{word} {label} {side}",
            f"{tags[head]} {label} {side}",
            f"{words[inner]} {label}",
            f"{words[inner]} {word}",
            f"{tags[inner]} {kind}",
            f"{words[inner][-3:]} {label}",
            f"{words[start]} {label}",
            f"{tags[start]} {label} {side}",
            words[end - 1],
            f"{left} {label} {right} {labels[syntax.parents[node]]}",
            f"{label} {side} {min(abs((end if start < verb else start) - verb), 6)}",
            f"{label} " + " ".join(labels[child] for child in children[:4]),
            f"{governor} {down} {side} {clauses}",
            f"{words[start - 1] if start else ''} {label} {side}",
            "",
        )
        rows.append([f"{index} {value}" for index, value in enumerate(values)])
    return [node for node, _ in found], rows
