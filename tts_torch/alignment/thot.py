"""Word alignment with Thot's eflomal model, which holds the whole corpus."""

import sys
from importlib import import_module

import numpy as np

from tts_kernels.jit import Array
from tts_kernels.ragged import Ragged
from tts_kernels.signals import HeldSignals
from tts_torch.alignment.gibbs import LONGEST
from tts_torch.runtime.progress import progress


def is_usable() -> bool:
    """Try to load Thot, except on macOS, where its wheel's OpenMP runtime crashes beside torch's."""
    if sys.platform == "darwin":
        return False
    try:
        with HeldSignals():  # A Ctrl-C would come out as an ImportError, and change the aligner.
            import_module("thot.alignment")
    except ImportError:
        return False
    return True


def one_way(given: Ragged, generated: Ragged, seed: int) -> Array:
    """Link each generated word to a given position, or to -1, as in a pair that is too long: int16."""
    from thot.alignment import EflomalAlignmentModel

    model, links = EflomalAlignmentModel(), np.full(len(generated.values), -1, np.int16)
    model.seed, model.deterministic = seed % 2**31, True
    rows = np.flatnonzero(np.maximum(given.lengths, generated.lengths) <= LONGEST).tolist()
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
