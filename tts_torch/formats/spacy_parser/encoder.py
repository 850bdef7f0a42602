"""spaCy's usual token encoder, run on a batch's arrays.

It is most of a parse's time. Here each distinct word is embedded once, nothing is kept for training, and the products
are about twice as fast as those of the BLAS that spaCy brings.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from tts_kernels.jit import Array, hot, jit
from tts_kernels.ragged import Ragged, distinct_rows, owners_of, splits_of
from tts_torch.formats.spacy_parser.products import COLUMNS, ROWS, as_panels, multiply

_ARCHITECTURES = ["spacy.Tok2Vec.v2", "spacy.MultiHashEmbed.v2", "spacy.MaxoutWindowEncoder.v2"]
_BLOCK = 16 * ROWS  # rows of a product, which then stays in the cache
_EPSILON = 1e-8  # as in thinc's LayerNorm


class _Layer(NamedTuple):
    """A maxout layer, and the normalisation after it."""

    weights: Array  # the panels of [inputs, pieces * width]
    bias: Array  # float32 [pieces, width]
    gain: Array  # float32 [width]
    shift: Array  # float32 [width]


@hot
def _add_normalized_maxout(products: Array, layer: _Layer, total: Array) -> None:
    """Add the layer's output to `total`, from one row's products, which are spoilt."""
    pieces, width = layer.bias.shape
    for unit in range(width):
        products[unit] += layer.bias[0, unit]
    for piece in range(1, pieces):
        others = products[piece * width :]
        for unit in range(width):
            products[unit] = max(products[unit], others[unit] + layer.bias[piece, unit])
    values = squares = 0.0
    for unit in range(width):
        values += products[unit]
        squares += np.float64(products[unit]) ** 2
    mean = np.float32(values / width)
    scale = np.float32(1 / np.sqrt(max(squares / width - (values / width) ** 2, 0.0) + _EPSILON))
    for unit in range(width):
        total[unit] += (products[unit] - mean) * scale * layer.gain[unit] + layer.shift[unit]


@jit
def _add_layer(layer: _Layer, inputs: Array, starts: Array, totals: Array, rows: Array) -> None:
    """Add to each of `rows` of `totals` the layer's output for the `inputs` from one of `starts` on."""
    products, block = np.empty((_BLOCK, len(layer.weights) * COLUMNS), np.float32), np.zeros(_BLOCK, np.int64)
    for first in range(0, len(rows), _BLOCK):
        size = min(_BLOCK, len(rows) - first)
        for row in range(size):
            block[row] = starts[first + row]
        multiply(inputs, block[: size + -size % ROWS], layer.weights, products)
        for row in range(size):
            _add_normalized_maxout(products[row], layer, totals[rows[first + row]])


def _nodes(model: Any, name: str) -> list[Any]:
    return [node for node in model.walk(order="dfs_pre") if node.name == name]


def _layers(model: Any) -> list[_Layer]:
    layers = []
    for maxout, norm in zip(_nodes(model, "maxout"), _nodes(model, "layernorm"), strict=True):
        weights = maxout.get_param("W").transpose(2, 1, 0)  # It was [width, pieces, inputs].
        arrays = maxout.get_param("b").T, norm.get_param("G"), norm.get_param("b")
        layers.append(_Layer(as_panels(weights.reshape(len(weights), -1)), *(array.copy() for array in arrays)))
    return layers


class Encoder:
    """Stands in for a `tok2vec` component, whose vectors it gives to within rounding."""

    def __init__(self, component: Any) -> None:
        embed, encode = component.model.get_ref("embed"), component.model.get_ref("encode")
        self._features = [*_nodes(embed, "extract_features")[0].attrs["columns"], "ORTH"]
        self._tables, self._vectors = _nodes(embed, "hashembed"), _nodes(embed, "static_vectors")
        (self._mixing,), self._layers = _layers(embed), _layers(encode)
        self._width = len(self._mixing.gain)
        self._window = encode.attrs["pad"] // len(self._layers)  # words on each side that a layer sees

    @staticmethod
    def can_run(config: Any) -> bool:
        """Whether a component with this configuration is of the usual kind."""
        model = config.get("model", {})
        parts = model, model.get("embed", {}), model.get("encode", {})
        return config["factory"] == "tok2vec" and [part.get("@architectures") for part in parts] == _ARCHITECTURES

    def _embedded(self, documents: Sequence[Any]) -> Array:
        """Give each word its vector, whatever is around it: float32 [words, width]."""
        features = np.concatenate([document.to_array(self._features) for document in documents])
        _, kinds = distinct_rows(Ragged.of_columns(features.view(np.int32)))
        _, examples = np.unique(kinds, return_index=True)
        parts = [table.predict(features[examples, table.attrs["column"]]) for table in self._tables]
        parts += [vectors.predict(documents).data[examples] for vectors in self._vectors]
        mixed, rows = np.zeros((len(examples), self._width), np.float32), np.arange(len(examples))
        inputs = np.hstack(parts, dtype=np.float32)
        _add_layer(self._mixing, inputs.ravel(), rows * inputs.shape[1], mixed, rows)
        return mixed[kinds]

    def __call__(self, documents: Sequence[Any]) -> None:
        """Set each document's `tensor`. None may be empty."""
        splits, window, width = splits_of(list(map(len, documents))), self._window, self._width
        padding = window * len(self._layers)  # rows before and after each sentence, which start as zeros
        words = np.arange(splits[-1]) + padding * (owners_of(splits) + 1)
        vectors = np.zeros((words[-1] + padding + 1, width), np.float32)
        vectors[words] = self._embedded(documents)
        for depth, layer in enumerate(self._layers, 1):
            reach = padding - depth * window  # A row that is further than this from every word no longer matters.
            matters = np.zeros(len(vectors), np.bool_)
            matters[words[:, None] + np.arange(-reach, reach + 1)] = True
            rows = np.flatnonzero(matters)
            _add_layer(layer, vectors.flatten(), (rows - window) * width, vectors, rows)
        vectors = vectors[words]
        for document, (start, end) in zip(documents, pairwise(splits.tolist())):
            document.tensor = vectors[start:end]
