"""Training one network, an epoch at a time, with an average of its recent weights and early stopping."""

import math
import time
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.optim.swa_utils import AveragedModel, get_ema_multi_avg_fn

from tts_kernels.jit import Array
from tts_kernels.ragged import Ragged
from tts_torch.neural.network import Network, Padded
from tts_torch.neural.prefixes import log_probabilities
from tts_torch.progress import progress

_BATCH_SUBWORDS = 800  # of targets
_LEARNING_RATE, _WEIGHT_DECAY, _WARM_UP = 4e-3, 0.05, 100
_SMOOTHING = 0.1
_RIVALS = 400  # subwords from outside a batch, that stand in for all the rest in its softmax
_AVERAGE_EVERY, _AVERAGE_DECAY = 10, 0.9
_PATIENCE = 4  # epochs with no gain on the held-out pairs


class Pairs(NamedTuple):
    sources: Ragged
    targets: Ragged

    def take(self, rows: Array) -> "Pairs":
        return Pairs(self.sources.take(rows), self.targets.take(rows))


def _batches(pairs: Pairs, random: np.random.Generator) -> list[Array]:
    """Rows of like length, in a random order."""
    rows, lengths = pairs.targets.rows, pairs.targets.lengths + 1
    order = np.lexsort((pairs.sources.lengths + 3 * random.random(rows), lengths + random.integers(2, size=rows)))
    batches = np.split(order, np.flatnonzero(np.diff(np.cumsum(lengths[order]) // _BATCH_SUBWORDS)) + 1)
    return [batches[index] for index in random.permutation(len(batches))]


def _loss(network: Network, pairs: Pairs, random: np.random.Generator) -> Tensor:
    """Smoothed cross-entropy under a sampled softmax (Jean et al., 2015). The full one took half of the time."""
    device, size = network.output_bias.device, len(network.output_bias)
    source, target = Padded.of(pairs.sources, device), Padded.of(pairs.targets, "cpu")
    present, wanted = np.unique(target.subwords[target.is_real].numpy(), return_inverse=True)
    rivals = random.permutation(np.delete(np.arange(size), present))[:_RIVALS]
    stands_for = np.append(np.ones(len(present)), np.full(len(rivals), (size - len(present)) / max(len(rivals), 1)))
    shares = torch.tensor(stands_for, dtype=torch.float32, device=device)
    states = network.decode(network.encode(source), target.previous().to(device))[target.is_real.to(device)]
    logits = network.logits(states, torch.as_tensor(np.append(present, rivals), device=device))
    table = (logits + shares.log()).log_softmax(dim=1)
    surprise = torch.nn.functional.nll_loss(table, torch.as_tensor(wanted, device=device))
    return (1 - _SMOOTHING) * surprise - _SMOOTHING * table.mean(dim=0) @ shares / size


def weights_of(network: torch.nn.Module) -> dict[str, Array]:
    return {name: tensor.detach().cpu().numpy().copy() for name, tensor in network.state_dict().items()}


def _tensors(arrays: Mapping[str, Any], prefix: str) -> dict[str, Tensor]:
    return {name.removeprefix(prefix): torch.tensor(array) for name, array in arrays.items() if name.startswith(prefix)}


class Learner:
    """The learning rate falls to nothing by the last epoch, or by the end of the time if that comes first."""

    def __init__(self, network: Network, epochs: int, seconds: float, seed: int) -> None:
        self._network, self._epochs, self._seconds, self._seed = network, epochs, seconds, seed
        self._average = AveragedModel(network, multi_avg_fn=get_ema_multi_avg_fn(_AVERAGE_DECAY)).eval()
        self._optimizer = torch.optim.AdamW(
            network.parameters(), betas=(0.9, 0.98), weight_decay=_WEIGHT_DECAY, fused=True
        )
        self.best = weights_of(network)
        self.losses: list[float] = []  # on the held-out pairs after each epoch, in nats a subword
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
        _loss(self._network, pairs, random).backward()
        torch.nn.utils.clip_grad_norm_(self._network.parameters(), 1.0)
        self._optimizer.step()
        if self._steps % _AVERAGE_EVERY == 0 or self._steps < _WARM_UP:
            self._average.update_parameters(self._network)

    def run_epoch(self, pairs: Pairs, held_out: Pairs) -> None:
        """It seeds torch afresh, so a run that resumes from `checkpoint` goes on as it would have."""
        epoch, start = len(self.losses), time.monotonic() - self._spent
        random = np.random.default_rng([self._seed, epoch])
        torch.manual_seed(int(random.integers(1 << 62)))
        batches = _batches(pairs, random)
        for number, rows in enumerate(progress(batches, f"epoch {epoch + 1}", unit="batches")):
            done = max((epoch + number / len(batches)) / self._epochs, self._spent / self._seconds)
            self._step(pairs.take(rows), done, random)
            self._spent = time.monotonic() - start
            if self.is_out_of_time:
                break
        average, each = self._average.module, np.arange(held_out.targets.rows + 1)
        assert isinstance(average, Network)
        loss = -log_probabilities(average, *held_out, each).sum() / (held_out.targets.lengths + 1).sum()
        if loss < min(self.losses, default=math.inf):
            self.best = weights_of(average)
        self.losses.append(float(loss))

    def checkpoint(self) -> dict[str, Any]:
        parts = {"network": weights_of(self._network), "average": weights_of(self._average), "best": self.best}
        for index, state in self._optimizer.state_dict()["state"].items():
            parts[f"optimizer{index}"] = {name: tensor.cpu().numpy().copy() for name, tensor in state.items()}
        arrays = {f"{part}/{name}": array for part, own in parts.items() for name, array in own.items()}
        return arrays | {"losses": list(self.losses), "steps": self._steps, "spent": self._spent}

    def resume(self, checkpoint: Mapping[str, Any]) -> None:
        self._network.load_state_dict(_tensors(checkpoint, "network/"))
        self._average.load_state_dict(_tensors(checkpoint, "average/"))
        self.best = {name: tensor.numpy() for name, tensor in _tensors(checkpoint, "best/").items()}
        groups = self._optimizer.state_dict()["param_groups"]
        state = {index: _tensors(checkpoint, f"optimizer{index}/") for index in groups[0]["params"]}
        self._optimizer.load_state_dict({"state": state, "param_groups": groups})
        self.losses, self._steps, self._spent = checkpoint["losses"], checkpoint["steps"], checkpoint["spent"]
