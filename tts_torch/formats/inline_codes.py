"""The inline codes of TMX and XLIFF, which hold another document's markup, as pieces that translation keeps."""

import re
from collections import defaultdict, deque
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass

PLACEHOLDER, OPENING, CLOSING = "{{{}}}", "<g{}>", "</g{}>"  # Each is a format for a code's number.
_INDENT = re.compile(r"(?<![ \t])[ \t]*+\n[ \t]+|\n[ \t]+")


@dataclass(eq=False)
class Code:
    """An inline code, or a pair of them."""

    is_pair: bool
    match: str  # the attribute by which codes are matched between languages: TMX's `x`, or XLIFF's `id`
    attributes: str
    content: str = ""
    number: int = 0


Part = str | tuple[str, Code]  # text, or a format and the code whose number fills it


def number_codes(codes: list[Code], known: list[Code]) -> None:
    """Give a segment's codes the numbers of those that are `known` from the unit's other segments, which gain the rest.

    Codes are the same if their `match` is, or else if their content is. Those that are left are paired in order.
    """
    by_match = {code.match: code.number for code in known if code.match}
    for code in codes:
        code.number = by_match.get(code.match, 0)
    keys: list[Callable[[Code], Hashable]] = [lambda code: code.content or code.attributes, lambda code: code.is_pair]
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


def text_of(parts: Iterable[Part]) -> str:
    return "".join(part if isinstance(part, str) else part[0].format(part[1].number) for part in parts)


def without_indents(text: str) -> str:
    """Put a space for each line break that only lays out the XML."""
    return _INDENT.sub(" ", text)
