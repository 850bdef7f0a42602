"""Learning and forgetting as changes to a system's memory, and to its journal."""

from collections.abc import Callable, Sequence
from contextlib import suppress

from tts_torch.decoding.learning.lessons import lessons_of
from tts_torch.formats.trees import read_trees
from tts_torch.runtime.errors import TtsError, spelt
from tts_torch.system.memory.journal import Journal
from tts_torch.system.memory.pairs import LearnedPair, Pairs, merged, with_pairs
from tts_torch.system.system import System
from tts_torch.trees.flat import flat_tree
from tts_torch.trees.tree import escaped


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
