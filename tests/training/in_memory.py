"""Training's first steps on a corpus that is held in memory, with no shards."""

import numpy as np

from tts_torch.formats.corpus import faults_of, report_faults
from tts_torch.training.stages.extractor import FRAGMENTS, Extractor


def usable(parallel):
    faults = faults_of(parallel)
    report_faults(faults)
    return parallel.take(np.flatnonzero(faults == 0))


def count_templates(corpus, recipe, kind=FRAGMENTS):
    extractor = Extractor(kind, recipe)
    return extractor.table(extractor.counter(corpus))
