"""Quality from raw text, without a parser, and without a development set.

raw        train as the README does on each raw corpus, and measure the finished text of its test set
no-parser  parsed trees against `--parser none`, on the same words and links
no-dev     KFTT with its trees but no development set, with and without holding one out
"""

import re
import tempfile
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path
from statistics import mean
from typing import Any, NamedTuple

import numpy as np
from rapidfuzz import fuzz, process

import tts_torch
from measuring import PROGRAM, Data, argument_parser, corpus_folder, lines_of, print_machine, print_table, run_measured
from round_trip import round_trip
from tts_torch.decoding.results.confidence import matched_shares
from tts_torch.formats.lines import Lines
from tts_torch.formats.pairs.tables import TextPair
from tts_torch.text.protected import find_pieces
from tts_torch.text.raw_corpus import open_bitexts, wanted_sides
from tts_torch.tuning.evaluation.scores import make_metric

RAW_CORPORA = {"mozilla-ensw": "train.tmx.gz", "pydocs-enfr": "train.tsv.xz", "kyoto-enja": ""}
# Plainer patterns than the product's own, so that the check does not rest on the code that it checks.
PLAIN_PIECES = [
    r"%(?:\d+\$|\(\w+\))?[sSd]",
    r"\{[^{}]*\}",
    r"</?[A-Za-z][^<>]*>",
    r"``.+?``",
    r":\w+:`[^`]+`",
    r"https?://[\w./#?=&%-]*\w",
    r"[\w.]+@\w+\.\w+",
]


class Trained(NamedTuple):
    name: str
    model: tts_torch.Model
    pairs: list[TextPair]  # of training
    sources: list[str]
    references: list[str]
    translations: list[tts_torch.Translation]

    def score(self, texts: Sequence[str], lines: Sequence[int] | None = None, metric: str = "bleu") -> float:
        chosen = range(len(texts)) if lines is None else lines
        scorer = make_metric(metric, [], language=self.name[-2:])
        return scorer.corpus_score([texts[at] for at in chosen], [[self.references[at] for at in chosen]]).score


def train_raw(folder: Path, work: Path, split: str, size: int, flags: Sequence[str]) -> Trained:
    """A model that is already in `work` is used again."""
    codes, out = (folder.name[-4:-2], folder.name[-2:]), work / folder.name
    files: dict[str, Path] = {"corpus": folder / RAW_CORPORA[folder.name]}
    if not RAW_CORPORA[folder.name]:
        files = {"source": work / f"train.{codes[0]}", "target": work / f"train.{codes[1]}"}
        for file in files.values():
            file.write_text(
                "".join(f"{line}\n" for _, line in islice(Lines(folder / f"{file.name}.xz"), size)), "utf-8"
            )
    if not out.exists():
        inputs = [part for name, file in files.items() for part in (f"--{name}", file)]
        cost = run_measured([*PROGRAM, "train", *inputs, "--languages", ",".join(codes), *flags, "--out", out])
        print(f"{folder.name}: trained in {cost.cpu_seconds / 60:.1f} CPU minutes and {cost.gigabytes:.1f} GB")
    (bitext,) = open_bitexts(
        files.get("source"), files.get("target"), files.get("corpus"), wanted_sides(codes, None), None
    )
    model, (sources, references) = tts_torch.load(out), (lines_of(folder / f"{split}.{code}") for code in codes)
    return Trained(folder.name, model, list(bitext.pairs), sources, references, model.translate(sources, threads=1))


def quality(run: Trained) -> list[object]:
    """The nearest match is the target of the training source at the least edit distance, as a memory would offer."""
    known = [pair.source for pair in run.pairs]
    found = (process.extractOne(source, known, scorer=fuzz.ratio) for source in run.sources)
    nearest = [run.pairs[match[2]].target for match in found if match]
    systems = [one.text for one in run.translations], run.sources, nearest
    scores = (f"{run.score(texts):.1f} / {run.score(texts, metric='chrf'):.1f}" for texts in systems)
    return [run.name, f"{len(run.pairs):,}", run.model.recipe["parser"], *scores]


def safety(run: Trained) -> list[object]:
    def pieces(text: str) -> Counter[object]:
        """Count the pieces but for amounts, which may be rewritten."""
        plain = ((pattern, found) for pattern in PLAIN_PIECES for found in re.findall(pattern, text))
        scanned = (text[start:end] for start, end, _ in find_pieces(text))
        return Counter([*plain, *(piece for piece in scanned if not re.match(r"[-+−$]?\d", piece))])

    faults = sum(pieces(source) != pieces(one.text) for source, one in zip(run.sources, run.translations))
    given_up = sum(any(note.kind == "untranslated" for note in one.notes) for one in run.translations)
    targets = [pair.target for pair in run.pairs] + run.references
    same = mean(round_trip(run.model._system.conventions, target) == target for target in targets)
    return [run.name, sum(bool(find_pieces(source)) for source in run.sources), faults, given_up, f"{same:.2%}"]


def confidence(run: Trained) -> list[object]:
    texts, half = [one.text for one in run.translations], len(run.sources) // 2
    by_confidence = np.argsort([-one.confidence for one in run.translations], kind="stable").tolist()
    by_length = np.argsort(list(map(len, run.sources)), kind="stable").tolist()
    halves = by_confidence[:half], by_confidence[half:], by_length[:half], by_length[half:]
    claimed, right = [], []
    for one, reference in zip(run.translations, run.references):
        words = [token.text for token in run.model._system.conventions.read_target(reference, one.source).tokens]
        claimed += [word.confidence for word in one.words]
        right += matched_shares([word.text for word in one.words], [words], 1)
    bins = np.minimum(np.array(claimed) * 10, 9).astype(int)
    error = np.abs(np.bincount(bins, claimed) - np.bincount(bins, right)).sum() / len(claimed)
    scores = (f"{run.score(texts, lines):.1f} / {run.score(texts, lines, 'chrf'):.1f}" for lines in halves)
    return [run.name, *scores, f"{error:.3f}"]


def dev_and_test(data: Data, model: tts_torch.Model) -> list[float]:
    return [data.bleu(data.translate(model, split, threads=1), split) for split in ("dev", "test")]


def over_seeds(name: str, scores: Sequence[Sequence[float]]) -> list[str]:
    dev, test = zip(*scores)
    return [name, f"{mean(dev):.2f}", f"{mean(test):.2f}", ", ".join(f"{value:.2f}" for value in test)]


def no_parser(corpora: Sequence[Data], seeds: Sequence[int]) -> Iterator[list[str]]:
    for data in corpora:
        scores = [dev_and_test(data, data.tuned(parser="none", seed=seed, threads=1)) for seed in seeds]
        yield over_seeds(data.folder.name, scores)


def no_dev(data: Data, seeds: Sequence[int]) -> Iterator[list[str]]:
    for name, tune, own_seeds in (("held out by `train`", True, seeds), ("`--no-tune`", False, seeds[:1])):
        options: dict[str, Any] = {"tune": tune, "threads": 1}
        models = (tts_torch.train(*data.training(), seed=seed, **options) for seed in own_seeds)
        yield over_seeds(name, [dev_and_test(data, model) for model in models])


def main() -> None:
    parser = argument_parser(__doc__)
    parser.add_argument("table", choices=("raw", "no-parser", "no-dev"))
    parser.add_argument("--corpora", nargs="+", help="default: all that the table has")
    parser.add_argument("--parser", help="for raw text; default: whichever `train` chooses")
    parser.add_argument("--slice", type=int, default=10_000, help="how many of Kyoto's first pairs to train on")
    parser.add_argument("--split", default="test", choices=("dev", "test"), help="the raw text to measure")
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1, 2], help="for the tables of trees")
    parser.add_argument("--keep", type=Path, help="a folder for the raw models, which a later run then uses again")
    arguments = parser.parse_args()
    print_machine()
    shared, header = arguments.shared, ["dev BLEU", "test BLEU", "each seed"]
    if arguments.table == "no-parser":
        corpora = [Data(corpus_folder(shared, name)) for name in arguments.corpora or ("tatoeba-enzh", "kftt-enja")]
        print_table(["`--parser none`", *header], no_parser(corpora, arguments.seeds))
    elif arguments.table == "no-dev":
        print_table(["dev set", *header], no_dev(Data(corpus_folder(shared, "kftt-enja")), arguments.seeds))
    else:
        flags = ["--threads", "1", *(["--parser", arguments.parser] if arguments.parser else [])]
        with tempfile.TemporaryDirectory() as scratch:
            work, names = arguments.keep or Path(scratch), arguments.corpora or RAW_CORPORA
            work.mkdir(exist_ok=True)
            runs = [
                train_raw(corpus_folder(shared, name), work, arguments.split, arguments.slice, flags) for name in names
            ]
        print_table(
            ["BLEU / chrF", "pairs", "parser", "ours", "the source copied", "nearest match"], map(quality, runs)
        )
        print_table(["", "lines with pieces", "with a fault", "left untranslated", "round trip"], map(safety, runs))
        halves = ["most confident", "least confident", "shortest", "longest"]
        print_table(["BLEU / chrF of a half", *halves, "words' calibration error"], map(confidence, runs))


if __name__ == "__main__":
    main()
