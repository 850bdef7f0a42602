"""Templates as ids, for a network to embed."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from tts_kernels.jit import Array
from tts_kernels.layout import CLOSE
from tts_torch.templates.template_table import TemplateTable


@dataclass(frozen=True, eq=False)
class TemplateIds:
    """The labels and words of some templates. Each side is ids and offsets, as `torch.nn.EmbeddingBag` takes them.

    Attributes:
        root: Each pattern's top label, in `source_vocabulary`: int64 [templates].
        source: The patterns' labels and words in preorder, one pattern after another: int64.
        source_offsets: Where each pattern starts: int64 [templates].
        target: The targets' words and variables, one target after another: int64.
        target_offsets: Where each target starts: int64 [templates].
        source_vocabulary: The label or word of each id. It starts with an empty string, for padding.
        target_vocabulary: An empty string, the words, and then the variables `x0`, `x1` and so on.
    """

    root: Tensor
    source: Tensor
    source_offsets: Tensor
    target: Tensor
    target_offsets: Tensor
    source_vocabulary: list[str]
    target_vocabulary: list[str]


def template_ids(table: TemplateTable, rows: Array, device: torch.device) -> TemplateIds:
    """The ids of some rows of a table. The vocabularies are those of the whole table."""
    patterns, targets = table.patterns.take(table.pattern[rows]), table.targets.take(table.target[rows])
    patterns = patterns.where(patterns.values != CLOSE)
    target = np.where(targets.values < 0, len(table.words) - targets.values, targets.values + 1)
    variables = [f"x{number}" for number in range(table.ranks.max(initial=0))]

    def tensor(array: Array) -> Tensor:
        return torch.as_tensor(array.astype(np.int64), device=device)

    return TemplateIds(
        root=tensor(table.roots[table.pattern[rows]] + 1),
        source=tensor((patterns.values >> 2) + 1),
        source_offsets=tensor(patterns.splits[:-1]),
        target=tensor(target),
        target_offsets=tensor(targets.splits[:-1]),
        source_vocabulary=["", *table.symbols.strings],
        target_vocabulary=["", *table.words.strings, *variables],
    )
