"""Putting a known line's translation at the head of its list."""

from collections.abc import Iterable, Iterator
from functools import cached_property, partial
from html import escape
from itertools import chain
from typing import Any

from tts_torch.decoding.learning.drafts import Draft
from tts_torch.decoding.learning.lessons import SentencePair, lessons_of
from tts_torch.decoding.results.derivation import Step
from tts_torch.decoding.results.translation import Annotation, Link, Translation, Word
from tts_torch.decoding.search.glossary import Glossary
from tts_torch.runtime.notes import LEARNED, note_on
from tts_torch.system.memory.memory import KNOWN
from tts_torch.system.memory.pairs import LearnedPair
from tts_torch.system.system import System
from tts_torch.trees.tree import escaped

_REMEMBERED, _FROM_TRAINING = "remembered", "{} has the translation that the training corpus gave it."


class KnownTranslation(Translation):
    """A translation that was looked up. Its one feature puts it above the best that the search found."""

    def __init__(self, system: System, best: Translation, text: str, pair: LearnedPair, kind: str) -> None:
        weight = system.weights[KNOWN]
        self.features = dict.fromkeys(best.features or system.feature_names, 0.0) | {
            KNOWN: max(best.score, 0) / weight + 1
        }
        self.text, self.score, self._source_words = text, self.features[KNOWN] * weight, [best.source]
        self._notes = [
            note_on(best.source, (0, len(best.source)), LEARNED, _FROM_TRAINING if kind == _REMEMBERED else None)
        ]
        self._template, self._lessons = f"{kind} ( {pair.name} )", lessons_of(system)
        self._given = pair.sentences[0].links if system.text is None and pair.sentences else None

    @cached_property
    def _pairs(self) -> list[SentencePair]:
        return self._lessons.sentence_pairs([(self.source, self.text)])[0]

    @cached_property
    def _links(self) -> list[Link]:
        found = []
        for pair in self._pairs:
            links = self._given or self._lessons.aligned(pair, Draft()).links
            found += [Link(pair.source_spans[i], pair.target_spans[j]) for j, i in sorted(zip(links[1::3], links[::3]))]
        return found

    @cached_property
    def _annotation(self) -> Annotation:
        spans = chain.from_iterable(pair.target_spans for pair in self._pairs)
        return Annotation([Word(self.text[start:end], (start, end), 1.0) for start, end in spans], 1.0, True)

    @property
    def derivation(self) -> list[Step]:
        sources, targets = sum(len(one.tree.words) for one in self._pairs), sum(len(one.target) for one in self._pairs)
        return [Step(self._template, None, (0, sources), (0, targets), {KNOWN: self.features[KNOWN]}, self.score)]

    def explain(self) -> str:
        return f"{self.source}\n=> {self.text}\n\n  {self._template}\n"

    def _html_sections(self) -> list[str]:
        paragraphs = "".join(f"<p>{escape(text)}</p>" for text in (self.source, self._template))
        return [f'<section class="tts"><h1>{escape(self.text)}</h1>{paragraphs}</section>']

    def __getstate__(self) -> dict[str, Any]:
        return {**super().__getstate__(), "_pairs": self._pairs, "_lessons": None}


class KnownLines:
    """One job's look-up: first among the learned pairs, and then among those that training remembered."""

    def __init__(self, system: System, glossary: Glossary) -> None:
        self._system, self._glossary = system, glossary
        self._stores = [(LEARNED, system.memory), (_REMEMBERED, system.remembered)]

    def _candidates(self, line: str) -> Iterator[tuple[str, LearnedPair, str]]:
        """Give each pair that can translate a line, the best first, with that translation and where it is from."""
        stores = [(kind, store) for kind, store in self._stores if store is not None]
        if self._system.text is None:
            yield from ((pair.target, pair, kind) for kind, store in stores for pair in store.look_up(line, 0))
            return
        from tts_torch.text.known_lines import key_of, known_translation, shape_of

        shape = shape_of(key := key_of(line))
        write = partial(self._system.conventions.amount_writer.write, as_typed=self._glossary.copies_numbers)
        for kind, store in stores:
            for pair in store.look_up(key, shape):
                if (text := known_translation(line, pair.source, pair.target, write)) is not None:
                    yield text, pair, kind

    def _keeps_terms(self, line: str, text: str) -> bool:
        if not self._glossary.forces:
            return True
        if self._system.text is None:
            return self._glossary.is_obeyed(escaped(line.split(" ")), text.split(" "))
        from tts_torch.text.terms import unmasked_words

        conventions = self._system.conventions
        target = [token.text for token in conventions.target.analyze(text).tokens]
        return self._glossary.is_obeyed(unmasked_words(conventions.read_source(line).tokens), target)

    def first_in(self, lists: Iterable[list[Translation]], length: int) -> Iterator[list[Translation]]:
        """Put any known translation first in each list, unless it goes against a forced term."""
        for translations in lists:
            best = translations[0]
            found = next(self._candidates(best.source), None)
            if found and self._keeps_terms(best.source, found[0]):
                known = KnownTranslation(self._system, best, *found)
                translations = [known, *(one for one in translations if one.text != known.text)][:length]
            yield translations
