"""The language pairs that the server has: finding a model by its codes, and telling which language a text is in."""

from collections.abc import Mapping
from typing import Any

from babel import Locale

from tts_torch.apps.server.protocol import Refusal
from tts_torch.formats.languages import SAME_LANGUAGE, UNKNOWN, base_language, match_quality
from tts_torch.model import Model
from tts_torch.runtime.errors import TtsError, spelt

_ALIASES = {"zh": "zh-Hans", "zt": "zh-Hant", "pb": "pt-BR"}  # LibreTranslate's
_SAMPLE = 300  # characters, by which a language is told
_FEWEST_WORDS, _LEAST_CONFIDENCE = 4, 20.0


def _fit(asked: str, ours: str) -> int:
    quality = match_quality(*(_ALIASES.get(code.lower(), code) for code in (asked, ours)))
    return quality if quality >= SAME_LANGUAGE else 0


def _known_share(model: Model, side: int, text: str) -> tuple[float, int]:
    """Give the percentage of a text's words that a model knows on one side, and their number."""
    conventions, table = model._system.conventions, model._system.templates
    analyzer, known = ((conventions.source, table.symbols), (conventions.target, table.words))[side]
    tokens = analyzer.analyze(text[:_SAMPLE]).tokens
    words = [token.text for token in tokens if not token.kind and any(map(str.isalpha, token.text))]
    count = sum(max(known.find(word), known.find(word.lower())) >= 0 for word in words)
    return round(100 * count / max(len(words), 1), 1), len(words)


class Pairs:
    def __init__(self, models: Mapping[str, Model]) -> None:
        """Take the models by the names of their folders. Raises TtsError for one that cannot be served."""
        self.models: dict[tuple[str, str], Model] = {}
        for name, model in models.items():
            if model.languages is None:
                raise TtsError(f"{name}: it translates trees, and the server takes only models of raw text")
            if UNKNOWN in model.languages:
                raise TtsError(f"{name}: its languages are not known, so train it again with {spelt('languages')}")
            if self.models.setdefault(model.languages, model) is not model:
                raise TtsError(f"{name}: another of the models is for {' to '.join(model.languages)} too")

    def languages(self) -> list[dict[str, Any]]:
        """List every language on either side, with the languages that it can be translated into."""
        names, listed = Locale("en").languages, []
        for code in dict.fromkeys(code for pair in self.models for code in pair):
            name = names.get(code.replace("-", "_")) or names.get(base_language(code), code)
            listed.append({"code": code, "name": name, "targets": [to for source, to in self.models if source == code]})
        return listed

    def _lacks(self, source: str, target: str) -> Refusal:
        served = ", ".join(map(" to ".join, self.models))
        return Refusal(400, f"there is no model for {source} to {target}: the server has {served}")

    def model_for(self, source: str, target: str) -> Model:
        fit, pair = max((_fit(source, pair[0]) * _fit(target, pair[1]), pair) for pair in self.models)
        if not fit:
            raise self._lacks(source, target)
        return self.models[pair]

    def _shares(self, text: str) -> dict[str, tuple[float, int]]:
        shares: dict[str, tuple[float, int]] = {}
        for pair, model in self.models.items():
            for side, code in enumerate(pair):
                shares[code] = max(shares.get(code, (0.0, 0)), _known_share(model, side, text))
        return shares

    def detect(self, text: str) -> list[dict[str, Any]]:
        """Rank the server's own languages by how many of a text's words their models know."""
        ranked = sorted(self._shares(text).items(), key=lambda entry: -entry[1][0])
        return [{"language": code, "confidence": share} for code, (share, _) in ranked]

    def detect_for(self, text: str, target: str) -> tuple[Model | None, dict[str, Any]]:
        """Find a text's language, and the model from that to `target`. A text in `target` already needs none."""
        shares = self._shares(text)
        sources = [source for source, to in self.models if _fit(target, to)]
        if not sources:
            raise self._lacks("any language", target)
        code = max(shares, key=lambda code: (shares[code][0], code in sources))
        share, words = shares[code]
        if share < _LEAST_CONFIDENCE and words >= _FEWEST_WORDS:
            raise Refusal(400, "the text does not seem to be in a language of the server's: name its source")
        is_done = code not in sources and _fit(target, code)
        return None if is_done else self.model_for(code, target), {"language": code, "confidence": share}
