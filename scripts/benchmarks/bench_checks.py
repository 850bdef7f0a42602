"""Whether the checks on data pass each clean corpus and find its faults, and their cost. Nothing is trained."""

import logging
import re
import time
from collections.abc import Callable, Iterator
from logging.handlers import BufferingHandler
from pathlib import Path

import numpy as np

from measuring import CORPORA, argument_parser, corpus_folder, print_machine, print_table
from tts_kernels.jit import Array
from tts_kernels.ragged import Ragged
from tts_torch.options import Recipe
from tts_torch.runtime.devices import choose_backend
from tts_torch.runtime.execution import Execution
from tts_torch.runtime.progress import log
from tts_torch.text import raw_corpus as raw_text
from tts_torch.training.inputs.checks import check_given_words, check_parallel, seen_pairs
from tts_torch.training.inputs.corpus import Files, shards_of_trees
from tts_torch.training.inputs.raw_text import write_text
from tts_torch.training.work.job import Job
from tts_torch.training.work.workspace import open_job

Parts = list[tuple[Ragged, Ragged]]
TREES = dict.fromkeys(CORPORA, ("train.trees.gz", "train.target.gz")) | {"pud-enzh": ("all.conllu.gz", "all.target")}
RAW = {
    "mozilla-ensw": ("train.tmx.gz",),
    "pydocs-enfr": ("train.tsv.xz",),
    "kyoto-enja": ("train.en.xz", "train.ja.xz"),
}
WARNINGS = BufferingHandler(1000)


def checked(folder: Path, job: Job) -> tuple[Parts, float]:
    """Each shard's sides, and the CPU seconds that checking them took."""
    files = [folder / name for name in (TREES | RAW)[folder.name]]
    if folder.name in TREES:
        shards = shards_of_trees(Files(files[0], files[1]), Recipe(), job)
        parts = [(left.rows, right.rows) for left, right in map(shards.lines, shards)]
        WARNINGS.flush()
        start = time.process_time()
        check_given_words(shards, "trees", "target")
        seen_pairs(shards)
    else:
        source, target, corpus = (*files, None) if len(files) == 2 else (None, None, files[0])
        (bitext,) = raw_text.open_bitexts(
            source, target, corpus, raw_text.wanted_sides(("en", folder.name[-2:]), None), None
        )
        text = write_text(bitext, job)
        WARNINGS.flush()
        start = time.process_time()
        parts = list(text.rough_sides())
        check_parallel("target", parts)
    return parts, time.process_time() - start


def verdict() -> str:
    messages = [record.getMessage() for record in WARNINGS.buffer]
    WARNINGS.flush()
    lines = (re.match(r"target:(\d+):", message) for message in messages)
    return "; ".join(f"{int(line[1]):,}" if line else text for line, text in zip(lines, messages)) or "none"


def damaged(parts: Parts, start: int, change: Callable[[Array], Array]) -> Iterator[tuple[Ragged, Ragged]]:
    """With the targets from line `start` on in another order, within each shard."""
    for sources, targets in parts:
        whole, rest = np.split(np.arange(targets.rows), [max(start, 0)])
        yield sources, targets.take(np.concatenate([whole, change(rest)]))
        start -= targets.rows


def row(folder: Path) -> list[object]:
    with open_job(Execution(choose_backend("cpu"))) as job:
        parts, seconds = checked(folder, job)
    pairs, verdicts = sum(sources.rows for sources, _ in parts), [verdict()]
    middle, random = pairs // 2, np.random.default_rng(0)
    for start, change in (
        (0, lambda rest: np.roll(rest, 1)),
        (middle, lambda rest: np.roll(rest, -1)),
        (middle, random.permutation),
    ):
        check_parallel("target", damaged(parts, start, change))
        verdicts.append(verdict())
    return [folder.name, f"{pairs:,}", f"{seconds:.2f}", *verdicts[:2], f"{middle + 1:,}", *verdicts[2:]]


def main() -> None:
    parser = argument_parser(__doc__)
    parser.add_argument("corpora", nargs="*", default=[*TREES, *RAW])
    arguments = parser.parse_args()
    log.addHandler(WARNINGS)
    log.setLevel(logging.WARNING)
    print_machine()
    header = ["corpus", "pairs", "CPU s", "warning if clean", "line given if shifted", "middle line"]
    header += ["if shifted from there", "if shuffled from there"]
    print_table(header, (row(corpus_folder(arguments.shared, name)) for name in arguments.corpora))


if __name__ == "__main__":
    main()
