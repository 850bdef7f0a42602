"""Plain sentences, parsed by a spaCy pipeline or by none."""

from collections.abc import Iterable, Iterator, Sequence
from importlib.metadata import entry_points
from typing import Any

from tts_torch.formats.lines import Lines, split_words
from tts_torch.formats.spacy_parser.pipeline import Parser, load_parser
from tts_torch.runtime.batching import within_budget
from tts_torch.runtime.errors import TtsError
from tts_torch.runtime.progress import log
from tts_torch.trees.dependencies import phrase_trees
from tts_torch.trees.flat import NO_PARSER, flat_tree
from tts_torch.trees.tree import MAX_WORDS, Tree, escaped

PARSER_BATCH = 256  # sentences


def installed_pipeline(language: str) -> str | None:
    """Name a spaCy pipeline for a language, if one that can parse is installed."""
    names = [entry.name for entry in entry_points(group="spacy_models") if entry.name.startswith(f"{language}_")]
    for name in sorted(names, key=lambda name: ("_trf" in name, name)):  # A transformer is too slow to assume.
        try:
            load_parser(name)
            return name
        except TtsError as error:
            log.info("%s", error)
    return None


def _trees(parser: Parser, documents: list[Any], sentences: Sequence[Sequence[str]] | None = None) -> list[Tree]:
    """Parse documents, of which none is empty. The trees have their words, unless `sentences` gives others."""
    if not documents:
        return []
    parsed = parser.parse(documents)
    sentences = sentences or [[token.text for token in document] for document in documents]
    return phrase_trees(list(map(escaped, sentences)), parsed)


def parse_words(sentences: Sequence[Sequence[str]], parser: str) -> list[Tree]:
    """Parse sentences that are already cut into words. None may be empty."""
    if parser == NO_PARSER:
        return [flat_tree(escaped(words)) for words in sentences]
    loaded = load_parser(parser)
    batches = (sentences[start : start + PARSER_BATCH] for start in range(0, len(sentences), PARSER_BATCH))
    return [tree for batch in batches for tree in _trees(loaded, list(map(loaded.document, batch)), batch)]


def read_plain(
    lines: Lines, numbered: Iterable[tuple[int, str]], parser: str, batch_size: int | None
) -> Iterator[tuple[int, Tree | None]]:
    """Parse each line. With no parser, the words are what spaces separate."""
    if parser == NO_PARSER:
        for number, line in numbered:
            words = split_words(line)
            yield number, flat_tree(escaped(words)) if words else None
        return
    loaded = load_parser(parser)

    def documents() -> Iterator[tuple[int, Any]]:
        for number, line in numbered:
            words = split_words(line)
            document = loaded.document(" ".join(words)) if len(words) <= MAX_WORDS else words
            if len(document) > MAX_WORDS:
                raise lines.error(number, f"the sentence has {len(document):,} words; the limit is {MAX_WORDS:,}")
            yield number, document

    for batch in within_budget(documents(), lambda _: 1, 1 if batch_size == 1 else PARSER_BATCH, None):
        trees = iter(_trees(loaded, [document for _, document in batch if len(document)]))
        for number, document in batch:
            yield number, next(trees) if len(document) else None
