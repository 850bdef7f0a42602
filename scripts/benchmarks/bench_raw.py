"""The speed of the default model from raw lines to finished text.

whole    one thread with spaCy, in turns with another checkout of this project and with CTranslate2
host     with no parser, the work that stays on the host when a GPU searches, in turns with another checkout
cores    a whole process that translates 30,000 lines with no parser, on one thread and on two
batches  how many parses of the test sets change with the size of the batch

`whole` and `host` give CPU time. Each process first translates other lines, and then sees each test line once.
"""

import importlib.util
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from itertools import cycle, islice
from operator import ne, sub
from pathlib import Path
from typing import Any, NamedTuple

from bench_default import environment_of
from measuring import PROGRAM, argument_parser, corpus_folder, lines_of, print_machine, print_table, run_measured
from results_raw import RAW_CORPORA
from tts_torch.formats.plain import PARSER_BATCH
from tts_torch.text.analysis import Analyzer, choose_parser, parse_sentences
from tts_torch.text.raw_corpus import open_bitexts, wanted_sides

THIS = Path(__file__).resolve().parents[2]
TURN = 250  # lines
# Answers each list of lines with its CPU seconds, those of them that a GPU would take over, and the translations.
WORKER = """
import gc, json, sys, time, tts_torch
model, searching = tts_torch.load(sys.argv[1], "cpu"), 0.0
def count(kind, name, sign):
    modules = (vars(module) for path, module in sys.modules.items() if path.startswith("tts_torch"))
    part = next(module[kind] for module in modules if kind in module)  # Checkouts keep it in different places.
    method = getattr(part, name)
    def counted(*arguments, **keywords):
        global searching
        start = time.process_time()
        result = method(*arguments, **keywords)
        searching += sign * (time.process_time() - start)
        return result
    setattr(part, name, counted)
count("StagedSearch", "decode", 1)
count("Matcher", "compile", -1)
for request in sys.stdin:
    start, searching = time.process_time(), 0.0
    texts = [one.text for one in model.translate(json.loads(request), threads=1)]
    print(json.dumps([time.process_time() - start, searching, texts]), flush=True)
    gc.freeze()  # Or one walk over the libraries' objects, which a long job makes rarely, would land on some turn.
"""


class Corpus(NamedTuple):
    folder: Path

    @property
    def codes(self) -> list[str]:
        return [self.folder.name[-4:-2], self.folder.name[-2:]]

    @property
    def training_file(self) -> Path:
        return self.folder / RAW_CORPORA[self.folder.name]

    def training_sides(self) -> list[list[str]]:
        (bitext,) = open_bitexts(None, None, self.training_file, wanted_sides(self.codes, None), None)
        return [[" ".join(text.split()) for text in side] for side in zip(*(pair[:2] for pair in bitext.pairs))]

    def test_sides(self) -> list[list[str]]:
        return [lines_of(self.folder / f"test.{code}") for code in self.codes]

    def model(self, checkout: Path, models: Path, *, has_parser: bool) -> Path:
        """Find the model in `models`, or else let `checkout` train it."""
        out = models / (self.folder.name + "-no-parser" * (not has_parser))
        if not out.exists():
            flags = ["--corpus", self.training_file, "--languages", ",".join(self.codes), "--out", out]
            flags += [] if has_parser else ["--parser", "none"]
            run_measured([sys.executable, "-P", "-m", "tts_torch", "train", *flags], env=environment_of(checkout))
        return out


class Run:
    """A checkout with a model, in a process that has already translated `first`."""

    def __init__(self, checkout: Path, model: Path, first: Sequence[str]) -> None:
        command, pipe = [sys.executable, "-P", "-c", WORKER, str(model)], subprocess.PIPE
        self._process = subprocess.Popen(command, env=environment_of(checkout), stdin=pipe, stdout=pipe, text=True)
        self.seconds, self.host_seconds, self.texts = 0.0, 0.0, list[str]()
        self._ask(first)

    def _ask(self, lines: Sequence[str]) -> Any:
        assert self._process.stdin and self._process.stdout
        print(json.dumps(lines), file=self._process.stdin, flush=True)
        return json.loads(self._process.stdout.readline())

    def translate(self, lines: Sequence[str]) -> None:
        seconds, searching, texts = self._ask(lines)
        self.seconds += seconds
        self.host_seconds += seconds - searching
        self.texts += texts

    def close(self) -> None:
        self._process.communicate()


def in_turns(corpus: Corpus, setups: dict[str, tuple[Path, Path]], seen: Sequence[str]) -> dict[str, Run]:
    """Translate the test set with each checkout and model, after a sample of the lines `seen` in training."""
    runs = {name: Run(*setup, seen[:: len(seen) // TURN]) for name, setup in setups.items()}
    lines = corpus.test_sides()[0]
    for start in range(0, len(lines), TURN):
        for run in runs.values():
            run.translate(lines[start : start + TURN])
    for run in runs.values():
        run.close()
    return runs


def whole(corpus: Corpus, setups: dict[str, tuple[Path, Path]], scratch: Path) -> Iterator[list[object]]:
    if not importlib.util.find_spec("ctranslate2"):
        sys.exit('error: the peer CTranslate2 is missing: pip install ".[bench]" brings it')
    from tiny_student import TinyStudent

    (sources, targets), (lines, references) = corpus.training_sides(), corpus.test_sides()
    student = TinyStudent(sources + targets, scratch / f"{corpus.folder.name}-student")
    lengths, words = student.lengths(references), sum(len(line.split()) for line in lines)
    student.translate(lines[:10], lengths)
    runs = in_turns(corpus, setups, sources)
    start = time.process_time()
    student.translate(lines, lengths)  # All at once, as it gains by sorting them.
    student_seconds, other = time.process_time() - start, runs["the other"]

    def row(name: str, seconds: float, changed: object) -> list[object]:
        speeds = f"{1000 * seconds / len(lines):.2f}", f"{words / seconds:,.0f}", f"{other.seconds / seconds:.2f}"
        return [corpus.folder.name, name, *speeds, changed]

    yield from (row(name, run.seconds, sum(map(ne, run.texts, other.texts))) for name, run in runs.items())
    yield row("CTranslate2", student_seconds, "")


def host(corpus: Corpus, setups: dict[str, tuple[Path, Path]]) -> Iterator[list[object]]:
    runs = in_turns(corpus, setups, corpus.training_sides()[0])
    other = runs["the other"]
    for name, run in runs.items():
        times = (f"{1000 * seconds / len(run.texts):.2f}" for seconds in (run.seconds, run.host_seconds))
        share = f"{run.host_seconds / other.host_seconds:.2f}"
        yield [corpus.folder.name, name, *times, share, sum(map(ne, run.texts, other.texts))]


def cores(corpus: Corpus, model: Path, count: int, scratch: Path) -> Iterator[list[object]]:
    """The input is the corpus's sources, over and over. They repeat too seldom for a batch to gain by it."""
    lines, file = islice(cycle(corpus.test_sides()[0] + corpus.training_sides()[0]), count), scratch / "input"
    file.write_text("".join(f"{line}\n" for line in lines), "utf-8")

    def translated(*flags: object, text: bytes | None = None) -> tuple[bytes, float, float]:
        """Give the command's output, its seconds, and the CPU seconds of it and its workers."""
        command, before = [*PROGRAM, "translate", model, *flags, "--device", "cpu"], os.times()
        done = subprocess.run(list(map(str, command)), input=text, capture_output=True, check=True)
        _, _, user, system, seconds = map(sub, os.times(), before)
        return done.stdout, seconds, user + system

    translated(text=b"This compiles the kernels.")
    one, two = translated(file, "--threads", 1), translated(file, "--threads", 2)
    for threads, (output, seconds, cpu_seconds) in enumerate((one, two), 1):
        speeds = f"{cpu_seconds:.1f}", f"{seconds:.1f}", f"{count / seconds:,.0f}", f"{one[1] / seconds:.2f}"
        yield [corpus.folder.name, threads, *speeds, "yes" if output == one[0] else "no"]


def batches(corpus: Corpus) -> Iterator[list[object]]:
    lines, parser = map(Analyzer("en", "moses").analyze, corpus.test_sides()[0]), choose_parser("", "en")
    sentences = [(line, sentence) for line in lines for sentence in line.sentences]

    def parsed(size: int) -> list[Any]:
        parts = (sentences[start : start + size] for start in range(0, len(sentences), size))
        return [tree for part in parts for tree in parse_sentences(part, parser)]

    usual = parsed(PARSER_BATCH)
    yield [corpus.folder.name, parser, len(sentences), *(sum(map(ne, parsed(size), usual)) for size in (1, 7))]


def main() -> None:
    parser = argument_parser(__doc__)
    parser.add_argument("table", choices=("whole", "host", "cores", "batches"))
    parser.add_argument("--corpora", nargs="+", default=["mozilla-ensw", "pydocs-enfr"])
    parser.add_argument("--checkout", type=Path, default=THIS, help="the other checkout, which trains the models")
    parser.add_argument("--models", type=Path, help="a folder that keeps those models from one run to the next")
    parser.add_argument("--new-models", type=Path, help="a folder of models that this checkout trains, for a row more")
    parser.add_argument("--lines", type=int, default=30_000, help="for the table of cores")
    arguments = parser.parse_args()
    print_machine()
    table, other = arguments.table, arguments.checkout.resolve()

    def rows(corpus: Corpus, scratch: Path) -> Iterator[list[object]]:
        if table == "batches":
            return batches(corpus)
        model = corpus.model(other, arguments.models or scratch, has_parser=table == "whole")
        if table == "cores":
            return cores(corpus, model, arguments.lines, scratch)
        setups = {"the other": (other, model), "this, with the other's model": (THIS, model)}
        if arguments.new_models:
            setups["this"] = THIS, corpus.model(THIS, arguments.new_models, has_parser=table == "whole")
        return whole(corpus, setups, scratch) if table == "whole" else host(corpus, setups)

    headers = {
        "whole": ["translator", "ms a line", "words/s", "ratio", "translations that differ"],
        "host": ["checkout", "ms a line", "of which on the host", "ratio", "translations that differ"],
        "cores": ["threads", "CPU seconds", "seconds", "lines/s", "ratio", "the same bytes"],
        "batches": ["parser", "sentences", "changed in batches of 1", "in batches of 7"],
    }
    with tempfile.TemporaryDirectory() as scratch:
        corpora = (Corpus(corpus_folder(arguments.shared, name)) for name in arguments.corpora)
        print_table(["corpus", *headers[table]], (row for corpus in corpora for row in rows(corpus, Path(scratch))))


if __name__ == "__main__":
    main()
