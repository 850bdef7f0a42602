"""What the benchmarks and experiments share."""

import argparse
import os
import platform
import re
import shlex
import shutil
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import tts_torch
from repositories import ORIGINS
from tts_torch.formats.lines import Lines
from tts_torch.tuning.evaluation.scores import corpus_score, make_metric

CORPORA = ("tatoeba-enzh", "tanaka-enja", "kftt-enja")
PROGRAM = [sys.executable, "-m", "tts_torch"]
_NOT_BUILT = {
    "propbank-ewt": "propbank/propbank-release, joined with the words of UniversalDependencies/UD_English-EWT",
    "pud-enzh": "UniversalDependencies/UD_English-PUD and UD_Chinese-PUD",
}
_PEERS = {"travatar": "https://github.com/neubig/travatar", "tiburon": "https://github.com/isi-nlp/tiburon"}
_Result = TypeVar("_Result")


def argument_parser(about: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=about, formatter_class=argparse.RawDescriptionHelpFormatter)
    default = Path(__file__).resolve().parents[3] / "shared"
    parser.add_argument("--shared", type=Path, default=default, help="the folder with data/ and peer/")
    parser.add_argument("--device", default="cpu", help="cpu or cuda")
    return parser


def corpus_folder(shared: Path, name: str) -> Path:
    """Give a corpus's folder, or stop and say how to get it."""
    folder, command = shared / "data" / name, f"python scripts/benchmarks/make_data.py {name} --shared {shared}"
    if not folder.is_dir() and name in ORIGINS:
        sys.exit(f"error: {folder} is missing: `{command}` makes it from {ORIGINS[name].name} on GitHub")
    if not folder.is_dir():
        origin = f"it comes from {_NOT_BUILT[name]}" if name in _NOT_BUILT else f"the corpora are {', '.join(ORIGINS)}"
        sys.exit(f"error: {folder} is missing: {origin}")
    if name in CORPORA and not all((folder / file).exists() for file in ("train.trees.gz", "dev.trees", "test.trees")):
        sys.exit(f"error: {folder} has no trees: parse its text as docs/results.md says, and run `{command}` again")
    return folder


def peer_folder(shared: Path, name: str) -> Path:
    """Give the folder of what a peer made, such as travatar-kftt-enja, or stop and say where that comes from."""
    if not (folder := shared / "peer" / name).is_dir():
        origin = _PEERS[name.partition("-")[0]]
        sys.exit(f"error: {folder} is missing: it holds the files for {origin}, which docs/results.md describes")
    return folder


def check_peer(name: str, given: Path | str | None) -> None:
    """Say so if a peer's ratios will be missing, and stop if its path, or its command's program, does not exist."""
    if not given:
        print(f"no --{name} was given, so there are no ratios to it; it comes from {_PEERS[name]}", file=sys.stderr)
    elif not (given.exists() if isinstance(given, Path) else shutil.which(shlex.split(given)[0])):
        sys.exit(f"error: --{name} {given} is missing: build it from {_PEERS[name]}")


def backends(device: str) -> list[tuple[str, str]]:
    """The (device, back end) pairs to measure."""
    return [("cpu", "numba"), (device, "torch")] + [(device, "warp")] * (device != "cpu")


def print_machine() -> None:
    info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    print(f"{model[1] if model else platform.processor()}, {os.cpu_count()} cores, Python {platform.python_version()}")


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """As Markdown, each row as soon as it is ready."""
    print(f"\n| {' | '.join(header)} |\n{'|---' * len(header)}|", flush=True)
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)


def timed(job: Callable[[], _Result], repeats: int = 1) -> tuple[_Result, float]:
    """A job's result and its median time in seconds."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = job()
        times.append(time.perf_counter() - start)
    return result, sorted(times)[repeats // 2]


class Finished(NamedTuple):
    seconds: float
    cpu_seconds: float
    gigabytes: float  # the most memory that it held


def run_measured(command: Sequence[object], **options: Any) -> Finished:
    """Run a program with its output dropped. A small parent starts it, as a child inherits its parent's peak."""
    wrapper = (
        "import resource, subprocess, sys, time; start = time.perf_counter();"
        "subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL);"
        "used = resource.getrusage(resource.RUSAGE_CHILDREN);"
        "print(time.perf_counter() - start, used.ru_utime + used.ru_stime, used.ru_maxrss / 2**20)"
    )
    done = subprocess.run([sys.executable, "-c", wrapper, *map(str, command)], capture_output=True, **options)
    if done.returncode:
        sys.exit(done.stderr.decode(errors="replace")[-2000:])
    return Finished(*map(float, done.stdout.split()))


def lines_of(path: Path) -> list[str]:
    return [line for _, line in Lines(path)]


class Data(NamedTuple):
    """One parallel corpus."""

    folder: Path
    links: str = "train.align.gz"

    def training(self) -> tuple[Path, Path, Path]:
        return self.folder / "train.trees.gz", self.folder / "train.target.gz", self.folder / self.links

    def training_flags(self) -> list[object]:
        return [part for pair in zip(("--trees", "--target", "--align"), self.training()) for part in pair]

    def tuned(self, **options: Any) -> tts_torch.Model:
        development: dict[str, Any] = {"dev_trees": self.folder / "dev.trees", "dev_target": self.folder / "dev.target"}
        trees, target, links = self.training()
        return tts_torch.train(trees, target, links, **development, **options)

    def translate(self, model: tts_torch.Model, split: str, **options: Any) -> list[str]:
        return [best.text for best, *_ in model.stream(self.folder / f"{split}.trees", **options)]

    def references(self, split: str) -> list[list[str]]:
        return [lines_of(self.folder / f"{split}.target")]

    def bleu(self, translations: list[str], split: str) -> float:
        return make_metric("bleu", [], tokenize="none").corpus_score(translations, self.references(split)).score

    def interval(self, translations: list[str], split: str, tokenize: str = "none", order: int = 4) -> str:
        result = corpus_score(
            make_metric("bleu", [], tokenize=tokenize, order=order), translations, self.references(split)
        )
        return f"{result.score:.2f} ± {result.high - result.score:.2f}"
