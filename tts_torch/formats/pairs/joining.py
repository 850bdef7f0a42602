"""Several files, or folders of catalogues, as one corpus."""

import os
from collections.abc import Callable, Iterator, Sequence
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

from tts_torch.formats.catalogues.opening import catalogues_in, is_folder
from tts_torch.formats.pairs.catalogue_pairs import OtherLanguagesError
from tts_torch.formats.pairs.sides import WantedSides
from tts_torch.formats.pairs.tables import Bitext, TextPair
from tts_torch.formats.path_lists import can_only_be_a_path
from tts_torch.runtime.errors import TtsError, spelt
from tts_torch.runtime.progress import log


class CorpusFile(NamedTuple):
    path: Path
    folder: Path | None  # in which it was found, unless the user named it


def _is_there(item: Any) -> bool:
    return isinstance(item, os.PathLike) or (isinstance(item, str) and os.path.exists(item))


def corpus_files(corpus: Any) -> list[CorpusFile]:
    """List the files of a folder, or of a list of paths. One file, or a list of lines or of pairs, gives none."""
    if isinstance(corpus, str | os.PathLike):
        corpus = [corpus] * is_folder(corpus)
    if not isinstance(corpus, list | tuple):
        return []
    are_paths = all(_is_there(item) or (isinstance(item, str) and can_only_be_a_path(item)) for item in corpus)
    if not are_paths or not any(map(_is_there, corpus)):
        return []
    files: dict[str, CorpusFile] = {}  # A file that is reached twice is read once.
    for path in map(Path, corpus):
        found = [CorpusFile(one, path) for one in catalogues_in(path)] if is_folder(path) else [CorpusFile(path, None)]
        for file in found:
            files.setdefault(os.path.realpath(file.path), file)
    return list(files.values())


def _opened(
    files: Sequence[CorpusFile], wanted: WantedSides, open_file: Callable[[Path, WantedSides], Bitext]
) -> Iterator[Bitext]:
    """Open each file in turn. Unless the user chose the languages, the first file to name them does."""
    sides, passed_over = wanted, 0
    for file in files:
        try:
            bitext = open_file(file.path, sides)
        except OtherLanguagesError as error:
            if not wanted.languages:
                raise TtsError(f"{error}: choose the source and the target with {spelt('languages')}") from None
            if not file.folder:
                log.warning("%s, so it is left out", error)
            passed_over += 1
        except TtsError as error:
            if not file.folder:
                raise
            log.error("%s", error)
        else:
            sides = sides._replace(languages=sides.languages or (bitext.languages if bitext.has_languages else None))
            yield bitext
    if passed_over:
        log.info("passed over %s files in other languages", f"{passed_over:,}")


def joined(
    files: Sequence[CorpusFile], wanted: WantedSides, open_file: Callable[[Path, WantedSides], Bitext]
) -> Bitext:
    """Give the pairs of each file in turn. A bad file in a folder is logged as an error, and the others go on."""
    given = list(dict.fromkeys(os.fspath(file.folder or file.path) for file in files))
    name = given[0] if len(given) == 1 else f"{given[0]} and {len(given) - 1:,} more"
    rest, first = _opened(files, wanted, open_file), []
    for bitext in rest:
        first.append(bitext)
        if bitext.has_languages:
            break
    if not first:
        in_languages = f" in {' and '.join(wanted.languages)}" if wanted.languages else ""
        raise TtsError(f"{name}: no file can be read as pairs{in_languages}")
    starts: list[tuple[int, str]] = []

    def pairs() -> Iterator[TextPair]:
        last = 0
        for bitext in chain(first, rest):
            starts.append((before := last, bitext.name))
            for pair in bitext.pairs:
                last = max(last, before + pair.line)
                yield pair._replace(line=before + pair.line)

    languages = first[-1].languages if first[-1].has_languages else first[0].languages
    return Bitext(name, languages, pairs(), "each file in turn", starts)
