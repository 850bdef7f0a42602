"""Estimate a GPU's speed, from the cycles that the tests' machine counts in the compiled kernels. No GPU is used.

layouts   the longest warp of k-best, and the block of a long EM pair, each beside a plainer layout
device    the device's time for a tree and for a raw line, in a batch of a GPU's first size
host      the host's time for the same, which is measured
em        the device's time for a batch of pairs

It needs a C++ compiler. A cycle is from the machine's model of latencies, and the card is a supposed one.
"""

import gc
import math
import re
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple
from unittest.mock import patch

import torch

import tts_torch
from bench_dispatch import SENTENCES, counting
from bench_raw import THIS, Corpus
from measuring import Data, argument_parser, corpus_folder, lines_of, print_machine, print_table
from tts_kernels.warp_backend import kbest, spans
from tts_kernels.warp_backend.backend import WarpBackend
from tts_kernels.warp_backend.launcher import Launcher
from tts_kernels.warp_backend.native import WARP_LANES
from tts_torch.decoding.search.decoder import FIRST_GPU_BATCH
from tts_torch.formats.trees import read_trees

sys.path.append(str(THIS))
from tests.kernels.machine import Machine, MachineLauncher, Run

# The supposed card, which is much like an RTX 3080. A multiprocessor's registers hold 16 of our largest warps.
MULTIPROCESSORS, RESIDENT_WARPS, SCHEDULERS, HERTZ, BYTES_A_SECOND = 68, 16, 4, 1.7e9, 500e9
LAUNCH_SECONDS = 5e-6
FLOAT64_CYCLES = 16  # for a warp's instruction, as a consumer card's multiprocessor does two lanes a cycle
FLOAT64 = re.compile(r"(?!ld|st|mov|selp|atom).*\.f64.*")
JOINED_PAIRS = 12


def seconds_on_card(run: Run) -> float:
    """Time a launch by whichever limit is the worst."""
    resident_blocks = MULTIPROCESSORS * RESIDENT_WARPS // math.ceil(run.lanes / WARP_LANES)
    busy_multiprocessors = min(MULTIPROCESSORS, len(run.cycles))
    float64 = sum(count for one, count in zip(run.kernel.statements, run.runs) if FLOAT64.fullmatch(one.opcode))
    cycles = max(
        run.cycles.max(),
        run.cycles.sum() / resident_blocks,
        run.issued / SCHEDULERS / busy_multiprocessors,
        float64 * FLOAT64_CYCLES / busy_multiprocessors,
    )
    return LAUNCH_SECONDS + max(cycles / HERTZ, run.fetched_bytes / BYTES_A_SECOND)


class Sampler(MachineLauncher):
    """Runs one kernel on the machine, or all of them, and the rest in their much quicker build for the CPU."""

    empty = Launcher.empty  # Junk would make the host commit every pool whole.

    def __init__(self) -> None:
        super().__init__(Machine(finds_races=False, most_steps=10**11))
        self.only: str | None = None

    def _start(self, kernel: Any, shape: Sequence[int], lanes: int, inputs: Sequence[Any]) -> None:
        runner = MachineLauncher if self.only in (None, kernel.key) else Launcher
        runner._start(self, kernel, shape, lanes, inputs)


def decoding_runs(model: tts_torch.Model, source: list[str], only: str | None = None) -> list[Run]:
    """Decode one batch, and give its launches. Those that a process makes only once are left out."""
    backend, sampler = WarpBackend("cpu"), Sampler()
    backend.launcher, on_machine = sampler, tts_torch.Model(model._system, backend)
    sampler.only = "no kernel"
    with patch.object(backend, "budget", lambda: 1 << 50):
        on_machine.translate(source[:50], threads=1)
        sampler.only = only
        assert on_machine.translate(source, threads=1) == model.translate(source) and backend.failure is None
    return sampler.machine.runs


def em_runs(templates: tts_torch.Templates, trees: Sequence[str], targets: Sequence[str]) -> list[Run]:
    program, sampler = templates.compile(trees, targets)._buckets[0].program, Sampler()
    log_weights = torch.cat([templates.weights.log(), torch.zeros(1)])[program.template]
    assert spans.posteriors(sampler, program, log_weights).log_likelihood.isfinite().any()
    return sampler.machine.runs


def long_pair(data: Data) -> tuple[tts_torch.Templates, str, str]:
    """Join pairs of about 20 words under one root. Gives the templates too, which 2,500 other pairs add to."""
    corpus = [lines_of(file)[:2500] for file in data.training()]
    (tree, target, links), *rest = [row for row in zip(*corpus) if 18 <= len(row[1].split()) <= 22][:JOINED_PAIRS]
    for next_tree, next_target, next_links in rest:
        shifts = sum(len(one.words) for one in read_trees([tree]) if one), len(target.split())
        for link in next_links.split():
            links += " " + "-".join(str(int(place) + shift) for place, shift in zip(link.split("-"), shifts))
        tree, target = f"(S {tree} {next_tree})", f"{target} {next_target}"
    extended = [[*side, joined] for side, joined in zip(corpus, (tree, target, links))]
    return tts_torch.Templates.extract(*extended), tree, target


def layouts(model: tts_torch.Model, trees: list[str], kftt: Data) -> Iterator[list[object]]:
    def row(name: str, job: Callable[[], list[Run]], module: Any, constant: str) -> list[object]:
        ours = max(run.cycles.max() for run in job())
        with patch.object(module, constant, WARP_LANES):
            plain = max(run.cycles.max() for run in job())
        return [name, f"{ours / 1e6:,.1f}", f"{plain / 1e6:,.1f}", f"{plain / ours:.1f}"]

    yield row(f"k-best of {len(trees):,} trees", lambda: decoding_runs(model, trees, "list_best"), kbest, "LANES")
    templates, tree, target = long_pair(kftt)
    name = f"EM of a pair of {len(target.split())} words"
    yield row(name, lambda: em_runs(templates, [tree], [target]), spans, "WIDE_LANES")


class Job(NamedTuple):
    name: str
    model: tts_torch.Model
    first: list[str]  # other sentences, to warm up on
    source: list[str]


def jobs(tatoeba: Data, mozilla: Corpus, models: Path) -> Iterator[Job]:
    first = lines_of(tatoeba.training()[0])[:FIRST_GPU_BATCH]
    yield Job("Tatoeba's trees", tatoeba_model(tatoeba, models), first, trees_of(tatoeba))
    seen, lines = mozilla.training_sides()[0], mozilla.test_sides()[0]
    for name, has_parser in ("no parser", False), ("spaCy", True):
        model = tts_torch.load(mozilla.model(THIS, models, has_parser=has_parser), "cpu")
        yield Job(f"Mozilla's raw lines, with {name}", model, seen[:: len(seen) // FIRST_GPU_BATCH], lines)


def device_row(job: Job) -> list[object]:
    batch = job.source[:: len(job.source) // FIRST_GPU_BATCH][:FIRST_GPU_BATCH]
    kernels = defaultdict[str, float](float)
    for run in decoding_runs(job.model, batch):
        kernels[run.name] += seconds_on_card(run) / len(batch)
    times = kernels["search_level"], kernels["list_best"], sum(kernels.values())
    return [job.name, *(f"{1000 * seconds:.3f}" for seconds in times)]


def host_row(job: Job) -> list[object]:
    """Time what no GPU can shorten, on one thread."""
    warp = tts_torch.Model(job.model._system, WarpBackend("cpu"))
    with counting() as counts:
        warp.translate(job.first, threads=1, batch_size=FIRST_GPU_BATCH)
        gc.freeze()  # Or one walk over the libraries' objects, which a long job makes rarely, could land here.
        start = time.thread_time_ns() - counts["device_ns"]
        warp.translate(job.source, threads=1, batch_size=FIRST_GPU_BATCH)
        seconds = (time.thread_time_ns() - counts["device_ns"] - start) / 1e9 / len(job.source)
    return [job.name, f"{1000 * seconds:.3f}", f"{1 / seconds:,.0f}"]


def tatoeba_model(tatoeba: Data, models: Path) -> tts_torch.Model:
    if not (out := models / tatoeba.folder.name).exists():
        Data(tatoeba.folder).tuned(device="cpu", out=out)
    return tts_torch.load(out, "cpu")


def trees_of(data: Data) -> list[str]:
    return (lines_of(data.folder / "test.trees") + lines_of(data.folder / "dev.trees"))[:SENTENCES]


def main() -> None:
    parser = argument_parser(__doc__)
    parser.add_argument("table", choices=("layouts", "device", "host", "em"))
    parser.add_argument("--models", type=Path, help="a folder that keeps the default models from one run to the next")
    arguments = parser.parse_args()
    torch.set_num_threads(1)
    print_machine()
    folder = partial(corpus_folder, arguments.shared)
    tatoeba, kftt = (Data(folder(name), "train.many-to-one.align.gz") for name in ("tatoeba-enzh", "kftt-enja"))
    with tempfile.TemporaryDirectory() as scratch:
        models = arguments.models or Path(scratch)
        decoding = jobs(tatoeba, Corpus(folder("mozilla-ensw")), models)
        if arguments.table == "layouts":
            rows = layouts(tatoeba_model(tatoeba, models), trees_of(tatoeba), kftt)
            print_table(["job", "millions of cycles", "in blocks of 32 lanes", "ratio"], rows)
        elif arguments.table == "device":
            print_table(["input", "search, ms", "k-best, ms", "all kernels, ms"], map(device_row, decoding))
        elif arguments.table == "host":
            print_table(["input", "host, ms", "sentences a second"], map(host_row, decoding))
        else:
            sides = [side[:: len(side) // SENTENCES][:SENTENCES] for side in map(lines_of, tatoeba.training()[:2])]
            seconds = sum(map(seconds_on_card, em_runs(tts_torch.Templates.extract(*tatoeba.training()), *sides)))
            print(f"\nEM takes the device {1000 * seconds:.1f} ms for {SENTENCES:,} Tatoeba pairs.")


if __name__ == "__main__":
    main()
