"""Finding the source and the target among a table's columns or a record's fields, by what they hold and are called."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from tts_torch.formats.languages import (
    ALSO_WORDS,
    UNKNOWN,
    LanguagePair,
    base_language,
    best_matches,
    evident_code,
    is_language,
    names_language,
)
from tts_torch.formats.lines import SAVE_AS_UNICODE, Lines
from tts_torch.formats.pairs.columns import Column, Content, is_text
from tts_torch.runtime.errors import TtsError, spelt
from tts_torch.runtime.progress import log

_SOURCE, _TARGET = "source|src|original|input|msgid", "target|tgt|trg|translation|translated|output|msgstr"
_SUFFIX = r"([ _-]?(text|sentence|string|segment))?"
_ROLES = (f"({_SOURCE}){_SUFFIX}|sentence1", f"({_TARGET}){_SUFFIX}|sentence2")
_ROLES_OF_CODES = (rf".*({_SOURCE}|from).*|sl", rf".*({_TARGET}|dest).*|(.*[ _-])?to([ _-]?l.*)?|tl")
_LABEL = re.compile(r".{0,39}[^.?!。？！]")  # unlike a sentence


class WantedSides(NamedTuple):
    """What the user said of a file's sides."""

    languages: LanguagePair | None = None
    columns: tuple[str, str] | None = None  # names, or numbers from 1

    @property
    def are_numbered(self) -> bool:
        return bool(self.columns and all(map(str.isdecimal, self.columns)))


class Sides(NamedTuple):
    source: int
    target: int
    languages: LanguagePair
    codes: tuple[int | None, int | None] = (None, None)  # the columns that give each one's language, row by row


def _by_role(labels: Sequence[str], roles: Sequence[str] = _ROLES) -> list[list[int]]:
    return [[at for at, label in enumerate(labels) if re.fullmatch(role, label, re.IGNORECASE)] for role in roles]


def _names_two_sides(labels: Sequence[str]) -> bool:
    return len(set(filter(None, map(evident_code, labels)))) >= 2 or all(_by_role(labels))


def _by_name(labels: Sequence[str], name: str) -> list[int]:
    exact = [at for at, label in enumerate(labels) if label == name]
    return exact or [at for at, label in enumerate(labels) if label.lower() == name.lower()]


class Heading:
    """A row that may be a header, or a record's names, above the columns that they would name."""

    def __init__(
        self, lines: Lines, line: int, labels: Sequence[str], columns: Sequence[Column], wanted: WantedSides
    ) -> None:
        self._lines, self._line, self._wanted = lines, line, wanted
        self.labels = [label.strip()[:100] for label in labels] + [""] * (len(columns) - len(labels))
        self._columns = [*columns, *[Column()] * (len(labels) - len(columns))]
        self._contents = [
            column.content(label, wanted.languages or ()) for column, label in zip(self._columns, self.labels)
        ]
        for at in self._hidden_keys():
            self._contents[at] = Content.KEYS
        may_be_text = self._holding(Content.TEXT, Content.NOTHING, Content.QUESTION_MARKS)
        self._text_labels = [label if at in may_be_text else "" for at, label in enumerate(self.labels)]

    def _holding(self, *contents: Content) -> list[int]:
        return [at for at, content in enumerate(self._contents) if content in contents]

    def _hidden_keys(self) -> list[int]:
        """List the keys that pass for more: plain words under `id` beside two texts, and initials beside two codes."""
        texts, codes = self._holding(Content.TEXT), self._holding(Content.LANGUAGES)
        words = [at for at in texts if self.labels[at].lower() in ALSO_WORDS and not self._columns[at].phrases]
        initials = [
            at
            for at in codes
            if self._columns[at].is_constant
            and not any(self._has_language(at, language) for language in self._wanted.languages or ())
        ]
        return (words if len(texts) - len(words) >= 2 else []) + (initials if len(codes) - len(initials) >= 2 else [])

    def _texts(self) -> list[int]:
        """List the columns of text, without those that always say the same, if two others are left."""
        texts = self._holding(Content.TEXT)
        varied = [at for at in texts if not self._columns[at].is_constant]
        return varied if len(varied) >= 2 else texts

    def refusal(self, cause: str = "") -> TtsError:
        """Make the error for a table with no one reading, which suggests the likeliest columns."""
        names = " and ".join(self._wanted.columns or self._wanted.languages or ("the source", "the target"))
        shown = ", ".join(repr(label[:30]) for label in self.labels[:12])
        likeliest = sorted(self._texts(), key=lambda at: -self._columns[at].phrases)[:2]
        example = ",".join(str(at + 1) for at in (sorted(likeliest) if len(likeliest) == 2 else (0, 1)))
        advice = f"name or number the source's column and the target's, as in {spelt('columns', example)}"
        return self._lines.error(self._line, f"{cause or f'cannot tell which of {shown} are {names}'}: {advice}")

    def names_sides(self) -> bool:
        """Whether the row plainly names two sides, even if they are not those that were asked for."""
        return _names_two_sides(self._text_labels)

    def is_unlike_its_columns(self) -> bool:
        """Whether the row has a name where all the others have a code or a number, and no sentence."""
        odd = [at for at in self._holding(Content.LANGUAGES) if not is_language(self.labels[at])]
        odd += [at for at in self._holding(Content.KEYS) if is_text(self.labels[at]) and not self._columns[at].texts]
        return any(self.labels[at] for at in odd) and all(_LABEL.fullmatch(self.labels[at]) for at in self._texts())

    def _by_language(self) -> list[list[int]]:
        if self._wanted.languages:
            return [best_matches(code, self._text_labels) for code in self._wanted.languages]
        named = [[at] for at, label in enumerate(self._text_labels) if evident_code(label)]
        return named if len(named) == 2 else [[], []]

    def named_sides(self) -> Sides | None:
        """Find the two columns that the row names, if it does. Two columns that fit one side are an error."""
        if self._wanted.are_numbered:
            return None
        if self._wanted.columns:
            attempts = [[_by_name(self.labels, name) for name in self._wanted.columns]]
        else:
            attempts = [self._by_language(), _by_role(self._text_labels)]
        for sources, targets in attempts:
            if sources and targets and sources != targets:
                if len(sources + targets) > 2:
                    raise self.refusal()
                return self._sides(sources[0], targets[0])
        return None

    def half_named_sides(self) -> Sides | None:
        """Find the sides of two columns, of which one is named by its language and the other as `Deutsch` is."""
        filled = [at for at, label in enumerate(self.labels) if label]
        if self._wanted.columns or not self._wanted.languages or len(filled) != 2 or self.names_sides():
            return None
        sources, targets = self._by_language()
        if len(sources + targets) != 1 or not evident_code(self.labels[named := (sources + targets)[0]]):
            return None
        other = sum(filled) - named
        self._check_holds_text(other)
        if not _LABEL.fullmatch(self.labels[other]):
            return None
        guess = f"{self.labels[other]!r} for {self._wanted.languages[bool(sources)]}"
        advice = f"if it is a pair, or the sides are swapped, give {spelt('columns')} two numbers"
        log.warning("%s:%d: this is taken for a header, and %s: %s", self._lines.name, self._line, guess, advice)
        return self._sides(named, other) if sources else self._sides(other, named)

    def numbered_sides(self) -> Sides | None:
        """Give the columns that the user chose by number, if any."""
        if not (self._wanted.columns and self._wanted.are_numbered):
            return None
        (source, target), width = map(int, self._wanted.columns), len(self.labels)
        if source == target or not 1 <= min(source, target) <= max(source, target) <= width:
            cause = f"{spelt('columns')} takes two different numbers from 1 to {width}, not {source},{target}"
            raise self._lines.error(self._line, cause)
        return self._sides(source - 1, target - 1)

    def coded_sides(self) -> Sides | None:
        """Find the sides of a table in which two columns of codes tell the languages of two texts."""
        if self._wanted.columns or len(found := self._texts_of_codes()) != 2:
            return None
        sides = self._sides(*found)
        return None if None in sides.codes else sides

    def bare_sides(self) -> Sides:
        """Take the first of just two columns for the source. Any other table with no header is refused."""
        filled = [at for at, content in enumerate(self._contents) if content != Content.NOTHING]
        if len(filled) < 2:
            cause = "expected a source and its translation, with a tab or a comma between them"
            advice = f"if each side has its own file, give {spelt('source')} and {spelt('target')}"
            raise self._lines.error(self._line, f"{cause}: {advice}")
        if len(filled) > 2 or self._wanted.columns:
            raise self.refusal()
        sides, first = self._sides(*filled), self.labels[filled[0]][:30]
        cause = f"no header names the columns, so the first ({first!r}) is the source"
        log.warning("%s: %s: see %s", self._lines.name, cause, spelt("columns"))
        return sides

    def _check_holds_text(self, at: int) -> None:
        content = self._contents[at]
        if content == Content.QUESTION_MARKS:
            raise self._lines.error(self._line, f"column {at + 1} holds only question marks: {SAVE_AS_UNICODE}")
        if content in (Content.KEYS, Content.LANGUAGES) and not self._wanted.columns:
            raise self.refusal(f"column {at + 1} holds {content.value}, and not text")

    def _texts_of_codes(self) -> dict[int, int]:
        """Map two columns of text to their codes' columns: in order if they are the only two, or else as neighbours."""
        texts, codes = self._texts(), self._holding(Content.LANGUAGES)
        if len(codes) != 2:
            return {}
        readings = [[code + step for code in codes] for step in (1, -1)] if len(texts) > 2 else [texts]
        readings = [reading for reading in readings if len(reading) == 2 and set(reading) <= set(texts)]
        return dict(zip(readings[0], codes)) if len(readings) == 1 else {}

    def _has_language(self, at: int, language: str) -> bool:
        return any(names_language(code, language) for code in self._columns[at].values or ())

    def _code_columns(self, source: int, target: int) -> tuple[int | None, int | None]:
        """Find the column of codes that belongs to each side: by its name, its place, or else its languages."""
        codes = [at for at in self._holding(Content.LANGUAGES) if at not in (source, target)]  # A text may name one.
        languages, text_roles = self._wanted.languages or (), _by_role(self.labels)
        code_roles = _by_role([label * (at in codes) for at, label in enumerate(self.labels)], _ROLES_OF_CODES)
        found = {texts[0]: roles[0] for texts, roles in zip(text_roles, code_roles) if len(texts) == len(roles) == 1}
        if len(found) < min(len(codes), 2):
            found = found if any(code_roles) else self._texts_of_codes()
        if not found and self._wanted.columns and len(codes) == 2 and not any(code_roles):
            found = dict(zip(sorted((source, target)), codes))
        if source in found or target in found:
            return found.get(source), found.get(target)
        telling = [at for at in codes if any(self._has_language(at, language) for language in languages)]
        if len(telling) == 1:
            of_source, of_target = (self._has_language(telling[0], language) for language in languages)
            if of_source != of_target:
                return (telling[0], None) if of_source else (None, telling[0])
        for at in telling or [at for at in codes if not languages and not self._columns[at].is_constant]:
            cause = f"column {at + 1} holds language codes, but it is not clear of which text"
            if not self._wanted.columns:
                raise self.refusal(cause)
            log.warning("%s: %s, so they are not used", self._lines.name, cause)
        return None, None

    def _languages_of_codes(self, codes: Sequence[int | None]) -> LanguagePair:
        """Tell the languages from columns of codes, if the user did not. The first row gives the direction."""
        values = [[] if at is None else list(filter(is_language, self._columns[at].values or ())) for at in codes]
        present = list(dict.fromkeys(base_language(code) for column in values for code in column))
        if len(present) > sum(map(bool, values)):
            advice = f"choose the source and the target with {spelt('languages')}"
            raise self._lines.error(self._line, f"the rows are in {', '.join(present[:12])}: {advice}")
        return LanguagePair(*((evident_code(column[0]) or column[0]) if column else UNKNOWN for column in values))

    def _sides(self, source: int, target: int) -> Sides:
        for at in (source, target):
            self._check_holds_text(at)
        wanted, labels = self._wanted.languages, (self.labels[source], self.labels[target])
        named = LanguagePair(*(evident_code(label) or UNKNOWN for label in labels))
        if UNKNOWN not in named or (wanted and self._by_language() == [[source], [target]]):
            return Sides(source, target, wanted or named)  # Any codes are then of something else, such as an origin.
        codes = self._code_columns(source, target)
        if not wanted:
            coded = self._languages_of_codes(codes)
            wanted = LanguagePair(*(name if code == UNKNOWN else code for name, code in zip(named, coded)))
        return Sides(source, target, wanted, codes)
