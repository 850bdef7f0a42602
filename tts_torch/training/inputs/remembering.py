"""Keeping the training pairs for look-up."""

from collections.abc import Iterable

from tts_torch.system.memory.remembered import Remembered
from tts_torch.training.work.shards import Shards
from tts_torch.trees.tree import unescape


def remembered_texts(pairs: Iterable[tuple[str, str]]) -> Remembered:
    """Keep the pairs of raw text that `learn` would not refuse."""
    from tts_torch.text.known_lines import key_of, placeholder_fault, shape_of  # Trees never wait for this.

    sound = ((key_of(source), target) for source, target in pairs if not placeholder_fault(source, target))
    return Remembered.of((key, shape_of(key), target) for key, target in sound)


def remembered_trees(shards: Shards) -> Remembered:
    pairs = (pair for shard in shards for pair in zip(shards.sources(shard).lists(), shards.targets(shard).lists()))
    return Remembered.of((" ".join(map(unescape, source)), 0, " ".join(target)) for source, target in pairs)
