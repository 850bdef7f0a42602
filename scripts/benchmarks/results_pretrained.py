"""What a pretrained model gains as a judge on pydocs-enfr, what it gets alone, and how fast it scores.

quality  BLEU with and without the judge
alone    the pretrained model's greedy translations of the test set, a sentence at a time
speed    our scoring beside one padded batch for each sentence, on the same lists
"""

import logging
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import torch

import tts_torch
from measuring import argument_parser, corpus_folder, lines_of, print_machine, print_table
from tts_torch.system.pretrained import with_pretrained
from tts_torch.system.scorers.pretrained.judge import Judge
from tts_torch.text.analysis import parse_sentences
from tts_torch.text.protected import find_pieces
from tts_torch.tuning.development import Development, read_development_set
from tts_torch.tuning.shortlists import with_shortlists_tuned

_GENERATED_BATCH, _TUNING_LINES = 32, 300


def pieces(text: str) -> Counter[str]:
    return Counter(text[start:end] for start, end, _ in find_pieces(text))


def cells(folder: Path, split: str, texts: Sequence[str]) -> list[str]:
    """BLEU, and how many of the source's protected pieces are lost."""
    sources, references = (lines_of(folder / f"{split}.{language}") for language in ("en", "fr"))
    lost = sum((pieces(source) - pieces(text)).total() for source, text in zip(sources, texts, strict=True))
    total = sum(pieces(source).total() for source in sources)
    return [f"{tts_torch.score(texts, references, language='fr').score:.2f}", f"{lost:,} of {total:,}"]


def quality(model: tts_torch.Model, folder: Path) -> Iterator[list[str]]:
    for name, without in (("default", True), ("with the judge", False)):
        for split in ("test", "dev"):
            start = time.process_time()
            texts = [one.text for one in model.translate(folder / f"{split}.en", without_pretrained=without, threads=1)]
            yield [name, split, *cells(folder, split, texts), f"{(time.process_time() - start) / len(texts):.3f}"]


def sentences_of(model: tts_torch.Model, text: str) -> list[str]:
    line = model._system.conventions.read_source(text)
    return [tree.text for tree in parse_sentences([(line, sentence) for sentence in line.sentences], "none")]


def alone(model: tts_torch.Model, judge: Judge, folder: Path, device: str) -> Iterator[list[str]]:
    lines = [sentences_of(model, text) for text in lines_of(folder / "test.en")]
    waiting = iter(sorted({sentence for line in lines for sentence in line}, key=lambda text: (len(text), text)))
    tokenizer, network, found, start = (
        judge.files.tokenizer(),
        judge.files.model(device),
        dict[str, str](),
        time.process_time(),
    )
    while batch := list(islice(waiting, _GENERATED_BATCH)):
        prompts = [judge.prompter.prompt.replace("{source}", sentence) for sentence in batch]
        inputs = tokenizer(prompts, return_tensors="pt", padding=True).to(device)
        written = network.generate(**inputs, num_beams=1, max_new_tokens=2 * inputs["input_ids"].shape[1])
        found |= dict(zip(batch, tokenizer.batch_decode(written, skip_special_tokens=True)))
    texts = [" ".join(found[sentence] for sentence in line) for line in lines]
    yield ["alone", "test", *cells(folder, "test", texts), f"{(time.process_time() - start) / len(texts):.3f}"]


def speed(model: tts_torch.Model, judge: Judge, folder: Path, device: str, lines: int) -> Iterator[list[str]]:
    """Both score whole shortlists, in turns. Translating also leaves out the candidates that are far behind."""
    sources = [sentence for text in lines_of(folder / "dev.en")[:lines] for sentence in sentences_of(model, text)]
    lists = model.nbest(sources, judge.shortlist, without_pretrained=True)
    cases = [judge.prompter.case(source, [one.text for one in row]) for source, row in zip(sources, lists)]
    network, seconds, values = judge.network(device), np.zeros(2), ([], [])  # type: ignore[var-annotated]
    ways: list[Callable[[Any], Any]] = [lambda part: list(map(network.plainly, part)), network.log_probabilities]
    network.log_probabilities(cases[:1])
    for first in range(0, len(cases), 20):
        for way, score in enumerate(ways):
            start = time.process_time()
            with torch.no_grad():
                values[way].extend(value for row in score(cases[first : first + 20]) for value in row)
            seconds[way] += time.process_time() - start
    times = (f"{one / len(cases):.3f}" for one in seconds)
    yield [str(len(cases)), *times, f"{seconds[0] / seconds[1]:.1f}", f"{np.abs(np.subtract(*values)).max():.4f}"]


def add_judge(model: tts_torch.Model, name: str, folder: Path) -> None:
    """Take only the last step of tuning, on the first dev lines, so that the other weights stay the default's."""
    system = with_pretrained(model._system, name, None, None)
    sides = (lines_of(folder / f"dev.{language}")[:_TUNING_LINES] for language in ("en", "fr"))
    pairs = read_development_set(system, next(sides), next(sides), encoding=None, roles=None)
    development = Development(pairs.versions, system, system.recipe.tune_metric, 1)
    scorers = tuple(scorer if scorer.is_compiled else scorer.remembering() for scorer in system.scorers)
    decoder = model._decoder.with_second_pass(replace(system, chosen_scorers=scorers))
    tuned, _ = with_shortlists_tuned(decoder, development, development.score(model._decoder))
    model._adopt(tuned.with_second_pass(replace(tuned.system, chosen_scorers=None)))


def main() -> None:
    parser = argument_parser(__doc__)
    parser.add_argument("table", choices=("quality", "alone", "speed"))
    parser.add_argument(
        "model", type=Path, help="a default model's folder, which is trained and given a judge if need be"
    )
    parser.add_argument("--pretrained", default="google-t5/t5-small")
    parser.add_argument("--lines", type=int, default=40, help="of the dev set, for the speed")
    arguments = parser.parse_args()
    print_machine()
    logging.basicConfig(format="%(message)s")
    logging.getLogger("tts_torch").setLevel(logging.INFO)
    torch.set_num_threads(1)
    folder, device = corpus_folder(arguments.shared, "pydocs-enfr"), arguments.device
    if not arguments.model.exists():
        tts_torch.train(
            corpus=folder / "train.tsv.xz", languages="en,fr", device=device, threads=1, out=arguments.model
        )
    model = tts_torch.load(arguments.model, device)
    if not model.recipe["pretrained"]:
        add_judge(model, arguments.pretrained, folder)
        model.save(arguments.model, force=True)
    judge = model._system.judge
    assert judge is not None
    if arguments.table == "speed":
        header = ["sentences", "padded, CPU s each", "ours", "ratio", "greatest difference in nats"]
        print_table(header, speed(model, judge, folder, device, arguments.lines))
    else:
        rows = quality(model, folder) if arguments.table == "quality" else alone(model, judge, folder, device)
        print_table(["system", "set", "BLEU", "pieces lost", "CPU s a line"], rows)


if __name__ == "__main__":
    main()
