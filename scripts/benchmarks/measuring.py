"""What the benchmarks and experiments share."""

import argparse
import os
import platform
import re
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import tts_torch
from tts_torch.formats.lines import Lines
from tts_torch.tuning.evaluation.scores import corpus_score, make_metric

CORPORA = ("tatoeba-enzh", "tanaka-enja", "kftt-enja")
PROGRAM = [sys.executable, "-m", "tts_torch"]
_Result = TypeVar("_Result")


def argument_parser(about: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=about, formatter_class=argparse.RawDescriptionHelpFormatter)
    default = Path(__file__).resolve().parents[3] / "shared"
    parser.add_argument("--shared", type=Path, default=default, help="the folder with data/ and peer/")
    parser.add_argument("--device", default="cpu", help="cpu or cuda")
    return parser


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
