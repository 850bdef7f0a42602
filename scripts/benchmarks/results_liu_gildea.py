"""What EM gains under liu-gildea-2008.

gain        against ghkm with the subtree bigram, on each corpus
table       Table 2 of Liu and Gildea (2008), on tatoeba-enzh
iterations  dev BLEU as EM goes on, on tatoeba-enzh
threshold   dev BLEU with EM's threshold and without, on each corpus
settings    BLEU under EM's other settings, on tatoeba-enzh
"""

import tempfile
from collections.abc import Iterator
from statistics import mean
from typing import Any

import tts_torch
from measuring import CORPORA, Data, argument_parser, corpus_folder, print_machine, print_table
from tts_torch.options import USUAL_THRESHOLD

SPLITS = ("dev", "test")
STAGES: dict[str, dict[str, Any]] = {
    "baseline": {"syntactic_alignment": False, "subtree_bigram": False},
    "syntactic alignment": {"subtree_bigram": False},
    "subtree bigram": {},
}
SYSTEMS: dict[str, dict[str, Any]] = {"ghkm --subtree-bigram": {"syntactic_alignment": False}, "liu-gildea-2008": {}}
SETTINGS: dict[str, dict[str, Any]] = {
    "--em-prior flat --em-threshold 0": {"em_prior": "flat", "em_threshold": 0},
    "--em-smoothing 0": {"em_smoothing": 0},
    "--em-leave-one-out": {"em_leave_one_out": True},
}
ITERATIONS = (0, 1, 2, 5, 10, 20)


def data_of(corpus: str, arguments: Any) -> Data:
    return Data(corpus_folder(arguments.shared, corpus), "train.many-to-one.align.gz")


def untuned(data: Data, arguments: Any, **options: Any) -> tts_torch.Model:
    running = {"device": arguments.device, "threads": arguments.threads}
    options = {"em_threshold": arguments.em_threshold} | options
    trees, target, links = data.training()
    return tts_torch.train(trees, target, links, recipe="liu-gildea-2008", tune=False, **running, **options)


def tune(model: tts_torch.Model, data: Data, arguments: Any, seed: int) -> None:
    model.tune(data.folder / "dev.trees", data.folder / "dev.target", seed=seed, threads=arguments.threads)


def bleu(model: tts_torch.Model, data: Data, arguments: Any, split: str) -> float:
    return data.bleu(data.translate(model, split, threads=arguments.threads), split)


def by_seed(data: Data, arguments: Any, **options: Any) -> dict[str, list[float]]:
    """Each split's BLEU after tuning with each seed. With the links given, a seed changes nothing else."""
    model = untuned(data, arguments, **options)
    start, scores = model.weights, {split: list[float]() for split in SPLITS}
    for seed in range(arguments.seeds):
        model.weights = start
        tune(model, data, arguments, seed)
        for split in SPLITS:
            scores[split].append(bleu(model, data, arguments, split))
    return scores


def means(scores: dict[str, list[float]]) -> list[str]:
    return [f"{mean(scores[split]):.2f}" for split in SPLITS]


def gain(arguments: Any) -> None:
    def rows() -> Iterator[list[str]]:
        for corpus in arguments.corpora:
            for name, options in SYSTEMS.items():
                scores = by_seed(data_of(corpus, arguments), arguments, **options)
                yield [corpus, f"`{name}`", *means(scores), ", ".join(f"{one:.2f}" for one in scores["test"])]

    print_table(["corpus", "system", "dev BLEU", "test BLEU", "each seed"], rows())


def table(arguments: Any) -> None:
    def row(normalize: str) -> list[str]:
        stages = (by_seed(data, arguments, normalize=normalize, **options) for options in STAGES.values())
        return [normalize.upper(), *(cell for scores in stages for cell in means(scores))]

    data = data_of("tatoeba-enzh", arguments)
    header = ["", *(f"{stage}, {split}" for stage in STAGES for split in SPLITS)]
    print_table(header, map(row, ("tree", "root", "cfg")))


def iterations(arguments: Any) -> None:
    """Every model has the weights that were tuned for the recipe's own number, so that tuning adds no noise."""
    data, scores = data_of("tatoeba-enzh", arguments), []
    tuned = untuned(data, arguments)
    tune(tuned, data, arguments, 0)
    with tempfile.TemporaryDirectory() as checkpoint:
        for count in ITERATIONS:
            model = untuned(data, arguments, em_iterations=count, checkpoint=checkpoint, resume=count > 1)
            model.weights = tuned.weights
            scores.append(f"{bleu(model, data, arguments, 'dev'):.2f}")
    print_table(["iterations", *map(str, ITERATIONS)], [["dev BLEU", *scores]])


def threshold(arguments: Any) -> None:
    """Both models have the weights that were tuned for the exact one, so that tuning adds no noise."""

    def row(corpus: str) -> list[str]:
        data = data_of(corpus, arguments)
        exact, screened = untuned(data, arguments, em_threshold=0), untuned(data, arguments)
        tune(exact, data, arguments, 0)
        screened.weights = exact.weights
        return [corpus, *(f"{bleu(model, data, arguments, 'dev'):.2f}" for model in (exact, screened))]

    print_table(["dev BLEU", "`--em-threshold 0`", "the recipe's threshold"], map(row, arguments.corpora))


def settings(arguments: Any) -> None:
    data = data_of("tatoeba-enzh", arguments)
    rows = ([f"`{name}`", *means(by_seed(data, arguments, **options))] for name, options in SETTINGS.items())
    print_table(["liu-gildea-2008 with", "dev BLEU", "test BLEU"], rows)


def main() -> None:
    parts = {part.__name__: part for part in (gain, table, iterations, threshold, settings)}
    parser = argument_parser(__doc__)
    parser.add_argument("part", nargs="?", choices=parts, help="default: all of them")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--corpora", nargs="+", default=CORPORA, help="names or absolute paths, for gain and threshold")
    parser.add_argument("--em-threshold", type=float, default=USUAL_THRESHOLD, help="0 for the exact computation")
    parser.add_argument("--threads", type=int)
    arguments = parser.parse_args()
    print_machine()
    for name in [arguments.part] if arguments.part else parts:
        parts[name](arguments)


if __name__ == "__main__":
    main()
