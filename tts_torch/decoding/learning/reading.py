"""Reading the pairs to learn as training does, and making each into what a model keeps of it."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any, NamedTuple

from tts_torch.decoding.learning.drafts import drafts_of
from tts_torch.decoding.learning.lessons import SentencePair, lessons_of
from tts_torch.decoding.search.decoder import Decoder
from tts_torch.formats.corpus import read_shards
from tts_torch.formats.lines import name_of
from tts_torch.formats.path_lists import is_pair
from tts_torch.runtime.argument_types import Source
from tts_torch.runtime.errors import TtsError, spelt
from tts_torch.runtime.progress import progress
from tts_torch.system.memory.pairs import LearnedPair
from tts_torch.system.system import System

_BATCH, _SHARD_WORDS = 256, 5000  # pairs; words
_TELLING = 20  # sentences. Of fewer, many words may well be new to the model.
_Unaligned = tuple[LearnedPair, list[SentencePair]]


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
        kinds = ("trees", "raw text") if is_raw else ("raw text", "trees")
        raise TtsError(f"{spelt(name)} is for {kinds[0]}, but the model translates {kinds[1]}")
    if names & {"corpus", side, "target"} not in ({"corpus"}, {side, "target"}):
        raise TtsError(f"learning needs {spelt('corpus')} alone, or {spelt(side)} with {spelt('target')}")
    if isinstance(given.corpus, tuple) and list(map(type, given.corpus)) == [str, str]:
        raise TtsError("learning takes a list of pairs: put one pair in a list, as [(source, target)]")


def _sound_texts(system: System, given: GivenPairs, refused: list[str]) -> Iterator[tuple[str, str]]:
    from tts_torch.text.known_lines import placeholder_fault  # A model of trees never waits for the libraries of text.
    from tts_torch.text.raw_corpus import open_bitexts, wanted_sides

    assert system.languages is not None
    wanted, (first, second) = wanted_sides(given.languages or system.languages, given.columns), system.languages
    if first != second and wanted.languages == (second, first):
        raise TtsError(f"the model translates {first} into {second}, and not the other way")
    for bitext in open_bitexts(given.source, given.target, given.corpus, wanted, given.encoding):
        for source, target, line in bitext.pairs:
            empty = "source" if not source.strip() else "target" if not target.strip() else ""
            if cause := f"the {empty} is empty" if empty else placeholder_fault(source, target):
                refused.append(f"{bitext.place(line)}: {cause}")
            else:
                yield source, target


def _from_texts(system: System, given: GivenPairs, refused: list[str]) -> Iterator[_Unaligned]:
    from tts_torch.text.known_lines import key_of, shape_of

    texts = iter(list(_sound_texts(system, given, refused)))  # A fault in the file shows before the slow work.
    while batch := list(islice(texts, _BATCH)):
        stripped = [(source.strip(), target.strip()) for source, target in batch]
        for (source, target), pairs in zip(batch, lessons_of(system).sentence_pairs(stripped, system.recipe.parser)):
            yield LearnedPair(source, target, key_of(source), shape_of(key_of(source)), []), pairs


def _from_trees(system: System, given: GivenPairs, refused: list[str]) -> Iterator[_Unaligned]:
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
            line += 1
            if tree is None or not words:
                cause = "the target is empty" if tree else "the source is empty, or has no parse"
                refused.append(f"{name_of(target, 'target')}:{line}: {cause}")
                continue
            sentences = SentencePair(tree, words, links=shard.alignments[0].row(row) if shard.alignments else ())
            yield LearnedPair(str(tree), " ".join(words), lessons_of(system).tree_key(tree), 0, []), [sentences]


def read_pairs(decoder: Decoder, given: GivenPairs) -> tuple[list[LearnedPair], list[str]]:
    """Give the pairs as they are to be kept, and a message for each that is refused."""
    system, pairs, refused = decoder.system, list[LearnedPair](), list[str]()
    _check(given, system.text is not None)
    if isinstance(given.corpus, list | tuple) and not given.corpus:
        return pairs, refused
    unaligned = (_from_trees if system.text is None else _from_texts)(system, given, refused)
    unaligned = iter(progress(unaligned, "learning", unit="pairs"))
    while batch := list(islice(unaligned, _BATCH)):
        useful = [[one for one in sentences if one.gives_templates] for _, sentences in batch]
        trees = [one.tree for sentences in useful for one in sentences]
        drafts = iter(drafts_of(decoder, trees, warn=not pairs and len(trees) >= _TELLING))
        for (pair, _), sentences in zip(batch, useful):
            pairs.append(pair._replace(sentences=[lessons_of(system).aligned(one, next(drafts)) for one in sentences]))
    return pairs, refused
