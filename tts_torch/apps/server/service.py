"""What the server does for each request, in the terms of `Model`. Nothing here knows of routes."""

import asyncio
import hashlib
import hmac
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from copy import copy
from itertools import islice
from typing import Any, TypeVar

from tts_torch.apps.server import protocol
from tts_torch.apps.server.lanes import Lanes, Lists, Setting
from tts_torch.apps.server.pairs import Pairs
from tts_torch.apps.server.protocol import Refusal
from tts_torch.apps.server.texts import HTML_PROTECTED, Html, Text, explained, with_unknown_marked
from tts_torch.model import Model

_Reply = TypeVar("_Reply")
_WARMING = 'It is <b>not</b> 3 "words", %s. See https://example.org/a, or file_name.'


def _digest(key: str) -> bytes:
    """Hash a key, so that comparing two shows nothing of their lengths."""
    return hashlib.sha256(key.encode(errors="surrogatepass")).digest()


def _read(text: str, format: str) -> Text:
    return Html(text) if format == "html" else Text(text)


class Service:
    def __init__(self, pairs: Pairs, *, key: str = "", learns: bool = False, threads: int | None = None) -> None:
        self.pairs, self.has_key, self.learns = pairs, bool(key), learns
        self._key, self._lanes, self._writer = _digest(key), Lanes(threads), ThreadPoolExecutor(1)

    def warm(self) -> None:
        """Load and compile all that a request can need. A copy of each model does the learning."""
        for model in map(copy, self.pairs.models.values()):
            for _ in range(1 + self.learns):
                for length in (1, 3):
                    for best, *_ in model.nbest([_WARMING, "It is."], length):
                        Text(best.source).details([best])
                        explained(best)
                model.learn([("It is.", "It was."), ("It is not.", "It was not.")] * self.learns)
        self.pairs.detect(_WARMING)

    def check_key(self, given: object) -> None:
        if self.has_key and not (isinstance(given, str) and hmac.compare_digest(_digest(given), self._key)):
            raise Refusal(403, "the key is missing or wrong")

    async def _each(
        self, model: Model, texts: Sequence[Text], describe: Callable[[Text, Lists], _Reply], nbest: int = 1
    ) -> list[_Reply]:
        """Translate some texts as one job, and describe each."""

        def described(lists: Lists) -> list[_Reply]:
            rest = iter(lists)
            return [describe(text, list(islice(rest, len(text.lines)))) for text in texts]

        setting = Setting(model, nbest, HTML_PROTECTED if isinstance(texts[0], Html) else ())
        return await self._lanes.translate(setting, [line for text in texts for line in text.lines], described)

    async def _replies(self, model: Model, texts: list[Text], fields: protocol.TranslateFields) -> list[dict[str, Any]]:
        def reply(text: Text, lists: Lists) -> dict[str, Any]:
            best = [row[0] for row in lists]
            details = {"details": text.details(best)} if fields.details else {}
            return {"translatedText": text.joined([one.text for one in best]), **details}

        replies = await self._each(model, texts, reply)
        if count := fields.alternatives:  # A list comes from a wider search, which must not change the translation.
            for one, others in zip(replies, await self._each(model, texts, Text.alternatives, count + 1)):
                one["alternatives"] = [other for other in others if other != one["translatedText"]][:count]
        return replies

    async def translate(self, fields: protocol.TranslateFields) -> dict[str, Any]:
        given = [fields.q] if isinstance(fields.q, str) else fields.q
        replies: list[dict[str, Any]] = [
            {"translatedText": text, "alternatives": [], "details": None} for text in given
        ]
        names = ["translatedText", *["alternatives"] * bool(fields.alternatives), *["details"] * fields.details]
        if fields.source.lower() == "auto":
            found = await asyncio.to_thread(lambda: [self.pairs.detect_for(text, fields.target) for text in given])
            models = [model for model, _ in found]
            names.append("detectedLanguage")
            for reply, (_, detected) in zip(replies, found):
                reply["detectedLanguage"] = detected
        else:
            models = [self.pairs.model_for(fields.source, fields.target)] * len(given)
        for model in filter(None, dict.fromkeys(models)):
            rows = [row for row, other in enumerate(models) if other is model]
            texts = [_read(given[row], fields.format) for row in rows]
            for row, reply in zip(rows, await self._replies(model, texts, fields)):
                replies[row] |= reply
        if isinstance(fields.q, str):
            return {name: replies[0][name] for name in names}
        return {name: [reply[name] for reply in replies] for name in names}

    async def translate_for_apertium(self, fields: protocol.ApertiumFields) -> str:
        def finished(text: Text, lists: Lists) -> str:
            return text.joined([with_unknown_marked(row[0]) if fields.markUnknown else row[0].text for row in lists])

        model = self.pairs.model_for(*fields.langpair.split("|"))
        return (await self._each(model, [_read(fields.q, fields.format)], finished))[0]

    async def explain(self, fields: protocol.ExplainFields) -> list[dict[str, Any]]:
        def sentences(_: Text, lists: Lists) -> list[dict[str, Any]]:
            return [sentence for row in lists for sentence in explained(row[0])]

        return (await self._each(self.pairs.model_for(fields.source, fields.target), [Text(fields.q)], sentences))[0]

    def learner_for(self, fields: protocol.Pair) -> Model:
        if not self.learns:
            raise Refusal(403, "the server learns nothing, as it was started without --learn")
        return self.pairs.model_for(fields.source, fields.target)

    async def _written(self, change: Callable[[], _Reply]) -> _Reply:
        return await asyncio.get_running_loop().run_in_executor(self._writer, change)

    async def learn(self, fields: protocol.SuggestFields) -> None:
        """Learn a correction, which is on the disk when this returns."""
        model, pairs = self.learner_for(fields), list(_pairs_of_lines(fields))
        report = await self._written(lambda: model.learn(pairs, durable=True))
        if report.refused:
            rest = f"; the other {report.learned} lines were learned" if report.learned else ""
            raise Refusal(400, f"not learned: {report.refused[0].partition(': ')[2]}{rest}")

    async def forget(self, fields: protocol.SuggestFields) -> int:
        model, pairs = self.learner_for(fields), list(_pairs_of_lines(fields))
        return await self._written(lambda: sum(model.forget(*pair, durable=True) for pair in pairs))


def _pairs_of_lines(fields: protocol.SuggestFields) -> Iterator[tuple[str, str]]:
    """Pair a correction's lines, as it is lines that are translated."""
    sources, targets = ([line for line in Text(text).lines if line.strip()] for text in (fields.q, fields.s))
    if len(sources) != len(targets) or not sources:
        raise Refusal(400, f"q and s must have the same number of lines, but have {len(sources)} and {len(targets)}")
    return zip(sources, targets)
