"""Finding the source and the target among a table's columns or a record's fields."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from tts_torch.formats.languages import UNKNOWN, LanguagePair, best_matches, evident_code
from tts_torch.formats.lines import Lines
from tts_torch.runtime.errors import spelt

_SUFFIX = r"([ _-]?(text|sentence|string|segment))?"
_ROLES = (
    re.compile(f"(source|src|original|input|msgid){_SUFFIX}|sentence1", re.IGNORECASE),
    re.compile(f"(target|tgt|trg|translation|translated|output|msgstr){_SUFFIX}|sentence2", re.IGNORECASE),
)


class WantedSides(NamedTuple):
    """What the user said of a file's sides."""

    languages: LanguagePair | None = None
    columns: tuple[str, str] | None = None  # names, or numbers from 1

    def not_found(self, labels: Sequence[str]) -> str:
        names = " and ".join(self.columns or self.languages or ("the source", "the target"))
        shown = ", ".join(repr(label[:30]) for label in labels[:12])
        return f"cannot tell which of {shown} are {names}: give their names or numbers, as in {spelt('columns', '1,2')}"


class Sides(NamedTuple):
    source: int
    target: int
    languages: LanguagePair


def is_header(cells: Sequence[str]) -> bool:
    """Whether a row plainly names languages, even if they are not those that were asked for."""
    return len(set(filter(None, map(evident_code, cells)))) >= 2 or all(_by_role(cells))


def _by_role(labels: Sequence[str]) -> list[list[int]]:
    return [[at for at, label in enumerate(labels) if role.fullmatch(label.strip())] for role in _ROLES]


def _by_language(labels: Sequence[str], languages: LanguagePair | None) -> list[list[int]]:
    if languages is None:
        named = [[at] for at, label in enumerate(labels) if evident_code(label)]
        return named if len(named) == 2 else [[], []]
    sources, targets = (best_matches(code, labels) for code in languages)
    filled = [at for at, label in enumerate(labels) if label.strip()]
    if len(filled) == 2 and len(sources + targets) == 1 and not is_header(labels):
        (found,) = sources + targets
        if evident_code(labels[found]):  # The other has a name that we do not know, such as Deutsch.
            others = [at for at in filled if at != found]
            return [sources or others, targets or others]
    return [sources, targets]


def _by_name(labels: Sequence[str], name: str) -> list[int]:
    exact = [at for at, label in enumerate(labels) if label.strip() == name]
    return exact or [at for at, label in enumerate(labels) if label.strip().lower() == name.lower()]


def find_sides(lines: Lines, number: int, labels: Sequence[str], wanted: WantedSides) -> Sides | None:
    """The two that `labels` name, or None if this is no header. Two columns that fit one side are an error."""
    if wanted.columns and all(map(str.isdecimal, wanted.columns)):
        return None
    if wanted.columns:
        attempts = [[_by_name(labels, name) for name in wanted.columns]]
    else:
        attempts = [_by_language(labels, wanted.languages), _by_role(labels)]
    for sources, targets in attempts:
        if sources and targets and sources != targets:
            if len(sources + targets) > 2:
                raise lines.error(number, wanted.not_found(labels))
            codes = (evident_code(labels[at]) or UNKNOWN for at in sources + targets)
            return Sides(sources[0], targets[0], wanted.languages or LanguagePair(*codes))
    return None


def numbered_sides(lines: Lines, number: int, width: int, wanted: WantedSides) -> Sides | None:
    """The columns that the user gave by number, if any."""
    if not (wanted.columns and all(map(str.isdecimal, wanted.columns))):
        return None
    source, target = map(int, wanted.columns)
    if source == target or not 1 <= min(source, target) <= max(source, target) <= width:
        raise lines.error(
            number, f"{spelt('columns')} takes two different numbers from 1 to {width}, not {source},{target}"
        )
    return Sides(source - 1, target - 1, wanted.languages or LanguagePair())
