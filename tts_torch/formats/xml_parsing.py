"""An XML parser that expands no entity and never opens a DTD, and the messages for what it refuses."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NoReturn
from xml.parsers import expat

from tts_torch.formats.lines import Lines

# Translation tools write control characters, and references to them, though XML forbids both.
CONTROLS = re.compile(
    "[\x01-\x08\x0b\x0c\x0e-\x1f]|&#(?:x0*(?:[1-8bcef]|1[0-9a-f])|0*(?:[1-8]|1[124-9]|2[0-9]|3[01]));", re.IGNORECASE
)


def safe_parser(lines: Lines) -> expat.XMLParserType:
    parser = expat.ParserCreate()

    def refuse_entity(name: str, *_: object) -> NoReturn:
        raise lines.error(parser.CurrentLineNumber, f"the entity {name!r} is not expanded: write its text in its place")

    parser.buffer_text = True
    parser.EntityDeclHandler = parser.SkippedEntityHandler = refuse_entity
    return parser


@contextmanager
def naming_faults(lines: Lines) -> Iterator[None]:
    """Turn the parser's errors into ours."""
    try:
        yield
    except expat.ExpatError as error:
        cause = f"the XML is broken or cut short at column {error.offset + 1}: {expat.ErrorString(error.code)}"
        raise lines.error(error.lineno, f"{cause}; mend it there, or export it again") from None
