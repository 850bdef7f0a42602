"""The entries of an XLIFF file: each trans-unit of version 1.2, and each segment of version 2."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from tts_torch.formats.catalogues.document import Document, Edit
from tts_torch.formats.catalogues.elements import Element, attributes_of, escaped, opening_tag, read_elements
from tts_torch.formats.catalogues.entries import TOOL, Entry, Status
from tts_torch.formats.catalogues.xliff_content import Content, forbids_translation

_DONE = ("translated", "reviewed", "signed-off", "final")
_NOT_BEGUN = ("new", "needs-translation", "initial")
_DRAFT_1 = {"state": "needs-review-translation", "state-qualifier": "mt-suggestion"}
_DRAFT_2 = {"state": "initial", "subState": f"{TOOL}:machine-translation"}
_SUGGESTED = ("mt-suggestion", "leveraged-mt", "tm-suggestion", "fuzzy-match", _DRAFT_2["subState"])
_BEFORE, _AFTER = -1, 1  # ranks


class _Context(NamedTuple):
    """What an element takes from those around it."""

    document: Document
    root: Element
    languages: tuple[str, str]
    is_locked: bool = False

    def inside(self, element: Element) -> "_Context":
        codes = (element.get(name) for name in ("source-language", "target-language"))
        source, target = (code or outer for code, outer in zip(codes, self.languages))
        is_locked = {"yes": False, "no": True}.get(element.get("translate"), self.is_locked)
        return self._replace(languages=(source, target), is_locked=is_locked)

    def only_child(self, parent: Element, name: str) -> Element | None:
        first, *others = [*parent.children(name), None]
        if others and others[0]:
            raise self.document.lines.error(others[0].line, f"this <{parent.name}> has a second <{name}>: remove one")
        return first

    def line_break(self, neighbour: Element) -> str:
        """Give what sets a new element on a line like its neighbour's, or nothing if that has no line to itself."""
        indent = self.document.indent_at(neighbour.start)
        return "" if indent is None else self.document.newline + indent


def _segments(element: Element | None) -> Iterator[Element]:
    """Find the marks by which version 1.2 cuts a text into segments."""
    for child in element.children("mrk", "g") if element else ():
        yield from [child] if child.get("mtype") == "seg" else _segments(child)


def _is_blank(element: Element | None) -> bool:
    """Whether there is no text or code, though there may be empty segments."""
    if element is None or element.text.strip():
        return element is None
    return all(isinstance(part, str) or (part.name in ("mrk", "g") and _is_blank(part)) for part in element.content)


class _XliffEntry(Entry):
    """An element with a source, and perhaps a target."""

    def __init__(self, context: _Context, element: Element) -> None:
        source, self._target = (context.only_child(element, name) for name in ("source", "target"))
        if source is None:
            raise context.document.lines.error(element.line, f"this <{element.name}> has no <source>: add one")
        self._context, self._document, self._element, self._source = context, context.document, element, source
        sides = zip(context.languages, (source, self._target))
        first, second = (code or (side.get("xml:lang") if side else "") for code, side in sides)
        self.line, self.languages = element.line, (first, second)

    def _status(self, state: str, qualifier: str, approved: str = "") -> Status:
        if self._context.is_locked or _is_blank(self._source):
            return Status.LOCKED
        if approved == "yes" or state in _DONE:
            return Status.LOCKED if _is_blank(self._target) else Status.TRANSLATED
        if _is_blank(self._target):
            return Status.UNTRANSLATED
        if qualifier in _SUGGESTED:
            return Status.DRAFT
        if state in _NOT_BEGUN and all(source == target for source, target in self.pairs()):  # as tools begin one
            return Status.UNTRANSLATED
        return Status.DRAFT if state or approved == "no" else Status.TRANSLATED

    def _pair(self, source: Element, target: Element) -> tuple[str, str]:
        content = Content(self._document, source)
        return content.text, Content(self._document, target, content).text

    def pairs(self) -> list[tuple[str, str]]:
        return [self._pair(self._source, self._target)] if self._target else []

    def sources(self) -> list[str]:
        return [Content(self._document, self._source).text]

    def _with_target(self, xml: str, values: Mapping[str, str], after: Element) -> Edit:
        """Replace the target's content, or add a target, and set some of its attributes."""
        if target := self._target:
            return Edit(target.start, target.end, f"{opening_tag(self._document, target, values)}{xml}</{target.tag}>")
        written = attributes_of(self._document, after)
        attributes = [found[0] for found in written if found[1].startswith(("xmlns", "xml:space"))]
        attributes += [f'{name}="{value}"' for name, value in values.items()]
        tag = f"{after.prefix}target"
        element = f"<{' '.join([tag, *attributes])}>{xml}</{tag}>"
        return Edit(after.end, after.end, self._context.line_break(after) + element)

    def _new_notes(self, parent: Element, signature: str, notes: Sequence[str]) -> list[str]:
        """Write those of the notes that `parent` does not have from an earlier draft."""
        present, tag = {note.text for note in parent.children("note")}, f"{parent.prefix}note"
        texts = (escaped(self._document, note) for note in notes if note not in present)
        return [f'<{tag} {signature}="{TOOL}">{text}</{tag}>' for text in texts]


class _TransUnit(_XliffEntry):
    def __init__(self, context: _Context, element: Element) -> None:
        super().__init__(context, element)
        self._segmented = context.only_child(element, "seg-source")
        self._segments = list(_segments(self._segmented))
        state, qualifier = (self._target.get(name) if self._target else "" for name in _DRAFT_1)
        self.status = self._status(state, qualifier, element.get("approved"))
        if element.get("restype") == "x-gettext-domain-header":
            self.status = Status.LOCKED

    def pairs(self) -> list[tuple[str, str]]:
        targets = {segment.get("mid"): segment for segment in _segments(self._target)}
        matched = [self._pair(one, targets[one.get("mid")]) for one in self._segments if one.get("mid") in targets]
        return matched or super().pairs()

    def sources(self) -> list[str]:
        return [Content(self._document, segment).text for segment in self._segments] or super().sources()

    def _segmented_xml(self, segmented: Element, translations: Sequence[str]) -> str:
        """Translate inside each segment's mark, and copy what is between the marks."""
        document, parts, done = self._document, [], segmented.inner_start
        for segment, text in zip(self._segments, translations):
            if segment.content and not forbids_translation(segment):
                parts += [document.text[done : segment.inner_start], Content(document, segment).as_xml(text)]
                done = segment.inner_end
        return "".join([*parts, document.text[done : segmented.inner_end]])

    def filled(self, translations: Sequence[str], notes: Sequence[str]) -> list[Edit]:
        if self._segmented and self._segments:
            xml = self._segmented_xml(self._segmented, translations)
        else:
            xml = Content(self._document, self._source).as_xml(translations[0])
        target = self._with_target(xml, _DRAFT_1, self._segmented or self._source)
        line_break = self._context.line_break(self._source)
        added = "".join(line_break + note for note in self._new_notes(self._element, "from", notes))
        return [target._replace(text=target.text + added)]


class _Segment(_XliffEntry):
    def __init__(self, context: _Context, element: Element, unit: Element) -> None:
        super().__init__(context, element)
        self._unit, self.status = unit, self._status(element.get("state"), element.get("subState"))

    def _note_edits(self, notes: Sequence[str]) -> Iterator[Edit]:
        """Add to the unit's notes, which its segments share."""
        holder = next(self._unit.children("notes"), None)
        if holder and (present := list(holder.children("note"))):
            at, line_break = present[-1].end, self._context.line_break(present[-1])
            yield from (Edit(at, at, line_break + note) for note in self._new_notes(holder, "category", notes))
        elif notes:
            first = next(self._unit.children("originalData", "segment", "ignorable"))
            at, line_break, tag = first.start, self._context.line_break(first), f"{self._unit.prefix}notes"
            step = (self._document.indent_at(at) or "").removeprefix(self._document.indent_at(self._unit.start) or "")
            yield Edit(at, at, f"<{tag}>", _BEFORE)
            yield from (Edit(at, at, line_break + step + one) for one in self._new_notes(self._unit, "category", notes))
            yield Edit(at, at, f"{line_break}</{tag}>{line_break}", _AFTER)

    def filled(self, translations: Sequence[str], notes: Sequence[str]) -> list[Edit]:
        document, segment = self._document, self._element
        target = self._with_target(Content(document, self._source).as_xml(translations[0]), {}, self._source)
        state = Edit(segment.start, segment.inner_start, opening_tag(document, segment, _DRAFT_2))
        return [*self._note_edits(notes), state, target]

    def language_edits(self, target_language: str) -> list[Edit]:
        root = self._context.root
        if root.get("trgLang"):
            return []
        tag = opening_tag(self._document, root, {"trgLang": target_language.replace("_", "-")})
        return [Edit(root.start, root.inner_start, tag)]


def _span_marks(element: Element) -> Iterator[Element]:
    for child in element.children("source", "pc", "mrk", "sm", "em"):
        yield from [child] if child.name in ("sm", "em") else _span_marks(child)


def _unit_entries(context: _Context, unit: Element) -> Iterator[Entry]:
    """Read a unit's segments. One that is touched by a span which forbids translation is left whole."""
    forbidding = set[str]()
    for part in unit.children("segment", "ignorable"):
        is_locked = context.is_locked or bool(forbidding)
        for mark in _span_marks(part):
            forbidding.discard(mark.get("startRef"))
            if forbids_translation(mark):
                forbidding.add(mark.get("id"))
                is_locked = True
        if part.name == "segment":
            yield _Segment(context._replace(is_locked=is_locked), part, unit)


def _entries(context: _Context, parent: Element) -> Iterator[Entry]:
    for child in parent.children("file", "body", "group", "bin-unit", "trans-unit", "unit"):
        inner = context.inside(child)
        if child.name == "trans-unit":
            yield _TransUnit(inner, child)
        else:
            yield from _unit_entries(inner, child) if child.name == "unit" else _entries(inner, child)


def read_xliff(document: Document) -> list[Entry]:
    root = read_elements(document)
    if root.name != "xliff":
        raise document.lines.error(root.line, f"this is XML but not XLIFF, as its root is <{root.name}>")
    if not any(root.children("file")):
        raise document.lines.error(root.line, "this <xliff> has no <file> in it: export it again")
    return list(_entries(_Context(document, root, (root.get("srcLang"), root.get("trgLang"))), root))
