"""Decoding a development set under one set of weights after another."""

from collections.abc import Iterator, Sequence

from tts_kernels.jit import Array
from tts_torch.decoding.search.decoded import Decoded
from tts_torch.decoding.search.decoder import Decoder
from tts_torch.decoding.search.glossary import Glossary
from tts_torch.decoding.search.settings import Settings
from tts_torch.runtime.parallel import Processes
from tts_torch.trees.tree import Tree
from tts_torch.tuning.metrics import metric_of
from tts_torch.tuning.pool import Pool, pool_of
from tts_torch.tuning.references import References, Sentences


def reweighted(decoder: Decoder, weights: Array) -> Decoder:
    """`weights` is float64 [F], in the order of the decoder's features."""
    return decoder.reweighted({**decoder.system.weights, **dict(zip(decoder.system.feature_names, weights.tolist()))})


class Development:
    """`trees` have been through `tree_preparation.prepared`, and each has one or more references."""

    def __init__(
        self, trees: Sequence[Tree], references: Sentences, metric: str, threads: int | None, processes: Processes
    ) -> None:
        self.trees, self.metric, self._threads, self._processes = trees, metric, threads, processes
        own = slice(*(len(trees) * (processes.rank + end) // processes.size for end in (0, 1)))
        self._own_trees, self._references = trees[own], References(references[own], metric)

    def translations(self, decoder: Decoder) -> Iterator[Decoded]:
        """The best of every sentence, in this process alone."""
        return decoder.decode(self.trees, Settings(threads=self._threads), Glossary())

    def pool(self, decoder: Decoder, length: int, search: str) -> Pool:
        """Each process decodes its stretch of the sentences, and every one gets the whole pool."""
        batches = decoder.decode(self._own_trees, Settings(length, search, threads=self._threads), Glossary())
        own = pool_of(batches, decoder.system.templates.words, self._references) if self._own_trees else None
        return Pool.concat([pool for pool in self._processes.gather(own) if pool is not None])

    def score(self, decoder: Decoder, search: str = "normal") -> float:
        return metric_of(self.pool(decoder, 1, search).first_totals())
