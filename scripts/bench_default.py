"""Decode the test sets with the default model on one thread, in turns with another checkout of this project.

The other checkout trains the models, so both sides open the same ones.
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from statistics import median

from measuring import CORPORA, PROGRAM, Data, argument_parser, print_machine, print_table, run_measured

ROUNDS = 7
# Answers each line of its input with the time of one pass, and the translations.
WORKER = """
import json, sys, time, tts_torch
model = tts_torch.load(sys.argv[1], "cpu")
for _ in sys.stdin:
    start = time.perf_counter()
    found = model.translate(sys.argv[2], threads=1)
    print(json.dumps([time.perf_counter() - start, [one.text for one in found]]), flush=True)
"""


def environment_of(checkout: Path) -> dict[str, str]:
    return os.environ | {"PYTHONPATH": os.pathsep.join(map(str, (checkout, checkout / "kernels")))}


def one_pass(worker: subprocess.Popen[str]) -> tuple[float, list[str]]:
    assert worker.stdin and worker.stdout
    print(file=worker.stdin, flush=True)
    return json.loads(worker.stdout.readline())


def row(data: Data, model: Path, checkouts: list[Path]) -> list[object]:
    command = [sys.executable, "-P", "-c", WORKER, str(model), str(data.folder / "test.trees")]
    workers = [
        subprocess.Popen(command, env=environment_of(one), stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
        for one in checkouts
    ]
    theirs, ours = (one_pass(worker)[1] for worker in workers)  # This pass also loads the kernels.
    times = [[one_pass(worker)[0] for worker in workers] for _ in range(ROUNDS)]
    for worker in workers:
        worker.communicate()
    rates = [f"{len(ours) / median(column):,.0f}" for column in zip(*times)]
    ratios = sorted(other / own for other, own in times)
    ratio = f"{median(ratios):.2f} ({ratios[0]:.2f} to {ratios[-1]:.2f})"
    return [data.folder.name, *rates, ratio, sum(map(str.__ne__, ours, theirs))]


def main() -> None:
    parser = argument_parser(__doc__)
    parser.add_argument("--checkout", type=Path, required=True, help="the other checkout")
    parser.add_argument("--models", type=Path, help="a folder that keeps the models from one run to the next")
    arguments = parser.parse_args()
    checkouts = [arguments.checkout.resolve(), Path(__file__).resolve().parents[1]]
    print_machine()
    with tempfile.TemporaryDirectory() as scratch:
        corpora = {Data(arguments.shared / "data" / name): Path(arguments.models or scratch, name) for name in CORPORA}
        for data, model in corpora.items():
            if not model.exists():
                dev = ["--dev-trees", data.folder / "dev.trees", "--dev-target", data.folder / "dev.target"]
                command = [*PROGRAM, "train", *data.training_flags(), *dev, "--out", model.resolve()]
                run_measured(command, env=environment_of(checkouts[0]), cwd=scratch)
        header = ["corpus", "the other, sentences/s", "this, sentences/s", "ratio", "translations that differ"]
        print_table(header, (row(data, model, checkouts) for data, model in corpora.items()))


if __name__ == "__main__":
    main()
