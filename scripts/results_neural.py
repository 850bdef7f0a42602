"""The recipe `neural`: its BLEU, its cost, its left-to-right network alone, and how far batches and threads move it."""

import time
from pathlib import Path
from typing import Any

import torch

import tts_torch
from measuring import CORPORA, Data, argument_parser, print_machine, print_table
from tts_torch.formats.trees import read_trees
from tts_torch.neural.network import Encoded, Network, Padded
from tts_torch.neural.subwords import BOUNDARY

_BEAM = 4
_STEADINESS_SAMPLE = 100  # test sentences


@torch.no_grad()
def beam_search(network: Network, source: Padded) -> list[int]:
    """The best translation by its mean log probability, as subwords."""
    encoded, prefixes, scores = network.encode(source), torch.tensor([[BOUNDARY]]), torch.zeros(1)
    finished: list[tuple[float, list[int]]] = []
    while len(finished) < _BEAM and prefixes.shape[1] < 2 * source.subwords.shape[1] + 10:
        copies = Encoded(*(part.expand(len(prefixes), *part.shape[1:]) for part in encoded))
        table = network.logits(network.decode(copies, prefixes)[:, -1]).log_softmax(dim=1)
        scores, places = (scores[:, None] + table).flatten().topk(_BEAM - len(finished))
        prefixes = torch.cat([prefixes[places // table.shape[1]], places[:, None] % table.shape[1]], dim=1)
        ends = prefixes[:, -1] == BOUNDARY
        finished += [
            (score / len(row), row[:-1]) for score, row in zip(scores[ends].tolist(), prefixes[ends, 1:].tolist())
        ]
        prefixes, scores = prefixes[~ends], scores[~ends]
    return max(finished)[1] if finished else prefixes[0, 1:].tolist()


def alone(model: tts_torch.Model, data: Data) -> list[str]:
    scorer = model._system.neural
    assert scorer is not None
    network, (sources, targets) = scorer.network("neural", "cpu"), scorer.subwords
    sentences = (" ".join(tree.words) if tree else "" for tree in read_trees(data.folder / "test.trees"))
    return [targets.joined(beam_search(network, Padded.of(sources.cut([one]), "cpu"))) for one in sentences]


def steadiness(model: tts_torch.Model, data: Data) -> list[list[object]]:
    """Beside one batch on one thread."""
    trees, runs = (data.folder / "test.trees").read_text("utf-8").splitlines()[:_STEADINESS_SAMPLE], {}
    for threads, batch_size in ((1, len(trees)), (1, 1), (2, 7)):
        torch.set_num_threads(threads)
        runs[threads, batch_size] = model.translate(trees, threads=threads, batch_size=batch_size)
    first = runs.pop((1, len(trees)))
    return [
        [*key, *(sum(getattr(a, part) != getattr(b, part) for a, b in zip(first, run)) for part in ("text", "score"))]
        for key, run in runs.items()
    ]


def main() -> None:
    parser = argument_parser(__doc__)
    parser.add_argument("--corpora", nargs="+", default=CORPORA)
    parser.add_argument("--epochs", type=int, help="in the place of the recipe's, with no limit on the time")
    parser.add_argument("--models", type=Path, help="a folder that keeps the models")
    arguments = parser.parse_args()
    options: dict[str, Any] = {"neural_epochs": arguments.epochs, "neural_minutes": 1e6} if arguments.epochs else {}
    print_machine()
    for name in arguments.corpora:
        data, start = Data(arguments.shared / "data" / name), time.process_time()
        out = arguments.models and arguments.models / name
        model = data.tuned(recipe="neural", device=arguments.device, out=out, force=True, **options)
        trained = time.process_time()
        test = data.translate(model, "test")
        cost = f"{(trained - start) / 60:.1f}", f"{len(test) / (time.process_time() - trained):.1f}"
        scores = (f"{data.bleu(found, 'test'):.2f}" for found in (test, alone(model, data)))
        header = ["corpus", "test BLEU", "its network alone", "CPU minutes to train", "sentences a CPU second"]
        print_table(header, [[name, *scores, *cost]])
        print_table(["threads", "batch size", "texts that differ", "scores that differ"], steadiness(model, data))


if __name__ == "__main__":
    main()
