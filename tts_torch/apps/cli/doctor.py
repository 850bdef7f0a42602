"""The command `doctor`: checking that every back end on this machine gives the same results, and timing it."""

import os
import platform
import time
from argparse import Namespace
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from importlib import metadata
from typing import Any, NamedTuple

import numpy as np
import torch

from tts_kernels.backend import LOST_DEVICES, Backend
from tts_torch.apps.cli.common import report
from tts_torch.apps.demo import toy_corpus
from tts_torch.decoding.results.translation import Translation
from tts_torch.em.iteration import best_derivations, expected_counts
from tts_torch.model import Model, load
from tts_torch.runtime.argument_types import PathLike
from tts_torch.runtime.devices import choose_backend, gpu_obstacle, visible_gpus
from tts_torch.runtime.errors import TtsError
from tts_torch.runtime.execution import Execution
from tts_torch.runtime.progress import log
from tts_torch.runtime.version import __version__
from tts_torch.training.em_templates import Templates
from tts_torch.training.train import train

_PACKAGES = ("torch", "numba", "numpy", "warp-lang", "sacrebleu", "sil-thot", "kenlm", "spacy")
_CHECKED_SENTENCES = 40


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


def _describe_gpu(index: int) -> str:
    if obstacle := gpu_obstacle(index):
        return f"cannot be used: {obstacle}"
    card = torch.cuda.get_device_properties(index)
    return f"{card.name}, sm_{card.major}{card.minor}, {card.total_memory / 2**30:.0f} GiB"


def devices() -> dict[str, str]:
    gpus = {f"cuda:{index}": _describe_gpu(index) for index in range(visible_gpus())}
    return {"cpu": f"{platform.machine()}, {os.cpu_count()} cores"} | gpus


def _timed(job: Callable[[], Any]) -> tuple[Any, float]:
    start = time.perf_counter()
    return job(), time.perf_counter() - start


class _Results(NamedTuple):
    translations: list[list[Translation]]
    counts: Any  # float64 [T]
    steps: Any  # of the Viterbi derivations

    def differences(self, other: "_Results") -> str:
        same = {
            "translations": self.translations == other.translations,
            "EM counts": np.allclose(self.counts, other.counts, rtol=1e-9, atol=1e-90),
            "Viterbi derivations": np.array_equal(self.steps, other.steps),
        }
        return ", ".join(what for what, agrees in same.items() if not agrees)


class Workload:
    """Sentences to translate, and pairs for an iteration of EM."""

    def __init__(self, model: Model, source: Any, nbest: int, corpus: Sequence[Sequence[str]]) -> None:
        """Compile `corpus`, which is lines of trees, targets and links, for EM."""
        self._system, self._source, self._nbest = model._system, source, nbest
        self._templates = Templates.extract(*corpus)
        self._pairs = self._templates.compile(*corpus[:2])
        self.sentences = self.pairs = len(self._pairs)

    @staticmethod
    def toy(benchmark: bool) -> "Workload":
        corpus = toy_corpus("train")
        checked = [part[: None if benchmark else _CHECKED_SENTENCES] for part in corpus]
        return Workload(train(*corpus, device="cpu"), checked[0], 1 if benchmark else 5, checked)

    @staticmethod
    def of_model(path: PathLike, trees: PathLike) -> "Workload":
        """Use a saved model. EM runs on the trees and their own translations, linked along the diagonal."""
        model = load(path, "cpu")
        if os.fspath(trees) == "-":
            raise TtsError("the benchmark reads its trees several times, so they must be in a file")
        found = model.translate(trees)
        pairs = [(one._traced.tree, one.text.split()) for one in found if one._traced and one.text]
        if not pairs:
            raise TtsError(f"{trees}: there is nothing to translate in it")
        links = [
            " ".join(f"{at * len(tree.words) // len(words)}-{at}" for at in range(len(words))) for tree, words in pairs
        ]
        corpus = [str(tree) for tree, _ in pairs], [" ".join(words) for _, words in pairs], links
        workload = Workload(model, trees, 1, corpus)
        workload.sentences = len(found)
        return workload

    def run(self, backend: Backend) -> tuple[_Results, float, float]:
        """Decode and run EM. Also returns the seconds for each, once the kernels and tables are ready."""
        model, execution, weights = (
            Model(self._system, backend),
            Execution(backend),
            self._templates.weights.to(backend.device),
        )
        pairs = self._pairs._resident(backend)
        next(model.stream(self._source, nbest=self._nbest, batch_size=1))
        expected_counts(self._pairs[0], weights, execution)
        lists, decoding = _timed(lambda: model.nbest(self._source, self._nbest))
        counts, em = _timed(lambda: expected_counts(pairs, weights, execution)[0].cpu().numpy())
        return _Results(lists, counts, best_derivations(pairs, weights, execution).steps), decoding, em


def _checking_indices(backend: Backend) -> AbstractContextManager[None]:
    """Build Warp's kernels for a GPU with their index checks. On the CPU they always have them."""
    if backend.name != "warp" or backend.device == "cpu":
        return nullcontext()
    from tts_kernels.warp_backend.native import checking_indices

    return checking_indices()


def checks(workload: Workload, check_indices: bool = False) -> Iterator[Check]:
    """Each back end on each device, against the first: torch on the CPU, which defines the results."""
    reference, on_gpus = None, [(name, device) for device in list(devices())[1:] for name in ("torch", "warp")]
    for name, device in [("torch", "cpu"), ("numba", "cpu"), ("warp", "cpu"), *on_gpus]:
        try:
            backend = choose_backend(device, name)
        except TtsError as error:
            yield Check(name, device, "absent", str(error).partition(": ")[2])
            continue
        log.info("running %s on %s", name, device)
        failure = None
        try:
            with _checking_indices(backend) if check_indices else nullcontext():
                results, decoding, em = workload.run(backend)
            different = results.differences(reference := reference or results)
        except Exception as raised:  # Reporting whatever goes wrong is this command's job.
            failure = f"{type(raised).__name__}: {' '.join(str(raised).split())[:200]}"
        if cause := LOST_DEVICES.get(device, failure):
            yield Check(name, device, "failed", cause)
            continue
        fallback = getattr(backend, "failure", None)
        state = "differs" if different else "fallback" if fallback else "ok"
        yield Check(name, device, state, different or fallback or "", decoding, em)


def _workload(benchmark: list[str] | None) -> Workload:
    if benchmark and len(benchmark) != 2:
        raise TtsError("--benchmark takes a model and a file of trees, or neither")
    return Workload.of_model(*benchmark) if benchmark else Workload.toy(benchmark is not None)


def _line(check: Check) -> str:
    times = "" if check.em_seconds is None else f"decode {check.decode_seconds:.3f} s, EM {check.em_seconds:.3f} s  "
    return f"  {check.backend:<7}{check.device:<8}{check.state:<10}{times}{check.detail}".rstrip()


def _table(workload: Workload, results: list[Check]) -> list[str]:
    """Write the results in Markdown, to be pasted into a report."""
    lines = [f"{workload.sentences:,} sentences and {workload.pairs:,} pairs:", ""]
    lines += ["| back end | device | decoding, sentences/s | EM, pairs/s | result |", "|---" * 5 + "|"]
    for check in results:
        jobs = (workload.sentences, check.decode_seconds), (workload.pairs, check.em_seconds)
        rates = [f"{count / seconds:,.0f}" if seconds else "" for count, seconds in jobs]
        outcome = ": ".join(filter(None, (check.state, check.detail.replace("|", "/"))))
        lines.append(f"| {' | '.join([check.backend, check.device, *rates, outcome])} |")
    return [*lines, ""]


def doctor(arguments: Namespace) -> None:
    packages, machines, workload = versions(), devices(), _workload(arguments.benchmark)
    results = list(checks(workload, arguments.check_indices))
    lines = ["versions:", *(f"  {name:<10} {version}" for name, version in packages.items())]
    lines += ["devices:", *(f"  {name:<10} {about}" for name, about in machines.items())]
    lines += ["  cuda       none is visible"] * (len(machines) == 1)
    lines += ["back ends:", *map(_line, results)] if arguments.benchmark is None else _table(workload, results)
    faulty = [f"{check.backend} on {check.device}" for check in results if check.state in ("differs", "failed")]
    lines += [] if faulty else ["Every back end that is present agrees."]
    record = {"versions": packages, "devices": machines, "sentences": workload.sentences, "pairs": workload.pairs}
    report(arguments, record | {"backends": [check._asdict() for check in results]}, "\n".join(lines))
    if faulty:
        raise TtsError(f"do not use {', '.join(faulty)}: see its line above")
