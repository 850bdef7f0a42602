"""Word alignment with Thot: its eflomal model, which holds the whole corpus, and its ways to join two directions."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from tts_kernels.jit import Array
from tts_kernels.ragged import Ragged, owners_of, splits_of
from tts_torch.errors import TtsError
from tts_torch.progress import progress

# In many-to-one, each target word has at most one source word.
FORWARD, BACKWARD = "many-to-one", "one-to-many"
_JOINS = {"grow-diag-final-and": "grow_diag_final_and", "union": "union", "intersection": "intersect"}


def _thot() -> Any:
    try:
        import thot.alignment
        import thot.common
    except ImportError as error:
        raise TtsError(f"word alignment needs the sil-thot package ({error}): install it, or give --align") from None
    return thot


def directions_for(methods: Sequence[str]) -> list[str]:
    return [way for way, other in ((FORWARD, BACKWARD), (BACKWARD, FORWARD)) if set(methods) != {other}]


def one_way(given: Ragged, generated: Ragged, seed: int) -> Array:
    """int16, for each generated word: its given word's position, or -1. So it is in a pair that is too long."""
    model, links = _thot().alignment.EflomalAlignmentModel(), np.full(len(generated.values), -1, np.int16)
    model.seed, model.deterministic = seed % 2**31, True
    rows = np.flatnonzero(np.maximum(given.lengths, generated.lengths) <= model.max_sentence_length).tolist()
    for row in rows:  # As numbers, no word is taken for a reserved one, such as NULL.
        model.add_sentence_pair(list(map(str, given.row(row))), list(map(str, generated.row(row))))
    model.emit_training_alignments = True
    model.start_training()
    for _ in progress(range(model.scheduled_iterations), "aligning"):
        model.train()
    model.end_training()
    for index, row in enumerate(rows):
        i, j = np.nonzero(model.get_training_alignment(index)[1].to_numpy())
        links[generated.splits[row] + j] = i
    return links


def as_pairs(way: str, links: Array, splits: Array) -> Ragged:
    """One direction's links, which `splits` cuts, as rows of source, target, source, target... in rising order."""
    linked = np.flatnonzero(links >= 0)
    row = owners_of(splits)[linked]
    i, j = (links[linked], linked - splits[row])[:: 1 if way == FORWARD else -1]
    ordered = np.column_stack([i, j])[np.lexsort((j, i, row))].astype(np.int32)
    return Ragged(ordered.ravel(), 2 * splits_of(np.bincount(row, minlength=len(splits) - 1)))


def joined(forward: Ragged, backward: Ragged, sources: Array, targets: Array, method: str) -> Ragged:
    """`sources` and `targets` are each pair's lengths."""
    matrix_type, rows = _thot().common.WordAlignmentMatrix, []
    for row, shape in enumerate(zip(sources.tolist(), targets.tolist())):
        first, second = matrix_type(*shape), matrix_type(*shape)
        for matrix, ends in ((first, forward.row(row)), (second, backward.row(row))):
            for link in zip(ends[0::2], ends[1::2]):
                matrix[link] = True
        getattr(first, _JOINS[method])(second)
        rows.append(np.argwhere(first.to_numpy()).ravel().tolist())
    return Ragged.of(rows)
