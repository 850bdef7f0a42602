"""Sweeping the sampler over a corpus that is read a shard at a time."""

import math
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from tts_kernels.jit import Array
from tts_kernels.ragged import Ragged
from tts_torch.alignment import gibbs
from tts_torch.runtime.progress import progress

_ROUND_PAIRS = 256  # that are sampled against the same counts
_SWEEPS_AT_ONE_PAIR, _FEWEST_SWEEPS = 5000, 16  # Eflomal's own rule is the first over the root of the pairs.
_FULLEST = 0.5  # share of the lexicon's slots


def schedule(pairs: int) -> list[int]:
    """List the stage of each sweep."""
    sweeps = max(_FEWEST_SWEEPS, min(round(_SWEEPS_AT_ONE_PAIR / math.sqrt(pairs)), 100))
    return [gibbs.WORDS] * (sweeps // 2) + [gibbs.JUMPS] * (sweeps // 4) + [gibbs.FERTILITY] * sweeps + [gibbs.DECODING]


class Sampler:
    """One direction's model. `sizes` is how many given and generated words there are."""

    def __init__(self, sizes: tuple[int, int], seed: int, threads: int) -> None:
        totals = np.zeros(sizes[0] + 1, np.int32)
        self.lexicon = gibbs.Lexicon(np.full(1, gibbs.NO_KEY), np.zeros(1, np.int32), totals, sizes[1])
        self._shapes, self._next_shapes = self._no_shapes(), self._no_shapes()
        self._random, self._threads, self._taken = np.random.default_rng(seed), threads, 0

    def _no_shapes(self) -> gibbs.Shapes:
        fertility = np.zeros((len(self.lexicon.totals) - 1, gibbs.FERTILITIES), np.int32)
        return gibbs.Shapes(np.zeros(2 * gibbs.FARTHEST + 1, np.int64), fertility)

    def _make_room(self, words: int) -> None:
        if self._taken + words > _FULLEST * len(self.lexicon.keys):
            self._taken = int(np.count_nonzero(self.lexicon.counts))
            self.lexicon = gibbs.with_room(self.lexicon, int(1.5 * (self._taken + words) / _FULLEST) + 1)

    def _resampled(self, stage: int, given: Ragged, generated: Ragged, old: Array, pool: ThreadPoolExecutor) -> Array:
        rows = np.flatnonzero(np.maximum(given.lengths, generated.lengths) <= gibbs.LONGEST)
        links, draw = old.copy(), int(self._random.integers(1 << 60))
        self._make_room(len(links))
        for start in range(0, len(rows), _ROUND_PAIRS):
            batch, model = rows[start : start + _ROUND_PAIRS], (stage, self.lexicon, self._shapes, given, generated)
            first, *others = np.array_split(batch, self._threads)
            pending = [pool.submit(gibbs.sample_pairs, *model, part, links, draw) for part in others]
            gibbs.sample_pairs(*model, first, links, draw)
            for future in pending:
                future.result()
            if stage != gibbs.DECODING:
                self._taken += gibbs.update_lexicon(self.lexicon, given, generated, batch, old, links)
        gibbs.count_shapes(self._next_shapes, given, generated.splits, rows, links)
        return links

    def run(
        self,
        shards: Callable[[], Iterator[tuple[Ragged, Ragged]]],
        pairs: int,
        *,
        save: Callable[[int, Array], None],
        load: Callable[[int], Array],
    ) -> None:
        """Align the shards, saving each one's links after every sweep: int16, a given position or below 0."""
        with ThreadPoolExecutor(self._threads) as pool:
            for sweep, stage in enumerate(progress(schedule(pairs), "aligning", unit="sweeps")):
                for shard, (given, generated) in enumerate(shards()):
                    old = load(shard) if sweep else np.full(len(generated.values), gibbs.NOT_SAMPLED, np.int16)
                    save(shard, self._resampled(stage, given, generated, old, pool))
                self._shapes, self._next_shapes = self._next_shapes, self._no_shapes()
