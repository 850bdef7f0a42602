"""A development set, and decoding it under one set of weights after another."""

from collections.abc import Iterator, Sequence
from typing import Any

from tts_kernels.jit import Array
from tts_torch.decoding.results.translation import Translation, translations_of
from tts_torch.decoding.search.decoder import Decoder
from tts_torch.decoding.translating import finishing_for, ready_for_search
from tts_torch.formats.corpus import DevelopmentSet, Parallel, read_development
from tts_torch.options import DecodingOptions
from tts_torch.runtime.argument_types import Source
from tts_torch.runtime.parallel import ALONE, Processes
from tts_torch.system.system import System
from tts_torch.tuning.metrics import metric_of
from tts_torch.tuning.pool import Pool, pool_of
from tts_torch.tuning.references import references_for


def reweighted(decoder: Decoder, weights: Array) -> Decoder:
    """Give a decoder other weights: float64 [F], in the order of its features."""
    return decoder.reweighted({**decoder.system.weights, **dict(zip(decoder.system.feature_names, weights.tolist()))})


def read_development_set(
    system: System, source: Source, target: Any, *, encoding: str | None, roles: Source | None
) -> DevelopmentSet:
    """Read trees or raw text, as the system takes them, with one or more sets of references."""
    if system.languages is None:
        return read_development(source, target, system.recipe, encoding, roles)
    from tts_torch.text.raw_corpus import read_raw_development

    return read_raw_development(system.conventions, source, target, parser=system.recipe.parser, encoding=encoding)


class Development:
    """The pairs of a development set that parsed, ready for a system's search and for a metric."""

    def __init__(
        self,
        versions: Sequence[Parallel],
        system: System,
        metric: str,
        threads: int | None,
        processes: Processes = ALONE,
    ) -> None:
        """Prepare the trees, which `versions` has beside each set of references."""
        rows = zip(
            ready_for_search(versions[0].trees, system, DecodingOptions()), *(version.targets for version in versions)
        )
        pairs = [(tree, references) for tree, *references in rows if tree]
        self.trees, self.references = [tree for tree, _ in pairs], [references for _, references in pairs]
        self.metric, self._threads, self._processes = metric, threads, processes
        self._finish = finishing_for(system)
        share = slice(*(len(pairs) * (processes.rank + end) // processes.size for end in (0, 1)))
        self._share, self._references_of_share = self.trees[share], references_for(self.references[share], metric)

    def best_translations(self, decoder: Decoder) -> Iterator[Translation]:
        """Translate every sentence, in this process alone."""
        for batch in decoder.decode(self.trees, DecodingOptions(threads=self._threads), self._finish):
            yield from (best for best, *_ in translations_of(batch))

    def pool(self, decoder: Decoder, length: int, search: str) -> Pool:
        """Decode lists of this length. Each process takes its share, and every one gets the whole pool."""
        options = DecodingOptions(nbest=length, search=search, threads=self._threads)
        batches = decoder.decode(self._share, options, self._finish)
        part = pool_of(batches, decoder.system.templates.words, self._references_of_share) if self._share else None
        return Pool.concat([pool for pool in self._processes.gather(part) if pool is not None])

    def score(self, decoder: Decoder, search: str = "normal") -> float:
        return metric_of(self.pool(decoder, 1, search).first_totals())
