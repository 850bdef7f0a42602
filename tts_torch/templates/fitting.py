"""Writing a tree as a table's patterns expect it: its root, its case and its escapes."""

from functools import lru_cache

import numpy as np

from tts_kernels.layout import CLOSE, OPEN, VARIABLE, WORD
from tts_torch.templates.template_table import TemplateTable
from tts_torch.trees.spelling import HAS_SPELLINGS, known_spelling, respelt
from tts_torch.trees.transforms import without_root
from tts_torch.trees.tree import BRACKETS, OTHER_ROOTS, ROOT, Tree

_QUOTE_TAGS = ("``", "''")


def _has(table: TemplateTable, symbol: str, kind: int) -> bool:
    number = table.symbols.find(symbol)
    return number >= 0 and bool(table.symbol_kinds[number, kind])


def _stands_alone_under(table: TemplateTable, label: str, above: str) -> bool:
    unary = [table.symbols.find(above) * 4 + OPEN, table.symbols.find(label) * 4 + VARIABLE, CLOSE]
    short = table.patterns.take(np.flatnonzero(table.patterns.lengths == len(unary)))
    return bool((short.values.reshape(-1, len(unary)) == unary).all(axis=1).any())


def top_labels(table: TemplateTable) -> list[str]:
    """The labels that patterns expect above a sentence, from the highest.

    A table from elsewhere may have none, or another than ROOT. An older model may have a parser's own below ROOT.
    """
    labels = [label for label in (ROOT, *OTHER_ROOTS) if _has(table, label, OPEN)]
    return labels[:1] + [label for label in labels[1:] if _stands_alone_under(table, label, labels[0])][:1]


class Fitter:
    """Writes trees as a table expects. A changed word is a `Respelt`, so that its copy comes out as it was typed."""

    def __init__(self, table: TemplateTable, *, lowercase: bool, respell: bool = True) -> None:
        self.top = top_labels(table)
        self._table, self._lowercase, self._respell = table, lowercase, respell
        self._is_rooted = self.top == [ROOT]
        self._word = lru_cache(1 << 16)(self._fitted_word)

    def _knows(self, word: str) -> bool:
        return _has(self._table, word, WORD)

    def _fitted_word(self, typed: str) -> str:
        word = typed.lower() if self._lowercase and typed not in BRACKETS else typed
        return respelt(known_spelling(word, self._knows) if self._respell else word, typed)

    def _with_top(self, tree: Tree) -> Tree:
        if not self.top:
            return without_root(tree)
        added = len(self.top) - 1
        parents = [*range(-1, added), *(parent + added for parent in tree.parents[1:])]
        return tree._replace(labels=self.top + tree.labels[1:], parents=parents)

    def __call__(self, tree: Tree) -> Tree:
        """Fit a tree that is under a ROOT."""
        if not self._is_rooted:
            tree = self._with_top(tree)
        text = "".join(tree.words)
        if not ((self._lowercase and not text.islower()) or (self._respell and HAS_SPELLINGS.search(text))):
            return tree
        words = list(map(self._word, tree.words))
        if self._respell and '"' in words and not self._knows('"'):  # Only its tag says whether it opens or closes.
            for at, tag in enumerate(tree.labels[node] for node in tree.tags()):
                if words[at] == '"' and tag in _QUOTE_TAGS:
                    words[at] = respelt(known_spelling(tag, self._knows), '"')
        return Tree(tree.labels, tree.parents, words, *tree[3:])
