"""Language codes (BCP 47), and the ways in which files name a language."""

import re
from collections.abc import Iterable, Sequence
from functools import cache, lru_cache
from typing import NamedTuple

from langcodes import Language
from langcodes.registry_parser import parse_registry

from tts_torch.runtime.errors import TtsError, spelt
from tts_torch.runtime.progress import log

UNKNOWN = "und"
NO_MATCH, MENTIONED, SAME_LANGUAGE, SAME_CODE = range(4)
ALSO_WORDS = ("id", "no", "src")  # Codes that more often head a column of something else.
_LONGEST_LABEL = 60  # characters
_LABEL_WORD = re.compile(r"\b(text|sentence|string|segment|source|target|translation)\b", re.IGNORECASE)


class LanguagePair(NamedTuple):
    source: str = UNKNOWN
    target: str = UNKNOWN


@cache
def _codes_by_name() -> dict[str, str]:
    """Map English names, such as `swahili`, to codes. The shortest code wins."""
    languages = [entry for entry in parse_registry() if entry.get("Type") == "language"]
    return {
        name.split(" (")[0].lower(): entry["Subtag"]
        for entry in sorted(languages, key=lambda entry: -len(entry["Subtag"]))
        for name in entry["Description"]
    }


@lru_cache(maxsize=1024)
def _language(label: str) -> Language | None:
    """The language of a code such as `pt_BR`, or of an English name."""
    label = label.strip()
    if len(label) > _LONGEST_LABEL:
        return None
    try:
        language = Language.get(_codes_by_name().get(label.lower(), label) if label[3:4].isalpha() else label)
    except ValueError:
        return None
    return language.prefer_macrolanguage() if language.language and language.is_valid() else None


def is_language(label: str) -> bool:
    return _language(label) is not None


def base_language(code: str) -> str:
    """Drop a code's script and region: `pt` for `pt-BR`."""
    language = _language(code)
    return language.language if language and language.language else code.lower()


def evident_code(label: str) -> str | None:
    """The code that a label stands for, if it can hardly be anything else. Most three-letter words are codes too."""
    language = _language(label)
    if language is None or len(language.language or "") != 2 or label.strip().lower() in ALSO_WORDS:
        return None
    return language.to_tag()


def _mentions(label: str) -> list[str]:
    """List the words by which a label such as `text_en` or `English (US)` may name a language.

    A sentence names none, and in a phrase such as `en route` a short word is no code.
    """
    label = label.strip()
    words = re.findall(r"[^\W_]+", label)
    if not 1 < len(words) <= 4 or label.endswith(tuple(".?!。？！")):
        return []
    if " " not in label or _LABEL_WORD.search(label.replace("_", " ")):
        return words
    return [word for word in words if len(word) > 3 or word.isupper() or f"({word})" in label or f"[{word}]" in label]


def match_quality(wanted: str, label: str) -> int:
    """How surely a column's or a segment's `label` names the language `wanted`."""
    if wanted.lower().replace("_", "-") == label.strip().lower().replace("_", "-"):
        return SAME_CODE
    ours, theirs = _language(wanted), _language(label)
    if ours and theirs:
        parts = (ours.script, theirs.script), (ours.territory, theirs.territory)
        agree = ours.language == theirs.language and all(a == b or not a or not b for a, b in parts)
        if ours.script or ours.territory:  # zh-TW is not zh-Hans.
            agree &= ours.maximize().script == theirs.maximize().script or not (theirs.script or theirs.territory)
        return SAME_LANGUAGE if agree else NO_MATCH
    return MENTIONED if any(match_quality(base_language(wanted), word) for word in _mentions(label)) else NO_MATCH


def names_language(code: str, wanted: str) -> bool:
    return match_quality(wanted, code) >= SAME_LANGUAGE


def best_matches(wanted: str, labels: Sequence[str]) -> list[int]:
    """The positions of the labels that name a language best."""
    qualities = [match_quality(wanted, label) for label in labels]
    best = max(qualities, default=NO_MATCH)
    return [at for at, quality in enumerate(qualities) if quality == best != NO_MATCH]


def warn_of_mixed_scripts(name: str, wanted: Sequence[str], found: Sequence[Iterable[str]]) -> None:
    """Warn if the codes that were `found` for a side are of several scripts, as `zh-CN` and `zh-TW` are."""
    for side, codes in zip(wanted, found):
        scripts = {language.maximize().script: code for code in sorted(codes) if (language := _language(code))}
        if len(scripts) > 1:
            advice = f"to keep to one, give it in {spelt('languages')}"
            log.warning("%s: %s mixes the scripts of %s: %s", name, side, " and ".join(scripts.values()), advice)


def two_names(value: str | Sequence[object], flag: str, example: str) -> tuple[str, str]:
    """Read the source's name and the target's, from `a,b` or a sequence."""
    parts = value.split(",") if isinstance(value, str) else value if isinstance(value, list | tuple) else ()
    names = [str(part).strip() for part in parts]
    if len(names) != 2 or not all(names):
        raise TtsError(f"{flag} takes the source's and the target's, such as {example}, not {value!r}")
    return names[0], names[1]


def language_pair(languages: str | Sequence[str]) -> LanguagePair:
    codes = two_names(languages, spelt("languages"), "en,de")
    for code in codes:
        if not (_language(code) or re.fullmatch(r"[A-Za-z]{2,3}([-_][A-Za-z0-9]{1,8})*", code)):
            raise TtsError(f"{code!r} is not a language code, such as en or pt-BR")
    return LanguagePair(*codes)


def direction_of(languages: LanguagePair, *codes: str) -> int:
    """Give 1 if a source's and a target's codes name the languages in order, -1 if the other way round, and else 0."""

    def fit(order: Sequence[str]) -> int:
        qualities = [match_quality(wanted, code) for wanted, code in zip(order, codes) if code and wanted != UNKNOWN]
        return 1 + sum(qualities) if all(qualities) else 0

    straight, crossed = fit(languages), fit(languages[::-1])
    return -1 if crossed > straight else min(straight, 1)
