"""What the extractors read and write."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from tts_kernels.jit import Array, inline, jit
from tts_kernels.layout import LINK_SOURCE, LINK_TARGET
from tts_kernels.ragged import Ragged


class Instances(NamedTuple):
    """Occurrences of templates: row i of each field belongs to occurrence i."""

    patterns: Ragged
    targets: Ragged
    links: Ragged
    written: Array  # int64 [1], the rows so far
    pair_ends: Array  # int64 [pairs], where each pair's rows end

    def take(self, rows: Array) -> "Instances":
        patterns, targets, links = (field.take(rows) for field in (self.patterns, self.targets, self.links))
        return Instances(patterns, targets, links, np.array([len(rows)]), np.searchsorted(rows, self.pair_ends))


@inline
def has_room(out: Instances, pattern: int, target: int, links: int) -> bool:
    row = out.written[0]
    return (
        row + 1 < len(out.patterns.splits)
        and out.patterns.splits[row] + pattern <= len(out.patterns.values)
        and out.targets.splits[row] + target <= len(out.targets.values)
        and out.links.splits[row] + links <= len(out.links.values)
    )


@inline
def begin(out: Instances) -> None:
    """Start the next occurrence. It only counts once `out.written` has been raised."""
    row = out.written[0]
    out.patterns.splits[row + 1] = out.patterns.splits[row]
    out.targets.splits[row + 1] = out.targets.splits[row]
    out.links.splits[row + 1] = out.links.splits[row]


@inline
def append(out: Instances, field: Ragged, value: int) -> None:
    field.values[field.splits[out.written[0] + 1]] = value
    field.splits[out.written[0] + 1] += 1


def collect(extract: Callable[..., bool], pairs: int, *arguments: Any) -> Instances:
    """Call `extract(*arguments, out)`, which returns False if it runs out of room, until it has enough."""
    rows = 1 << 18
    while True:
        fields = [Ragged(np.empty(16 * rows, np.int32), np.zeros(rows + 1, np.int64)) for _ in range(3)]
        count, ends = np.zeros(1, np.int64), np.zeros(pairs, np.int64)
        if extract(*arguments, Instances(fields[0], fields[1], fields[2], count, ends)):
            cut = [Ragged(values[: splits[count[0]]], splits[: count[0] + 1]) for values, splits in fields]
            return Instances(cut[0], cut[1], cut[2], count, ends)
        rows *= 4


@jit
def index_links(links: Array, sources: int, targets: int) -> tuple[Array, Array]:
    """How many links come before each source word, and before each target word."""
    by_source, by_target = np.zeros(sources + 1, np.int64), np.zeros(targets + 1, np.int64)
    for link in range(len(links)):
        by_source[links[link, LINK_SOURCE] + 1] += 1
        by_target[links[link, LINK_TARGET] + 1] += 1
    return np.cumsum(by_source), np.cumsum(by_target)
