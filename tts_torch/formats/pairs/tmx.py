"""Translation memories in TMX. The reader expands no entity, and never opens a DTD."""

import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple, NoReturn
from xml.parsers import expat

from tts_torch.formats.lines import Lines

_CODES = ("bpt", "ept", "ph", "it", "ut")  # Each holds the markup of the original document, which is not text.
_CONTROLS = re.compile("[\x01-\x08\x0b\x0c\x0e-\x1f]|&#x0*(?:[1-8bcef]|1[0-9a-f]);", re.IGNORECASE)
_INDENT = re.compile(r"[ \t]*\n[ \t]+")


class Unit(NamedTuple):
    """One text in several languages."""

    line: int
    languages: list[str]
    segments: list[str]
    source_language: str  # the unit's own or the header's; it may be empty or `*all*`


class _UnitBuilder:
    """Expat's handlers. An inline code becomes a placeholder such as `{1}`, and a pair of them `<g1>` and `</g1>`."""

    def __init__(self, lines: Lines) -> None:
        self.finished: list[Unit] = []
        self._lines, self._source_language, self._has_root = lines, "", False
        self._unit = Unit(0, [], [], "")
        self._segment: list[str] | None = None
        self._depth_in_code = 0
        self._numbers: dict[str, int] = {}  # A code has the same number in each language of a unit.
        self._open_pairs: dict[str, int] = {}
        self._codes_so_far = 0
        self.parser = expat.ParserCreate()
        self.parser.buffer_text = True
        self.parser.StartElementHandler, self.parser.EndElementHandler = self._start, self._end
        self.parser.CharacterDataHandler = self._text
        self.parser.EntityDeclHandler = self.parser.SkippedEntityHandler = self._refuse_entity

    def _refuse(self, cause: str) -> NoReturn:
        raise self._lines.error(self.parser.CurrentLineNumber, cause)

    def _refuse_entity(self, name: str, *_: object) -> NoReturn:
        self._refuse(f"the entity {name!r} is not expanded: write its text in its place")

    def _code(self, name: str, attributes: dict[str, str]) -> str:
        if name == "ept":
            return f"</g{self._open_pairs.get(attributes.get('i', ''), 0)}>"
        self._codes_so_far += 1
        number = self._numbers.setdefault(attributes.get("x") or f"#{self._codes_so_far}", len(self._numbers) + 1)
        if name == "bpt":
            self._open_pairs[attributes.get("i", "")] = number
        return f"<g{number}>" if name == "bpt" else f"{{{number}}}"

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        name = name.rpartition(":")[2].lower()
        if not self._has_root and name != "tmx":
            self._refuse(f"this is XML but not TMX: its root is <{name}>")
        self._has_root = True
        if self._depth_in_code:
            self._depth_in_code += 1
        elif self._segment is not None and name in _CODES:
            self._segment.append(self._code(name, attributes))
            self._depth_in_code = 1
        elif name == "header":
            self._source_language = attributes.get("srclang", "")
        elif name == "tu":
            self._unit = Unit(self.parser.CurrentLineNumber, [], [], attributes.get("srclang", self._source_language))
            self._numbers = {}
        elif name == "tuv":
            language = attributes.get("xml:lang") or attributes.get("lang")
            self._unit.languages.append(language or self._refuse("this <tuv> has no xml:lang"))
            self._unit.segments.append("")
        elif name == "seg":
            if not self._unit.segments:
                self._refuse("this <seg> is outside a <tuv>")
            self._segment, self._open_pairs, self._codes_so_far = [], {}, 0

    def _text(self, text: str) -> None:
        if self._segment is not None and not self._depth_in_code:
            self._segment.append(text)

    def _end(self, name: str) -> None:
        name = name.rpartition(":")[2].lower()
        if self._depth_in_code:
            self._depth_in_code -= 1
        elif name == "seg" and self._segment is not None and self._unit.segments:
            self._unit.segments[-1] = _INDENT.sub(" ", "".join(self._segment))
            self._segment = None
        elif name == "tu":
            self.finished.append(self._unit)
            self._unit = Unit(0, [], [], "")


def read_tmx(lines: Lines, blocks: Iterable[str]) -> Iterator[Unit]:
    builder, rest, started = _UnitBuilder(lines), "", False
    try:
        for block in blocks:
            # Translation tools write control characters, which XML forbids. A reference to one may straddle blocks.
            text, rest = rest + block, ""
            if (ampersand := text.rfind("&", -8)) >= 0:
                text, rest = text[:ampersand], text[ampersand:]
            text = text if started else text.lstrip()
            started = started or bool(text)
            builder.parser.Parse(_CONTROLS.sub(" ", text), False)
            yield from builder.finished
            builder.finished.clear()
        builder.parser.Parse(rest, True)
    except expat.ExpatError as error:
        cause = f"the XML is broken or cut short at column {error.offset + 1}: {expat.ErrorString(error.code)}"
        raise lines.error(error.lineno, cause) from None
    yield from builder.finished
