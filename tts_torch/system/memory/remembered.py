"""The training pairs that `train --remember` keeps for look-up. They stay on disk, as the tables do."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np
import xxhash

from tts_kernels.jit import Array
from tts_kernels.ragged import splits_of
from tts_torch.system.memory.memory import MOST_ALIKE
from tts_torch.system.memory.pairs import LearnedPair


def _hash(key: str) -> int:
    return xxhash.xxh3_64_intdigest(key.encode("utf-8", "surrogatepass")) >> 1


class Remembered(NamedTuple):
    """One pair for each source, in the order of the hashes of their keys."""

    hashes: Array  # int64 [N]
    texts: Array  # uint8, each pair's key and then its target, in UTF-8
    splits: Array  # int64 [2 * N + 1]
    shapes: Array  # int64 [S], sorted, of the pairs that have one
    shaped: Array  # int32 [S], which pair has each; the latest in the corpus comes first

    @staticmethod
    def of(pairs: Iterable[tuple[str, int, str]]) -> "Remembered":
        """Keep each source's commonest target, or the latest of several. A pair is a key, a shape and a target."""
        counts, best = Counter[tuple[str, str]](), dict[str, tuple[int, str]]()
        for key, shape, target in pairs:
            counts[key, target] += 1
            if key not in best or counts[key, target] >= counts[key, best[key][1]]:
                best.pop(key, None)
                best[key] = shape, target
        keys = list(best)[::-1]
        hashes, shapes = np.array(list(map(_hash, keys)), np.int64), np.array([best[key][0] for key in keys], np.int64)
        order, by_shape = np.argsort(hashes, kind="stable"), np.argsort(shapes, kind="stable")[(shapes == 0).sum() :]
        texts = [text.encode("utf-8", "surrogatepass") for at in order for text in (keys[at], best[keys[at]][1])]
        packed = np.frombuffer(b"".join(texts), np.uint8), splits_of(list(map(len, texts)))
        return Remembered(hashes[order], *packed, shapes[by_shape], np.argsort(order)[by_shape].astype(np.int32))

    def _pair(self, row: int) -> LearnedPair:
        parts = (self.texts[self.splits[at] : self.splits[at + 1]].tobytes() for at in (2 * row, 2 * row + 1))
        key, target = (part.decode("utf-8", "surrogatepass") for part in parts)
        return LearnedPair(key, target, key, 0, [])

    def look_up(self, key: str, shape: int) -> Iterator[LearnedPair]:
        """Give the pair with this key, and then some with this shape."""
        rows = range(*np.searchsorted(self.hashes, [_hash(key), _hash(key) + 1]))
        yield from (pair for pair in map(self._pair, rows) if pair.key == key)
        start, end = np.searchsorted(self.shapes, [shape, shape + 1])
        yield from map(self._pair, self.shaped[start:end][:MOST_ALIKE].tolist())

    def saved(self) -> "Remembered":
        return self

    @staticmethod
    def opened(arrays: Mapping[str, Array]) -> "Remembered":
        return Remembered(*(arrays[name] for name in Remembered._fields))
