"""Decode the test sets with Travatar's models, here and in Travatar, one thread each."""

import re
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path
from statistics import mean
from typing import Any, NamedTuple
from unittest.mock import patch

import numba
import numpy as np
import torch

import tts_torch
from measuring import (
    PROGRAM,
    Data,
    argument_parser,
    backends,
    check_peer,
    corpus_folder,
    peer_folder,
    print_machine,
    print_table,
    run_measured,
    timed,
)
from tts_kernels.layout import EMPTY
from tts_kernels.torch_backend.ngram import join
from tts_torch.formats.trees import read_trees

POP_LIMITS = {"fast": 100, "wide": 2000}
READS_A_JUNCTION = 4  # At the least: two state rows, and both slots of one n-gram.


class Speed(NamedTuple):
    loading: float
    rate: float
    score: float
    process: float
    texts: list[str]


def travatar(binary: Path, folder: Path, trees: Path, pop_limit: int) -> Speed:
    command = [str(binary), "-config_file", "travatar.ini", "-pop_limit", str(pop_limit), "-threads", "1"]
    done, seconds = timed(
        lambda: subprocess.run(command, input=trees.read_bytes(), cwd=folder, capture_output=True, check=True)
    )
    log = done.stderr.decode(errors="replace")
    loading = float(re.findall(r"Started translating \[(\S+) sec", log)[0])
    finished = float(re.findall(r"Done translating \[(\S+) sec", log)[0])
    scores = list(map(float, re.findall(r"SENT \d+ score: (\S+)", log)))
    return Speed(loading, len(scores) / (finished - loading), mean(scores), seconds, done.stdout.decode().splitlines())


def ours(path: Path, trees: Path, device: str, backend: str, search: str, threads: int) -> Speed:
    """Reading the trees and building the strings count as decoding."""

    def load() -> tts_torch.Model:
        model = tts_torch.load(path, device, backend=backend)
        model.translate("(S (NN warm) (NN up))")
        return model

    load()  # Compiles the kernels, or reads them from the cache.
    model, loading = timed(load)
    found, seconds = timed(
        lambda: model.translate(trees, search=search, threads=threads), 7 if backend == "numba" else 1
    )
    flags = ["--search", search, "--threads", threads, "--device", device, "--backend", backend]
    process = run_measured([*PROGRAM, "translate", path, trees, *flags]).seconds
    return Speed(loading, len(found) / seconds, mean(one.score for one in found), process, list(map(str, found)))


def rows(name: str, path: Path, arguments: Any) -> Iterator[list[object]]:
    data, folder = Data(corpus_folder(arguments.shared, name)), peer_folder(arguments.shared, f"travatar-{name}")
    trees = data.folder / "test.trees"

    def row(decoder: str, speed: Speed, peer: Speed | None = None) -> list[object]:
        quality = f"{speed.score:.4f}", f"{data.bleu(speed.texts, 'test'):.2f}"
        rates = f"{speed.rate:,.1f}", f"{speed.rate / peer.rate:.1f}" if peer else ""
        return [name, decoder, *quality, *rates, f"{speed.loading:.2f}", f"{speed.process:.1f}"]

    for search, pop_limit in POP_LIMITS.items():
        peer = travatar(arguments.travatar.resolve(), folder, trees, pop_limit) if arguments.travatar else None
        results = {f"Travatar, pop limit {pop_limit}": peer} if peer else {}
        for device, backend in backends(arguments.device):
            if search == "fast" or (device, backend) != ("cpu", "torch"):
                results[f"{backend} on {device}, {search}"] = ours(path, trees, device, backend, search, 1)
        if search == "fast":
            results["numba on cpu, fast, 2 threads"] = ours(path, trees, "cpu", "numba", search, 2)
        yield from (row(decoder, speed, peer) for decoder, speed in results.items())


@numba.njit
def _read_at_random(table: np.ndarray, count: int) -> int:
    total, state = 0, np.uint64(1)
    for _ in range(count):
        state = state * np.uint64(6364136223846793005) + np.uint64(1)
        total += table[((state >> np.uint64(32)) * np.uint64(len(table))) >> np.uint64(32)]
    return total


@numba.njit
def _chase(table: np.ndarray, count: int) -> int:
    position = 0
    for _ in range(count):
        position = table[position]
    return position


def memory_row(name: str, path: Path, trees: Path) -> list[object]:
    """The decoder's random reads beside the machine's, in an array as large as the n-gram table."""
    counted: Any = tts_torch.load(path, "cpu", backend="torch")
    junctions, parsed = [], list(read_trees(trees))

    def counting(lm: Any, *states: torch.Tensor) -> Any:
        junctions.append(int(((states[0] != EMPTY) & (states[2] != EMPTY)).sum()))
        return join(lm, *states)

    with patch("tts_kernels.torch_backend.search.join", counting):
        counted.translate(parsed, search="wide", batch_size=16, threads=1)
    model, size = (
        tts_torch.load(path, "cpu"),
        sum(part.nbytes for part in counted._decoder._searches.staged._lm) // 8,
    )
    _, seconds = timed(lambda: model.translate(parsed, search="wide", batch_size=16, threads=1), 3)
    order, cycle = np.random.default_rng(0).permutation(size), np.empty(size, np.int64)
    cycle[order] = np.roll(order, 1)
    free, chained = (10**7 / timed(lambda loop=loop: loop(cycle, 10**7), 3)[1] for loop in (_read_at_random, _chase))  # type: ignore[misc]
    rates = READS_A_JUNCTION * sum(junctions) / seconds, free, chained
    return [name, f"{size * 8 / 2**20:.1f}", *(f"{rate / 1e6:.0f}" for rate in rates)]


def main() -> None:
    parser = argument_parser(__doc__)
    parser.add_argument("--travatar", type=Path, help="Travatar's decoder; without it there are no ratios")
    arguments = parser.parse_args()
    check_peer("travatar", arguments.travatar)
    torch.set_num_threads(1)
    print_machine()
    with tempfile.TemporaryDirectory() as scratch:
        models = {name: Path(scratch, name) for name in ("tatoeba-enzh", "kftt-enja")}
        for name, path in models.items():
            run_measured(
                [*PROGRAM, "import", peer_folder(arguments.shared, f"travatar-{name}") / "travatar.ini", "--out", path]
            )
        header = ["corpus", "decoder", "mean model score", "test BLEU", "sentences/s", "ratio"]
        header += ["loading, s", "whole process, s"]
        print_table(header, (row for name, path in models.items() for row in rows(name, path, arguments)))
        header = ["model", "n-gram table, MB", "decoder, M reads/s", "independent reads, M/s", "dependent reads, M/s"]
        print_table(
            header,
            (
                memory_row(name, path, corpus_folder(arguments.shared, name) / "test.trees")
                for name, path in models.items()
            ),
        )
        command = [
            "env",
            f"NUMBA_CACHE_DIR={scratch}/cache",
            *PROGRAM,
            "translate",
            models["kftt-enja"],
            "--device",
            "cpu",
        ]
        cold, warm = (run_measured(command, input=b"(S (NN a) (NN b))").seconds for _ in range(2))
        print(f"\nCompiling the decoder's kernels, once for an installation: {cold - warm:.0f} s")


if __name__ == "__main__":
    main()
