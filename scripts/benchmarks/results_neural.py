"""The recipe `neural`: its BLEU, its cost, its left-to-right network alone, and how far batches and threads move it."""

import logging
from pathlib import Path

import torch

import tts_torch
from measuring import CORPORA, Data, argument_parser, corpus_folder, print_machine, print_table, timed
from tts_torch.formats.trees import read_trees
from tts_torch.system.scorers.neural.network import Encoded, Network, Padded
from tts_torch.system.scorers.neural.subwords import BOUNDARY

_BEAM = 4
_STEADINESS_SAMPLE = 100  # test sentences


@torch.no_grad()
def beam_search(network: Network, source: Padded) -> list[int]:
    """The best translation by its mean log probability, as subwords."""
    encoded, prefixes, scores = network.encoder(source), torch.tensor([[BOUNDARY]]), torch.zeros(1)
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
    network, (sources, targets) = scorer.networks("cpu").by_name["neural"], scorer.subwords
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


def cost_and_scores(data: Data, device: str, out: Path) -> list[str]:
    """On one thread, so that the minutes hold for any number of cores."""
    torch.set_num_threads(1)
    model, training = timed(lambda: data.tuned(recipe="neural", device=device, threads=1, out=out, force=True))
    test, decoding = timed(lambda: data.translate(model, "test", threads=1))
    return [
        data.folder.name,
        f"{data.bleu(data.translate(model, 'dev', threads=1), 'dev'):.2f}",
        f"**{data.bleu(test, 'test'):.2f}**",
        f"{training / 60:.0f}",
        f"{len(test) / decoding:.1f}",
    ]


def main() -> None:
    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(message)s")  # A corpus takes up to an hour.
    parser = argument_parser(__doc__)
    parser.add_argument("table", choices=("headline", "alone", "steadiness"))
    parser.add_argument("--models", type=Path, required=True, help="where headline keeps its models for the others")
    parser.add_argument("--corpora", nargs="+", default=CORPORA)
    arguments = parser.parse_args()
    print_machine()
    corpora = {arguments.models / name: Data(corpus_folder(arguments.shared, name)) for name in arguments.corpora}
    if arguments.table == "headline":
        header = ["corpus", "dev BLEU", "test BLEU", "minutes to train", "sentences/s"]
        print_table(header, (cost_and_scores(data, arguments.device, out) for out, data in corpora.items()))
        return
    for folder, data in corpora.items():
        model = tts_torch.load(folder, arguments.device)
        if arguments.table == "alone":
            print_table(["corpus", "test BLEU"], [[folder.name, f"{data.bleu(alone(model, data), 'test'):.2f}"]])
        else:
            print_table(["threads", "batch size", "texts that differ", "scores that differ"], steadiness(model, data))


if __name__ == "__main__":
    main()
