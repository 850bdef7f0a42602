"""XML as a tree of elements that know their places in the text, and XML to put into such a text."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

from tts_torch.formats.catalogues.document import Document
from tts_torch.formats.xml_parsing import CONTROLS, naming_faults, safe_parser

FORBIDDEN = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")  # in XML, however they are written
_DEEPEST = 200  # elements inside each other
_TAG = re.compile(r"""<(?:[^>"']++|"[^"]*+"|'[^']*+')*+>""")
_ATTRIBUTE = re.compile(r"""([^\s=<]++)\s*+=\s*+("[^"]*+"|'[^']*+')""")
_DECLARATION = re.compile(r"\A[\s\ufeff]*+(?:<\?xml\s[^>]*+>)?")
_IN_TEXT = str.maketrans({"&": "&amp;", "<": "&lt;", ">": "&gt;", "\r": "&#13;"})


@dataclass(eq=False, slots=True)
class Element:
    tag: str  # with its prefix
    attributes: dict[str, str]
    inherited: Mapping[str, str]  # the namespaces and the `xml:space` that hold here
    line: int
    start: int
    inner_start: int
    inner_end: int = 0
    end: int = 0
    content: list["Element | str"] = field(default_factory=list)

    @property
    def name(self) -> str:
        return self.tag.rpartition(":")[2]

    @property
    def prefix(self) -> str:
        """The prefix with its colon, or nothing."""
        return self.tag.removesuffix(self.name)

    @property
    def namespace(self) -> str:
        return self.inherited.get(f"xmlns:{self.prefix}".rstrip(":"), self.prefix)

    def get(self, attribute: str) -> str:
        return self.attributes.get(attribute, "").strip()

    def children(self, *names: str) -> Iterator["Element"]:
        """Give the children that have one of these names in this element's namespace, and so are no extension's."""
        for child in self.content:
            if isinstance(child, Element) and child.name in names and child.namespace == self.namespace:
                yield child

    @property
    def text(self) -> str:
        return "".join(part if isinstance(part, str) else part.text for part in self.content)


def _space_for(control: re.Match[str]) -> str:
    """Give white space that is written with as many characters, so that nothing moves."""
    size = len(control[0])
    return " " if size == 1 else "&#9;" if size == 4 else f"&#{32:0{size - 3}};"


def read_elements(document: Document) -> Element:
    """Parse a document, and give its root."""
    # The declaration has served its purpose, and some tools put blank lines before it.
    text = _DECLARATION.sub(lambda found: re.sub(r"[^\r\n]", " ", found[0]), document.text)
    text = CONTROLS.sub(_space_for, text)
    data, parser = text.encode(), safe_parser(document.lines)
    stack, bytes_done, done = [Element("", {}, {}, 0, 0, 0)], 0, 0

    def tag_span() -> tuple[int, int]:
        nonlocal bytes_done, done
        done += len(data[bytes_done : parser.CurrentByteIndex].decode())
        bytes_done = parser.CurrentByteIndex
        found = _TAG.match(text, done)
        assert found
        return found.span()

    def start(tag: str, attributes: dict[str, str]) -> None:
        if len(stack) > _DEEPEST:
            raise document.lines.error(parser.CurrentLineNumber, f"elements are nested over {_DEEPEST} deep")
        declared = {key: value for key, value in attributes.items() if key.startswith(("xmlns", "xml:space"))}
        inherited = {**stack[-1].inherited, **declared} if declared else stack[-1].inherited
        stack.append(Element(tag, attributes, inherited, parser.CurrentLineNumber, *tag_span()))
        stack[-2].content.append(stack[-1])

    def end(_: str) -> None:
        element = stack.pop()
        is_empty_tag = text[element.inner_start - 2] == "/"
        element.inner_end, element.end = (element.inner_start,) * 2 if is_empty_tag else tag_span()

    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler = lambda characters: stack[-1].content.append(characters)
    with naming_faults(document.lines):
        parser.Parse(text, True)
    return next(part for part in stack[0].content if isinstance(part, Element))


def escaped(document: Document, text: str) -> str:
    """Write text as an element's content, with a reference for each character that the encoding lacks."""
    text = FORBIDDEN.sub(" ", text).translate(_IN_TEXT).replace("\n", document.newline)
    return text if document.holds(text) else "".join(one if document.holds(one) else f"&#{ord(one)};" for one in text)


def attributes_of(document: Document, element: Element) -> Iterator[re.Match[str]]:
    """Find each attribute as it is written. The groups are its name, and its value in quotes."""
    return _ATTRIBUTE.finditer(document.text, element.start + 1 + len(element.tag), element.inner_start)


def opening_tag(document: Document, element: Element, values: Mapping[str, str] | None = None) -> str:
    """Give the tag that opens an element, even an empty one, with some attributes set to plain `values`."""
    tag, added = document.text[element.start : element.inner_start - 1].removesuffix("/"), dict(values or {})
    for found in reversed(list(attributes_of(document, element))):
        if found[1] in added:
            start, end = (at - element.start for at in found.span(2))
            tag = tag[: start + 1] + added.pop(found[1]) + tag[end - 1 :]
    attributes = "".join(f' {name}="{value}"' for name, value in added.items())
    return f"{tag.rstrip()}{attributes}{tag[len(tag.rstrip()) :]}>"
