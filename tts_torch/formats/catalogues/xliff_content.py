"""The inside of an XLIFF source or target as a text with numbered codes, and a translation of that text as XML."""

import re
from collections import Counter, defaultdict, deque
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from tts_torch.formats.catalogues.document import Document
from tts_torch.formats.catalogues.elements import FORBIDDEN, Element, escaped
from tts_torch.formats.catalogues.entries import UnwritableError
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

_STARTS, _ENDS = ("bpt", "bx", "sc", "sm"), ("ept", "ex", "ec", "em")  # the halves of a pair, which may overlap another
_HOLDERS = ("ph", "it")  # What is inside these is markup, and not text.
_LIKE_A_CODE = re.compile(r"\{([0-9]{1,99})\}|</?g([0-9]{1,99})>")


class _Markup(NamedTuple):
    """The XML that one piece of the text stands for."""

    xml: str
    container: Element | None  # if this is only one of its two tags
    keeps_place: bool


def forbids_translation(element: Element) -> bool:
    return element.get("translate") == "no" or element.get("protected") == "yes" or element.get("mtype") == "protected"


class Content:
    """An element's text and codes. A target's codes get the numbers that they have in its `source`."""

    def __init__(self, document: Document, element: Element, source: "Content | None" = None) -> None:
        self._document = document
        self._parts: list[Part] = []
        self._markups: list[_Markup] = []  # one for each part that is not text
        self._codes: list[Code] = []
        self._open_pairs: dict[str, Code] = {}
        self._read(element)
        self._known: list[Code] = list(source._known) if source else []
        number_codes(self._codes, self._known)
        # The codes' numbers begin above any that the source's text has in a piece like theirs.
        literal = "".join(part for part in self._parts if isinstance(part, str))
        taken = (int("".join(digits)) for digits in _LIKE_A_CODE.findall(literal))
        self._skipped: int = source._skipped if source else max(taken, default=0)
        self._parts = [
            part if isinstance(part, str) else (part[0], replace(part[1], number=part[1].number + self._skipped))
            for part in self._parts
        ]
        text = text_of(self._parts)
        self.text = text if element.inherited.get("xml:space") == "preserve" else without_indents(text)

    def _add(self, form: str, code: Code, element: Element, span: tuple[int, int] | None = None) -> None:
        xml = self._document.text[slice(*span or (element.start, element.end))]
        self._parts.append((form, code))
        self._markups.append(_Markup(xml, element if span else None, element.get("canReorder") in ("no", "firstNo")))

    def _new_code(self, element: Element, is_pair: bool) -> Code:
        match = element.get("id") or element.get("mid") or element.get("startRef")
        self._codes.append(Code(is_pair, match, repr([element.name, *sorted(element.attributes.items())])))
        return self._codes[-1]

    def _read(self, parent: Element) -> None:
        for child in parent.content:
            if isinstance(child, str):
                self._parts.append(child)
                continue
            key = child.get("rid") or child.get("startRef") or child.get("id")
            if child.name in _STARTS:
                self._open_pairs[key] = self._new_code(child, True)
                self._add(OPENING, self._open_pairs[key], child)
            elif child.name in _ENDS:
                code = self._open_pairs.pop(key) if key in self._open_pairs else self._new_code(child, True)
                self._add(CLOSING, code, child)
            elif child.name in _HOLDERS or not child.content or forbids_translation(child):
                self._add(PLACEHOLDER, self._new_code(child, False), child)
            else:
                code = self._new_code(child, True)
                self._add(OPENING, code, child, (child.start, child.inner_start))
                self._read(child)
                self._add(CLOSING, code, child, (child.inner_end, child.end))

    def _check(self, order: Sequence[int], pieces: Sequence[str]) -> None:
        """Refuse an order of the codes that XML or XLIFF would not allow."""
        stack: list[Element] = []
        unopened = Counter(pieces)
        for at in order:
            unopened[pieces[at]] -= 1
            container, closes = self._markups[at].container, pieces[at].startswith("</")
            if container and not closes:
                stack.append(container)
            elif container and not (stack and stack.pop() is container):
                raise UnwritableError("the translation has its inline codes badly nested")
            elif closes and not container and unopened[pieces[at].replace("/", "")] > unopened[pieces[at]]:
                raise UnwritableError("the translation closes an inline code before it opens it")
        fixed = [at for at in order if self._markups[at].keeps_place]
        if fixed != sorted(fixed):
            raise UnwritableError("the translation moves inline codes that may not be reordered")

    def as_xml(self, translation: str) -> str:
        """Write a translation of the text, with the source's own XML for each code."""
        if FORBIDDEN.search(translation):
            raise UnwritableError("the translation has a character that XML forbids")
        pieces = [text_of([part]) for part in self._parts if not isinstance(part, str)]
        waiting = defaultdict[str, deque[int]](deque)
        for at, piece in enumerate(pieces):
            waiting[piece].append(at)
        found = [piece for piece in _LIKE_A_CODE.finditer(translation) if piece[0] in waiting]
        if sorted(piece[0] for piece in found) != sorted(pieces):
            raise UnwritableError("the translation lacks an inline code, or repeats one")
        order = [waiting[piece[0]].popleft() for piece in found]
        self._check(order, pieces)
        parts, done = [], 0
        for place, at in zip(found, order):
            parts += [escaped(self._document, translation[done : place.start()]), self._markups[at].xml]
            done = place.end()
        return "".join([*parts, escaped(self._document, translation[done:])])
