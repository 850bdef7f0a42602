"""Folders that hold a model, a labeller or a checkpoint: one JSON manifest and the files that it names.

Files are named after their checksums, and the manifest is replaced last. So whenever a save is stopped, the
folder holds either all of the old version or all of the new. No file is ever changed, so a process that has
mapped the old version goes on with it. Writers take turns under a lock. A reader takes none: it starts again if a
file goes before it has opened it.
"""

import json
import math
import mmap
import os
import re
import shutil
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple, TypeVar

import numpy as np
from safetensors import SafetensorError
from safetensors.numpy import load_file, save_file

from tts_kernels.jit import Array
from tts_torch.formats.folders.checksums import checksum, is_intact
from tts_torch.formats.lines import Lines
from tts_torch.runtime.argument_types import PathLike
from tts_torch.runtime.errors import TtsError, spelt
from tts_torch.runtime.locks import LOCK_FILES, saving_into

_KINDS = {"F": "f", "I": "i", "U": "u"}
FORMAT_VERSION = 3  # of a model. Labellers and checkpoints are still written in format 1.
_WITH_JOURNAL = 3  # the first format that may have learned pairs
_CRC_DIGITS = 8
RECEIPT = ".tts-torch.receipt"  # says which job saved the folder's present version, until the next save
_OURS = re.compile(r"[a-z]+-([0-9a-f]{8}){1,2}\.(safetensors|bin|jsonl)|\.partial-\d+|\.tmp\w{6}|" + re.escape(RECEIPT))
_PAUSES = (0.0, 0.01, 0.05, 0.25, 1.0)  # seconds before each try to replace a file
_Read = TypeVar("_Read")
_JournalWriter = Callable[[Path], None]


def map_arrays(stream: BinaryIO) -> dict[str, Array]:
    """Map the arrays of an open file, which they outlive. Processes share its pages.

    The mapping is copy-on-write because Numba would compile every kernel a second time for read-only arrays.
    """
    mapping = mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_COPY)
    start = 8 + int.from_bytes(mapping[:8], "little")
    arrays = {}
    for name, entry in json.loads(mapping[8:start]).items():
        kind, shape = entry["dtype"], entry["shape"]
        dtype = "?" if kind == "BOOL" else f"<{_KINDS[kind[0]]}{int(kind[1:]) // 8}"
        arrays[name] = np.frombuffer(mapping, dtype, math.prod(shape), start + entry["data_offsets"][0]).reshape(shape)
    return arrays


class Folder(NamedTuple):
    manifest: dict[str, Any]
    arrays: dict[str, Array]
    attachments: dict[str, Path]


def pack_strings(strings: Sequence[str]) -> Array:
    return np.frombuffer("".join(string + "\n" for string in strings).encode("utf-8", "surrogatepass"), np.uint8)


def unpack_strings(packed: Array) -> list[str]:
    return packed.tobytes().decode("utf-8", "surrogatepass").split("\n")[:-1]


def check_destination(path: PathLike, marker: str, force: bool) -> None:
    """Refuse a place that is taken or cannot be written. `marker` is the file that shows it is ours."""
    folder, names = Path(path), []
    with suppress(OSError):  # This comes first, so that a marker that is saved just now is not taken for a stranger.
        names = [file.name for file in folder.iterdir()]
    strangers = [name for name in names if not (_OURS.fullmatch(name) or LOCK_FILES.fullmatch(name))]
    if (folder / marker).exists():
        if not force:
            raise TtsError(f"{path} exists: give {spelt('force', True)} to replace it")
    elif strangers or (folder.exists() and not folder.is_dir()):
        raise TtsError(f"{path} exists and has no {marker}, so it is not replaced, even with {spelt('force', True)}")
    nearest = next(parent for parent in (folder, *folder.absolute().parents) if parent.exists())
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        raise TtsError(f"{path}: cannot write there: {nearest} is not a writable folder")


def _checksum_in(name: str) -> str:
    return Path(name).stem.rpartition("-")[2]


def _draft_in(folder: Path) -> Path:
    return folder / f".partial-{os.getpid()}"


def _settle(folder: Path, write: Callable[[Path], object], name: str, version: int) -> str:
    """Write a file under a passing name, flush it, and rename it. `{}` in `name` stands for its checksum."""
    draft = _draft_in(folder)
    write(draft)
    draft.chmod(folder.stat().st_mode & 0o666)
    with draft.open("rb+") as stream:
        os.fsync(stream.fileno())
        code = checksum(stream, version)
    name = name.format(code)
    for pause in _PAUSES:
        time.sleep(pause)
        try:
            draft.replace(folder / name)
            break
        except PermissionError:  # Windows will not replace a file that a reader has open, but it may be this very one.
            with (folder / name).open("rb") as stream:
                if checksum(stream, version) == code:
                    break
            if pause == _PAUSES[-1]:
                raise
    return name


def sync_folder(folder: Path) -> None:
    """Flush the names in a folder, where the system can."""
    with suppress(OSError):
        handle = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(handle)
        finally:
            os.close(handle)


def replace_file(file: Path, contents: bytes) -> None:
    """Write a file of a model's folder durably, whole or not at all. The caller holds the folder's lock."""
    try:
        _settle(file.parent, lambda draft: draft.write_bytes(contents), file.name, FORMAT_VERSION)
    finally:
        _draft_in(file.parent).unlink(missing_ok=True)
    sync_folder(file.parent)


def journal_of(folder: Path, files: Mapping[str, str]) -> Path:
    """Name a model's file of learned pairs after its arrays, so that one manifest switches both."""
    return folder / f"learned-{_checksum_in(files['arrays'])}.jsonl"


def raise_format(folder: Path) -> None:
    """Mark an older model that gets learned pairs, so that a release which would pass over them refuses it."""
    manifest = read_manifest(folder, "model")
    if manifest["format"] < _WITH_JOURNAL:
        text = json.dumps(manifest | {"format": _WITH_JOURNAL}, indent=2) + "\n"
        replace_file(folder / "model.json", text.encode())


def _sweep(folder: Path, kind: str) -> None:
    """Remove what an earlier or a stopped save left, which the manifest does not name."""
    manifest = folder / f"{kind}.json"
    text = manifest.read_text("utf-8", "replace") if manifest.exists() else ""
    for file in folder.iterdir():
        name = f"arrays-{_checksum_in(file.name)}." if file.suffix == ".jsonl" else file.name
        if _OURS.fullmatch(file.name) and name not in text:
            with suppress(PermissionError):  # Windows keeps a file that is mapped. A later save removes it.
                file.unlink()


def _write_files(folder: Path, kind: str, contents: Folder, write_journal: _JournalWriter | None) -> dict[str, str]:
    """Write a new version, with its manifest last. Returns the name of each file, by its role."""
    version = FORMAT_VERSION if kind == "model" else 1
    arrays = {name: np.ascontiguousarray(array) for name, array in contents.arrays.items()}
    try:
        files = {"arrays": _settle(folder, lambda draft: save_file(arrays, draft), "arrays-{}.safetensors", version)}
        for role, original in contents.attachments.items():
            files[role] = _settle(folder, partial(shutil.copyfile, original), role + "-{}.bin", version)
        if write_journal:
            write_journal(journal_of(folder, files))
        text = json.dumps({"format": version, **contents.manifest, "files": files}, indent=2) + "\n"
        _settle(folder, lambda draft: draft.write_text(text, "utf-8"), f"{kind}.json", version)
    finally:
        _sweep(folder, kind)
    return files


def write_folder(
    path: PathLike, kind: str, contents: Folder, force: bool, write_journal: _JournalWriter | None = None
) -> dict[str, Path]:
    """Save a folder, whole or not at all. Returns where the attachments now are.

    `write_journal` is given the path for a model's learned pairs, while the old version is still there.
    """
    check_destination(path, f"{kind}.json", force)
    try:
        with saving_into(Path(path)):
            check_destination(path, f"{kind}.json", force)  # Another save may have come first.
            files = _write_files(Path(path), kind, contents, write_journal)
    except (OSError, SafetensorError) as error:
        cause = getattr(error, "strerror", None) or error
        raise TtsError(f"{path}: cannot save the {kind} ({cause}); what was there is unchanged") from None
    return {role: Path(path, files[role]).resolve() for role in contents.attachments}


def read_manifest(path: PathLike, kind: str) -> dict[str, Any]:
    file = Path(path) / f"{kind}.json"
    if not file.is_file():
        raise TtsError(
            f"{path} is not a {kind}: " + (f"it has no {file.name}" if Path(path).exists() else "no such folder")
        )
    try:
        manifest = json.loads("\n".join(line for _, line in Lines(file)))
    except json.JSONDecodeError as error:
        raise TtsError(f"{file}:{error.lineno}: the {kind} is corrupt: {error.msg}") from None
    version = manifest.get("format") if isinstance(manifest, dict) else None
    if type(version) is int and version > FORMAT_VERSION:
        raise TtsError(
            f"{file}: format {version} is newer than this release reads ({FORMAT_VERSION}): upgrade tts-torch"
        )
    files = manifest.get("files") if version in range(1, FORMAT_VERSION + 1) else None
    if (
        not isinstance(files, Mapping)
        or "arrays" not in files
        or not all(_OURS.fullmatch(str(name)) for name in files.values())
    ):
        raise TtsError(f"{file}: the {kind} is corrupt: its format version or its list of files is missing")
    return manifest


def _version_of(path: PathLike, kind: str) -> tuple[int, ...] | None:
    """Tell one save from the next, even if both write the same manifest."""
    try:
        status = Path(path, f"{kind}.json").stat()
    except OSError:
        return None
    return status.st_ino, status.st_mtime_ns, status.st_ctime_ns, status.st_size


def read_whole(path: PathLike, kind: str, read: Callable[[], _Read]) -> _Read:
    """Call `read`, and call it again if it fails while the folder is being replaced."""
    while True:
        version = _version_of(path, kind)
        try:
            return read()
        except TtsError:
            if _version_of(path, kind) == version:
                raise


def read_folder(path: PathLike, kind: str, verify: bool = False) -> Folder:
    """Open and check a folder. A model's arrays stay on disk. With `verify`, no stamp spares a file from being read."""
    return read_whole(path, kind, lambda: _read_files(path, kind, verify))


def _read_files(path: PathLike, kind: str, verify: bool) -> Folder:
    manifest, arrays = read_manifest(path, kind), {}
    files = {role: Path(path) / name for role, name in manifest["files"].items()}
    for role, file in files.items():
        code = _checksum_in(file.name)
        version = 1 if len(code) == _CRC_DIGITS else manifest["format"]  # Learning raises only the manifest's.
        try:
            with file.open("rb") as stream:
                # Kernels trust their arrays, so this comes first.
                if not is_intact(stream, code, version, not verify):
                    raise TtsError(f"{file}: the {kind} is truncated or corrupt: the file's checksum is wrong")
                if role == "arrays":
                    arrays = load_file(file) if version == 1 else map_arrays(stream)
        except OSError as error:
            raise TtsError(f"{file}: cannot read this part of the {kind}: {error.strerror or error}") from None
        except (SafetensorError, ValueError) as error:
            raise TtsError(f"{file}: the {kind} is corrupt: {error}") from None
    return Folder(manifest, arrays, {role: file for role, file in files.items() if role != "arrays"})


def remove_folder(path: PathLike, kind: str) -> None:
    """Remove only files of ours, and then the folder if that empties it."""
    folder = Path(path)
    with saving_into(folder):
        (folder / f"{kind}.json").unlink()
        _sweep(folder, kind)
    folder.rmdir()
