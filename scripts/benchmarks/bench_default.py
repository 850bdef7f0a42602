"""Decode the test sets with the default model on one thread, in turns with another checkout of this project.

Each checkout trains its own models, and this one also opens the other's. Times are CPU times: the median of several
passes at the setting `normal`, and one pass at the others.
"""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from operator import ne, truediv
from pathlib import Path
from statistics import median

from measuring import CORPORA, Data, argument_parser, corpus_folder, print_machine, print_table, run_measured
from tts_torch.options import SEARCHES

ROUNDS = 5
# Answers each file and search setting on its input with the time of one pass, and the translations.
WORKER = """
import json, sys, time, tts_torch
model = tts_torch.load(sys.argv[1], "cpu")
for line in sys.stdin:
    (trees, search), start = json.loads(line), time.process_time()
    found = model.translate(trees, search=search, threads=1)
    print(json.dumps([time.process_time() - start, [one.text for one in found]]), flush=True)
"""


def environment_of(checkout: Path) -> dict[str, str]:
    return os.environ | {"PYTHONPATH": os.pathsep.join(map(str, (checkout, checkout / "kernels")))}


def one_pass(worker: subprocess.Popen[str], trees: Path, search: str) -> tuple[float, list[str]]:
    assert worker.stdin and worker.stdout
    print(json.dumps([str(trees), search]), file=worker.stdin, flush=True)
    return json.loads(worker.stdout.readline())


def trained(data: Data, checkout: Path, model: Path) -> Path:
    if not model.exists():
        dev = ["--dev-trees", data.folder / "dev.trees", "--dev-target", data.folder / "dev.target"]
        command = [sys.executable, "-P", "-m", "tts_torch", "train", *data.training_flags(), *dev, "--out", model]
        run_measured(command, env=environment_of(checkout))
    return model


def worker_for(checkout: Path, model: Path) -> subprocess.Popen[str]:
    command = [sys.executable, "-P", "-c", WORKER, str(model)]
    pipe = subprocess.PIPE
    return subprocess.Popen(command, env=environment_of(checkout), stdin=pipe, stdout=pipe, text=True)


def rows(data: Data, other: Path, models: Path) -> Iterator[list[object]]:
    this = Path(__file__).resolve().parents[2]
    theirs = trained(data, other, models / "other" / data.folder.name)
    ours = trained(data, this, models / "this" / data.folder.name)
    workers = worker_for(other, theirs), worker_for(this, theirs), worker_for(this, ours)
    runs = {
        "the other": (workers[0], "normal"),
        "this, with the other's model": (workers[1], "normal"),
        **{f"this, {search}": (workers[2], search) for search in SEARCHES},
    }
    dev, test = data.folder / "dev.trees", data.folder / "test.trees"
    # These passes also load the kernels.
    dev_bleus = [data.bleu(one_pass(worker, dev, search)[1], "dev") for worker, search in runs.values()]
    passes: dict[str, list[tuple[float, list[str]]]] = {name: [] for name in runs}
    for turn in range(1, ROUNDS + 1):
        for name, (worker, search) in runs.items():
            if search == "normal" or turn == ROUNDS:
                passes[name].insert(0, one_pass(worker, test, search))
    for worker in workers:
        worker.communicate()
    base_times, base_texts = zip(*passes["the other"])
    for (name, timed_texts), dev_bleu in zip(passes.items(), dev_bleus):
        times, (texts, *_) = zip(*timed_texts)
        rate, ratio = len(texts) / median(times), median(map(truediv, base_times, times))
        bleus, changed = (f"{dev_bleu:.2f}", f"{data.bleu(texts, 'test'):.2f}"), sum(map(ne, texts, base_texts[0]))
        yield [data.folder.name, name, f"{rate:,.0f}", f"{ratio:.2f}", *bleus, changed]


def main() -> None:
    parser = argument_parser(__doc__)
    parser.add_argument("--checkout", type=Path, required=True, help="the other checkout")
    parser.add_argument("--models", type=Path, help="a folder that keeps the models from one run to the next")
    arguments = parser.parse_args()
    print_machine()
    with tempfile.TemporaryDirectory() as scratch:
        places = arguments.checkout.resolve(), Path(arguments.models or scratch)
        header = ["corpus", "checkout", "sentences/s", "ratio", "dev BLEU", "test BLEU", "translations that differ"]
        print_table(
            header, (row for name in CORPORA for row in rows(Data(corpus_folder(arguments.shared, name)), *places))
        )


if __name__ == "__main__":
    main()
