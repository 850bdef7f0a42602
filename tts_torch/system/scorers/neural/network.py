"""LSTM encoders and decoders with attention (Luong, Pham and Manning, 2015).

On a small corpus and a CPU they learn in minutes what takes a Transformer hours, and a prefix's whole past is one
state, so candidates can share it. Shapes: B sentences, S source subwords, T target subwords, and D the width.
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from tts_kernels.jit import Array
from tts_kernels.ragged import Ragged
from tts_torch.system.scorers.neural.subwords import BOUNDARY, DIRECTIONS

WIDTH = 192
_HEADS = 4
_DROPOUT = 0.25
_SUBWORD_DROPOUT = 0.1

Recurrence = Callable[[nn.LSTM, Tensor], Tensor]  # runs an LSTM over float32 [B, T, D]


class Padded(NamedTuple):
    subwords: Tensor  # int64 [B, T], each row followed by at least one BOUNDARY
    is_real: Tensor  # bool [B, T], up to and including the first of those

    @staticmethod
    def of(rows: Ragged, device: torch.device | str) -> "Padded":
        places, lengths = np.arange(rows.lengths.max() + 1), rows.lengths[:, None]
        subwords = np.full((rows.rows, len(places)), BOUNDARY)
        subwords[places < lengths] = rows.values
        return Padded(torch.from_numpy(subwords).to(device), torch.from_numpy(places <= lengths).to(device))

    def previous(self) -> Tensor:
        """The subword before each, which for the first is the boundary: int64 [B, T]."""
        return self.subwords.roll(1, dims=1)


class Encoded(NamedTuple):
    states: Tensor  # float32 [B, S, D]
    is_real: Tensor  # bool [B, S]


def along_rows(lstm: nn.LSTM, inputs: Tensor) -> Tensor:
    return lstm(inputs)[0]


def _mirrored(values: Tensor, is_real: Tensor) -> Tensor:
    """Reverse each row's real part, so that padding never comes before it: [B, S, D]."""
    places = torch.arange(is_real.shape[1], device=values.device)
    origins = torch.where(is_real, is_real.sum(dim=1, keepdim=True) - 1 - places, places)
    return values.gather(1, origins[..., None].expand_as(values))


def _attended(queries: Tensor, keys: Tensor, source: Encoded) -> Tensor:
    """Attend to the source. `scaled_dot_product_attention` takes eight times as long to train in a CPU's bfloat16."""
    queries, keys, values = (one.unflatten(2, (_HEADS, -1)).transpose(1, 2) for one in (queries, keys, source.states))
    scores = queries @ keys.transpose(2, 3) * queries.shape[3] ** -0.5
    shares = scores.masked_fill(~source.is_real[:, None, None], -torch.inf).softmax(dim=3)
    return (shares @ values).transpose(1, 2).flatten(2)


def _dropped(values: Tensor, is_training: bool) -> Tensor:
    """Apply dropout with one mask for a whole sentence (Gal and Ghahramani, 2016), which spares random numbers."""
    return functional.dropout1d(values.transpose(1, 2), _DROPOUT, is_training).transpose(1, 2)


class Embedding(nn.Embedding):
    """One language's subwords, for the encoder that reads them and the decoders that write them."""

    def reset_parameters(self) -> None:
        nn.init.normal_(self.weight, std=0.5 * self.embedding_dim**-0.5)

    def forward(self, subwords: Tensor) -> Tensor:
        vectors = super().forward(subwords) * self.embedding_dim**0.5
        return _dropped(functional.dropout1d(vectors, _SUBWORD_DROPOUT, self.training), self.training)


class Encoder(nn.Module):
    def __init__(self, embedding: Embedding) -> None:
        super().__init__()
        self.embedding, width = embedding, embedding.embedding_dim
        self.rightwards, self.leftwards = (nn.LSTM(width, width // 2, batch_first=True) for _ in range(2))
        self.norm = nn.LayerNorm(width)

    def forward(self, source: Padded) -> Encoded:
        vectors, is_real = self.embedding(source.subwords), source.is_real
        leftwards = _mirrored(along_rows(self.leftwards, _mirrored(vectors, is_real)), is_real)
        states = torch.cat([along_rows(self.rightwards, vectors), leftwards], dim=2)
        # With its own vector in each state, a rare word need not pass through the LSTMs to be translated.
        return Encoded(self.norm(_dropped(states, self.training) + vectors / 2), is_real)


class Network(nn.Module):
    """A decoder, with the encoder that it attends to."""

    def __init__(self, encoder: Encoder, embedding: Embedding) -> None:
        super().__init__()
        self.encoder, self.embedding, width = encoder, embedding, embedding.embedding_dim
        self.layers = nn.ModuleList(nn.LSTM(width, width, batch_first=True) for _ in range(2))
        self.layer_norms = nn.ModuleList(nn.LayerNorm(width) for _ in self.layers)
        self.keys = nn.ModuleList(nn.Linear(width, width, bias=False) for _ in self.layers)
        self.mixer, self.output_norm = nn.Linear(2 * width, width), nn.LayerNorm(width)
        self.output_bias = nn.Parameter(torch.zeros(embedding.num_embeddings))

    def decode(self, source: Encoded, previous: Tensor, recurrence: Recurrence = along_rows) -> Tensor:
        """The states from which the subwords after `previous`, int64 [B, T], are predicted: float32 [B, T, D]."""
        inputs = self.embedding(previous)
        for lstm, norm, keys in zip(self.layers, self.layer_norms, self.keys):
            states = norm(_dropped(recurrence(lstm, inputs), self.training) + inputs / 4)  # type: ignore[arg-type]
            context = _attended(states, keys(source.states), source)
            inputs = states + context
        mixed = torch.tanh(self.mixer(torch.cat([states, context], dim=2)))
        return self.output_norm(_dropped(mixed + context / 2, self.training))

    def logits(self, states: Tensor, subwords: Tensor | slice = slice(None)) -> Tensor:
        """Score some or all of the subwords in states [N, D]: float32 [N, V]."""
        return functional.linear(states, self.embedding.weight[subwords], self.output_bias[subwords])


class Networks(nn.Module):
    """One network for each direction. They share each language's embedding and encoder, and so teach one another."""

    def __init__(self, sources: int, targets: int, width: int = WIDTH) -> None:
        """Make networks for these numbers of source and target subwords."""
        super().__init__()
        self.source, self.target = (Encoder(Embedding(size, width)) for size in (sources, targets))
        self.by_name: dict[str, Network] = {}
        for name, direction in DIRECTIONS.items():
            reads, writes = (self.target, self.source) if direction.writes_source else (self.source, self.target)
            self.by_name[name] = Network(reads, writes.embedding)
            self.add_module(name, self.by_name[name])

    @staticmethod
    def of(weights: Mapping[str, Array]) -> "Networks":
        """Make networks from weights, on the CPU and ready to score. This draws none of the caller's random numbers."""
        (sources, width), targets = weights["source.embedding.weight"].shape, len(weights["target.embedding.weight"])
        with torch.random.fork_rng(devices=[]):
            networks = Networks(sources, targets, width).float().cpu()
        networks.load(weights)
        return networks.eval()

    def weights(self) -> dict[str, Array]:
        """Copy the weights to the host. Unlike `state_dict`, this has a shared weight only once."""
        return {name: tensor.detach().cpu().numpy().copy() for name, tensor in self.named_parameters()}

    @torch.no_grad()
    def load(self, weights: Mapping[str, Array]) -> None:
        for name, tensor in self.named_parameters():
            tensor.copy_(torch.tensor(weights[name]))
