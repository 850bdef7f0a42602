"""The pairs of a catalogue: those of its entries that a person has finished."""

from collections.abc import Sequence

from tts_torch.formats.catalogues.entries import Entry, Status
from tts_torch.formats.languages import UNKNOWN, LanguagePair, direction_of
from tts_torch.formats.pairs.sides import WantedSides
from tts_torch.formats.pairs.tables import Bitext, TextPair
from tts_torch.runtime.errors import TtsError, spelt
from tts_torch.runtime.progress import log

_USUAL_SOURCE = "en"  # A PO file seldom names its source's language.


class OtherLanguagesError(TtsError):
    """A catalogue is sound, but none of it is in the languages that are wanted."""


def _direction(languages: LanguagePair, source: str, target: str) -> int:
    """Give 1 to read an entry as it is, -1 to turn it round, and 0 to leave it out."""
    direction = direction_of(languages, source, target)
    return direction_of(languages, _USUAL_SOURCE, target) if direction < 0 and not source else direction


def _languages_of(name: str, found: Sequence[tuple[str, str]]) -> LanguagePair:
    source, target = next((codes for codes in found if codes[1]), found[0] if found else ("", ""))
    languages = LanguagePair(source or (_USUAL_SOURCE if target else UNKNOWN), target or UNKNOWN)
    if not all(_direction(languages, *codes) for codes in found):
        codes = ", ".join(dict.fromkeys(code for codes in found for code in codes if code))
        raise TtsError(f"{name}: choose the source and the target with {spelt('languages')}, of {codes}")
    return languages


def catalogue_bitext(name: str, entries: Sequence[Entry], wanted: WantedSides) -> Bitext:
    found = list(dict.fromkeys(entry.languages for entry in entries))
    languages = wanted.languages or _languages_of(name, found)
    directions = {codes: _direction(languages, *codes) for codes in found}
    others = ", ".join(" to ".join(filter(None, codes)) for codes in found if not directions[codes])
    if found and not any(directions.values()):
        raise OtherLanguagesError(f"{name}: it is not in {' and '.join(languages)}, but in {others}")
    if others:
        log.warning("%s: its entries in %s are left out", name, others)
    if any(not target for _, target in found) and languages.target != UNKNOWN:
        log.warning("%s: it does not name its target language, which is taken to be %s", name, languages.target)
    entries = [entry for entry in entries if directions[entry.languages]]
    if drafts := sum(entry.status is Status.DRAFT for entry in entries):
        log.info("%s: passed over %s fuzzy or draft entries", name, f"{drafts:,}")
    pairs = (
        TextPair(source, target, entry.line)
        if directions[entry.languages] > 0
        else TextPair(target, source, entry.line)
        for entry in entries
        if entry.status is Status.TRANSLATED
        for source, target in entry.pairs()
    )
    return Bitext(name, languages, pairs, "its finished entries")
