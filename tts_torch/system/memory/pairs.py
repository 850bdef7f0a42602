"""A learned pair, and lists of them, which are all that learning and forgetting change."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

SURE = 9  # the highest sureness of a link, or of a correction


class AlignedSentence(NamedTuple):
    """A pair of sentences in the model's words, joined by spaces. A word that no template may hold is empty."""

    source: str
    target: str
    links: list[int]  # source, target, sureness, source, target, sureness...
    familiarity: list[int]  # how many binary digits each source word's count in the trained table has
    corrections: list[int]  # how surely each source word's translation is a term that the translator corrected


class LearnedPair(NamedTuple):
    source: str  # as it was given
    target: str
    key: str  # the source as it is looked up
    shape: int  # a hash of the key without its placeholders and numbers, or 0 if it has none
    sentences: list[AlignedSentence]  # those that give templates

    @property
    def name(self) -> str:
        """The pair on one line, by which `explain` names it."""
        return "“{}” => “{}”".format(*(" ".join(text.split()) for text in (self.key, self.target)))


Pairs = Mapping[tuple[str, str], LearnedPair]  # by key and target, oldest first


def with_pairs(pairs: Pairs, added: Iterable[LearnedPair]) -> Pairs:
    """Add pairs at the end. One that was there already moves."""
    changed = dict(pairs)
    for pair in added:
        changed.pop((pair.key, pair.target), None)
        changed[pair.key, pair.target] = pair
    return changed


def merged(mine: Pairs, before: Pairs, after: Pairs) -> Pairs:
    """Make the changes to `mine` that another process made between `before` and `after`."""
    if before is after:
        return mine
    earlier, unmoved = iter(before), 0
    for name in after:  # Whatever was learned since, or learned again, follows those that kept their order.
        if name not in earlier:
            break
        unmoved += 1
    kept = {name: pair for name, pair in mine.items() if name in after or name not in before}
    return with_pairs(kept, list(after.values())[unmoved:])
