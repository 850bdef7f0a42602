"""Train the default recipe on more and more of the raw Kyoto corpus, and score each model on its test set."""

import resource
import subprocess
import tempfile
from itertools import islice
from pathlib import Path
from typing import Any

import tts_torch
from measuring import PROGRAM, argument_parser, corpus_folder, lines_of, print_machine, print_table, timed
from tts_torch.formats.lines import Lines

SIZES = (50_000, 150_000, 430_749)


def cpu_minutes() -> float:
    """Of all the child processes that have ended."""
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return (usage.ru_utime + usage.ru_stime) / 60


def row(pairs: int, folder: Path, arguments: Any) -> list[object]:
    """The memory is that of the process and its workers together, which the log's last line gives."""
    data, model = corpus_folder(arguments.shared, "kyoto-enja"), folder / f"kyoto-{pairs}"
    command = [*PROGRAM, "train", "--parser", arguments.parser, "--out", model, "--force", "--device", arguments.device]
    for flag, language in (("source", "en"), ("target", "ja")):
        part = folder / f"train-{pairs}.{language}"
        part.write_text(
            "".join(line + "\n" for _, line in islice(Lines(data / f"train.{language}.xz"), pairs)), "utf-8"
        )
        command += [f"--{flag}", part, f"--dev-{flag}", data / f"dev.{language}"]
    log, before = folder / f"kyoto-{pairs}.log", cpu_minutes()
    with log.open("wb") as stream:
        _, seconds = timed(lambda: subprocess.run(list(map(str, command)), stderr=stream, check=True))
    lines = lines_of(log)
    templates = next(line for line in lines if " templates from " in line).split()[0]
    found = tts_torch.load(model, arguments.device).translate(data / "test.en")
    bleu, chrf = (
        tts_torch.score(found, data / "test.ja", metric=metric, tokenize="ja-mecab").score
        for metric in ("bleu", "chrf")
    )
    size = sum(file.stat().st_size for file in model.iterdir()) / 2**20
    memory = " ".join(lines[-1].split()[-2:])
    times = f"{seconds / 60:.1f}", f"{cpu_minutes() - before:.1f}"
    return [f"{pairs:,}", *times, memory, templates, f"{size:,.0f}", f"{bleu:.2f}", f"{chrf:.2f}"]


def main() -> None:
    parser = argument_parser(__doc__)
    parser.add_argument("--pairs", type=int, nargs="+", default=list(SIZES), help="how many of the first to train on")
    parser.add_argument("--parser", default="none")
    parser.add_argument("--models", type=Path, help="a folder that keeps the models and their logs")
    arguments = parser.parse_args()
    print_machine()
    with tempfile.TemporaryDirectory() as scratch:
        header = ["pairs", "minutes", "CPU minutes", "peak memory", "templates", "model, MB", "test BLEU", "test chrF"]
        print_table(header, (row(pairs, Path(arguments.models or scratch), arguments) for pairs in arguments.pairs))


if __name__ == "__main__":
    main()
