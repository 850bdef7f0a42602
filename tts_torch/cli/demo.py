"""demo."""

from argparse import Namespace

from tts_torch import score, train
from tts_torch.cli.common import backend_for, pick
from tts_torch.demo import raw_toy_corpus, toy_corpus
from tts_torch.progress import log

_SHOWN = 5


def demo(arguments: Namespace) -> None:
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
