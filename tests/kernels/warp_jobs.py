"""Jobs that between them reach every Warp kernel and barrier. As a program, it breaks them on purpose.

That is done in child processes, since a failed check aborts.
"""

import os
import signal
import sys
from pathlib import Path

import numpy as np
import torch

import tts_torch
from tts_kernels.warp_backend import spans
from tts_kernels.warp_backend.launcher import Disorder, Launcher
from tts_kernels.warp_backend.native import Barrier
from tts_torch.apps.demo import toy_corpus
from tts_torch.model import Model
from tts_torch.runtime.devices import choose_backend

FORMAT_1 = Path(__file__).parents[1] / "fixtures/format-1"


def lists_on(backend, name, **options):
    model = Model(tts_torch.load(FORMAT_1 / name, "cpu")._system, backend)
    lists = model.nbest(toy_corpus("test").trees[:4], 6, threads=1, **options)
    return [[(one.text, one.score, one.features, one.derivation) for one in each] for each in lists]


def em_program():
    corpus = [part[:3] for part in toy_corpus("dev")]
    templates = tts_torch.Templates.extract(*corpus)
    program = templates.compile(*corpus[:2])._buckets[0].program
    return program, torch.cat([templates.weights.log(), torch.zeros(1)])[program.template]


def barriers_that_no_job_misses():
    """With the lanes in one of a few orders, leaving out a barrier should change a result or abort."""
    numba, warp = choose_backend("cpu", "numba"), choose_backend("cpu", "warp")
    program, weights = em_program()
    lists, uses = lists_on(numba, "default"), numba.posteriors(numba.put(program), weights.numpy()).uses

    def is_right(order, skipped):
        warp.launcher = Launcher("cpu", Disorder(32, *order, skipped))
        ours = spans.posteriors(warp.launcher, program, weights).uses
        return np.allclose(ours, uses, rtol=1e-9, atol=0) and lists_on(warp, "default") == lists and not warp.failure

    orders = (1, 0), (31, 31), (1, 2)
    assert all(is_right(order, 0) for order in orders)
    return [site.name for site in Barrier if all(passes(is_right, order, int(site)) for order in orders)]


def passes(job, *arguments):
    if (child := os.fork()) == 0:
        signal.alarm(5)  # A broken kernel may never end.
        try:
            os._exit(0 if job(*arguments) else 1)
        finally:
            os._exit(2)
    return os.waitpid(child, 0)[1] == 0


def checks_that_miss_their_fault():
    from tests.kernels import faulty_kernels

    launcher = Launcher("cpu", Disorder(32))

    def runs(kernel, fault):
        launcher.blocks(kernel, 1, 32, fault, out := torch.zeros(32, dtype=torch.int32))
        return not out.any()

    assert all(runs(kernel, 0) for kernel in faulty_kernels.KERNELS)
    return [kernel.key for kernel in faulty_kernels.KERNELS if passes(runs, kernel, 1)]


if __name__ == "__main__":
    torch.set_num_threads(1)
    print(globals()[sys.argv[1]]())
