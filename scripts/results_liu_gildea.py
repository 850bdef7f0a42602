"""Table 2 of Liu and Gildea (2008) on tatoeba-enzh, as means over tuning seeds, and how EM's settings move dev BLEU."""

from collections.abc import Iterator
from statistics import mean
from typing import Any

import tts_torch
from measuring import Data, argument_parser, print_machine, print_table

STAGES: dict[str, dict[str, Any]] = {
    "baseline": {"syntactic_alignment": False, "subtree_bigram": False},
    "syntactic alignment": {"subtree_bigram": False},
    "subtree bigram": {},
}
ITERATIONS = (0, 1, 2, 5, 10)


def cells(data: Data, normalize: str, arguments: Any) -> Iterator[str]:
    for options in STAGES.values():
        model = tts_torch.train(
            *data.training(),
            recipe="liu-gildea-2008",
            normalize=normalize,
            tune=False,
            device=arguments.device,
            **options,
        )
        start, scores = model.weights, []
        for seed in range(arguments.seeds):
            model.weights = start
            model.tune(data.folder / "dev.trees", data.folder / "dev.target", seed=seed)
            scores.append([data.bleu(data.translate(model, split), split) for split in ("dev", "test")])
        yield from (f"{mean(values):.2f}" for values in zip(*scores))


def after_em(data: Data, em_normalize: str, device: str) -> Iterator[str]:
    for iterations in ITERATIONS:
        options = {"em_normalize": em_normalize, "em_iterations": iterations, "subtree_bigram": False, "tune_rounds": 3}
        model = data.tuned(recipe="liu-gildea-2008", device=device, **options)
        yield f"{data.bleu(data.translate(model, 'dev'), 'dev'):.2f}"


def main() -> None:
    parser = argument_parser(__doc__)
    parser.add_argument("--seeds", type=int, default=2)
    arguments = parser.parse_args()
    print_machine()
    data = Data(arguments.shared / "data/tatoeba-enzh", "train.many-to-one.align.gz")
    header = ["", *(f"{stage}, {split}" for stage in STAGES for split in ("dev", "test"))]
    print_table(header, ([name.upper(), *cells(data, name, arguments)] for name in ("tree", "root", "cfg")))
    rows = ([f"EM under {name.upper()}", *after_em(data, name, arguments.device)] for name in ("root", "cfg"))
    print_table(["dev BLEU of CFG weights, by iterations", *map(str, ITERATIONS)], rows)


if __name__ == "__main__":
    main()
