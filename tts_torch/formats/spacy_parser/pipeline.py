"""Loading a spaCy pipeline, and running the parts of it that a tree needs. It always runs on the CPU."""

from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from tts_kernels.ragged import owners_of, splits_of
from tts_torch.formats.spacy_parser.encoder import Encoder
from tts_torch.formats.spacy_parser.ruler import ATTRIBUTES, apply_rules, compile_rules
from tts_torch.runtime.errors import TtsError
from tts_torch.trees.dependencies import Dependencies

# The factories of components that change no tag and no dependency.
_NEEDLESS = {"ner", "entity_ruler", "entity_linker", "lemmatizer", "trainable_lemmatizer", "textcat", "spancat"}


def _run(component: Any, documents: list[Any]) -> None:
    """Run one of spaCy's own components, which may give new documents in the place of these."""
    if hasattr(component, "pipe"):  # A parser takes a quarter of its batch at a time.
        documents[:] = component.pipe(list(documents), batch_size=4 * len(documents))
    else:
        documents[:] = map(component, list(documents))


class Parser:
    """A loaded pipeline."""

    def __init__(self, pipeline: Any) -> None:
        self._pipeline, names = pipeline, list(pipeline.pipe_names)
        while pipeline.get_pipe_meta(names[-1]).factory in _NEEDLESS:
            names.pop()
        ends_with_rules = pipeline.get_pipe_meta(names[-1]).factory == "attribute_ruler"
        self._rules = compile_rules(pipeline.get_pipe(names[-1])) if ends_with_rules else None
        self._steps: list[Callable[[list[Any]], None]] = []
        for name in names if self._rules is None else names[:-1]:
            component, is_usual = pipeline.get_pipe(name), Encoder.can_run(pipeline.get_pipe_config(name))
            self._steps.append(Encoder(component) if is_usual else partial(_run, component))

    def document(self, text: str | Sequence[str]) -> Any:
        """Make a document of a text, which spaCy cuts into words, or of its words."""
        from spacy.tokens import Doc

        return self._pipeline.make_doc(text) if isinstance(text, str) else Doc(self._pipeline.vocab, list(text))

    def parse(self, documents: list[Any]) -> Dependencies:
        """Parse one or more documents, of which none is empty. The list is left with the parsed ones."""
        for step in self._steps:
            step(documents)
        splits = splits_of(list(map(len, documents)))
        words = np.concatenate([document.to_array([*ATTRIBUTES, "HEAD"]) for document in documents])
        if self._rules is not None:
            apply_rules(self._rules, words.copy(), splits, words)
        offsets = words[:, -1].view(np.int64)
        heads = np.where(offsets == 0, -1, np.arange(len(words)) - splits[owners_of(splits)] + offsets)
        tags, categories, relations = (words[:, ATTRIBUTES.index(name)] for name in ("TAG", "POS", "DEP"))
        strings = self._pipeline.vocab.strings
        tags = np.where(tags, tags, np.where(categories, categories, np.uint64(strings["X"])))
        distinct, numbers = np.unique(np.stack([tags, categories, relations]), return_inverse=True)
        names = [strings[number] for number in distinct.tolist()]
        tags, categories, relations = numbers.reshape(3, -1).astype(np.int32)
        return Dependencies(splits, heads.astype(np.int32), tags, categories, relations, names)


@lru_cache(maxsize=2)
def load_parser(name: str) -> Parser:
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
    return Parser(pipeline)
