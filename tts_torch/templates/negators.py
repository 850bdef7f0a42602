"""The lists of each language's negators, which are in `negators.toml`."""

import re
import tomllib
import unicodedata
from collections.abc import Callable, Iterable, Mapping
from functools import cache, lru_cache
from importlib.resources import files

_SPACING_MARKS = re.compile("^.*⁅|⁆.*$")  # around a target word of raw text
_LISTED_UNDER = {"nb": "no", "nn": "no", "yue": "zh", "ms": "id"}
_FAR = 1 << 30


@cache
def _lists() -> Mapping[str, Mapping[str, str]]:
    return tomllib.loads(files(__package__).joinpath("negators.toml").read_text("utf-8"))


def listed_languages() -> list[str]:
    return list(_lists())


def listed(language: str | None, column: str) -> list[str]:
    """Read one of a language's lists: `negators`, `homographs` or `signs`. It is empty if there is none."""
    if language is not None and language not in _lists():
        from tts_torch.formats.languages import base_language  # A model of trees never waits for langcodes.

        language = _LISTED_UNDER.get(base := base_language(language), base)
    return _lists().get(language or "", {}).get(column, "").split()


def recognised_language(position_of: Callable[[str], int]) -> str | None:
    """Recognise the language whose common words come first in a vocabulary. `position_of` is -1 for a word it lacks."""

    def positions(language: str) -> tuple[bool, list[int]]:
        found = sorted(at if (at := position_of(word)) >= 0 else _FAR for word in listed(language, "common"))
        return found[1] == _FAR, [found[1], found[2]]

    best = min(_lists(), key=positions)
    return None if positions(best)[0] else best


def plain_form(word: str) -> str:
    """Write a model's word as the lists do."""
    return unicodedata.normalize("NFKC", _SPACING_MARKS.sub("", word)).lower().replace("’", "'")


def matcher(entries: Iterable[str]) -> Callable[[str], bool]:
    """Make the test of whether a model's word is one of a list's entries, in which * stands for any letters.

    An entry that starts with ! is an exception to the others.
    """
    choices = [re.escape(plain_form(entry)).replace(r"\*", ".*") for entry in entries]
    exceptions = "".join(f"(?!{choice[1:]}$)" for choice in choices if choice.startswith("!"))
    matches = re.compile(f"{exceptions}(?:{'|'.join(choices) or '(?!)'})").fullmatch
    return lru_cache(1 << 16)(lambda word: matches(plain_form(word)) is not None)
