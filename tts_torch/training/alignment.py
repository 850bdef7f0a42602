"""Word alignment with Thot's eflomal model."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from tts_kernels.ragged import Ragged
from tts_torch.errors import TtsError
from tts_torch.progress import log, progress

_Sentences = Sequence[Sequence[str]]
_JOINS = {"grow-diag-final-and": "grow_diag_final_and", "union": "union", "intersection": "intersect"}


def _numbered(sentences: _Sentences) -> list[list[str]]:
    """Words as numbers, so that none is taken for one of the aligner's reserved words, such as NULL."""
    ids: dict[str, str] = {}
    return [[ids.setdefault(word, str(len(ids))) for word in sentence] for sentence in sentences]


def _one_way(given: _Sentences, generated: _Sentences, seed: int) -> list[Any]:
    """A matrix [given, generated] for each pair, in which each generated word has at most one link."""
    try:
        from thot.alignment import EflomalAlignmentModel
        from thot.common import WordAlignmentMatrix
    except ImportError as error:
        raise TtsError(f"word alignment needs the sil-thot package ({error}): install it, or give --align") from None
    model = EflomalAlignmentModel()
    model.seed, model.deterministic = seed % 2**31, True
    fits = [max(len(left), len(right)) <= model.max_sentence_length for left, right in zip(given, generated)]
    for left, right, fit in zip(given, generated, fits):
        if fit:
            model.add_sentence_pair(left, right)
    if not all(fits):
        log.warning("%d pairs are too long for the aligner (%d words)", fits.count(False), model.max_sentence_length)
    model.emit_training_alignments = True
    model.start_training()
    for _ in progress(range(model.scheduled_iterations), "aligning"):
        model.train()
    model.end_training()
    matrices = (model.get_training_alignment(index)[1] for index in range(sum(fits)))
    return [next(matrices) if fit else WordAlignmentMatrix(len(a), len(b)) for a, b, fit in zip(given, generated, fits)]


def align(sources: _Sentences, targets: _Sentences, methods: Sequence[str], seed: int) -> list[Ragged]:
    """One alignment for each method. In many-to-one, each target word has at most one source word."""
    sources, targets = _numbered(sources), _numbered(targets)
    ways = {}
    if set(methods) != {"one-to-many"}:
        ways["many-to-one"] = _one_way(sources, targets, seed)
    if set(methods) != {"many-to-one"}:
        ways["one-to-many"] = _one_way(targets, sources, seed)
        for matrix in ways["one-to-many"]:
            matrix.transpose()
    alignments = []
    for method in methods:
        matrices = ways.get(method) or [_joined(forward, backward, method) for forward, backward in zip(*ways.values())]
        alignments.append(Ragged.of([np.argwhere(matrix.to_numpy()).ravel().tolist() for matrix in matrices]))
    return alignments


def _joined(forward: Any, backward: Any, method: str) -> Any:
    copy = type(forward)(forward.row_length, forward.column_length)
    copy.union(forward)
    getattr(copy, _JOINS[method])(backward)
    return copy
