"""Translation memories in TMX. The reader expands no entity, and never opens a DTD."""

import re
from collections import defaultdict, deque
from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple, NoReturn
from xml.parsers import expat

from tts_torch.formats.lines import Lines

_CODES = ("bpt", "ept", "ph", "it", "ut")  # Each holds the markup of the original document, which is not text.
_HIGHLIGHTS = ("hi", "mrk", "sub")  # These only point at text.
_CONTROLS = re.compile(
    "[\x01-\x08\x0b\x0c\x0e-\x1f]|&#(?:x0*(?:[1-8bcef]|1[0-9a-f])|0*(?:[1-8]|1[124-9]|2[0-9]|3[01]));", re.IGNORECASE
)
_LONGEST_REFERENCE = 16  # characters
_NEXT_STEPS = {
    "xliff": "export it as TMX from the translation tool",
    **dict.fromkeys(("dataset", "mteval", "srcset", "refset", "tstset"), "write each side's segments to a text file"),
}
_INDENT = re.compile(r"(?<![ \t])[ \t]*+\n[ \t]+|\n[ \t]+")


class Unit(NamedTuple):
    """One text in several languages."""

    line: int
    languages: list[str]
    segments: list[str]
    source_language: str  # the unit's own or the header's; it may be empty or `*all*`


@dataclass(eq=False)
class _Code:
    """An inline code, or a pair of them."""

    is_pair: bool
    match: str  # the attribute `x`, by which TMX matches codes between languages
    attributes: str
    content: str = ""
    number: int = 0


_Part = str | tuple[str, _Code]  # text, or a format and the code whose number fills it


def _number(codes: list[_Code], known: list[_Code]) -> None:
    """Give a segment's codes the numbers of those that are `known` from the unit's other segments, which gain the rest.

    Codes are the same if their `x` is, or else if their content is. Those that are left are paired in order.
    """
    by_match = {code.match: code.number for code in known if code.match}
    for code in codes:
        code.number = by_match.get(code.match, 0)
    keys: list[Callable[[_Code], Hashable]] = [lambda code: code.content or code.attributes, lambda code: code.is_pair]
    has_matches = all(code.match for code in known)
    for key in keys:
        taken, free = {code.number for code in codes}, defaultdict[Hashable, deque[int]](deque)
        for code in known:
            if code.number not in taken:
                free[key(code)].append(code.number)
        for code in codes:
            if not code.number and not (code.match and has_matches) and free[key(code)]:
                code.number = free[key(code)].popleft()
    for code in codes:
        if not code.number:
            code.number = by_match.get(code.match) or len(known) + 1
            if code.number > len(known):
                known.append(code)
            if code.match:
                by_match[code.match] = code.number


class _Segment:
    """The inside of a <seg>. A code becomes a placeholder such as `{1}`, and a pair of them `<g1>` and `</g1>`.

    Tools also write elements that TMX does not define, such as XLIFF's. An empty one is a code, and any other a pair.
    """

    def __init__(self) -> None:
        self.open_elements: list[_Code | None] = []  # with the code of each that TMX does not define
        self._parts: list[_Part] = []
        self._codes: list[_Code] = []
        self._open_pairs: dict[str, _Code] = {}
        self._holder: _Code | None = None  # the code whose content is being read
        self._holder_depth = 0

    def start(self, name: str, attributes: dict[str, str]) -> None:
        self.open_elements.append(None)
        if self._holder or name in _HIGHLIGHTS:
            return
        described = repr([name, *sorted(item for item in attributes.items() if item[0] != "i")])
        code = _Code(name == "bpt" or name not in _CODES, attributes.get("x", ""), described)
        if name in _CODES:
            self._holder, self._holder_depth = code, len(self.open_elements)
        else:
            self.open_elements[-1] = code
        if name == "ept":
            self._parts.append(("</g{}>", self._open_pairs.get(attributes.get("i", ""), code)))
            return
        if name == "bpt":
            self._open_pairs[attributes.get("i", "")] = code
        self._codes.append(code)
        self._parts.append(("<g{}>" if code.is_pair else "{{{}}}", code))

    def add(self, text: str) -> None:
        if self._holder:
            self._holder.content += text
        else:
            self._parts.append(text)

    def end(self) -> None:
        if len(self.open_elements) == self._holder_depth:
            self._holder, self._holder_depth = None, 0
        if code := self.open_elements.pop():
            if self._parts[-1] == ("<g{}>", code):
                code.is_pair, self._parts[-1] = False, ("{{{}}}", code)
            else:
                self._parts.append(("</g{}>", code))

    def text(self, known: list[_Code]) -> str:
        if self._codes:
            _number(self._codes, known)
        texts = (part if isinstance(part, str) else part[0].format(part[1].number) for part in self._parts)
        return _INDENT.sub(" ", "".join(texts))


class _UnitBuilder:
    """Expat's handlers."""

    def __init__(self, lines: Lines) -> None:
        self.finished: list[Unit] = []
        self._lines, self._source_language, self._has_root = lines, "", False
        self._unit = Unit(0, [], [], "")
        self._segment: _Segment | None = None
        self._codes: list[_Code] = []  # A code has the same number in each language of a unit.
        self.parser = expat.ParserCreate()
        self.parser.buffer_text = True
        self.parser.StartElementHandler, self.parser.EndElementHandler = self._start, self._end
        self.parser.CharacterDataHandler = self._text
        self.parser.EntityDeclHandler = self.parser.SkippedEntityHandler = self._refuse_entity

    def _refuse(self, cause: str) -> NoReturn:
        raise self._lines.error(self.parser.CurrentLineNumber, cause)

    def _refuse_entity(self, name: str, *_: object) -> NoReturn:
        self._refuse(f"the entity {name!r} is not expanded: write its text in its place")

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        name = name.rpartition(":")[2].lower()
        if not self._has_root and name != "tmx":
            advice = _NEXT_STEPS.get(name, "convert it to TMX, to a table, or to a text file for each side")
            self._refuse(f"this is XML but not TMX, as its root is <{name}>: {advice}")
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
    try:
        for block in blocks:
            # Translation tools write control characters, which XML forbids. A reference to one may straddle blocks.
            text, rest = rest + block, ""
            if (ampersand := text.rfind("&", -_LONGEST_REFERENCE)) >= 0:
                text, rest = text[:ampersand], text[ampersand:]
            text = text if started else text.lstrip()
            started = started or bool(text)
            builder.parser.Parse(_CONTROLS.sub(" ", text), False)
            yield from builder.finished
            builder.finished.clear()
        builder.parser.Parse(rest, True)
    except expat.ExpatError as error:
        cause = f"the XML is broken or cut short at column {error.offset + 1}: {expat.ErrorString(error.code)}"
        raise lines.error(error.lineno, f"{cause}; mend it there, or export it again") from None
    yield from builder.finished
