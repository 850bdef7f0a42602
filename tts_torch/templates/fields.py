"""Tables whose fields have `|||` between them."""

import re
from collections.abc import Iterator

from tts_torch.formats.kinds import of_kind
from tts_torch.formats.lines import SPACE, Lines

_SEPARATOR = re.compile(r"(?<![^ \t])\|\|\|(?![^ \t\r])")  # A quoted "|||" is a word.


def read_fields(lines: Lines, kind: str, layout: str) -> Iterator[tuple[int, list[str]]]:
    """Each line's fields, of which there are three or more."""
    for number, line in of_kind(lines, kind):
        if line.strip(SPACE):
            fields = _SEPARATOR.split(line)
            if len(fields) < 3:
                raise lines.error(number, f"expected {layout}")
            yield number, fields
