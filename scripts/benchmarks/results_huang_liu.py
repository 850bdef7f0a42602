"""Table 1 of Huang et al. (2006), and Tables 2 and 4 of Liu et al. (2006), on tatoeba-enzh."""

import math
from collections.abc import Iterator
from typing import Any

from measuring import Data, argument_parser, corpus_folder, print_machine, print_table
from tts_torch.tuning.evaluation.scores import make_metric
from tts_torch.tuning.evaluation.significance import paired_bootstrap, sign_test

LYNX: dict[str, dict[str, Any]] = {
    "h1": {"features": "direct", "lm_order": 0},
    "h1 + h6 + h7": {"features": "direct,words"},
    "all seven features (tat)": {},
    "tat + bp": {"phrases": 7},
}


def huang(data: Data, device: str) -> Iterator[list[object]]:
    """The weights are tuned on the 5,000-best lists."""
    model, direct = data.tuned(recipe="huang-2006", device=device), None
    weights = f"β = {model.weights['lm'] / math.log(10):.2f}, λ = {model.weights['words']:.2f}"
    for k in (1, 5000, 50_000):
        development, test = (data.translate(model, split, rescore=k) for split in ("dev", "test"))
        direct = direct or test
        p = sign_test(make_metric("bleu", [], tokenize="char"), direct, test, data.references("test")).p
        scores = [
            data.interval(development, "dev", "char"),
            *(data.interval(test, "test", "char", order) for order in (4, 8)),
        ]
        name = f"k = {k:,} ({weights})" if k > 1 else "direct model"
        yield [name, *scores, data.interval(test, "test"), f"{p:.1g}" if k > 1 else ""]


def liu(data: Data, device: str) -> Iterator[list[object]]:
    above = None
    for name, options in LYNX.items():
        model = data.tuned(recipe="liu-2006", device=device, **options)
        test = data.translate(model, "test")
        p = (
            f"{paired_bootstrap(make_metric('bleu', [], tokenize='none'), above, test, data.references('test')):.3f}"
            if above
            else ""
        )
        yield [name, f"{len(model._system.templates):,}", data.interval(test, "test"), p]
        above = test


def main() -> None:
    arguments = argument_parser(__doc__).parse_args()
    print_machine()
    data = Data(corpus_folder(arguments.shared, "tatoeba-enzh"))
    header = [
        "system",
        "dev, character BLEU-4",
        "test, character BLEU-4",
        "test, character BLEU-8",
        "test, word BLEU",
        "sign test against direct, p",
    ]
    print_table(header, huang(data, arguments.device))
    print_table(
        ["features", "templates", "test BLEU", "bootstrap against the row above, p"], liu(data, arguments.device)
    )


if __name__ == "__main__":
    main()
