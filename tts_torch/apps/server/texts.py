"""A request's text as the lines that a model translates, and their translations as the parts of a reply."""

import html
import re
from collections.abc import Iterator, Sequence
from itertools import accumulate, count
from typing import Any

from tts_torch.decoding.results.derivation import Derivation
from tts_torch.decoding.results.explain.drawing import background, drawing
from tts_torch.decoding.results.translation import Translation
from tts_torch.runtime.notes import UNKNOWN
from tts_torch.trees.tree import unescape

# What a page keeps as it is. An element that is never closed runs to the end, so no text is searched twice.
HTML_PROTECTED = (r"(?is)<(script|style|pre|code)\b.*?(?:</\1\s*>|\Z)|<!--.*?(?:-->|\Z)",)
_LINE_END = re.compile(r"(\r\n|[\r\n])")
_MARKUP = re.compile(HTML_PROTECTED[0] + r"""|<(?:[^<>"']|"[^<"]*"|'[^<']*')*+>|&#?\w++;|[<>&]""")


def _spelt_out(found: re.Match[str]) -> str:
    """Turn a character reference into its character, so that `don&#39;t` is a word, unless that would be markup."""
    character = html.unescape(found[0]) if found[0].startswith("&") else found[0]
    return character if character.isprintable() and character not in "<>&" else found[0]


class Text:
    """Plain text, which is translated a line at a time, as a file is."""

    def __init__(self, text: str) -> None:
        parts = _LINE_END.split(text)
        self.lines, self._ends = parts[::2], [*parts[1::2], ""]

    def joined(self, lines: Sequence[str]) -> str:
        return "".join(line + end for line, end in zip(lines, self._ends))

    def starts(self, lines: Sequence[str]) -> list[int]:
        return list(accumulate((len(line + end) for line, end in zip(lines, self._ends)), initial=0))

    def alternatives(self, lists: Sequence[Sequence[Translation]]) -> list[str]:
        """Join the lines' best translations, then their second best, and so on."""
        ranks = range(max(map(len, lists)))
        return [self.joined([row[min(rank, len(row) - 1)].text for row in lists]) for rank in ranks]

    def details(self, translations: Sequence[Translation]) -> dict[str, Any]:
        sources, targets = self.starts(self.lines), self.starts([one.text for one in translations])
        links, words, notes = [], [], []
        for one, source, target in zip(translations, sources, targets):
            links += [
                {"source_span": _moved(link.source_span, source), "target_span": _moved(link.target_span, target)}
                for link in one.links
            ]
            words += [{"span": _moved(word.span, target), "confidence": word.confidence} for word in one.words]
            notes += [
                {"kind": note.kind, "span": _moved(note.span, source), "message": note.message} for note in one.notes
            ]
        weighted = sum(one.confidence * len(line) for one, line in zip(translations, self.lines))
        confidence = weighted / size if (size := sum(map(len, self.lines))) else 1.0
        return {
            "source": self.joined(self.lines),
            "confidence": confidence,
            "links": links,
            "words": words,
            "notes": notes,
        }


class Html(Text):
    """HTML, in which a line's end is only a space."""

    def __init__(self, text: str) -> None:
        text = _MARKUP.sub(_spelt_out, text)
        body = text.rstrip("\r\n")
        self.lines, self._ends = [body], [text[len(body) :]]
        self._markup = {found[0] for found in _MARKUP.finditer(text)} - set("<>&")

    def joined(self, lines: Sequence[str]) -> str:
        """Escape whatever looks like markup and was not in the source."""
        text = super().joined(lines)
        return _MARKUP.sub(lambda found: found[0] if found[0] in self._markup else html.escape(found[0], False), text)


def _moved(span: tuple[int, int], offset: int) -> tuple[int, int]:
    return span[0] + offset, span[1] + offset


def with_unknown_marked(translation: Translation) -> str:
    """Put `*` before each word that was copied as unknown, as Apertium does."""
    unknown = {note.span for note in translation.notes if note.kind == UNKNOWN}
    starts = {link.target_span[0] for link in translation.links if link.source_span in unknown}
    return "".join("*" * (at in starts) + character for at, character in enumerate(translation.text))


def _with_gaps(words: Sequence[str], span: tuple[int, int], parts: Sequence[tuple[int, int]]) -> str:
    """Write the words of a span, with a numbered gap in the place of each part."""
    written, at = [], span[0]
    for (start, end), number in sorted(zip(parts, count(1))):
        written += [*words[at:start], f"[{number}]"]
        at = end
    return " ".join([*written, *words[at : span[1]]])


def _templates(derivation: Derivation, output: list[str]) -> Iterator[dict[str, str]]:
    words = list(map(unescape, derivation.tree.words))
    for index, step in enumerate(derivation.steps):
        parts = sorted((part for part in derivation.steps if part.parent == index), key=lambda part: part.source_span)
        yield {
            "source": _with_gaps(words, step.source_span, [part.source_span for part in parts]),
            "target": _with_gaps(output, step.target_span, [part.target_span for part in parts]),
            "template": step.template,
            "colour": background(index),
        }


def explained(translation: Translation) -> list[dict[str, Any]]:
    """Give each sentence's picture, and its templates with their colours in that."""
    sentences = ((derivation, text.split(" ") if text else []) for text, derivation in translation._derivations())
    return [{"svg": drawing(*sentence), "templates": list(_templates(*sentence))} for sentence in sentences]
