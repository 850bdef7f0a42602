"""Training the networks, an epoch at a time, with an average of their recent weights and early stopping.

A CPU compiles a kernel for each shape of tensor that it meets, so the batches and the loss keep to few shapes.
"""

import copy
import math
import time
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from tts_kernels.jit import Array
from tts_kernels.ragged import Ragged
from tts_torch.formats.folders.records import part_of
from tts_torch.runtime.progress import progress
from tts_torch.system.scorers.neural.network import Encoded, Network, Networks, Padded
from tts_torch.system.scorers.neural.prefixes import log_probabilities
from tts_torch.system.scorers.neural.subwords import DIRECTIONS, oriented

_BATCH_SUBWORDS = 800  # of targets
_SMOOTHING = 0.1
_RIVALS = 256  # the fewest subwords from outside a batch, that stand in for all the rest in its softmax
_LEARNING_RATE, _WEIGHT_DECAY, _WARM_UP = 4e-3, 0.05, 100
_AVERAGE_EVERY, _AVERAGE_SHARE = 10, 0.1  # steps, and how much of the average the latest weights then replace
_PATIENCE = 4  # epochs with no gain on the held-out pairs


class Pairs(NamedTuple):
    sources: Ragged
    targets: Ragged

    def take(self, rows: Array) -> "Pairs":
        return Pairs(self.sources.take(rows), self.targets.take(rows))

    def turned(self, name: str) -> "Pairs":
        """What one network reads and writes."""
        return Pairs(*oriented(DIRECTIONS[name], self.sources, self.targets, np.arange(self.sources.rows + 1))[:2])


def batches_of(pairs: Pairs, random: np.random.Generator) -> list[Array]:
    """Group the rows into batches of like length, in a random order."""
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
    """Compute smoothed cross-entropy under a sampled softmax (Jean et al., 2015). A full one takes half the time."""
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
    """Whether bfloat16 pays here. Elsewhere it is emulated, or gains little for networks this small."""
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


def held_out_loss(networks: Networks, pairs: Pairs) -> float:
    """Measure the networks' mean loss, in nats a subword."""
    losses = []
    for name, network in networks.by_name.items():
        sources, targets = pairs.turned(name)
        total = log_probabilities(network, sources, targets, np.arange(targets.rows + 1)).sum()
        losses.append(-total / (targets.lengths + 1).sum())
    return float(np.mean(losses))


class Learner:
    """Trains the networks. The learning rate falls to nothing by the last epoch, or by the end of the time."""

    def __init__(self, networks: Networks, epochs: int, seconds: float, seed: int) -> None:
        self._networks, self._epochs, self._seconds, self._seed = networks, epochs, seconds, seed
        self._average = copy.deepcopy(networks).eval()
        self._optimizer = torch.optim.AdamW(
            networks.parameters(), betas=(0.9, 0.98), weight_decay=_WEIGHT_DECAY, fused=True
        )
        self.best = networks.weights()
        self.losses: list[float] = []  # on the held-out pairs after each epoch
        self._steps, self._spent = 0, 0.0

    @property
    def is_out_of_time(self) -> bool:
        return self._spent >= self._seconds

    @property
    def is_finished(self) -> bool:
        stalled = len(self.losses) - 1 - int(np.argmin(self.losses)) if self.losses else 0
        return len(self.losses) >= self._epochs or self.is_out_of_time or stalled >= _PATIENCE

    def _step(self, pairs: Pairs, done: float, random: np.random.Generator) -> None:
        self._steps += 1
        for group in self._optimizer.param_groups:
            group["lr"] = _LEARNING_RATE * min(self._steps / _WARM_UP, 1, 2 * (1 - done))
        self._optimizer.zero_grad()
        joint_loss(self._networks, pairs, random).backward()
        torch.nn.utils.clip_grad_norm_(self._networks.parameters(), 1.0)
        self._optimizer.step()
        if self._steps % _AVERAGE_EVERY == 0 or self._steps < _WARM_UP:
            for average, latest in zip(self._average.parameters(), self._networks.parameters()):
                average.detach().lerp_(latest.detach(), max(_AVERAGE_SHARE, 1 / self._steps))

    def run_epoch(self, pairs: Pairs, held_out: Pairs) -> None:
        """Train for an epoch. It seeds torch afresh, so a run that resumes from `checkpoint` goes on unchanged."""
        epoch, start = len(self.losses), time.monotonic() - self._spent
        random = np.random.default_rng([self._seed, epoch])
        torch.manual_seed(int(random.integers(1 << 62)))
        batches = batches_of(pairs, random)
        for number, rows in enumerate(progress(batches, f"epoch {epoch + 1}", unit="batches")):
            done = max((epoch + number / len(batches)) / self._epochs, self._spent / self._seconds)
            self._step(pairs.take(rows), done, random)
            self._spent = time.monotonic() - start
            if self.is_out_of_time:
                break
        loss = held_out_loss(self._average, held_out)
        if loss < min(self.losses, default=math.inf):
            self.best = self._average.weights()
        self.losses.append(loss)

    def checkpoint(self) -> dict[str, Any]:
        parts = {"latest": self._networks.weights(), "average": self._average.weights(), "best": self.best}
        for index, state in self._optimizer.state_dict()["state"].items():
            parts[f"optimizer{index}"] = {name: tensor.cpu().numpy().copy() for name, tensor in state.items()}
        arrays = {f"{part}/{name}": array for part, weights in parts.items() for name, array in weights.items()}
        return arrays | {"losses": list(self.losses), "steps": self._steps, "spent": self._spent}

    def resume(self, checkpoint: Mapping[str, Any]) -> None:
        self._networks.load(part_of(checkpoint, "latest", "/"))
        self._average.load(part_of(checkpoint, "average", "/"))
        self.best = part_of(checkpoint, "best", "/")
        groups = self._optimizer.state_dict()["param_groups"]
        state = {
            index: {name: torch.tensor(array) for name, array in part_of(checkpoint, f"optimizer{index}", "/").items()}
            for index in groups[0]["params"]
        }
        self._optimizer.load_state_dict({"state": state, "param_groups": groups})
        self.losses, self._steps, self._spent = checkpoint["losses"], checkpoint["steps"], checkpoint["spent"]
