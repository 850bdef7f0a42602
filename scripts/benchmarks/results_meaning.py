"""What translations lose of their sources' meaning, and whether a note says so.

losses   lost negations, changed amounts and dropped content words on the raw corpora
domains  the length of translations of text from another domain than the model's
"""

import gzip
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import tts_torch
from meaning_checker import Dictionary, changes_amount, loses_negation, negates
from measuring import Data, argument_parser, lines_of, print_machine, print_table
from results_raw import RAW_CORPORA, Trained, train_raw
from tts_torch.tuning.evaluation.scores import make_metric

LOSSES = ["negated lines", "negation lost", "with no note", "amount changed", "with no note", "lines with such notes"]
LOSSES += ["content words", "missing", "dropped", "with no note", "BLEU / chrF"]


def _has_note(translation: tts_torch.Translation, *kinds: str) -> bool:
    return any(note.kind in kinds for note in translation.notes)


def losses(run: Trained, dictionary: Dictionary, translations: Sequence[tts_torch.Translation]) -> list[object]:
    """A content word is missing if no known translation of it is there, and dropped if nothing stands in its place."""
    language, lines = run.name[-2:], list(zip(run.sources, run.references, translations))
    negated = sum(negates(source, "en") and negates(reference, language) for source, reference, _ in lines)
    lost = [one for source, reference, one in lines if loses_negation(source, reference, one.text, language)]
    changed = [one for source, _, one in lines if changes_amount(source, one.text, language)]
    row: list[object] = [negated, len(lost), sum(not _has_note(one, "negation", "untranslated") for one in lost)]
    row += len(changed), sum(not _has_note(one, "amount", "untranslated") for one in changed)
    row.append(f"{sum(_has_note(one, 'negation', 'amount') for one in translations) / len(lines):.1%}")
    expected = missing = dropped = silent = 0
    for source, reference, one in lines:
        expected += len(dictionary.expected(source, reference))
        for word in dictionary.missing(source, reference, one.text):
            links = [(source[slice(*link.source_span)], one.text[slice(*link.target_span)]) for link in one.links]
            is_dropped = not dictionary.is_replaced(word, links)
            is_noted = any(word in source[slice(*note.span)].lower() for note in one.notes)
            missing, dropped, silent = missing + 1, dropped + is_dropped, silent + (is_dropped and not is_noted)
    texts = [one.text for one in translations]
    return [*row, expected, missing, dropped, silent, f"{run.score(texts):.1f} / {run.score(texts, metric='chrf'):.1f}"]


def loss_rows(run: Trained, earlier: Path | None) -> Iterator[list[object]]:
    dictionary = Dictionary((pair.source, pair.target) for pair in run.pairs)
    if earlier and (earlier / run.name).exists():
        translations = tts_torch.load(earlier / run.name).translate(run.sources, threads=1)
        yield [f"{run.name}, earlier model", *losses(run, dictionary, translations)]
    yield [run.name, *losses(run, dictionary, run.translations)]


def mozilla_units(data: Path, product: str) -> list[tuple[str, str]]:
    with gzip.open(data / "mozilla-ensw" / "train.tmx.gz") as file:
        units = (unit for unit in ElementTree.parse(file).iter("tu") if unit.attrib["tuid"].startswith(f"{product}:"))
        sides = ([" ".join("".join(side.itertext()).split()) for side in unit.iter("seg")] for unit in units)
        return [(source, target) for source, target in sides]


def lengths(texts: Sequence[str], references: Sequence[str], tokenize: str) -> list[str]:
    words, characters = (
        sum(map(size, texts)) / sum(map(size, references))
        for size in (lambda text: len(text.split()), lambda text: len("".join(text.split())))
    )
    metrics = make_metric("bleu", [], tokenize=tokenize), make_metric("chrf", [])
    scores = " / ".join(f"{metric.corpus_score(texts, [references]).score:.1f}" for metric in metrics)
    return [f"{words:.2f}", f"{characters:.2f}", scores]


def domain_rows(data: Path, work: Path, earlier: Path | None) -> Iterator[list[str]]:
    if not (work / "tanaka-enja").exists():
        Data(data / "tanaka-enja").tuned(threads=1, out=work / "tanaka-enja")
    if not (work / "firefox-ensw").exists():
        tts_torch.train(corpus=mozilla_units(data, "firefox"), languages="en,sw", threads=1, out=work / "firefox-ensw")
    sumo = [pair for pair in dict.fromkeys(mozilla_units(data, "sumo")) if all(pair) and pair[0] != pair[1]]
    kftt = lines_of(data / "kftt-enja" / "dev.trees"), lines_of(data / "kftt-enja" / "dev.target")
    sides = [source for source, _ in sumo], [target for _, target in sumo]
    sets: dict[str, Any] = {"tanaka-enja": ("KFTT", *kftt, "none"), "firefox-ensw": ("sumo", *sides, "13a")}
    for name, (domain, sources, references, tokenize) in sets.items():
        for label, folder in ((", earlier model", earlier), ("", work)):
            if folder and (folder / name).exists():
                texts = [one.text for one in tts_torch.load(folder / name).translate(sources, threads=1)]
                yield [f"{name} on {domain}{label}", *lengths(texts, references, tokenize)]


def main() -> None:
    parser = argument_parser(__doc__)
    parser.add_argument("table", choices=("losses", "domains"))
    parser.add_argument("--corpora", nargs="+", default=list(RAW_CORPORA), help="for the losses")
    parser.add_argument("--split", default="test", choices=("dev", "test"), help="the raw text to measure")
    parser.add_argument("--keep", type=Path, help="a folder for the models, which a later run then uses again")
    parser.add_argument("--earlier", type=Path, help="a folder with models of the same names, to compare with")
    arguments = parser.parse_args()
    print_machine()
    with tempfile.TemporaryDirectory() as scratch:
        data, work = arguments.shared / "data", arguments.keep or Path(scratch)
        work.mkdir(exist_ok=True)
        if arguments.table == "domains":
            header = ["share of the references'", "words", "characters", "BLEU / chrF"]
            print_table(header, domain_rows(data, work, arguments.earlier))
        else:
            flags = ["--threads", "1"]
            runs = (train_raw(data / name, work, arguments.split, 10_000, flags) for name in arguments.corpora)
            print_table(["", *LOSSES], (row for run in runs for row in loss_rows(run, arguments.earlier)))


if __name__ == "__main__":
    main()
