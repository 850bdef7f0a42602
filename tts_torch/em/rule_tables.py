"""What a rule table does not say about the trees that it is for: how they are binarised, and their case."""

from collections.abc import Sequence

import numpy as np

from tts_kernels.layout import CLOSE, OPEN, VARIABLE, WORD
from tts_torch.runtime.errors import spelt
from tts_torch.runtime.progress import log
from tts_torch.templates.template_table import TemplateTable
from tts_torch.trees.tree import Tree, lower_case


def _binarization(table: TemplateTable) -> str:
    """The side on which patterns have primed labels, or `none` if they have no such labels or are not binary."""
    labels = np.flatnonzero(table.symbol_kinds[:, [OPEN, VARIABLE]].any(axis=1)).tolist()
    primed = {label for label in labels if table.symbols[label].endswith("'") and table.symbols[label].strip("'")}
    if not primed:
        return "none"
    sides, children = set[str](), list[int]()  # Each open node's children so far.
    for token in table.patterns.take(np.flatnonzero(~table.is_phrase)).values.tolist():
        if token == CLOSE:
            if children.pop() > 2:
                return "none"
        elif children:
            children[-1] += 1
            if token & 3 != WORD and token >> 2 in primed:
                sides.add("left" if children[-1] == 1 else "right")
        if token & 3 == OPEN:
            children.append(0)
    return "both" if len(sides) == 2 else next(iter(sides), "none")


def binarization_for(table: TemplateTable, asked: str, name: str) -> str:
    """How to binarise trees for a rule table. Binary patterns lose no match by it, and have few without it."""
    shown = _binarization(table)
    if asked == "none":
        return shown
    if shown not in ("none", asked) and asked != "both":
        log.warning("%s: its patterns are for %s, so many will match no tree", name, spelt("binarize", shown))
    return asked


def warn_of_case(table: TemplateTable, trees: Sequence[Tree | None]) -> None:
    """Warn if the patterns' words are all in lower case, and the trees have some of them with capitals."""
    known = table.symbols.lookup(np.flatnonzero(table.symbol_kinds[:, WORD]).tolist())
    if known != lower_case(known):
        return
    words, lower = list(dict.fromkeys(word for tree in trees if tree for word in tree.words)), set(known)
    missed = [word for word, lowered in zip(words, lower_case(words)) if word not in lower and lowered in lower]
    if missed:
        cause = f"the templates have {len(missed)} of the trees' words only in lower case, such as {missed[0]!r}"
        log.warning("%s, so they do not match there: give trees in lower case", cause)
