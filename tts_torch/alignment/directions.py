"""The two directions of a word alignment, and the ways to join them (Koehn et al., 2003)."""

from collections.abc import Callable, Sequence
from itertools import chain, product

import numpy as np

from tts_kernels.jit import Array
from tts_kernels.ragged import Ragged, owners_of, splits_of

# In many-to-one, each target word has at most one source word.
FORWARD, BACKWARD = "many-to-one", "one-to-many"
_Links = set[tuple[int, int]]


def directions_for(methods: Sequence[str]) -> list[str]:
    return [way for way, other in ((FORWARD, BACKWARD), (BACKWARD, FORWARD)) if set(methods) != {other}]


def as_pairs(way: str, links: Array, splits: Array) -> Ragged:
    """Turn one direction's links, which `splits` cuts, into sorted rows of source, target, source, target..."""
    linked = np.flatnonzero(links >= 0)
    row = owners_of(splits)[linked]
    i, j = (links[linked], linked - splits[row])[:: 1 if way == FORWARD else -1]
    ordered = np.column_stack([i, j])[np.lexsort((j, i, row))].astype(np.int32)
    return Ragged(ordered.ravel(), 2 * splits_of(np.bincount(row, minlength=len(splits) - 1)))


def _grow_diag_final_and(forward: _Links, backward: _Links) -> _Links:
    links, waiting = forward & backward, sorted(forward ^ backward)
    sources, targets = {i for i, _ in links}, {j for _, j in links}

    def add(i: int, j: int) -> None:
        links.add((i, j))
        sources.add(i)
        targets.add(j)

    size = -1
    while size < len(links):
        size, waiting = len(links), [(i, j) for i, j in waiting if i not in sources or j not in targets]
        for i, j in waiting:
            is_free = i not in sources or j not in targets
            if is_free and not links.isdisjoint(product((i - 1, i, i + 1), (j - 1, j, j + 1))):
                add(i, j)
    for i, j in sorted(waiting, key=lambda link: link not in forward):
        if i not in sources and j not in targets:
            add(i, j)
    return links


_JOINS: dict[str, Callable[[_Links, _Links], _Links]] = {
    "grow-diag-final-and": _grow_diag_final_and,
    "union": set.union,
    "intersection": set.intersection,
}


def joined(forward: Ragged, backward: Ragged, method: str) -> Ragged:
    """Join the two directions. They and the result have rows as `as_pairs` gives them."""
    rows = []
    for row in range(forward.rows):
        first, second = (set(zip(ends[0::2], ends[1::2])) for ends in (forward.row(row), backward.row(row)))
        rows.append(list(chain.from_iterable(sorted(_JOINS[method](first, second)))))
    return Ragged.of(rows)
