"""Filling the untranslated entries of catalogues with drafts."""

import os
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

from tts_torch.decoding.results.translation import Translation
from tts_torch.decoding.search.decoder import Decoder
from tts_torch.decoding.translating import translate
from tts_torch.formats.catalogues.document import Edit
from tts_torch.formats.catalogues.entries import Entry, Status, UnwritableError
from tts_torch.formats.catalogues.opening import catalogues_in, is_folder, open_catalogue
from tts_torch.formats.languages import UNKNOWN, base_language, language_pair, names_language
from tts_torch.formats.lines import Lines, check_writable, writing_bytes
from tts_torch.options import DecodingOptions
from tts_torch.runtime.argument_types import PathLike
from tts_torch.runtime.errors import TtsError, cause_of, spelt
from tts_torch.runtime.notes import LEARNED
from tts_torch.runtime.progress import log, progress


@dataclass
class FileSummary:
    """What `Model.translate_file` did.

    Attributes:
        files: How many catalogues were done.
        filled: How many entries got a draft.
        doubtful: How many of those have a note of something to check.
        skipped: How many entries had a translation or a draft, were not to be translated, or are in other languages.
        failed: How many untranslated entries could not take their translations. A warning gives each cause.
        errors: The message for each file of a folder that could not be read or written.
    """

    files: int = 0
    filled: int = 0
    doubtful: int = 0
    skipped: int = 0
    failed: int = 0
    errors: list[str] = field(default_factory=list)

    def __str__(self) -> str:
        counts = f"filled {self.filled:,} ({self.doubtful:,} doubtful), skipped {self.skipped:,}"
        counts += f", failed {self.failed:,}" * bool(self.failed)
        return counts + f", in {self.files:,} files" * (self.files != 1)

    def _add(self, other: "FileSummary") -> None:
        for name, value in vars(other).items():
            setattr(self, name, getattr(self, name) + value)


@dataclass(frozen=True)
class _Draft:
    text: str
    notes: list[str]
    is_doubtful: bool

    @classmethod
    def of(cls, translation: Translation) -> "_Draft":
        notes = translation.notes
        return cls(translation.text, list(map(str, notes)), any(note.kind != LEARNED for note in notes))


def _is_in(languages: tuple[str, str], entry: Entry) -> bool:
    """Whether a model suits an entry. Any variety of its source language will do, but not of its target."""
    source, target = ("" if UNKNOWN in codes else codes[0] for codes in zip(entry.languages, languages))
    fits_source = not source or base_language(source) == base_language(languages[0])
    return fits_source and (not target or names_language(target, languages[1]))


def _spaced_like(source: str, text: str) -> str:
    """Give a translation the white space at its source's ends, on which programs and `msgfmt` rely."""
    inside = source.strip()
    start = source.index(inside)
    return source[:start] + text.strip() + source[start + len(inside) :]


def _edits(
    name: str, entries: Sequence[Entry], drafts: Mapping[str, _Draft], language: str, summary: FileSummary
) -> Iterator[Edit]:
    """Fill the entries, and count them in `summary`."""
    failures = defaultdict[str, list[int]](list)
    for entry in entries:
        sources, doubts = entry.sources(), entry.doubts()
        chosen = [drafts[source.strip()] for source in sources]
        notes = list(dict.fromkeys([*(note for draft in chosen for note in draft.notes), *doubts]))
        try:
            yield from entry.filled([_spaced_like(source, one.text) for source, one in zip(sources, chosen)], notes)
        except UnwritableError as cause:
            failures[str(cause)].append(entry.line)
            summary.failed += 1
        else:
            yield from entry.language_edits(language)
            summary.filled += 1
            summary.doubtful += bool(doubts) or any(draft.is_doubtful for draft in chosen)
    for why, lines in failures.items():
        which = "this entry is" if len(lines) == 1 else f"this entry and {len(lines) - 1:,} more are"
        log.warning("%s:%d: %s left untranslated, as %s", name, lines[0], which, why)


def _stamp(path: PathLike) -> tuple[int, int] | None:
    """Give what changes when a file is saved. A pipe or a device has nothing to lose, and gives None."""
    if os.fspath(path) == "-" or not os.path.isfile(path):
        return None
    status = Path(path).stat()
    return status.st_mtime_ns, status.st_size


def _is_same(path: PathLike, out: PathLike) -> bool:
    return all(map(_stamp, (path, out))) and Path(path).samefile(out)


class _Job(NamedTuple):
    decoder: Decoder
    options: DecodingOptions
    languages: tuple[str, str]
    force: bool


class _File:
    """A catalogue on its way from `path` to `out`."""

    def __init__(self, job: _Job, path: PathLike, out: PathLike) -> None:
        self._job, self._out, self._stamp, self._is_in_place = job, out, _stamp(out), _is_same(path, out)
        self._catalogue = open_catalogue(path, job.options.encoding)
        self._name, entries = self._catalogue.document.lines.name, self._catalogue.entries
        suited = [entry for entry in entries if _is_in(job.languages, entry)]
        self.is_suited = bool(suited or not entries)
        self._wanted = [entry for entry in suited if entry.status is Status.UNTRANSLATED]

    def other_languages(self) -> TtsError:
        source, target = self._catalogue.entries[0].languages
        found = " ".join([f"from {source}"] * bool(source) + [f"into {target}"] * bool(target))
        cause = f"it translates {found}, and not from {' into '.join(self._job.languages)}"
        return TtsError(f"{self._name}: {cause}: to fill it all the same, give its languages in {spelt('languages')}")

    def check_out(self) -> None:
        if self._stamp and not self._job.force:
            what = "this is the input" if self._is_in_place else "it exists, and may hold someone's corrections"
            raise TtsError(f"{os.fspath(self._out)}: {what}: {spelt('force', True)} replaces it")
        if os.fspath(self._out) != "-":
            check_writable(self._out)

    def drafts(self) -> dict[str, _Draft]:
        texts = list(dict.fromkeys(source.strip() for entry in self._wanted for source in entry.sources()))
        lists = progress(translate(self._job.decoder, texts, self._job.options), "translating", unit="texts")
        return {text: _Draft.of(best) for (best, *_), text in zip(lists, texts)}

    def write(self, drafts: Mapping[str, _Draft]) -> FileSummary:
        summary = FileSummary(files=1, skipped=len(self._catalogue.entries) - len(self._wanted))
        edits = _edits(self._name, self._wanted, drafts, self._job.languages[1], summary)
        data = self._catalogue.document.edited(edits)
        if _stamp(self._out) != self._stamp:
            raise TtsError(f"{os.fspath(self._out)}: it was saved during the translation, so it is left as it is")
        if summary.filled or not self._is_in_place:
            with writing_bytes(self._out) as stream:
                stream.write(data)
        return summary


def _fill_folder(job: _Job, folder: Path, out: Path) -> FileSummary:
    if os.fspath(out) == "-" or (out.exists() and not out.is_dir()):
        raise TtsError(f"{out}: the input is a folder, so {spelt('out')} must be one too")
    paths = catalogues_in(folder)
    if out.resolve() != folder.resolve() and out.resolve().is_relative_to(folder.resolve()):  # It has earlier output.
        paths = [path for path in paths if not path.resolve().is_relative_to(out.resolve())]
    if isinstance(glossary := job.options.glossary, Iterator):  # Each file reads it again.
        job = job._replace(options=replace(job.options, glossary=list(glossary)))
    total, passed_over = FileSummary(), 0

    @contextmanager
    def going_on() -> Iterator[None]:
        try:
            yield
        except (TtsError, OSError) as error:
            log.error("%s", cause_of(error))
            total.errors.append(cause_of(error))

    for path in paths:
        ready, destination = None, out / path.relative_to(folder)
        with going_on():
            file = _File(job, path, destination)
            passed_over += not file.is_suited
            if file.is_suited:
                destination.parent.mkdir(parents=True, exist_ok=True)
                file.check_out()
                ready = file
        if ready:
            drafts = ready.drafts()  # A fault here is the job's, such as a bad glossary, and stops it.
            with going_on():
                total._add(summary := ready.write(drafts))
                log.info("%s: %s", destination, summary)
    if passed_over and passed_over == len(paths):
        raise TtsError(f"{folder}: no catalogue in it translates from {' into '.join(job.languages)}")
    if passed_over:
        log.info("passed over %s files in other languages", f"{passed_over:,}")
    return total


def fill_files(
    decoder: Decoder,
    path: PathLike,
    out: PathLike,
    options: DecodingOptions,
    *,
    languages: str | Sequence[str] | None,
    force: bool,
) -> FileSummary:
    """Fill a catalogue, or each of those in a folder that are in `languages`, or else in the model's."""
    if decoder.system.languages is None:
        raise TtsError(f"a catalogue needs a model of raw text, such as one trained with {spelt('corpus')}")
    Lines(path, options.encoding)  # An unknown encoding is the job's fault, and not each file's.
    job = _Job(decoder, options, decoder.system.languages if languages is None else language_pair(languages), force)
    if is_folder(path):
        return _fill_folder(job, Path(path), Path(out))
    file = _File(job, path, out)
    if not file.is_suited:
        raise file.other_languages()
    file.check_out()
    return file.write(file.drafts())
