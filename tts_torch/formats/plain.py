"""Plain sentences, parsed by a spaCy pipeline."""

from collections.abc import Iterable, Iterator
from functools import lru_cache
from pathlib import Path
from typing import Any

from tts_torch.errors import TtsError
from tts_torch.formats.text import Lines, split_words
from tts_torch.trees.dependencies import phrase_tree
from tts_torch.trees.tree import MAX_WORDS, Tree, escape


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


def read_plain(lines: Lines, numbered: Iterable[tuple[int, str]], parser: str) -> Iterator[tuple[int, Tree | None]]:
    pipeline = _pipeline(parser)

    def documents() -> Iterator[tuple[Any, int]]:
        for number, line in numbered:
            words = split_words(line)
            document = pipeline.make_doc(" ".join(words)) if len(words) <= MAX_WORDS else words
            if len(document) > MAX_WORDS:
                raise lines.error(number, f"the sentence has {len(document):,} words; the limit is {MAX_WORDS:,}")
            yield document, number

    for document, number in pipeline.pipe(documents(), as_tuples=True, batch_size=128):
        yield number, _tree(document)
