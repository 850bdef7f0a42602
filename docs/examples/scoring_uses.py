"""Train a small network that scores uses from their source context, and make a model of what it has learned.

    python docs/examples/scoring_uses.py FOLDER

The folder has train.trees, train.target and train.align, and the trees and targets of dev and test, named likewise.

Each pattern has a few distributions over its templates, and the words around a node decide how to mix them. So the
scores are log-probabilities wherever a pattern matches, and the network cannot gain just by raising them all.
"""

import sys
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn
from torch.utils.data import DataLoader

import tts_torch
from tts_torch import EMTrainer, PairBatch, Templates

SMOOTHING = 0.1  # added to every count


class UseScorer(nn.Module):
    def __init__(self, templates: Templates, counts: Tensor, mixtures: int = 4, width: int = 32) -> None:
        super().__init__()
        self.templates, self.ids = templates, templates.ids()
        self.log_counts = (nn.functional.pad(counts.float(), (0, len(templates) - len(counts))) + SMOOTHING).log()
        self.sharpness = nn.Parameter(torch.ones(mixtures, 1))
        self.preferences = nn.EmbeddingBag(len(self.ids.target_vocabulary), mixtures, mode="sum")
        self.words = nn.Embedding(len(self.ids.source_vocabulary), width, padding_idx=0)
        self.gate = nn.Sequential(nn.Linear(5 * width, width), nn.Tanh(), nn.Linear(width, mixtures))
        for embedding in (self.preferences, self.words):
            embedding.weight.data *= 0.1

    def forward(self, batch: PairBatch) -> Tensor:
        """Score each use: [uses]."""
        uses, words = batch.uses, self.words(nn.functional.pad(batch.source, (1, 1)))  # [pairs, longest + 2, width]
        # The many uses at one node have one context: its first and last words, those outside, and the sentence.
        side = words.shape[1]
        nodes, node = ((uses.pair * side + uses.start) * side + uses.end).unique(return_inverse=True)
        pair, start, end = torch.unravel_index(nodes, (len(batch), side, side))
        context = [words[pair, at] for at in (start, start + 1, end, end + 1)] + [words.sum(1)[pair]]
        shares = self.gate(torch.cat(context, 1)).log_softmax(1)  # [nodes, mixtures]
        preferences = self.preferences(self.ids.target, self.ids.target_offsets).T  # [mixtures, templates]
        logits = self.sharpness * self.log_counts + preferences
        log_weights = torch.stack([self.templates.log_softmax(row, "tree")[uses.template] for row in logits], 1)
        return (shares[node] + log_weights).logsumexp(1)


def prepare(trees: list[str], target: list[str], align: list[str]) -> tuple[Templates, Tensor, list[list[str]]]:
    """Count templates in four pairs of five. The network trains on the rest, which are as new as held-out pairs."""
    counted = [[line for at, line in enumerate(lines) if at % 5] for lines in (trees, target, align)]
    rest = [trees[::5], target[::5]]
    templates = Templates.extract(*counted, extras=False).with_extras(*rest)
    (step,) = EMTrainer(templates, templates.compile(*counted[:2]), iterations=1, device="cpu")
    return templates, step.counts, rest


def batches(pairs: Any, **options: Any) -> DataLoader[PairBatch]:
    """Load compiled pairs, which serve as a data set, in batches."""
    return DataLoader(pairs, collate_fn=PairBatch.collate, **options)


def fit(network: UseScorer, pairs: PairBatch, epochs: int = 2) -> None:
    optimizer = torch.optim.Adam(network.parameters(), lr=0.02)
    for _ in range(epochs):
        for batch in batches(pairs, batch_size=100, shuffle=True):
            log_likelihood = batch.log_likelihood(scores=network(batch))
            optimizer.zero_grad()
            (-log_likelihood[log_likelihood.isfinite()].sum()).backward()
            optimizer.step()


@torch.no_grad()
def mean_log_likelihood(network: UseScorer, pairs: PairBatch) -> float:
    log_likelihood = pairs.log_likelihood(scores=network(pairs))
    return log_likelihood[log_likelihood.isfinite()].mean().item()


@torch.no_grad()
def expected_weights(network: UseScorer, pairs: PairBatch, templates: Templates) -> Tensor:
    """Give each of the first `templates` the one weight that a model takes: its share of its root label's uses."""
    counts, allowed = torch.zeros(2, len(network.templates))
    allowed[len(templates) :] = -torch.inf  # What came from held-out pairs stays out of the model.
    for batch in batches(pairs, batch_size=2000):
        posterior = network.templates.posterior(batch, allowed, scores=network(batch))
        counts.index_add_(0, batch.uses.template, posterior.marginals)
    return templates.log_softmax(counts[: len(templates)].log(), "root").exp()


def main(folder: Path) -> None:
    torch.manual_seed(0)
    trees, target, align, test_trees, test_target = (
        (folder / name).read_text("utf-8").splitlines()
        for name in ("train.trees", "train.target", "train.align", "test.trees", "test.target")
    )
    templates, counts, rest = prepare(trees, target, align)
    covering = templates.with_extras(test_trees, test_target)  # Few held-out pairs have a derivation otherwise.
    network, held_out = UseScorer(covering, counts), covering.compile(test_trees, test_target)
    print(f"held-out log-likelihood before: {mean_log_likelihood(network, held_out):.3f}")
    fit(network, covering.compile(*rest))
    print(f"held-out log-likelihood after: {mean_log_likelihood(network, held_out):.3f}")

    weights = expected_weights(network, covering.compile(trees, target), templates)
    development: dict[str, Any] = {"dev_trees": folder / "dev.trees", "dev_target": folder / "dev.target"}
    model = tts_torch.train(trees, target, align, recipe="ghkm", templates=templates, weights=weights, **development)
    print(f"BLEU: {tts_torch.score(model.translate(test_trees), test_target, tokenize='none').score:.2f}")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
