"""Alignment error on KFTT's gold links: of the first aligner, of EM's Viterbi links and of EM's posteriors.

The gold pairs are aligned together with kftt-enja's training pairs, and nothing is tuned on their links.
"""

import re
import tempfile
from collections.abc import Iterator
from itertools import chain
from pathlib import Path

from torch import Tensor

from measuring import PROGRAM, Data, argument_parser, corpus_folder, lines_of, print_machine, print_table, run_measured
from tts_torch import EMTrainer, Templates
from tts_torch.alignment.link_scores import GoldLinks, score_links
from tts_torch.formats.lines import split_words
from tts_torch.formats.links import Links
from tts_torch.formats.plain import installed_pipeline, parse_words
from tts_torch.formats.trees import read_trees
from tts_torch.trees.tree import unescape


def links_in(line: str) -> Links:
    return [(int(i), int(j)) for i, j in re.findall(r"(\d+)-(\d+)", line)]


def links_of(matrices: Tensor) -> list[Links]:
    return [[(i, j) for i, j in matrix.nonzero().tolist()] for matrix in matrices]


def corpus(examples: Path, data: Data, parser: str) -> tuple[list[str], list[str]]:
    """The trees and targets of the gold pairs and then of the training pairs, all from one parser."""
    japanese, english = zip(*(line.split(" ||| ") for line in lines_of(examples / "jaen.src-tgt")))
    trees, target, _ = data.training()
    pairs = [(tree.words, line) for tree, line in zip(read_trees(trees), lines_of(target)) if tree]
    sentences = [*map(split_words, english), *(list(map(unescape, words)) for words, _ in pairs)]
    return list(map(str, parse_words(sentences, parser))), [*japanese, *(line for _, line in pairs)]


def first_alignment(trees: list[str], targets: list[str], recipe: str) -> list[str]:
    with tempfile.TemporaryDirectory() as folder:
        for name, lines in (("trees", trees), ("target", targets)):
            Path(folder, name).write_text("".join(line + "\n" for line in lines), "utf-8")
        files = ["--trees", "trees", "--target", "target", "--out", "links"]
        run_measured([*PROGRAM, "align", *files, "--recipe", recipe], cwd=folder)
        return lines_of(Path(folder, "links"))


def alignments(trees: list[str], targets: list[str], gold_pairs: int) -> Iterator[tuple[str, list[Links]]]:
    for recipe in ("default", "ghkm"):  # EM starts from the last.
        first = first_alignment(trees, targets, recipe)
        yield f"the first aligner, as in `{recipe}`", list(map(links_in, first[:gold_pairs]))
    templates = Templates.extract(trees, targets, first, em_prior="lexical")
    pairs = templates.compile(trees, targets)
    *_, last = EMTrainer(templates, pairs, device="cpu")
    posterior = templates.posterior(pairs[:gold_pairs], (last.weights * templates.prior).log())
    yield "EM, Viterbi", links_of(posterior.best.links)
    yield "EM, posterior above 0.5", links_of(posterior.links > 0.5)


def main() -> None:
    parser = argument_parser(__doc__)
    parser.add_argument("examples", type=Path, help="the folder examples/ of neulab/awesome-align")
    parser.add_argument("--parser", help="an English spaCy pipeline; the default is one that is installed")
    arguments = parser.parse_args()
    print_machine()
    # The file's links are from Japanese to English, count from 1, and are all sure.
    sure = [[(j - 1, i - 1) for i, j in links_in(line)] for line in lines_of(arguments.examples / "jaen.gold")]
    gold = [GoldLinks(links, links) for links in sure]
    pipeline = arguments.parser or installed_pipeline("en") or parser.error("no English spaCy pipeline is installed")
    trees, targets = corpus(arguments.examples, Data(corpus_folder(arguments.shared, "kftt-enja")), pipeline)
    theirs = [[(j, i) for i, j in links_in(line)] for line in lines_of(arguments.examples / "jaen.awesome-align.out")]
    rows = (
        [name, *(f"{figure:.1f}" for figure in score_links(links, gold)[:3]), sum(not row for row in links)]
        for name, links in chain([("awesome-align's own output", theirs)], alignments(trees, targets, len(gold)))
    )
    print_table(["links", "precision", "recall", "AER", "pairs with no links"], rows)


if __name__ == "__main__":
    main()
