"""The command `demo`, which runs everything on the toy corpus."""

from argparse import Namespace
from pathlib import Path

from tts_torch import score, train
from tts_torch.apps.cli.common import backend_for, pick
from tts_torch.apps.demo import raw_toy_corpus, toy_corpus
from tts_torch.runtime.errors import TtsError
from tts_torch.runtime.progress import log

_SHOWN = 5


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


def demo(arguments: Namespace) -> None:
    if arguments.write_corpus:
        _write_corpus(Path(arguments.write_corpus))
        return
    backend_for(arguments)
    training, development, test = map(toy_corpus, ("train", "dev", "test"))
    print(
        f"This is a toy: {len(training.trees)} model-written English-Chinese pairs from a small grammar.\n"
        "Its score says nothing about real text.\n",
        flush=True,
    )
    log.info("the first run compiles the kernels, which takes a minute or two")
    settings = pick(arguments, "out force device backend threads")
    if arguments.raw:
        settings |= {"languages": "en,zh", "parser": "none"}  # The same result whether or not spaCy is installed.
        model = train(corpus=raw_toy_corpus("train"), dev_corpus=raw_toy_corpus("dev"), **settings)
        inputs, references = map(list, zip(*raw_toy_corpus("test")))
    else:
        model = train(*training, dev_trees=development.trees, dev_target=development.target, **settings)
        inputs, references = test.trees, test.target
    translations = model.translate(inputs, threads=arguments.threads)
    for translation, reference in zip(translations[:_SHOWN], references):
        print(f"source:      {translation.source}\ntranslation: {translation}\nreference:   {reference}\n")
    print(f"How the first came out:\n{translations[0].explain()}")
    result = score(translations, references, language="zh" if arguments.raw else None)
    print(f"On {len(translations)} held-out sentences:\n{result}")
