"""What learning gains and costs.

translator  translate a line, learn its reference, and go on: Kyoto's articles, and Mozilla's product common-voice
domain      learn 500 pairs of a new domain, against training again with them
terms       correct one word of a translation, and see whether other lines get the correction
speed       learning, decoding and opening, once 10,000 pairs are learned
"""

import gzip
import logging
import shutil
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from pathlib import Path
from statistics import median, quantiles
from typing import Any, NamedTuple
from xml.etree import ElementTree

import tts_torch
from measuring import argument_parser, corpus_folder, lines_of, print_machine, print_table
from tts_torch.formats.lines import Lines
from tts_torch.tuning.evaluation.scores import make_metric

Pair = tuple[str, str]
KYOTO_TRAINING, KYOTO_LINES, TANAKA_TRAINING, NEW_PAIRS, LEARNED = 10_000, 2000, 10_000, 500, 10_000
PARTS = 8  # of a run, after each of which the gain is given


def pairs_of(folder: Path, names: Sequence[str], start: int, count: int) -> list[Pair]:
    sources, targets = ([line for _, line in islice(Lines(folder / name), start, start + count)] for name in names)
    return list(zip(sources, targets))


class Task(NamedTuple):
    """The pairs that a model is trained on, and those that come after."""

    name: str
    old: list[Pair]
    new: list[Pair]
    options: dict[str, Any]  # of training
    models: Path  # A model that is already there is used again.

    def folder(self, name: str, added: Sequence[Pair] = ()) -> Path:
        if not (out := self.models / name).exists():
            sources, targets = map(list, zip(*self.old, *added))
            side: dict[str, Any] = {"source" if "languages" in self.options else "trees": sources}
            tts_torch.train(**side, target=targets, **self.options, threads=1, out=out)
        return out

    def model(self) -> tts_torch.Model:
        return tts_torch.load(self.folder(self.name), "cpu")

    def bleu(self, texts: Sequence[str], lines: Sequence[int]) -> float:
        """Score some of the translations of the new pairs' sources."""
        languages = self.options.get("languages")
        metric = make_metric("bleu", [], **({"language": languages[1]} if languages else {"tokenize": "none"}))
        return metric.corpus_score([texts[at] for at in lines], [[self.new[at][1] for at in lines]]).score


def kyoto(shared: Path, models: Path, size: int = KYOTO_TRAINING, count: int = KYOTO_LINES, **options: Any) -> Task:
    pairs = pairs_of(corpus_folder(shared, "kyoto-enja"), ("train.en.xz", "train.ja.xz"), 0, size + count)
    return Task(f"kyoto-{size}", pairs[:size], pairs[size:], {"languages": ("en", "ja"), **options}, models)


def mozilla(shared: Path, models: Path) -> Task:
    sides: tuple[list[Pair], list[Pair]] = [], []
    with gzip.open(corpus_folder(shared, "mozilla-ensw") / "train.tmx.gz") as stream:
        for unit in ElementTree.parse(stream).iter("tu"):
            source, target = (segment.text or "" for segment in unit.iter("seg"))
            sides[unit.attrib["tuid"].startswith("common-voice:")].append((source, target))
    return Task("common-voice", *sides, {"languages": ("en", "sw")}, models)


def tanaka_to_kftt(shared: Path, models: Path) -> Task:
    folder, names = corpus_folder(shared, "tanaka-enja"), ("train.trees.gz", "train.target.gz")
    old, new = (
        pairs_of(folder, names, 0, TANAKA_TRAINING),
        pairs_of(corpus_folder(shared, "kftt-enja"), names, 0, NEW_PAIRS + 1000),
    )
    return Task(
        "tanaka-kftt", old, new, {"dev_trees": folder / "dev.trees", "dev_target": folder / "dev.target"}, models
    )


def translations(model: tts_torch.Model, pairs: Sequence[Pair]) -> list[tts_torch.Translation]:
    return model.translate([source for source, _ in pairs], threads=1)


def unknown_lines(found: Sequence[tts_torch.Translation], learned: Callable[[int], int]) -> list[int]:
    """List the lines that were not looked up, nor are among the `learned` lines before them in another case."""
    first: dict[str, int] = {}
    return [
        at
        for at, one in enumerate(found)
        if first.setdefault(one.source.casefold(), at) >= learned(at)
        and "learned" not in (note.kind for note in one.notes)
    ]


def translator(tasks: Sequence[Task]) -> None:
    totals, curves = [], []
    for task in tasks:
        model, found = task.model(), []
        before = [one.text for one in translations(model, task.new)]
        for pair in task.new:
            found += translations(model, [pair])
            model.learn([pair])
        after, lines = [one.text for one in found], unknown_lines(found, lambda at: at)
        scores = [task.bleu(texts, chosen) for chosen in (lines, range(len(after))) for texts in (before, after)]
        cells = (f"{score:.2f}" for score in (*scores[:2], scores[1] - scores[0], scores[3] - scores[2]))
        totals.append([task.name, f"{len(after):,}", len(after) - len(lines), *cells])
        parts = ([at for at in lines if at < len(after) * part // PARTS] for part in range(1, PARTS + 1))
        curves.append([task.name, *(f"{task.bleu(after, part) - task.bleu(before, part):.2f}" for part in parts)])
    print_table(
        ["", "lines", "exact matches", "BLEU of the others", "with learning", "gain", "gain on all lines"], totals
    )
    print_table(["gain so far", *(f"{part}/{PARTS}" for part in range(1, PARTS + 1))], curves)


def domain(tasks: Sequence[Task]) -> Iterator[list[object]]:
    for task in tasks:
        base, taught = task.model(), task.model()
        taught.learn(task.new[:NEW_PAIRS])
        trained = tts_torch.load(task.folder(f"{task.name}-again", task.new[:NEW_PAIRS]), "cpu")
        found = [translations(model, task.new) for model in (base, taught, trained)]
        lines = [at for at in unknown_lines(found[1], lambda _: NEW_PAIRS) if at >= NEW_PAIRS]
        before, learned, again = (task.bleu([one.text for one in part], lines) for part in found)
        scores = (f"{score:.2f}" for score in (before, learned, again))
        yield [task.name, len(lines), *scores, f"{(learned - before) / (again - before):.0%}"]


def terms(task: Task, lines: Sequence[str], term: str) -> list[object]:
    """Give the longest word that has one link a new translation, in each of some lines in turn."""
    model, tried, carried, corrected = task.model(), 0, 0, set[str]()
    for one in model.translate(list(lines[:150]), threads=1):
        linked = [(one.source[slice(*link.source_span)].lower(), link.target_span) for link in one.links]
        words, spans = [word for word, _ in linked], [span for _, span in linked]
        single = [
            (word, span)
            for word, span in linked
            if words.count(word) == spans.count(span) == 1 and word.isalpha() and word != one.text[slice(*span)].lower()
        ]
        word, (start, end) = max(single, key=lambda link: len(link[0]), default=("", (0, 0)))
        others = [line for line in dict.fromkeys(lines) if word in line.lower().split() and line != one.source][:3]
        if len(word) > 4 and others and word not in corrected:
            corrected.add(word)
            model.learn([(one.source, one.text[:start] + term + one.text[end:])])
            tried += len(others)
            carried += sum(term in other.text.lower() for other in model.translate(others, threads=1))
            model.forget(one.source)
    return [task.name, len(corrected), tried, f"{carried / tried:.0%}"]


def cpu_seconds(job: Callable[[], object]) -> float:
    start = time.process_time()
    job()
    return time.process_time() - start


def speed(task: Task, lines: Sequence[str]) -> Iterator[list[str]]:
    """Times are the processor's, apart from the one that includes the disk."""
    plain, taught = task.folder(task.name), task.models / f"{task.name}-taught"
    if not taught.exists():
        model = tts_torch.load(plain, "cpu")
        seconds = cpu_seconds(lambda: model.learn(task.new[:LEARNED]))
        yield [f"learning {LEARNED:,} pairs at once, s", "", f"{seconds:.1f}"]
        model.save(taught)
    models = [tts_torch.load(folder, "cpu") for folder in (plain, taught)]

    def in_turns(job: Callable[[int], object], turns: int) -> list[float]:
        times = [[cpu_seconds(lambda: job(which)) for which in range(2)] for _ in range(turns + 1)]  # noqa: B023
        return [median(column) for column in zip(*times[1:])]

    first = in_turns(lambda which: tts_torch.load((plain, taught)[which], "cpu").translate(lines[:1], threads=1), 3)
    yield ["opening and the first line, s", *(f"{seconds:.2f}" for seconds in first)]
    without, with_pairs = in_turns(lambda which: models[which].translate(lines, threads=1), 3)
    yield ["decoding, ms a line", *(f"{1000 * seconds / len(lines):.2f}" for seconds in (without, with_pairs))]
    yield ["  as a ratio", "", f"{with_pairs / without:.2f}"]
    with tempfile.TemporaryDirectory(dir=task.models) as scratch:
        model, cpu, wall = tts_torch.load(shutil.copytree(taught, Path(scratch, "model")), "cpu"), [], []
        model.translate(lines[:1], threads=1)
        for at in range(LEARNED, LEARNED + 100):
            start, used = time.perf_counter(), time.process_time()
            model.learn(task.new[at : at + 1], durable=True)
            translations(model, task.new[at + 1 : at + 2])
            cpu.append(time.process_time() - used)
            wall.append(time.perf_counter() - start)
    for name, times in (("", cpu), (", by the clock", wall)):
        cell = f"{1000 * median(times):.0f} ({1000 * quantiles(times, n=20)[-1]:.0f})"
        yield [f"learning a pair durably and translating the next line, ms{name}: median (95th percentile)", "", cell]


def main() -> None:
    parser = argument_parser(__doc__)
    parser.add_argument("table", choices=("translator", "domain", "terms", "speed"))
    parser.add_argument("--pairs", type=int, default=150_000, help="of Kyoto, in the model for `speed`")
    parser.add_argument("--keep", type=Path, help="a folder for the models, which a later run then uses again")
    arguments = parser.parse_args()
    print_machine()
    logging.disable(logging.WARNING)
    with tempfile.TemporaryDirectory() as scratch:
        shared, models = arguments.shared, arguments.keep or Path(scratch)
        models.mkdir(parents=True, exist_ok=True)
        if arguments.table == "translator":
            translator([kyoto(shared, models), mozilla(shared, models)])
        elif arguments.table == "domain":
            header = ["", "next lines", "BLEU before", "after learning", "after training again", "share of its gain"]
            print_table(header, domain([mozilla(shared, models), tanaka_to_kftt(shared, models)]))
        elif arguments.table == "terms":
            runs = (
                (mozilla(shared, models), "mozilla-ensw", "kitumbua"),
                (kyoto(shared, models), "kyoto-enja", "ペンギン"),
            )
            rows = (terms(task, lines_of(corpus_folder(shared, name) / "test.en"), term) for task, name, term in runs)
            print_table(["model", "words corrected", "other lines with them", "that get the correction"], rows)
        else:
            cheaply = {"parser": "none", "tune": False} if arguments.pairs != KYOTO_TRAINING else {}
            task = kyoto(shared, models, arguments.pairs, LEARNED + 101, **cheaply)
            times = speed(task, lines_of(corpus_folder(shared, "kyoto-enja") / "test.en")[:500])
            print_table(["", "nothing learned", f"{LEARNED:,} pairs learned"], times)


if __name__ == "__main__":
    main()
