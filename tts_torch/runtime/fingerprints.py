"""Short digests of a job's inputs, by which processes find out whether they have the same ones."""

import os
import pickle
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import xxhash

from tts_torch.runtime.version import __version__

_CHUNK = 1 << 20
_MOST_PATHS = 64  # A longer list holds lines.
_DECIDING_PACKAGES = ("mecab-python3", "pythainlp", "rjieba", "sacremoses", "sentencex", "sil-thot", "spacy")


def digest_of_value(value: Any) -> str:
    """Digest anything that can be pickled, as 32 hexadecimal digits."""
    digest = xxhash.xxh3_128()
    pickler = pickle.Pickler(SimpleNamespace(write=digest.update), protocol=4)
    pickler.fast = True  # Equal values are then written alike, whether or not they share parts.
    pickler.dump(value)
    return digest.hexdigest()


def digest_of_file(file: Path) -> str:
    digest = xxhash.xxh3_128()
    with file.open("rb") as stream:
        while chunk := stream.read(_CHUNK):
            digest.update(chunk)
    return digest.hexdigest()


def _is_path(item: Any) -> bool:
    return isinstance(item, os.PathLike) or (isinstance(item, str) and os.path.isfile(item))


def digest_of_input(source: Any) -> str | None:
    """Digest what an input holds: a file, a folder of ours, a list of files, or any value in their place.

    Returns None where that cannot be known: for a file that is missing, and for a stream, which can be read only once.
    """
    with suppress(OSError, pickle.PicklingError, TypeError, AttributeError, ValueError, RecursionError):
        if isinstance(source, str | os.PathLike) and "\n" not in os.fspath(source):
            if Path(source).is_dir():  # A manifest names each file by checksum, but for the learned pairs.
                return digest_of_value([digest_of_file(file) for file in sorted(Path(source).glob("*.json*"))])
            is_stream = source == "-" or os.fspath(source).startswith(("/dev/stdin", "/dev/fd/"))
            return digest_of_file(Path(source)) if os.path.isfile(source) and not is_stream else None
        if isinstance(source, list | tuple) and len(source) <= _MOST_PATHS and any(map(_is_path, source)):
            parts = [digest_of_input(item) if _is_path(item) else digest_of_value(item) for item in source]
            return None if None in parts else digest_of_value(parts)
        if not isinstance(source, Iterator):
            return digest_of_value(source)
    return None


def software_versions() -> dict[str, str | None]:
    """Find the versions that decide a job's words, links and trees. A package that is absent is left out."""
    from importlib.metadata import PackageNotFoundError, version

    versions: dict[str, str | None] = {"the version of tts-torch": __version__}
    for package in _DECIDING_PACKAGES:
        with suppress(PackageNotFoundError):
            versions[f"the version of {package}"] = version(package)
    return versions
