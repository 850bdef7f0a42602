"""The translation of a raw line, made of those of its sentences."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from html import escape
from itertools import accumulate
from typing import Any

import numpy as np

from tts_torch.decoding.results.derivation import Derivation, Step
from tts_torch.decoding.results.explain.html import note_paragraphs, section
from tts_torch.decoding.results.explain.outline import PlacedSentence, PlacedWord
from tts_torch.decoding.results.explain.plain_text import explanation, note_lines
from tts_torch.decoding.results.line_notes import Proofread, line_notes
from tts_torch.decoding.results.links import word_links
from tts_torch.decoding.results.translation import Annotation, Link, Translation, Word, searched_words
from tts_torch.runtime.notes import Note
from tts_torch.text.analysis import Line
from tts_torch.text.restoring import Finished, ModelSentence

_Remake = Callable[[], tuple[Line, Finished]]


def model_sentence(translation: Translation) -> ModelSentence:
    """Cut one sentence's words and links out of its batch's arrays."""
    assert translation._origin is not None  # A sentence always has a tree.
    decoded, sentence, row = translation._origin
    links, tree = word_links(decoded), decoded.trees[sentence]
    words, sources = links.words_of(row), links.sources_of(row)
    scopes = links.scope[words]
    if tree and " " in "".join(tree.words):  # A forced term is one word of the tree, and may be several tokens.
        starts = list(accumulate((word.count(" ") + 1 for word in searched_words(decoded, sentence)), initial=0))
        sources, scopes = [[starts[at] for at in linked] for linked in sources], np.array(starts)[scopes]
    texts = translation.text.split(" ") if sources else []
    return ModelSentence(texts, sources, scopes.ravel().tolist(), links.literal_step[words].tolist())


class LineTranslation(Translation):
    """The translation of a raw line. Its score and its features are the sums of its sentences'."""

    _remake: _Remake

    def __init__(self, line: Line, parts: Sequence[Translation], finished: Finished) -> None:
        self.text, self.score = finished.text, sum((part.score for part in parts), 0.0)
        self._parts, self._made = parts, (line, finished)

    @classmethod
    def summarised(
        cls, source: str, parts: Sequence[Translation], text: str, notes: list[Note], remake: _Remake
    ) -> "LineTranslation":
        """Make one that another process has finished. `remake` does that work again if more of it is read."""
        translation = cls.__new__(cls)
        translation.text, translation.score = text, sum((part.score for part in parts), 0.0)
        translation._parts, translation._remake = parts, remake
        translation._source_words, translation._notes = [source], notes
        return translation

    @cached_property
    def _made(self) -> tuple[Line, Finished]:
        return self._remake()

    @property
    def _line(self) -> Line:
        return self._made[0]

    @property
    def _finished(self) -> Finished:
        return self._made[1]

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"_made": self._made, "_remake": None}

    @cached_property
    def features(self) -> dict[str, float]:  # type: ignore[override]
        parts = self._parts
        return {name: sum(part.features[name] for part in parts) for name in (parts[0].features if parts else ())}

    @cached_property
    def _source_words(self) -> list[str]:
        return [self._line.text.original]

    @cached_property
    def _links(self) -> list[Link]:
        text, tokens = self._line.text, self._line.tokens
        return [
            Link(text.original_span(tokens[at].start, tokens[at].end), span)
            for word, span in self._finished.words
            for at in word.sources
        ]

    @cached_property
    def _annotation(self) -> Annotation:
        line, parts = self._line, [part._annotation for part in self._parts]
        part_of = dict(zip(line.sentences, parts))
        words = []
        for word, span in self._finished.words:
            is_piece = word.is_verbatim and line.tokens[word.sources[0]].kind
            known = word.position is not None and word.sentence in part_of
            confidence = part_of[word.sentence].words[word.position or 0].confidence if known else 0.0
            words.append(Word(word.text, span, 1.0 if is_piece else confidence))
        sizes = list(map(len, line.sentences))
        mean = sum(part.confidence * size for part, size in zip(parts, sizes)) / sum(sizes) if sizes else 1.0
        mean *= not self._finished.is_copy
        return Annotation(
            words, mean, all(part.is_calibrated for part in parts), any(part.heeds_notes for part in parts)
        )

    @cached_property
    def _notes(self) -> list[Note]:
        parts = [Proofread(searched_words(*one._origin[:2]), one._doubts) for one in self._parts if one._origin]
        return line_notes(self._line, parts, self._finished)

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
        """The line, its translation and its notes, and then the derivation of each sentence, in the model's words."""
        rows = [self.source, f"=> {self.text}", *note_lines(self.notes)]
        for part in self._parts:
            explained = explanation(part.text, part.score, part.features, part._traced)
            rows += ["", *(f"  {row}".rstrip() for row in explained.splitlines())]
        return "\n".join(rows) + "\n"

    def _placed_sentences(self) -> list[PlacedSentence]:
        line, placed = self._line, []
        for sentence, part in zip(line.sentences, self._parts):
            if (traced := part._traced) is None:
                continue
            # A forced term is one word of the tree, and may be several tokens.
            words = zip(traced.tree.words, traced.tree.tags())
            readers = dict(zip(sentence, (traced.node_step[node] for word, node in words for _ in word.split(" "))))
            source = [
                PlacedWord(line.text.original_span(line.tokens[at].start, line.tokens[at].end), step)
                for at, step in readers.items()
            ]
            target = []
            for word, span in self._finished.words:
                if word.sentence == sentence and word.position is not None:
                    target.append(PlacedWord(span, traced.word_step[word.position]))
                elif word.sentence == sentence and word.sources:  # It was put back after the search.
                    target.append(PlacedWord(span, readers.get(word.sources[0], 0)))
            placed.append(PlacedSentence([step.parent for step in traced.steps], source, target))
        return placed

    def _derivations(self) -> list[tuple[str, Derivation]]:
        return [sentence for part in self._parts for sentence in part._derivations()]

    def _html_sections(self) -> list[str]:
        heading = f"<h1>{escape(self.text)}</h1><p>{escape(self.source)}</p>{note_paragraphs(self.notes)}"
        sections = (section(part.text, part.score, part.features, part._traced) for part in self._parts)
        return [f'<section class="tts">{heading}</section>', *sections]
