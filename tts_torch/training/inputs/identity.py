"""What makes two calls of `train` the same job."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tts_torch.formats.pairs.joining import corpus_files
from tts_torch.runtime.errors import spelt
from tts_torch.runtime.fingerprints import digest_of_input, digest_of_value, software_versions
from tts_torch.runtime.parallel import Processes
from tts_torch.runtime.version import __version__
from tts_torch.training.inputs.corpus import Files

if TYPE_CHECKING:
    from tts_torch.em.start import Start

_SETTINGS = ("languages", "columns", "encoding", "reverse_links", "remember")
_NOT_INPUTS = (*_SETTINGS, "write_links", "templates", "weights")  # The last two are known by what is read from them.


def _inputs(files: Files) -> dict[str, Any]:
    return {name: source for name, source in files._asdict().items() if name not in _NOT_INPUTS}


def with_streams_read(files: Files) -> Files:
    """Turn each iterator, or other iterable that has no digest, into a list that can be compared and then read."""
    streams: dict[str, Any] = {
        name: list(source)
        for name, source in _inputs(files).items()
        if isinstance(source, Iterable) and not isinstance(source, str | list) and digest_of_input(source) is None
    }
    return files._replace(**streams)


def _digest(name: str, source: Any) -> str | None:
    """Digest an input. A corpus may be many files, in folders."""
    if name not in ("corpus", "dev_corpus") or not (files := corpus_files(source)):
        return digest_of_input(source)
    digests = [digest_of_input(file.path) for file in files]
    names = [os.path.relpath(path, folder or path.parent) for path, folder in files]
    return None if None in digests else digest_of_value([digests, names])


def _learned_facts(learned: "Start") -> dict[str, str]:
    table, links = learned.table, [*learned.table.links, learned.table.link]
    arrays = [*table.patterns, *table.targets, table.pattern, table.target, *links]
    contents = [list(table.symbols.strings), list(table.words.strings), *(array.tobytes() for array in arrays)]
    weights = [None if array is None else array.tobytes() for array in (learned.weights, learned.prior)]
    return {spelt("templates"): digest_of_value(contents), "the templates' weights": digest_of_value(weights)}


def agreed_fingerprint(
    files: Files, learned: "Start | None", options: Mapping[str, Any], processes: Processes
) -> str | None:
    """Refuse a job whose processes were given different things, and sum up all that decides its results.

    Returns None if an input cannot be known without using it up, as a pipe cannot.
    """
    inputs, links = _inputs(files), files.write_links
    settings = {**options, **{name: getattr(files, name) for name in _SETTINGS}, "write_links": links is not None}
    facts = {spelt(name): _digest(name, source) for name, source in inputs.items()}
    facts |= _learned_facts(learned) if learned else {spelt("templates"): "none"}
    facts |= {spelt(name): repr(value) for name, value in settings.items()}
    if processes.size > 1:
        processes.agree(facts | software_versions())
    if None in facts.values():
        return None
    # A file's name can tell its language and its format.
    names = [Path(source).name for source in inputs.values() if isinstance(source, str | os.PathLike)]
    return digest_of_value([*facts.values(), names, links and str(Path(links).resolve()), __version__])
