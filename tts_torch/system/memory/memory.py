"""The pairs that a model has learned, with what is needed to look them up and to match their templates."""

from collections.abc import Iterator, Mapping
from functools import cached_property

from tts_torch.system.memory.index import Index
from tts_torch.system.memory.pairs import LearnedPair, Pairs

# The features of a known translation, of a learned template, and of wording like that of learned targets.
KNOWN, LEARNED_TEMPLATES, LEARNED_WORDING = MEMORY_FEATURES = "known", "learned_templates", "learned_wording"
MOST_ALIKE = 8  # pairs of one shape that a line is tried with


def memory_weight(weights: Mapping[str, float]) -> float:
    """Give the weight of a memory's features. They are in the language model's units, so they need no tuning."""
    others = (abs(weight) for name, weight in weights.items() if name not in (*MEMORY_FEATURES, "unk"))
    return abs(weights.get("lm", 0.0)) or max(others, default=0.0) or 1.0


class Memory:
    """Some learned pairs. It never changes, and all that it gives depends only on the pairs and their order."""

    def __init__(self, pairs: Pairs, earlier: "Memory | None" = None) -> None:
        self.pairs = pairs
        self._earlier_index: Index = earlier._earlier_index if earlier else Index()  # saves work, and changes nothing

    @cached_property
    def _latest(self) -> dict[str, LearnedPair]:
        """Each source's latest pair, which overrides the others. The newest comes first."""
        latest: dict[str, LearnedPair] = {}
        for pair in reversed(list(self.pairs.values())):
            latest.setdefault(pair.key, pair)
        return latest

    @cached_property
    def _by_shape(self) -> dict[int, list[LearnedPair]]:
        by_shape: dict[int, list[LearnedPair]] = {}
        for pair in self._latest.values():
            if pair.shape:
                by_shape.setdefault(pair.shape, []).append(pair)
        return by_shape

    @cached_property
    def index(self) -> Index:
        self._earlier_index = index = self._earlier_index.updated(list(self._latest.values())[::-1])
        return index

    def look_up(self, key: str, shape: int) -> Iterator[LearnedPair]:
        """Give the pair with this key, and then the latest with this shape, unless it is 0."""
        if key in self._latest:
            yield self._latest[key]
        if shape:
            yield from self._by_shape.get(shape, [])[:MOST_ALIKE]
