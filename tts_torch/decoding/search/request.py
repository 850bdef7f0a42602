"""What is asked of a batch, whichever way it is decoded."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tts_kernels.jit import Array
from tts_kernels.layout import NO_MARGIN, Beam
from tts_kernels.ragged import splits_of
from tts_torch.decoding.search.glossary import Glossary
from tts_torch.trees.tree import ROOT, Tree

_PLACEHOLDER = Tree([ROOT], [-1], [" "])  # Searched when a whole batch failed to parse.


class Request(NamedTuple):
    beam: Beam
    length: int  # of the lists that the search gives
    margin: int  # how far below its best a list goes, in fixed point
    nbest: int  # of those that come out of a second pass
    glossary: Glossary


def exact_beam(beam: Beam, most_templates: int) -> Beam:
    """With no language model an estimate is the score, so only a k-best list needs all of a node's templates."""
    limit = most_templates if beam.keep_arcs else 1
    return Beam(limit, limit, 1, NO_MARGIN, beam.keep_arcs)


def parsed_trees(trees: Sequence[Tree | None]) -> list[Tree]:
    return [tree for tree in trees if tree is not None] or [_PLACEHOLDER]


def list_splits(trees: Sequence[Tree | None], lengths: Array) -> Array:
    """int64 [B + 1], from the lengths of the parsed trees' lists. A failed parse has an empty one."""
    sizes = np.zeros(len(trees), np.int64)
    sizes[[tree is not None for tree in trees]] = lengths
    return splits_of(sizes)
