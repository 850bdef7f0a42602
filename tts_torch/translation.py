"""One translation, and the way back to the templates that made it."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

from tts_torch.explain.html import section, styled
from tts_torch.explain.text import explanation
from tts_torch.search.derivation import Derivation, Step, derivation_of
from tts_torch.search.results import Decoded
from tts_torch.system import System


@dataclass
class Translation:
    """`score` is the weighted sum of `features`. A failed parse has an empty text and no features."""

    text: str
    score: float
    features: dict[str, float]
    _origin: tuple[System, Decoded, int, int] | None = field(default=None, repr=False, compare=False)

    def __str__(self) -> str:
        return self.text

    @classmethod
    def _found(cls, text: str, score: float, origin: tuple[System, Decoded, int, int]) -> "Translation":
        """A translation whose features stay with the back end until they are first read."""
        translation = cls.__new__(cls)
        translation.text, translation.score, translation._origin = text, score, origin
        return translation

    if not TYPE_CHECKING:  # A type checker would take any misspelt attribute to exist.

        def __getattr__(self, name: str) -> dict[str, float]:
            if name != "features" or self._origin is None:
                raise AttributeError(f"'Translation' object has no attribute {name!r}")
            system, decoded, _, row = self._origin
            self.features = dict(zip(system.feature_names, decoded.features[row].tolist()))
            return self.features

    @cached_property
    def _traced(self) -> Derivation | None:
        return None if self._origin is None else derivation_of(*self._origin)

    @property
    def derivation(self) -> list[Step]:
        """The templates that were used, each before those that fill its variables."""
        return self._traced.steps if self._traced else []

    def explain(self) -> str:
        """The derivation as text: each template, the words that it covers, and its features."""

        return explanation(self.text, self.score, self.features, self._traced)

    def _repr_html_(self) -> str:

        return styled([section(self.text, self.score, self.features, self._traced)])

    def __getstate__(self) -> dict[str, Any]:
        """A copy for another process carries its derivation, and not the whole model."""
        return {**vars(self), "features": self.features, "_traced": self._traced, "_origin": None}


def translations_of(system: System, decoded: Decoded) -> Iterator[list[Translation]]:
    """Each sentence's list, best first."""
    splits, texts, scores = decoded.splits.tolist(), decoded.texts(), decoded.score.tolist()
    for sentence in range(len(decoded.trees)):
        yield [
            Translation._found(texts[row], scores[row], (system, decoded, sentence, row))
            for row in range(splits[sentence], splits[sentence + 1])
        ] or [Translation("", 0.0, {})]
