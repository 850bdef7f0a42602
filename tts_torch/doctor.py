"""Internal. Checking that every back end on this machine gives the same results."""

import os
import platform
import time
from collections.abc import Callable, Iterator
from importlib import metadata
from typing import Any, NamedTuple

import numpy as np
import torch

from tts_kernels.backend import Backend
from tts_torch import __version__
from tts_torch.demo import toy_corpus
from tts_torch.devices import choose_backend
from tts_torch.em.iteration import expected_counts
from tts_torch.em.run import Run
from tts_torch.em.viterbi import best_derivations
from tts_torch.errors import TtsError
from tts_torch.model import Model
from tts_torch.training.scripting import Templates
from tts_torch.training.train import train

_PACKAGES = ("torch", "numba", "numpy", "triton", "sacrebleu", "sil-thot", "kenlm", "spacy")


class Check(NamedTuple):
    backend: str
    device: str
    state: str  # ok, absent, fallback, differs or failed
    detail: str = ""
    decode_seconds: float | None = None
    em_seconds: float | None = None


def versions() -> dict[str, str]:
    found = {"tts-torch": __version__, "python": platform.python_version()}
    for package in _PACKAGES:
        try:
            found[package] = metadata.version(package)
        except metadata.PackageNotFoundError:
            found[package] = "not installed"
    return found


def devices() -> dict[str, str]:
    found = {"cpu": f"{platform.machine()}, {os.cpu_count()} cores"}
    for index in range(torch.cuda.device_count()):
        card = torch.cuda.get_device_properties(index)
        found[f"cuda:{index}"] = f"{card.name}, sm_{card.major}{card.minor}, {card.total_memory / 2**30:.0f} GiB"
    return found


def _timed(job: Callable[[], Any]) -> tuple[Any, float]:
    job()  # Compiles, and moves the tables.
    start = time.perf_counter()
    return job(), time.perf_counter() - start


class _Case:
    def __init__(self) -> None:
        size = 2 if os.environ.get("TRITON_INTERPRET") == "1" else 40  # The interpreter is slow.
        corpus = toy_corpus("train")
        self._trees = toy_corpus("test").trees[:size]
        self._system = train(*corpus, recipe="travatar", device="cpu")._system
        self._templates = Templates.extract(*(part[:size] for part in corpus))
        self._pairs = self._templates.compile(corpus.trees[:size], corpus.target[:size])

    def run(self, backend: Backend) -> tuple[tuple[Any, ...], float, float]:
        model, run, weights = Model(self._system, backend), Run(backend), self._templates.weights.to(backend.device)
        lists, decoding = _timed(lambda: model.nbest(self._trees, 5, search="fast"))
        counts, em = _timed(lambda: expected_counts(self._pairs, weights, run)[0].cpu().numpy())
        return (lists, counts, best_derivations(self._pairs, weights, run).steps), decoding, em


def _differences(ours: tuple[Any, ...], theirs: tuple[Any, ...]) -> str:
    same = {
        "translations": ours[0] == theirs[0],
        "EM counts": np.allclose(ours[1], theirs[1], rtol=1e-9, atol=1e-200),
        "Viterbi derivations": np.array_equal(ours[2], theirs[2]),
    }
    return ", ".join(what for what, agrees in same.items() if not agrees)


def checks() -> Iterator[Check]:
    """Each back end on each device, against the first: torch on the CPU, which defines the results."""
    case, reference = _Case(), None
    for name, device in [("torch", "cpu"), ("numba", "cpu")] + [
        (name, device) for device in devices() for name in ("torch", "triton") if (name, device) != ("torch", "cpu")
    ]:
        try:
            backend = choose_backend(device, name)
        except TtsError as error:
            yield Check(name, device, "absent", str(error).partition(": ")[2])
            continue
        try:
            results, decoding, em = case.run(backend)
        except Exception as error:  # Reporting whatever goes wrong is this command's job.
            yield Check(name, device, "failed", f"{type(error).__name__}: {' '.join(str(error).split())[:200]}")
            continue
        reference = reference or results
        different, fallback = _differences(results, reference), getattr(backend, "failure", None)
        state = "differs" if different else "fallback" if fallback else "ok"
        yield Check(name, device, state, different or fallback or "", decoding, em)
