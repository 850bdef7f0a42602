"""Plain sentences, parsed by a spaCy pipeline or by none."""

from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any

from tts_torch.formats.lines import Lines, split_words
from tts_torch.runtime.errors import TtsError
from tts_torch.runtime.progress import log
from tts_torch.trees.dependencies import phrase_tree
from tts_torch.trees.flat import NO_PARSER, flat_tree
from tts_torch.trees.tree import MAX_WORDS, Tree, escape

PARSER_BATCH = 128  # sentences


@lru_cache(maxsize=2)
def _pipeline(name: str) -> Any:
    try:
        import spacy
    except ImportError:
        raise TtsError("parsing plain text needs spaCy: install tts-torch with its [spacy] extra") from None
    try:
        pipeline = spacy.load(name if Path(name).exists() else name.replace("-", "_"), exclude=["ner", "lemmatizer"])
    except Exception as error:  # The name is imported, so a package that is no pipeline can raise anything.
        raise TtsError(f"cannot load the spaCy pipeline {name!r}: {str(error).splitlines()[0]}") from None
    if "parser" not in pipeline.pipe_names:
        raise TtsError(f"the spaCy pipeline {name!r} has no dependency parser")
    return pipeline


def installed_pipeline(language: str) -> str | None:
    """Name a spaCy pipeline for a language, if one that can parse is installed."""
    names = [entry.name for entry in entry_points(group="spacy_models") if entry.name.startswith(f"{language}_")]
    for name in sorted(names, key=lambda name: ("_trf" in name, name)):  # A transformer is too slow to assume.
        try:
            _pipeline(name)
            return name
        except TtsError as error:
            log.info("%s", error)
    return None


def _tree(document: Any) -> Tree | None:
    if len(document) == 0:
        return None
    return phrase_tree(
        [escape(token.text) for token in document],
        [escape(token.tag_ or token.pos_ or "X") for token in document],
        [token.pos_ for token in document],
        [-1 if token.head.i == token.i else token.head.i for token in document],
        [token.dep_ for token in document],
    )


def parse_words(sentences: Sequence[Sequence[str]], parser: str) -> list[Tree]:
    """Parse sentences that are already cut into words. None may be empty."""
    if parser == NO_PARSER:
        return [flat_tree(list(map(escape, words))) for words in sentences]
    pipeline = _pipeline(parser)
    from spacy.tokens import Doc

    documents = (Doc(pipeline.vocab, list(words)) for words in sentences)
    return [tree for tree in map(_tree, pipeline.pipe(documents, batch_size=PARSER_BATCH)) if tree]


def read_plain(
    lines: Lines, numbered: Iterable[tuple[int, str]], parser: str, batch_size: int | None
) -> Iterator[tuple[int, Tree | None]]:
    """Parse each line. With no parser, the words are what spaces separate."""
    if parser == NO_PARSER:
        for number, line in numbered:
            words = split_words(line)
            yield number, parse_words([words], parser)[0] if words else None
        return
    pipeline = _pipeline(parser)

    def documents() -> Iterator[tuple[Any, int]]:
        for number, line in numbered:
            words = split_words(line)
            document = pipeline.make_doc(" ".join(words)) if len(words) <= MAX_WORDS else words
            if len(document) > MAX_WORDS:
                raise lines.error(number, f"the sentence has {len(document):,} words; the limit is {MAX_WORDS:,}")
            yield document, number

    for document, number in pipeline.pipe(
        documents(), as_tuples=True, batch_size=1 if batch_size == 1 else PARSER_BATCH
    ):
        yield number, _tree(document)
