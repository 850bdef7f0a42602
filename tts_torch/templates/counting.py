"""From occurrences of templates to a table with counts."""

import numpy as np

from tts_kernels.jit import Array
from tts_kernels.ragged import Ragged, RowSet, distinct_rows
from tts_torch.templates.instances import Instances
from tts_torch.templates.table import TemplateTable
from tts_torch.vocabulary import Vocabulary


class Tally:
    """Counts templates over one or more passes through a corpus, such as one for each alignment."""

    def __init__(self) -> None:
        self._patterns, self._targets, self._links, self._triples = RowSet(), RowSet(), RowSet(), RowSet()
        self._passes: dict[object, list[Array]] = {}

    def add(self, instances: Instances, pass_name: object = None) -> None:
        pools = self._patterns, self._targets, self._links
        ids = [pool.add(rows) for pool, rows in zip(pools, instances[:3])]
        self._passes.setdefault(pass_name, []).append(self._triples.add(Ragged.of_columns(*ids)))

    def table(self, symbols: Vocabulary, words: Vocabulary, distinct_links: bool = False) -> TemplateTable:
        """A template's count is its mean over the passes, and it keeps its commonest links.

        The one feature, `agreement`, is that mean over its count in the pass that finds it most.
        """
        pattern, target, link = self._triples.ragged.values.reshape(-1, 3).T
        template = np.arange(len(link)) if distinct_links else distinct_rows(Ragged.of_columns(pattern, target))[1]
        size = int(template.max(initial=-1)) + 1
        seen, total, most = np.zeros(len(link), np.int64), np.zeros(size), np.zeros(size)
        for chunks in self._passes.values():
            counts = np.bincount(np.concatenate(chunks), minlength=len(link))
            seen += counts
            merged = np.bincount(template, counts, size)
            total, most = total + merged, np.maximum(most, merged)
        vote = np.zeros(size, np.int64)
        np.maximum.at(vote, template, seen << 32 | len(link) - np.arange(len(link)))  # The first wins a tie.
        chosen = len(link) - (vote & 0xFFFFFFFF)
        chosen = chosen[np.argsort(pattern[chosen], kind="stable")]
        count = (total[template[chosen]] / max(len(self._passes), 1)).astype(np.float32)
        agreement = (count / most[template[chosen]]).astype(np.float32)[:, None]
        pools = self._patterns.ragged, self._targets.ragged, self._links.ragged
        ids = pattern[chosen], target[chosen], link[chosen]
        return TemplateTable(symbols, words, *pools, *ids, count, ("agreement",), agreement)
