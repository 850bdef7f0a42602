"""The translation of a raw line, made of those of its sentences."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from html import escape
from typing import Any

from tts_torch.decoding.results.derivation import Step
from tts_torch.decoding.results.translation import Annotation, Link, Translation, Word
from tts_torch.runtime.notes import UNKNOWN, UNTRANSLATED, Note, note_on
from tts_torch.text.analysis import Line
from tts_torch.text.conventions import Conventions
from tts_torch.text.finishing import Finished, finish
from tts_torch.text.restoring import ModelWord, restore_sentence
from tts_torch.text.terms import RawTerms


def _model_words(translation: Translation) -> Iterator[ModelWord]:
    traced = translation._sentence
    assert traced is not None and translation._origin is not None  # A sentence always has a tree.
    system = translation._origin[0].system
    steps, templates = traced.derivation.steps, traced.derivation.templates
    for word, links, step in zip(traced.words, traced.links, traced.derivation.word_step):
        yield ModelWord(
            word, links, steps[step].source_span, step if templates[step] >= len(system.templates) else None
        )


class LineTranslation(Translation):
    """The translation of a raw line. Its score and its features are the sums of its sentences'."""

    def __init__(self, conventions: Conventions, line: Line, parts: Sequence[Translation], terms: RawTerms) -> None:
        sentences = [
            restore_sentence(
                conventions,
                line,
                sentence,
                searched=part._traced.tree.words,
                words=list(_model_words(part)),
                terms=terms,
            )
            for sentence, part in zip(line.sentences, parts)
            if part._traced
        ]
        self._line, self._parts = line, list(parts)
        self._finished: Finished = finish(conventions, line, sentences)
        features = {name: sum(part.features[name] for part in parts) for name in (parts[0].features if parts else ())}
        super().__init__(self._finished.text, sum((part.score for part in parts), 0.0), features)

    @cached_property
    def _annotation(self) -> Annotation:
        line, notes = self._line, [part._annotation for part in self._parts]
        note_of = dict(zip(line.sentences, notes))
        words, links = [], []
        for word, span in self._finished.words:
            is_piece = word.is_verbatim and line.tokens[word.sources[0]].kind
            known = word.position is not None and word.sentence in note_of
            confidence = note_of[word.sentence].words[word.position or 0].confidence if known else 0.0
            words.append(Word(word.text, span, 1.0 if is_piece else confidence))
            links += [Link(line.text.original_span(*line.tokens[at][1:3]), span) for at in word.sources]
        sizes = list(map(len, line.sentences))
        mean = sum(note.confidence * size for note, size in zip(notes, sizes)) / sum(sizes) if sizes else 1.0
        mean *= not self._finished.is_copy
        return Annotation(line.text.original, links, words, mean, all(note.is_calibrated for note in notes))

    @cached_property
    def _notes(self) -> list[Note]:
        line, source = self._line, self._line.text.original
        if self._finished.is_copy:
            return [note_on(source, (0, len(source)), UNTRANSLATED)]
        copies = (word for word, _ in self._finished.words if word.is_verbatim and not word.is_term)
        tokens = (line.tokens[word.sources[0]] for word in copies if word.position is not None)
        unknown = (token for token in tokens if not token.kind and any(map(str.isalpha, token.text)))
        copied = [note_on(source, line.text.original_span(token.start, token.end), UNKNOWN) for token in unknown]
        return [*line.notes, *self._finished.notes, *copied]

    @property
    def derivation(self) -> list[Step]:
        """Each sentence's steps in turn. Their spans count the model's words, from the start of the line."""
        steps: list[Step] = []
        source = target = 0
        for part in self._parts:
            added, first = part.derivation, len(steps)
            for step in added:
                (start, end), (left, right) = step.source_span, step.target_span
                spans: dict[str, Any] = {"source_span": (start + source, end + source)}
                spans["target_span"] = left + target, right + target
                steps.append(replace(step, parent=None if step.parent is None else step.parent + first, **spans))
            source, target = source + added[0].source_span[1], target + added[0].target_span[1]
        return steps

    def explain(self) -> str:
        """The line and its translation, and then the derivation of each sentence, in the model's words."""
        sentences = (
            "\n" + "".join(f"  {row}".rstrip() + "\n" for row in part.explain().splitlines()) for part in self._parts
        )
        return f"{self._line.text.original}\n=> {self.text}\n{''.join(sentences)}"

    def _html_sections(self) -> list[str]:
        heading = (
            f'<section class="tts"><h1>{escape(self.text)}</h1><p>{escape(self._line.text.original)}</p></section>'
        )
        return [heading, *(section for part in self._parts for section in part._html_sections())]
