"""The command `demo`, which runs everything on the toy corpus."""

import logging
import shlex
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from textwrap import indent

from tts_torch import score, train
from tts_torch.apps.cli.common import backend_for, pick, shows_colours
from tts_torch.apps.cli.compiling import compilation_shown
from tts_torch.apps.cli.serving import serve_toy
from tts_torch.apps.demo import raw_toy_corpus, toy_corpus
from tts_torch.decoding.results.translation import Translation, outline_of
from tts_torch.runtime.errors import TtsError
from tts_torch.runtime.progress import log

_SHOWN, _EXPLAINED = slice(1, 4), 4  # of the test set
_KERNELS = 140  # roughly how many a first run compiles


def _write_corpus(folder: Path) -> None:
    training, test = raw_toy_corpus("train"), raw_toy_corpus("test")
    files = {
        "pairs.tsv": ["en\tzh", *map("\t".join, training)],
        "test.en": [english for english, _ in test],
        "test.zh": [chinese for _, chinese in test],
        "letter.txt": [" ".join(english for english, _ in test[:3])],
    }
    texts = {folder / name: "".join(line + "\n" for line in lines).encode() for name, lines in files.items()}
    for path, text in texts.items():
        if path.exists() and path.read_bytes() != text:
            raise TtsError(f"{path}: it already holds something else, so name another folder")
    folder.mkdir(parents=True, exist_ok=True)
    for path, text in texts.items():
        path.write_bytes(text)
    log.info("wrote %s in %s", ", ".join(files), folder)


def _is_worth_showing(record: logging.LogRecord) -> bool:
    return record.levelno > logging.INFO or record.module == "compiling"


@contextmanager
def _quietly() -> Iterator[None]:
    """Leave out training's log, but keep its progress bars, which a higher level would hide too."""
    log.addFilter(_is_worth_showing)
    try:
        with compilation_shown(_KERNELS):
            yield
    finally:
        log.removeFilter(_is_worth_showing)


def _test_set_translated(arguments: Namespace) -> tuple[list[Translation], list[str]]:
    """Train a model, and give its translations of the test set, and their references."""
    settings = pick(arguments, "out force device backend threads")
    if arguments.raw:
        settings |= {"languages": "en,zh", "parser": "none"}  # The same result whether or not spaCy is installed.
        model = train(corpus=raw_toy_corpus("train"), dev_corpus=raw_toy_corpus("dev"), **settings)
        inputs, references = map(list, zip(*raw_toy_corpus("test")))
    else:
        development = toy_corpus("dev")
        model = train(*toy_corpus("train"), dev_trees=development.trees, dev_target=development.target, **settings)
        inputs, references, _ = toy_corpus("test")
    return model.translate(inputs, threads=arguments.threads), references


def _next_steps(arguments: Namespace) -> str:
    if arguments.raw and arguments.out:
        first = f"echo 'Tom bought the car for Mary.' | tts-torch explain {shlex.quote(arguments.out)}"
    else:
        first = "tts-torch demo --raw --out toy    # keeps a model that takes plain text"
    return (
        f"Next, try a sentence, or train on your translations (TSV, CSV, TMX, PO or XLIFF):\n  {first}\n"
        "  tts-torch train --corpus pairs.tsv --languages en,de --out model\n"
        "If you have none, docs/tutorial.md trains a real model on public data."
    )


def demo(arguments: Namespace) -> None:
    if arguments.write_corpus:
        _write_corpus(Path(arguments.write_corpus))
        return
    if arguments.serve:
        serve_toy(arguments)
        return
    backend_for(arguments)
    size = len(toy_corpus("train").trees)
    print(f"Training on a toy: {size} model-written English-Chinese pairs from a small grammar.", flush=True)
    with _quietly():
        translations, references = _test_set_translated(arguments)
        explanation = outline_of(translations[_EXPLAINED], shows_colours())
        result = score(translations, references, language="zh" if arguments.raw else None)
    print("\nSentences that it has not seen:")
    for translation in translations[_SHOWN]:
        print(f"  {translation.source}\n  → {translation}")
    print("\nHow one came out. Each row is a template that it learned, with its parts in brackets:")
    print(indent(explanation, "  "))
    print(f"Its score on {len(translations)} such sentences, out of 100. Real text is far harder.")
    print(f"{indent(str(result), '  ')}\n\n{_next_steps(arguments)}")
