"""Pairs of raw texts, from two files of lines or from TSV, CSV, JSONL, TMX, PO or XLIFF files."""

import os
import re
from collections.abc import Iterable, Iterator
from functools import lru_cache
from itertools import chain, islice, zip_longest
from numbers import Number
from pathlib import Path

from tts_torch.formats.catalogues.opening import looked_into, read_catalogue
from tts_torch.formats.kinds import JSON, PAIRS, first_text, of_kind, read_texts
from tts_torch.formats.languages import UNKNOWN, LanguagePair, best_matches, evident_code, warn_of_mixed_scripts
from tts_torch.formats.lines import SAVE_AS_UNICODE, Lines
from tts_torch.formats.pairs.catalogue_pairs import catalogue_bitext
from tts_torch.formats.pairs.delimited import Rows
from tts_torch.formats.pairs.joining import corpus_files, joined
from tts_torch.formats.pairs.rereading import Copied, Reread
from tts_torch.formats.pairs.sides import WantedSides
from tts_torch.formats.pairs.tables import Bitext, TextPair, json_values, read_records, read_table, records_of
from tts_torch.formats.pairs.tmx import Unit, read_tmx
from tts_torch.formats.path_lists import is_pair
from tts_torch.runtime.argument_types import PathLike, Source
from tts_torch.runtime.errors import TtsError, spelt
from tts_torch.runtime.progress import log

_SAMPLE = 200  # units, from which a memory's languages are told if the user gave none
_JSON_NAME = re.compile(r"\.(jsonl?|ndjson)(\.(gz|bz2|xz))?$", re.IGNORECASE)
_JSON_START = re.compile(r'\s*(\{\s*"[^"]*"\s*:|\[\s*(\{\s*"|"[^"]*"\s*,)|[\[{]\s*$)')
_XML_START = re.compile(r"\s*<(\?xml|!DOCTYPE|!--|(\w+:)?(tmx|dataset|mteval|(src|ref|tst)set)\b)", re.IGNORECASE)
_SPREADSHEETS = (".xlsx", ".xls", ".ods", ".numbers")
_LOST_LETTERS = re.compile(r"(?<![\w?!])\?\?|[A-Za-z]\?++[a-z]++(?![\w=])|\ufffd")
_MOST_DAMAGED = 0.1  # of a side's texts


def _watched(bitext: Bitext) -> Bitext:
    """Add a warning, after the last pair, of a side whose letters a narrow encoding has turned into question marks."""

    def pairs() -> Iterator[TextPair]:
        count, damaged, first_lines = 0, [0, 0], [0, 0]
        for pair in bitext.pairs:
            count += 1
            for side, text in enumerate(pair[:2]):
                if ("?" in text or "\ufffd" in text) and _LOST_LETTERS.search(text):
                    damaged[side], first_lines[side] = damaged[side] + 1, first_lines[side] or pair.line
            yield pair
        for name, texts, line in zip(("sources", "targets"), damaged, first_lines):
            if texts > _MOST_DAMAGED * count:
                cause = f"{texts:,} of {count:,} {name} have question marks in the place of letters"
                log.warning("%s: %s (first at line %d): %s", bitext.name, cause, line, SAVE_AS_UNICODE)

    return bitext._replace(pairs=pairs())


def _language_in_name(source: Source) -> str:
    """Tell the language from a file's name: `de` for `train.de.gz`."""
    if not isinstance(source, str | os.PathLike):
        return UNKNOWN
    name = re.sub(r"(\.txt)?(\.(gz|bz2|xz))?$", "", Path(source).name)
    return evident_code(Path(name).suffix[1:]) or UNKNOWN


def _side(source: Source, encoding: str | None, what: str) -> Lines:
    """Open one side's lines. In a list, None and NaN are empty cells, as a data frame has them."""
    if not isinstance(source, str | os.PathLike):
        source = (
            "" if text is None or text != text else str(text) if isinstance(text, Number) else text for text in source
        )
    return Lines(source, encoding, what)


def read_two_files(source: Source, target: Source, languages: LanguagePair | None, encoding: str | None) -> Bitext:
    """Pair each line of one file with the same line of the other."""
    sources, targets = _side(source, encoding, "source"), _side(target, encoding, "target")

    def pairs() -> Iterator[TextPair]:
        size = 0
        for left, right in zip_longest(read_texts(sources), read_texts(targets)):
            if left and right:
                size += 1
                yield TextPair(left[1], right[1], size)
            elif (left or right)[1].strip():
                longer, shorter = (sources, targets) if left else (targets, sources)
                cause = f"this line has no partner: {shorter.name} has {size} lines"
                raise longer.error((left or right)[0], f"{cause}: look for one that was lost or split")

    languages = languages or LanguagePair(*map(_language_in_name, (source, target)))
    return _watched(Bitext(sources.name, languages, pairs(), f"its lines and those of {targets.name}"))


def _memory_languages(lines: Lines, sample: list[Unit]) -> LanguagePair:
    """Find the source and the target of a memory of two languages that says which is the source."""
    codes = list({code.lower(): code for unit in sample for code in unit.languages}.values())
    sources = best_matches(sample[0].source_language, codes)
    if len(codes) != 2 or len(sources) != 1:
        raise lines.error(
            sample[0].line, f"choose the source and the target with {spelt('languages')}, of {', '.join(codes)}"
        )
    return LanguagePair(codes[sources[0]], codes[1 - sources[0]])


def _from_memory(lines: Lines, units: Iterator[Unit], wanted: WantedSides) -> Bitext:
    sample = list(islice(units, _SAMPLE))
    if not sample:
        raise TtsError(f"{lines.name}: there are no translation units in it")
    codes = wanted.columns or wanted.languages or _memory_languages(lines, sample)

    @lru_cache(1024)
    def matches(languages: tuple[str, ...]) -> list[list[int]]:
        return [best_matches(code, languages) for code in codes]

    def pairs() -> Iterator[TextPair]:
        present, taken, paired, repeated = dict[str, None](), (set[str](), set[str]()), False, 0
        for unit in chain(sample, units):
            present |= dict.fromkeys(unit.languages)
            sources, targets = sides = matches(tuple(unit.languages))
            for code, found, seen in zip(codes, sides, taken):
                choices = list({unit.languages[at].lower(): unit.languages[at] for at in found}.values())
                if len(choices) > 1:
                    advice = f"give one of those in {spelt('languages')}"
                    raise lines.error(unit.line, f"{code} matches both {' and '.join(choices)}: {advice}")
                if len(found) > 1 and not repeated:
                    repeated = unit.line
                    log.warning("%s:%d: where a unit has %s twice, only the first is read", lines.name, repeated, code)
                seen.update(choices)
            paired |= bool(sources and targets and sources != targets)
            source, target = (unit.segments[found[0]] if found else "" for found in sides)
            yield TextPair(source, target, unit.line)
        if not paired:
            cause = f"no unit has both {' and '.join(codes)}: it has {', '.join(present)}"
            raise TtsError(f"{lines.name}: {cause}; give two of those in {spelt('languages')}")
        warn_of_mixed_scripts(lines.name, codes, taken)

    return Bitext(
        lines.name, wanted.languages or LanguagePair(*codes), pairs(), f"the segments in {' and '.join(codes)}"
    )


def _from_lines(lines: Lines, texts: Iterable[str], wanted: WantedSides) -> Bitext:
    start, _ = first_text(of_kind(lines, "a table of sentence pairs", (JSON, PAIRS), enumerate(texts, 1)))
    if _JSON_NAME.search(lines.name) or _JSON_START.match(start):
        return read_records(lines, Reread(lambda: records_of(lines, json_values(lines, texts))), wanted)
    return read_table(lines, Rows(lines, texts), wanted)


def _from_list(lines: Lines, corpus: Iterable[object], wanted: WantedSides) -> Bitext:
    items = iter(corpus)
    first = list(islice(items, 1))
    numbered = enumerate(chain(first, items), 1)
    if first and isinstance(first[0], str):
        texts = (lines.text_of(number, item).rstrip("\r\n") for number, item in numbered)
        return _from_lines(lines, Copied(lines.name, texts), wanted)
    if first and is_pair(first[0]):  # There is nothing to choose.
        wanted = wanted._replace(columns=wanted.columns or ("source", "target"))
    return read_records(lines, Copied(lines.name, records_of(lines, numbered)), wanted)


def _from_file(lines: Lines, is_regular: bool, wanted: WantedSides, encoding: str | None) -> Bitext:
    if lines.name.lower().endswith(_SPREADSHEETS):
        raise TtsError(f"{lines.name}: a spreadsheet cannot be read: save it as 'CSV UTF-8' or 'Unicode Text' first")
    kind, chunks = looked_into(lines, encoding)
    if kind:
        return catalogue_bitext(lines.name, read_catalogue(lines, kind, chunks, encoding).entries, wanted)
    blocks, head = lines.blocks(chunks), ""
    while len(head.lstrip()) < 20 and (block := next(blocks, None)) is not None:
        head += block
    if _XML_START.match(head):
        return _from_memory(lines, read_tmx(lines, chain([head], blocks)), wanted)
    if is_regular:
        return _from_lines(lines, Reread(lambda: lines.split(lines.blocks())), wanted)
    return _from_lines(lines, Copied(lines.name, lines.split(chain([head], blocks))), wanted)


def read_corpus(corpus: Source, wanted: WantedSides, encoding: str | None) -> Bitext:
    """Open a file of pairs, whose format is told from its text, or a list of pairs or dictionaries.

    It may also be a folder of catalogues, or a list of files and folders. All of a table is judged before its first
    pair is given.
    """

    def open_file(path: PathLike, sides: WantedSides) -> Bitext:
        is_regular = os.fspath(path) != "-" and os.path.isfile(path)
        return _watched(_from_file(Lines(path, encoding, "corpus"), is_regular, sides, encoding))

    lines = Lines(corpus, encoding, "corpus")
    if files := corpus_files(corpus):
        return joined(files, wanted, open_file)
    if isinstance(corpus, str | os.PathLike):
        return open_file(corpus, wanted)
    return _watched(_from_list(lines, corpus, wanted))
