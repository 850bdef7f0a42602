"""Translation memories in TMX. The reader expands no entity, and never opens a DTD."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple, NoReturn

from tts_torch.formats.inline_codes import (
    CLOSING,
    OPENING,
    PLACEHOLDER,
    Code,
    Part,
    number_codes,
    text_of,
    without_indents,
)
from tts_torch.formats.lines import Lines
from tts_torch.formats.xml_parsing import CONTROLS, naming_faults, safe_parser

_CODES = ("bpt", "ept", "ph", "it", "ut")  # Each holds the markup of the original document, which is not text.
_HIGHLIGHTS = ("hi", "mrk", "sub")  # These only point at text.
_LONGEST_REFERENCE = 16  # characters
_TEST_SETS = ("dataset", "mteval", "srcset", "refset", "tstset")  # the roots of WMT's files


class Unit(NamedTuple):
    """One text in several languages."""

    line: int
    languages: list[str]
    segments: list[str]
    source_language: str  # the unit's own or the header's; it may be empty or `*all*`


class _Segment:
    """The inside of a <seg>. A code becomes a placeholder such as `{1}`, and a pair of them `<g1>` and `</g1>`.

    Tools also write elements that TMX does not define, such as XLIFF's. An empty one is a code, and any other a pair.
    """

    def __init__(self) -> None:
        self.open_elements: list[Code | None] = []  # with the code of each that TMX does not define
        self._parts: list[Part] = []
        self._codes: list[Code] = []
        self._open_pairs: dict[str, Code] = {}
        self._holder: Code | None = None  # the code whose content is being read
        self._holder_depth = 0

    def start(self, name: str, attributes: dict[str, str]) -> None:
        self.open_elements.append(None)
        if self._holder or name in _HIGHLIGHTS:
            return
        described = repr([name, *sorted(item for item in attributes.items() if item[0] != "i")])
        code = Code(name == "bpt" or name not in _CODES, attributes.get("x", ""), described)
        if name in _CODES:
            self._holder, self._holder_depth = code, len(self.open_elements)
        else:
            self.open_elements[-1] = code
        if name == "ept":
            self._parts.append((CLOSING, self._open_pairs.get(attributes.get("i", ""), code)))
            return
        if name == "bpt":
            self._open_pairs[attributes.get("i", "")] = code
        self._codes.append(code)
        self._parts.append((OPENING if code.is_pair else PLACEHOLDER, code))

    def add(self, text: str) -> None:
        if self._holder:
            self._holder.content += text
        else:
            self._parts.append(text)

    def end(self) -> None:
        if len(self.open_elements) == self._holder_depth:
            self._holder, self._holder_depth = None, 0
        if code := self.open_elements.pop():
            if self._parts[-1] == (OPENING, code):
                code.is_pair, self._parts[-1] = False, (PLACEHOLDER, code)
            else:
                self._parts.append((CLOSING, code))

    def text(self, known: list[Code]) -> str:
        if self._codes:
            number_codes(self._codes, known)
        return without_indents(text_of(self._parts))


class _UnitBuilder:
    """Expat's handlers."""

    def __init__(self, lines: Lines) -> None:
        self.finished: list[Unit] = []
        self._lines, self._source_language, self._has_root = lines, "", False
        self._unit = Unit(0, [], [], "")
        self._segment: _Segment | None = None
        self._codes: list[Code] = []  # A code has the same number in each language of a unit.
        self.parser = safe_parser(lines)
        self.parser.StartElementHandler, self.parser.EndElementHandler = self._start, self._end
        self.parser.CharacterDataHandler = self._text

    def _refuse(self, cause: str) -> NoReturn:
        raise self._lines.error(self.parser.CurrentLineNumber, cause)

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        name = name.rpartition(":")[2].lower()
        if not self._has_root and name != "tmx":
            advice = "convert it to TMX, to XLIFF, to a table, or to a text file for each side"
            advice = "write each side's segments to a text file" if name in _TEST_SETS else advice
            self._refuse(f"this is XML but not TMX or XLIFF, as its root is <{name}>: {advice}")
        self._has_root = True
        if self._segment:
            self._segment.start(name, attributes)
        elif name == "header":
            self._source_language = attributes.get("srclang", "")
        elif name == "tu":
            self._unit = Unit(self.parser.CurrentLineNumber, [], [], attributes.get("srclang", self._source_language))
            self._codes = []
        elif name == "tuv":
            language = attributes.get("xml:lang") or attributes.get("lang")
            self._unit.languages.append(language or self._refuse("this <tuv> has no xml:lang: add one"))
            self._unit.segments.append("")
        elif name == "seg":
            if not self._unit.segments:
                self._refuse("this <seg> is outside a <tuv>: put it in one")
            self._segment = _Segment()

    def _text(self, text: str) -> None:
        if self._segment:
            self._segment.add(text)

    def _end(self, name: str) -> None:
        name = name.rpartition(":")[2].lower()
        if self._segment and self._segment.open_elements:
            self._segment.end()
        elif self._segment:
            self._unit.segments[-1] = self._segment.text(self._codes)
            self._segment = None
        elif name == "tu":
            self.finished.append(self._unit)
            self._unit = Unit(0, [], [], "")


def read_tmx(lines: Lines, blocks: Iterable[str]) -> Iterator[Unit]:
    builder, rest, started = _UnitBuilder(lines), "", False
    with naming_faults(lines):
        for block in blocks:
            # A reference to a control character may straddle blocks.
            text, rest = rest + block, ""
            if (ampersand := text.rfind("&", -_LONGEST_REFERENCE)) >= 0:
                text, rest = text[:ampersand], text[ampersand:]
            text = text if started else text.lstrip()
            started = started or bool(text)
            builder.parser.Parse(CONTROLS.sub(" ", text), False)
            yield from builder.finished
            builder.finished.clear()
        builder.parser.Parse(rest, True)
    yield from builder.finished
