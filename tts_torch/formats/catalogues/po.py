"""The entries of a PO file."""

import re
from collections.abc import Iterator, Sequence
from pathlib import PurePath
from typing import NamedTuple

from tts_torch.formats.catalogues.document import Document, Edit
from tts_torch.formats.catalogues.entries import TOOL, Entry, Status, UnwritableError
from tts_torch.formats.catalogues.plurals import PluralForms, plural_forms
from tts_torch.formats.catalogues.po_syntax import Message, field_lines, read_messages
from tts_torch.formats.languages import is_language

_MARK = "Machine translation."
_CREDITS = ("translator-credits", "translator_credits")  # Their translations are the translators' names.
_RESERVED = re.compile("[\x00\x04]")  # Compiled catalogues end a string and a context with these.
_PRINTF_FLAGS = {f"{name}-format" for name in ("c", "objc", "python", "php", "perl", "awk", "lua", "ruby", "tcl")}
_DIRECTIVE = re.compile(r"%(\d++\$|\([^()]*+\))?[-+ #'\d*.$]*+[hlLjzt]{0,2}(?:<PRI\w++>|.|$)", re.DOTALL)
_SCRIPTS = {"latin": "Latn", "cyrillic": "Cyrl"}
_USUAL_RULE = "nplurals=2; plural=n != 1"
_PLAIN_MARKS = str.maketrans({"“": '"', "”": '"', "…": "..."})


class _Header(NamedTuple):
    languages: tuple[str, str]
    plurals: PluralForms | None


def _code(locale: str) -> str:
    """Turn a locale, such as `sr_RS.UTF-8@latin`, into a language's code. What names no language gives nothing."""
    name, _, modifier = locale.strip().partition("@")
    language, *rest = re.split("[_-]", name.partition(".")[0])
    code = "-".join(filter(None, [language, _SCRIPTS.get(modifier), *rest]))
    return code if is_language(code) else language if is_language(language) else ""


def _header(text: str, name: str) -> _Header:
    values = {key.strip().lower(): value for key, _, value in (line.partition(":") for line in text.split("\n"))}
    folder = PurePath(name).parent
    target = _code(values.get("language", "")) or _code(folder.parent.name if folder.name == "LC_MESSAGES" else "")
    return _Header((_code(values.get("x-source-language", "")), target), plural_forms(values.get("plural-forms", "")))


def _directives(text: str) -> list[str]:
    """List printf's directives. Those that name their argument may come in any order, so they are sorted."""
    found = [one for one in _DIRECTIVE.finditer(text) if one[0] != "%%"]
    return [one[0] for one in found if not one[1]] + sorted({one[0] for one in found if one[1]})


class _PoEntry(Entry):
    def __init__(self, document: Document, header: _Header, message: Message) -> None:
        self._document, self._plurals, self._comments = document, header.plurals, message.comments
        fields = message.fields
        self._start, self._singular = next(iter(fields.values())).start, fields["msgid"].text
        self._plural = fields["msgid_plural"].text if "msgid_plural" in fields else None
        self._targets = [one for keyword, one in fields.items() if keyword.startswith("msgstr")]
        self._flag_lines = [comment for comment in message.comments if comment.text.startswith(("#,", "#!"))]
        self._flags = {flag for comment in self._flag_lines for flag in re.split(r"[\s,]+", comment.text[2:])}
        self.line, self.languages = fields["msgid"].line, header.languages
        if not self._singular.strip() or self._singular in _CREDITS:
            self.status = Status.LOCKED
        elif not any(target.text for target in self._targets):
            self.status = Status.UNTRANSLATED
        else:
            self.status = Status.DRAFT if "fuzzy" in self._flags else Status.TRANSLATED

    def pairs(self) -> list[tuple[str, str]]:
        """Pair the singular with the form for one, and the plural with the commonest form."""
        targets = [target.text for target in self._targets]
        if self._plural is None:
            return [(self._singular, targets[0])]
        forms = self._plurals or plural_forms(_USUAL_RULE)
        if forms is None or forms.size != len(targets):
            return []
        sources = forms.sources(self._singular, self._plural)
        chosen = {sources[form]: targets[form] for form in (forms.of_one, forms.of_most)}
        return [(source, target) for source, target in chosen.items() if target]

    def sources(self) -> list[str]:
        if self._plural is None:
            return [self._singular]
        return self._plurals.sources(self._singular, self._plural) if self._plurals else []

    def doubts(self) -> list[str]:
        sources = self.sources()
        is_repeated = self._plural is not None and sources.count(self._plural) > 1
        return ["Several plural forms have the same translation, so check each one's grammar."] * is_repeated

    def _comment(self, note: str) -> str:
        """Make one line of a note. gettext would join the next line to one that ends in a backslash."""
        text = note if self._document.holds(note) else note.translate(_PLAIN_MARKS)
        text = "".join(one if self._document.holds(one) else "?" for one in _RESERVED.sub(" ", text))
        return f"# {TOOL}: {' '.join(text.split())}" + "." * text.rstrip().endswith("\\")

    def _lines_before(self, at: int, lines: Sequence[str]) -> Edit:
        indent, newline = self._document.indent_at(at), self._document.newline
        text = "".join(line + newline + (indent or "") for line in lines)
        return Edit(at, at, newline + text if indent is None and lines else text)

    def _marks(self, notes: Sequence[str]) -> Iterator[Edit]:
        """Add comments after the translator's, and the flag `fuzzy`, each where gettext's tools keep it."""

        def first(*kinds: str) -> int:
            return next((start for start, text in self._comments if text.startswith(kinds)), self._start)

        present = {text for _, text in self._comments}
        comments = [comment for comment in map(self._comment, [_MARK, *notes]) if comment not in present]
        yield self._lines_before(first("#.", "#:", "#,", "#!", "#|"), comments)
        if not self._flag_lines:
            yield self._lines_before(first("#|"), ["#, fuzzy"])
        elif "fuzzy" not in self._flags:  # Of several lines of flags, gettext heeds the last.
            start, text = self._flag_lines[-1]
            yield Edit(start + 2, start + 2, " fuzzy" + "," * bool(text[2:]))

    def filled(self, translations: Sequence[str], notes: Sequence[str]) -> list[Edit]:
        document = self._document
        if not translations:
            raise UnwritableError("the header has no rule in Plural-Forms, which msginit would write")
        if any(map(_RESERVED.search, translations)):
            raise UnwritableError("the translation has a control character that gettext forbids")
        if self._flags & _PRINTF_FLAGS and [*map(_directives, translations)] != [*map(_directives, self.sources())]:
            raise UnwritableError("the translation would not have the source's format directives")
        if not all(map(document.holds, translations)):
            raise UnwritableError(f"{document.encoding} cannot hold the translation; msgconv converts a file to UTF-8")
        keywords = ["msgstr"] if self._plural is None else [f"msgstr[{form}]" for form in range(len(translations))]
        wraps = "no-wrap" not in self._flags
        lines = [line for keyword, text in zip(keywords, translations) for line in field_lines(keyword, text, wraps)]
        start, end = self._targets[0].start, self._targets[-1].end
        separator = document.newline + (document.indent_at(start) or "")
        return [*self._marks(notes), Edit(start, end, separator.join(lines))]


def _is_header(message: Message) -> bool:
    return list(message.fields) == ["msgid", "msgstr"] and not message.fields["msgid"].text


def read_po(document: Document) -> list[Entry]:
    """Read the entries. In files that were joined, each header holds until the next."""
    messages, name = list(read_messages(document)), document.lines.name
    if not document.text.strip():
        raise document.lines.error(1, "there is no text in it")
    header = _header(next((one.fields["msgstr"].text for one in messages if _is_header(one)), ""), name)
    entries: list[Entry] = []
    for message in messages:
        if _is_header(message):
            header = _header(message.fields["msgstr"].text, name)
        else:
            entries.append(_PoEntry(document, header, message))
    return entries
