"""The batches that the networks learn from, and their loss on one.

A CPU compiles a kernel for each shape of tensor that it meets, so both keep to few shapes.
"""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from tts_kernels.jit import Array
from tts_kernels.ragged import Ragged
from tts_torch.system.scorers.neural.directions import DIRECTIONS, oriented
from tts_torch.system.scorers.neural.network import Encoded, Network, Networks, Padded

_BATCH_SUBWORDS = 800  # of targets
_SMOOTHING = 0.1
_RIVALS = 256  # the fewest subwords from outside a batch, that stand in for all the rest in its softmax


class Pairs(NamedTuple):
    sources: Ragged
    targets: Ragged

    def take(self, rows: Array) -> "Pairs":
        return Pairs(self.sources.take(rows), self.targets.take(rows))

    def turned(self, name: str) -> "Pairs":
        """What one network reads and writes."""
        return Pairs(*oriented(DIRECTIONS[name], self.sources, self.targets, np.arange(self.sources.rows + 1))[:2])


def batches_of(pairs: Pairs, random: np.random.Generator) -> list[Array]:
    """Rows of like length, in a random order."""
    lengths = pairs.targets.lengths + 1
    order = np.lexsort((pairs.sources.lengths + 2 * random.random(len(lengths)), lengths))
    batches, start = [], 0
    while start < len(order):
        rows = order[start : start + _BATCH_SUBWORDS]
        padded_sizes = lengths[rows] * np.arange(1, len(rows) + 1)
        batches.append(rows[: max(np.searchsorted(padded_sizes, _BATCH_SUBWORDS, "right"), 1)])
        start += len(batches[-1])
    return [batches[index] for index in random.permutation(len(batches))]


def network_loss(network: Network, source: Encoded, targets: Ragged, random: np.random.Generator) -> Tensor:
    """Smoothed cross-entropy under a sampled softmax (Jean et al., 2015). The full one takes half of the time."""
    device, size, target = network.output_bias.device, len(network.output_bias), Padded.of(targets, "cpu")
    present, wanted = np.unique(target.subwords.flatten().numpy(), return_inverse=True)
    rivals = random.permutation(np.delete(np.arange(size), present))[: _RIVALS + -len(present) % _RIVALS]
    stands_for = np.append(np.ones(len(present)), np.full(len(rivals), (size - len(present)) / max(len(rivals), 1)))
    shares = torch.tensor(stands_for, dtype=torch.float32, device=device)
    states = network.decode(source, target.previous().to(device)).flatten(0, 1)
    logits = network.logits(states, torch.as_tensor(np.append(present, rivals), device=device))
    with torch.autocast(device.type, enabled=False):
        table = (logits + shares.log()).log_softmax(dim=1)
        surprise = torch.nn.functional.nll_loss(table, torch.as_tensor(wanted, device=device), reduction="none")
        each = (1 - _SMOOTHING) * surprise - _SMOOTHING * (table @ shares) / size
        return each @ target.is_real.flatten().to(each) / int(target.is_real.sum())


def _has_fast_bfloat16(device: torch.device) -> bool:
    """Elsewhere it is emulated, or gains little for networks this small."""
    return device.type == "cpu" and getattr(torch.cpu, "_is_avx512_bf16_supported", bool)()


def joint_loss(networks: Networks, pairs: Pairs, random: np.random.Generator) -> Tensor:
    """The sum of the networks' losses. Each side is encoded once."""
    device = networks.source.embedding.weight.device
    with torch.autocast(device.type, torch.bfloat16, enabled=_has_fast_bfloat16(device)):
        sides = zip((networks.source, networks.target), pairs)
        encoded = {encoder: encoder(Padded.of(rows, device)) for encoder, rows in sides}
        losses = [
            network_loss(network, encoded[network.encoder], pairs.turned(name).targets, random)
            for name, network in networks.by_name.items()
        ]
    return torch.stack(losses).sum()
