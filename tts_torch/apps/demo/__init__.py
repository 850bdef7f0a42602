"""Internal. A toy English-Chinese corpus, written by a language model, for the demo and for `doctor`."""

import re
from importlib.resources import files
from typing import NamedTuple


class Split(NamedTuple):
    trees: list[str]
    target: list[str]
    align: list[str]


def toy_corpus(split: str) -> Split:
    """Read `train`, `dev` or `test`. Each line of the file is a split, a tree, its translation and their links."""
    rows = [line.split("\t") for line in files(__name__).joinpath("corpus.txt").read_text("utf-8").splitlines()]
    return Split(*map(list, zip(*(row[1:] for row in rows if row[0] == split))))


def raw_toy_corpus(split: str) -> list[tuple[str, str]]:
    """The same pairs as people write them: English with its capitals, and Chinese with no spaces."""
    pairs = []
    for tree, target, _ in zip(*toy_corpus(split)):
        tagged = re.findall(r"\((\S+) ([^\s()]+)\)", tree)
        words = [word.capitalize() if tag == "NNP" or word == "i" else word for tag, word in tagged]
        text = re.sub(r" (?=[.,?!']|n't)", "", " ".join(words))
        pairs.append((text[0].upper() + text[1:], target.replace(" ", "")))
    return pairs
