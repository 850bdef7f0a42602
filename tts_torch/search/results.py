"""A batch's translations as arrays, with their features and what is needed to trace them."""

from typing import NamedTuple

import numpy as np

from tts_kernels.jit import Array, jit
from tts_kernels.ragged import Ragged, owners_of, splits_of
from tts_torch.search.scores import COPY, fixed_point_scale, to_fixed_point, weighted_sum
from tts_torch.system import System
from tts_torch.trees.tree import Tree
from tts_torch.vocabulary import Vocabulary


class EdgeFacts(NamedTuple):
    """What an edge adds to its template."""

    literal: Array  # int32 [E], a row of `literals` or -1
    bigram: Array  # float64 [E]
    extent: Array  # int32 [E, 2]: the tree nodes and the words under the edge's node
    literals: Ragged
    literal_features: Array  # float64 [literals, F]


class Decoded(NamedTuple):
    trees: list[Tree | None]  # as searched; a failed parse has no hypotheses
    splits: Array  # int64 [B + 1]
    score: Array  # float64 [H]
    features: Array  # float64 [H, F], in the order of System.feature_names
    words: Ragged
    vocabulary: Vocabulary
    steps: Ragged  # of templates, in preorder with children in target order
    step_edge: Array  # int32, laid out like steps.values
    edges: EdgeFacts

    def texts(self) -> list[str]:
        words, bounds = self.vocabulary.lookup(self.words.values.tolist()), self.words.splits.tolist()
        return [" ".join(words[start:end]) for start, end in zip(bounds, bounds[1:])]  # noqa: RUF007


@jit
def add_step_features(
    steps: Ragged, step_edge: Array, table: Array, edges: EdgeFacts, columns: tuple[int, int], totals: Array
) -> None:
    """Add up each row of steps. `columns` are those of `unk` and of the subtree bigram, or -1."""
    for row in range(len(totals)):
        for step in range(steps.splits[row], steps.splits[row + 1]):
            template, edge = steps.values[step], step_edge[step]
            for column in range(table.shape[1] if template < len(table) else 0):
                totals[row, column] += table[template, column]
            totals[row, columns[0]] += template >= len(table) + COPY
            if columns[1] >= 0:
                totals[row, columns[1]] += edges.bigram[edge]
            for column in range(totals.shape[1] if edges.literal[edge] >= 0 else 0):
                totals[row, column] += edges.literal_features[edges.literal[edge], column]


def step_features(system: System, steps: Ragged, step_edge: Array, edges: EdgeFacts) -> Array:
    """Every feature but the language models': float64 [rows, F]."""
    names = system.feature_names
    totals = np.zeros((steps.rows, len(names)))
    columns = names.index("unk"), -1 if system.subtree_bigram is None else names.index("subtree_bigram")
    add_step_features(steps, step_edge, system.templates.features, edges, columns, totals)
    return totals


def rescored(decoded: Decoded, system: System, count: int) -> Decoded:
    """Each sentence's `count` best under all the weights. Ties keep the order of the search."""
    weights = {name: system.weights.get(name, 0.0) for name in system.feature_names}
    scale = fixed_point_scale(weights)
    score = to_fixed_point(weighted_sum(decoded.features, np.array(list(weights.values()))), scale)
    sentence = owners_of(decoded.splits)
    rows = np.lexsort((-score, sentence))[np.arange(len(score)) - decoded.splits[sentence] < count]
    return decoded._replace(
        splits=splits_of(np.minimum(np.diff(decoded.splits), count)),
        score=score[rows] / scale,
        features=decoded.features[rows],
        words=decoded.words.take(rows),
        steps=decoded.steps.take(rows),
        step_edge=Ragged(decoded.step_edge, decoded.steps.splits).take(rows).values,
    )
