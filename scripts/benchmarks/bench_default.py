"""Decode the test sets with the default model on one thread, in turns with another checkout of this project.

Each checkout trains its own models, and this one also opens the other's. Times are CPU times.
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

ROUNDS = 7
# Answers each file's name on its input with the time of one pass over it, and the translations.
WORKER = """
import json, sys, time, tts_torch
model = tts_torch.load(sys.argv[1], "cpu")
for line in sys.stdin:
    start = time.process_time()
    found = model.translate(line.rstrip(), threads=1)
    print(json.dumps([time.process_time() - start, [one.text for one in found]]), flush=True)
"""


def environment_of(checkout: Path) -> dict[str, str]:
    return os.environ | {"PYTHONPATH": os.pathsep.join(map(str, (checkout, checkout / "kernels")))}


def one_pass(worker: subprocess.Popen[str], trees: Path) -> tuple[float, list[str]]:
    assert worker.stdin and worker.stdout
    print(trees, file=worker.stdin, flush=True)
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
    runs = {"the other": (other, theirs), "this, with the other's model": (this, theirs), "this": (this, ours)}
    workers = [worker_for(*run) for run in runs.values()]
    # This pass also loads the kernels.
    dev_bleus = [data.bleu(one_pass(worker, data.folder / "dev.trees")[1], "dev") for worker in workers]
    passes = list(zip(*([one_pass(worker, data.folder / "test.trees") for worker in workers] for _ in range(ROUNDS))))
    base_times, base_texts = zip(*passes[0])
    for name, worker, dev_bleu, timed_texts in zip(runs, workers, dev_bleus, passes):
        worker.communicate()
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
