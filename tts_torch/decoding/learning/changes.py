"""Learning and forgetting: reading the pairs as training does, and changing a system's memory and its journal."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

from tts_torch.decoding.learning.lessons import lessons_of
from tts_torch.formats.corpus import read_shards
from tts_torch.formats.lines import name_of
from tts_torch.formats.pairs.tables import is_pair
from tts_torch.formats.trees import read_trees
from tts_torch.runtime.argument_types import Source
from tts_torch.runtime.errors import TtsError, spelt
from tts_torch.system.memory.journal import Journal
from tts_torch.system.memory.pairs import LearnedPair, Pairs, merged, with_pairs
from tts_torch.system.system import System
from tts_torch.trees.flat import flat_tree
from tts_torch.trees.tree import escaped

_SHARD_WORDS = 5000


@dataclass(frozen=True)
class LearningReport:
    """What came of `Model.learn`.

    Attributes:
        learned: How many pairs were learned.
        refused: For each of the others, its file, its line and the cause.
    """

    learned: int
    refused: list[str]


class GivenPairs(NamedTuple):
    """The inputs of learning, under the names that `train` has for them."""

    corpus: Any = None
    source: Source | None = None
    trees: Source | None = None
    target: Source | None = None
    align: Source | None = None
    languages: str | Sequence[str] | None = None
    columns: str | Sequence[str | int] | None = None
    encoding: str | None = None
    reverse_links: bool = False


def _check(given: GivenPairs, is_raw: bool) -> None:
    names = {name for name, value in given._asdict().items() if value is not None}
    side, others = ("source", {"trees", "align"}) if is_raw else ("trees", {"source", "languages", "columns"})
    for name in sorted(names & others):
        kinds = ("trees", "raw text")[:: 1 if is_raw else -1]
        raise TtsError(f"{spelt(name)} is for {kinds[0]}, but the model translates {kinds[1]}")
    if names & {"corpus", side, "target"} not in ({"corpus"}, {side, "target"}):
        raise TtsError(f"learning needs {spelt('corpus')} alone, or {spelt(side)} with {spelt('target')}")


def _from_texts(system: System, given: GivenPairs) -> Iterator[LearnedPair | str]:
    from tts_torch.text.raw_corpus import open_bitexts, wanted_sides

    wanted = wanted_sides(given.languages or system.languages, given.columns)
    if (
        given.languages
        and wanted.languages
        and tuple(wanted.languages[::-1]) == system.languages != tuple(wanted.languages)
    ):
        raise TtsError(f"the model translates {' into '.join(system.languages)}, and not the other way")
    for bitext in open_bitexts(given.source, given.target, given.corpus, wanted, given.encoding):
        for source, target, line in bitext.pairs:
            lesson = lessons_of(system).of_texts(source, target)
            yield f"{bitext.place(line)}: {lesson}" if isinstance(lesson, str) else lesson


def _from_trees(system: System, given: GivenPairs) -> Iterator[LearnedPair | str]:
    trees, target, line = given.trees, given.target, 0
    if given.corpus is not None:
        if not isinstance(given.corpus, Iterable) or not all(map(is_pair, pairs := list(given.corpus))):
            raise TtsError(f"the model translates trees: give {spelt('trees')} with {spelt('target')}")
        trees, target = [pair[0] for pair in pairs], [pair[1] for pair in pairs]
    assert trees is not None and target is not None
    links: dict[str, Any] = {
        "align": [] if given.align is None else [given.align],
        "reverse_links": given.reverse_links,
    }
    for shard in read_shards(trees, target, system.recipe, encoding=given.encoding, size=_SHARD_WORDS, **links):
        for row, (tree, words) in enumerate(zip(shard.trees, shard.targets)):
            lesson, line = (
                lessons_of(system).of_tree(tree, words, shard.alignments[0].row(row) if shard.alignments else ()),
                line + 1,
            )
            yield f"{name_of(target, 'target')}:{line}: {lesson}" if isinstance(lesson, str) else lesson


def read_lessons(system: System, given: GivenPairs) -> Iterator[LearnedPair | str]:
    """Give each pair as it is to be kept, or else the message that refuses it."""
    _check(given, system.text is not None)
    if isinstance(given.corpus, list | tuple) and not given.corpus:
        return iter(())
    if (
        system.text is not None
        and isinstance(given.corpus, tuple)
        and all(isinstance(one, str) for one in given.corpus)
    ):
        raise TtsError("learning takes a list of pairs: put one pair in a list, as [(source, target)]")
    return (_from_trees if system.text is None else _from_texts)(system, given)


def _changed(system: System, change: Callable[[Pairs], Pairs], write: Callable[[Journal], Journal] | None) -> System:
    """Change a system's pairs. `write` first makes the same change to its journal, as others have left it."""
    pairs, journal = system.learned_pairs, system.journal
    if write:
        if journal is None:
            raise TtsError(f"{spelt('durable', True)} needs the model's folder: save the model first")
        with journal.locked() as present:
            pairs, journal = merged(pairs, journal.pairs, present.pairs), write(present)
    return system.with_learned(change(pairs), journal)


def after_learning(system: System, added: Sequence[LearnedPair], durable: bool) -> System:
    if not added:
        return system
    return _changed(
        system, lambda pairs: with_pairs(pairs, added), (lambda old: old.appended(added)) if durable else None
    )


def after_forgetting(system: System, goes: Callable[[LearnedPair], bool], durable: bool) -> tuple[System, int]:
    """Forget some pairs, and count them."""
    gone: set[tuple[str, str]] = set()

    def without(pairs: Pairs) -> Pairs:
        gone.update(name for name, pair in pairs.items() if goes(pair))
        return {name: pair for name, pair in pairs.items() if name not in gone}

    def write(journal: Journal) -> Journal:
        kept = without(journal.pairs)
        return journal.replaced(kept) if gone else journal

    return _changed(system, without, write if durable else None), len(gone)


def is_pair_of(system: System, source: str, target: str | None) -> Callable[[LearnedPair], bool]:
    """Make the test of whether a pair has this source, and this target if one is given."""
    if system.text is not None:
        from tts_torch.text.known_lines import key_of

        key = key_of(source)
        return lambda pair: pair.key == key and (target is None or key_of(pair.target) == key_of(target))
    tree = flat_tree(escaped(source.split() or [" "]))
    with suppress(TtsError):  # If it is no tree, it is a tree's words.
        tree = next(read_trees([source], None)) or tree
    key = lessons_of(system).tree_key(tree)
    return lambda pair: pair.key == key and (target is None or pair.target.split() == target.split())
