"""demo."""

from argparse import Namespace

from tts_torch import train
from tts_torch.cli.common import backend_for, pick
from tts_torch.demo import toy_corpus
from tts_torch.evaluation.scores import make_metric, score
from tts_torch.formats.trees import read_trees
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
    model = train(*training, dev_trees=development.trees, dev_target=development.target, **settings)
    translations = model.translate(test.trees, threads=arguments.threads)
    for tree, translation, reference in zip(read_trees(test.trees[:_SHOWN]), translations, test.target):
        print(
            f"source:      {' '.join(tree.words if tree else ())}\n"
            f"translation: {translation}\nreference:   {reference}\n"
        )
    print(f"How the first came out:\n{translations[0].explain()}")
    texts = [translation.text for translation in translations]
    print(f"On {len(texts)} held-out sentences:\n{score(make_metric('bleu', [texts]), texts, [test.target])}")
