"""A tree with what role labelling asks of it: spans, children, and head words after Collins (1999)."""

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
