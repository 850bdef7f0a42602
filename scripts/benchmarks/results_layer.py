"""What a training script's weights give.

network  docs/examples/scoring_uses.py beside global weights: held-out likelihood, and BLEU
trainer  `EMTrainer`'s weights, given to `train`, beside the recipe liu-gildea-2008
"""

import runpy
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from measuring import CORPORA, Data, argument_parser, corpus_folder, lines_of, print_machine, print_table
from tts_torch import EMTrainer, PairBatch, Templates

EXAMPLE = runpy.run_path(str(Path(__file__).resolve().parents[2] / "docs/examples/scoring_uses.py"))
SMOOTHINGS = (0.01, 0.03, 0.1, 0.3)
SPLITS = ("dev", "test")


def derived(log_likelihoods: Tensor) -> Tensor:
    return log_likelihoods[log_likelihoods.isfinite()]


def bleu_cells(data: Data, **options: Any) -> list[str]:
    model = data.tuned(**options)
    dev, test = (data.translate(model, split) for split in SPLITS)
    return [f"{data.bleu(dev, 'dev'):.2f}", data.interval(test, "test")]


def best_of_em(trainer: EMTrainer, covering: Templates, dev: PairBatch) -> tuple[Tensor, Tensor]:
    """EM's weights, and its smoothed counts as log-weights within patterns, at the iteration that dev likes best."""

    def smoothed(counts: Tensor, added: float) -> Tensor:
        padded = torch.nn.functional.pad(counts, (0, len(covering) - len(counts)))
        return covering.log_softmax((padded + added).log(), "tree")

    choices = ((step.weights, smoothed(step.counts, added)) for step in trainer for added in SMOOTHINGS)
    return max(choices, key=lambda choice: derived(dev.log_likelihood(choice[1])).sum().item())


def network_rows(data: Data) -> Iterator[list[object]]:
    corpus = list(map(lines_of, data.training()))
    dev, test = ([lines_of(data.folder / f"{split}.{side}") for side in ("trees", "target")] for split in SPLITS)
    templates, counts, rest = EXAMPLE["prepare"](*corpus)
    covering = templates.with_extras(*dev).with_extras(*test)
    held_out, rest = [covering.compile(*split) for split in (dev, test)], covering.compile(*rest)
    trainer = EMTrainer(templates, templates.compile(*corpus[:2]), device="cpu")
    em_weights, em_logs = best_of_em(trainer, covering, held_out[0])
    of_em = [split.log_likelihood(em_logs) for split in held_out]

    def row(name: str, each: list[Tensor], weights: Tensor | None) -> list[object]:
        """The gain is over EM on the same test pairs, with a 95% interval."""
        gains = derived(each[1]) - derived(of_em[1])
        gain = f"{gains.mean():+.2f} ± {1.96 * gains.std() / len(gains) ** 0.5:.2f}" if gains.any() else ""
        bleu = ["", ""] if weights is None else bleu_cells(data, recipe="ghkm", templates=templates, weights=weights)
        return [name, *(f"{derived(one).mean():.2f}" for one in each), gain, *bleu]

    def trained(mixtures: int) -> tuple[Any, list[Tensor]]:
        torch.manual_seed(0)
        network = EXAMPLE["UseScorer"](covering, counts, mixtures)
        EXAMPLE["fit"](network, rest)
        with torch.no_grad():
            return network, [split.log_likelihood(scores=network(split)) for split in held_out]

    sizes = " and ".join(f"{len(derived(one))} of {len(one)}" for one in of_em)
    yield row(f"global: EM, smoothed ({len(covering):,} templates; {sizes} pairs derived)", of_em, em_weights)
    yield row("global: the network with one mixture, so no context", trained(1)[1], None)
    network, each = trained(4)
    yield row("the network", each, EXAMPLE["expected_weights"](network, covering.compile(*corpus[:2]), templates))


def trainer_rows(data: Data) -> Iterator[list[object]]:
    options: dict[str, Any] = {"recipe": "liu-gildea-2008", "em_threshold": 0}
    yield ["the recipe's own EM", *bleu_cells(data, **options)]
    templates = Templates.extract(*data.training(), em_prior="lexical")
    *_, last = EMTrainer(templates, templates.compile(*data.training()[:2]), device="cpu")
    yield ["`EMTrainer`", *bleu_cells(data, templates=templates, weights=last.weights, **options)]


def main() -> None:
    parser = argument_parser(__doc__)
    parser.add_argument("part", choices=("network", "trainer"))
    parser.add_argument("--corpus", choices=CORPORA, default=CORPORA[0])
    arguments = parser.parse_args()
    print_machine()
    data = Data(corpus_folder(arguments.shared, arguments.corpus), "train.many-to-one.align.gz")
    if arguments.part == "trainer":
        print_table(["weights", "dev BLEU", "test BLEU"], trainer_rows(data))
    else:
        header = ["weights", "dev log-likelihood", "test log-likelihood", "gain on test", "dev BLEU", "test BLEU"]
        print_table(header, network_rows(data))


if __name__ == "__main__":
    main()
