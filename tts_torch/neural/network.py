"""An LSTM encoder and decoder with attention (Luong, Pham and Manning, 2015).

On a small corpus and a CPU it learns in minutes what takes a Transformer hours, and a prefix's whole past is one state,
so candidates can share it. Shapes: B sentences, S source subwords, T target subwords, and D the width.
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from tts_kernels.jit import Array
from tts_kernels.ragged import Ragged
from tts_torch.neural.subwords import BOUNDARY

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
    """Each row's real part back to front, so that padding never comes before it: [B, S, D]."""
    places = torch.arange(is_real.shape[1], device=values.device)
    origins = torch.where(is_real, is_real.sum(dim=1, keepdim=True) - 1 - places, places)
    return values.gather(1, origins[..., None].expand_as(values))


def _attended(queries: Tensor, keys: Tensor, source: Encoded) -> Tensor:
    heads = [values.unflatten(2, (_HEADS, -1)).transpose(1, 2) for values in (queries, keys, source.states)]
    found = functional.scaled_dot_product_attention(heads[0], heads[1], heads[2], source.is_real[:, None, None])
    return found.transpose(1, 2).flatten(2)


class Network(nn.Module):
    def __init__(self, sources: int, targets: int, width: int = WIDTH) -> None:
        """`sources` and `targets` are the numbers of subwords."""
        super().__init__()
        self.source_embedding, self.target_embedding = nn.Embedding(sources, width), nn.Embedding(targets, width)
        for embedding in (self.source_embedding, self.target_embedding):
            nn.init.normal_(embedding.weight, std=0.5 * width**-0.5)
        self.rightwards, self.leftwards = (nn.LSTM(width, width // 2, batch_first=True) for _ in range(2))
        self.source_norm = nn.LayerNorm(width)
        self.layers = nn.ModuleList(nn.LSTM(width, width, batch_first=True) for _ in range(2))
        self.layer_norms = nn.ModuleList(nn.LayerNorm(width) for _ in self.layers)
        self.keys = nn.ModuleList(nn.Linear(width, width, bias=False) for _ in self.layers)
        self.mixer, self.output_norm = nn.Linear(2 * width, width), nn.LayerNorm(width)
        self.output_bias = nn.Parameter(torch.zeros(targets))

    @staticmethod
    def of(weights: Mapping[str, Array]) -> "Network":
        """A network on the CPU that is ready to score. Making it draws none of the caller's random numbers."""
        (sources, width), targets = weights["source_embedding.weight"].shape, len(weights["output_bias"])
        with torch.random.fork_rng(devices=[]):
            network = Network(sources, targets, width).float().cpu()
        network.load_state_dict({name: torch.tensor(array) for name, array in weights.items()})
        return network.eval()

    def _dropped(self, values: Tensor) -> Tensor:
        """One mask serves a whole sentence (Gal and Ghahramani, 2016), which also spares most random numbers."""
        return functional.dropout1d(values.transpose(1, 2), _DROPOUT, self.training).transpose(1, 2)

    def _embedded(self, embedding: nn.Embedding, subwords: Tensor) -> Tensor:
        vectors = embedding(subwords) * embedding.embedding_dim**0.5
        return self._dropped(functional.dropout1d(vectors, _SUBWORD_DROPOUT, self.training))

    def encode(self, source: Padded) -> Encoded:
        vectors, is_real = self._embedded(self.source_embedding, source.subwords), source.is_real
        leftwards = _mirrored(along_rows(self.leftwards, _mirrored(vectors, is_real)), is_real)
        states = torch.cat([along_rows(self.rightwards, vectors), leftwards], dim=2)
        # With its own vector in each state, a rare word need not pass through the LSTMs to be translated.
        return Encoded(self.source_norm(self._dropped(states) + vectors / 2), is_real)

    def decode(self, source: Encoded, previous: Tensor, recurrence: Recurrence = along_rows) -> Tensor:
        """The states from which the subwords after `previous`, int64 [B, T], are predicted: float32 [B, T, D]."""
        inputs = self._embedded(self.target_embedding, previous)
        for lstm, norm, keys in zip(self.layers, self.layer_norms, self.keys):
            states = norm(self._dropped(recurrence(lstm, inputs)) + inputs / 4)  # type: ignore[arg-type]
            context = _attended(states, keys(source.states), source)
            inputs = states + context
        mixed = torch.tanh(self.mixer(torch.cat([states, context], dim=2)))
        return self.output_norm(self._dropped(mixed + context / 2))

    def logits(self, states: Tensor, subwords: Tensor | slice = slice(None)) -> Tensor:
        """float32 [N, V], for states [N, D] and some or all of the subwords. The embeddings serve here too."""
        return functional.linear(states, self.target_embedding.weight[subwords], self.output_bias[subwords])
