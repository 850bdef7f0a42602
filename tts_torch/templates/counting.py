"""From occurrences of templates to a table with counts."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tts_kernels.jit import Array
from tts_kernels.layout import CLOSE
from tts_kernels.ragged import Ragged, RowSet, distinct_rows
from tts_torch.runtime.vocabulary import Vocabulary
from tts_torch.templates.instances import Instances
from tts_torch.templates.template_table import TemplateTable


class Counts(NamedTuple):
    """What a counter holds."""

    patterns: Ragged
    targets: Ragged
    links: Ragged
    triples: Array  # int32 [N, 3], a row of each of those
    counts: Array  # int32 [N, passes]


class TemplateCounter:
    """Counts templates over one or more passes through a corpus, such as one for each alignment."""

    def __init__(self, passes: int) -> None:
        self._patterns, self._targets, self._links, self._triples = RowSet(), RowSet(), RowSet(), RowSet()
        self._counts = np.zeros((0, passes), np.int32)  # of each triple, and then room for more

    def _ids(self, triples: Sequence[Array]) -> Array:
        ids = self._triples.add(Ragged.of_columns(*triples))
        if (size := self._triples.ragged.rows) > len(self._counts):
            self._counts = np.pad(self._counts, ((0, size + size // 4 - len(self._counts)), (0, 0)))
        return ids

    def add(self, instances: Instances, number: int) -> None:
        """Count the occurrences that pass `number` has found."""
        pools = self._patterns, self._targets, self._links
        ids = self._ids([pool.add(rows) for pool, rows in zip(pools, instances[:3])])
        np.add.at(self._counts[:, number], ids, np.int32(1))

    @property
    def counts(self) -> Counts:
        triples = self._triples.ragged
        pools = self._patterns.ragged, self._targets.ragged, self._links.ragged
        return Counts(*pools, triples.values.reshape(-1, 3), self._counts[: triples.rows])

    def merge(self, other: Counts, symbols: Array, words: Array) -> None:
        """Add another counter's counts. `symbols` and `words`, int32, give the numbers here of the other's."""
        tokens, outputs = other.patterns.values, other.targets.values
        patterns = other.patterns._replace(
            values=np.where(tokens == CLOSE, CLOSE, symbols[tokens >> 2] * 4 + tokens % 4)
        )
        targets = other.targets._replace(values=np.where(outputs < 0, outputs, words[outputs.clip(min=0)]))
        pools = zip((self._patterns, self._targets, self._links), (patterns, targets, other.links))
        ids = self._ids([pool.add(rows)[column] for (pool, rows), column in zip(pools, other.triples.T)])
        self._counts[ids] += other.counts

    def table(self, symbols: Vocabulary, words: Vocabulary, distinct_links: bool = False) -> TemplateTable:
        """Make the table. A template's count is its mean over the passes, and it keeps its commonest links.

        The one feature, `agreement`, is that mean over its count in the pass that finds it most.
        """
        patterns, targets, links, triples, by_pass = self.counts
        pattern, target, link = triples.T
        template = np.arange(len(link)) if distinct_links else distinct_rows(Ragged.of_columns(pattern, target))[1]
        size = int(template.max(initial=-1)) + 1
        seen, total, most = np.zeros(len(link), np.int64), np.zeros(size), np.zeros(size)
        for counts in by_pass.T:
            seen += counts
            merged = np.bincount(template, counts, size)
            total, most = total + merged, np.maximum(most, merged)
        vote = np.zeros(size, np.int64)
        np.maximum.at(vote, template, seen << 32 | len(link) - np.arange(len(link)))  # The first wins a tie.
        chosen = len(link) - (vote & 0xFFFFFFFF)
        chosen = chosen[np.argsort(pattern[chosen], kind="stable")]
        count = (total[template[chosen]] / by_pass.shape[1]).astype(np.float32)
        agreement = (count / most[template[chosen]]).astype(np.float32)[:, None]
        ids = pattern[chosen], target[chosen], link[chosen]
        return TemplateTable(symbols, words, patterns, targets, links, *ids, count, ("agreement",), agreement)
