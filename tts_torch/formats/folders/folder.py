"""Folders that hold a model, a labeller or a checkpoint: one JSON manifest and the files that it names.

Files are named after their checksums, and the manifest is replaced last. So whenever a save is stopped, the
folder holds either all of the old version or all of the new. No file is ever changed, so a process that has
mapped the old version goes on with it.
"""

import json
import math
import mmap
import os
import re
import shutil
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np
from safetensors import SafetensorError
from safetensors.numpy import load_file, save_file

from tts_kernels.jit import Array
from tts_torch.formats.folders.checksums import checksum, is_intact
from tts_torch.formats.lines import Lines
from tts_torch.runtime.argument_types import PathLike
from tts_torch.runtime.errors import TtsError, spelt

_KINDS = {"F": "f", "I": "i", "U": "u"}
FORMAT_VERSION = 2  # of a model. Labellers and checkpoints are still written in format 1.
_OURS = re.compile(r"[a-z]+-([0-9a-f]{8}){1,2}\.(safetensors|bin)|\.partial-\d+|\.tmp\w{6}")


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
    folder = Path(path)
    if (folder / marker).exists():
        if not force:
            raise TtsError(f"{path} exists: give {spelt('force', True)} to replace it")
    elif folder.exists() and (not folder.is_dir() or any(not _OURS.fullmatch(file.name) for file in folder.iterdir())):
        raise TtsError(f"{path} exists and has no {marker}, so it is not replaced, even with {spelt('force', True)}")
    nearest = next(parent for parent in (folder, *folder.absolute().parents) if parent.exists())
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        raise TtsError(f"{path}: cannot write there: {nearest} is not a writable folder")


def _settle(folder: Path, write: Callable[[Path], object], name: str, version: int) -> str:
    """Write a file under a passing name, flush it, and rename it. `{}` in `name` stands for its checksum."""
    draft = folder / f".partial-{os.getpid()}"
    write(draft)
    draft.chmod(folder.stat().st_mode & 0o666)
    with draft.open("rb+") as stream:
        os.fsync(stream.fileno())
        code = checksum(stream, version)
    name = name.format(code)
    try:
        draft.replace(folder / name)
    except PermissionError:  # Windows will not replace a file that is mapped, but it may be this very one.
        with (folder / name).open("rb") as stream:
            if checksum(stream, version) != code:
                raise
    return name


def _sweep(folder: Path, kind: str) -> None:
    """Remove what an earlier or a stopped save left, which the manifest does not name."""
    manifest = folder / f"{kind}.json"
    text = manifest.read_text("utf-8", "replace") if manifest.exists() else ""
    for file in folder.iterdir():
        if _OURS.fullmatch(file.name) and file.name not in text:
            with suppress(PermissionError):  # Windows keeps a file that is mapped. A later save removes it.
                file.unlink()


def write_folder(path: PathLike, kind: str, contents: Folder, force: bool) -> dict[str, Path]:
    """Save a folder, whole or not at all. Returns where the attachments now are."""
    check_destination(path, f"{kind}.json", force)
    folder, made = Path(path), not Path(path).exists()
    version = FORMAT_VERSION if kind == "model" else 1
    arrays = {name: np.ascontiguousarray(array) for name, array in contents.arrays.items()}
    try:
        folder.mkdir(parents=True, exist_ok=True)
        files = {"arrays": _settle(folder, lambda draft: save_file(arrays, draft), "arrays-{}.safetensors", version)}
        for role, original in contents.attachments.items():
            files[role] = _settle(folder, partial(shutil.copyfile, original), role + "-{}.bin", version)
        text = json.dumps({"format": version, **contents.manifest, "files": files}, indent=2) + "\n"
        _settle(folder, lambda draft: draft.write_text(text, "utf-8"), f"{kind}.json", version)
    except (OSError, SafetensorError) as error:
        cause = getattr(error, "strerror", None) or error
        raise TtsError(f"{path}: cannot save the {kind} ({cause}); what was there is unchanged") from None
    finally:
        if folder.is_dir():
            _sweep(folder, kind)
            if made and not any(folder.iterdir()):
                folder.rmdir()
    return {role: (folder / files[role]).resolve() for role in contents.attachments}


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


def read_folder(path: PathLike, kind: str, verify: bool = False) -> Folder:
    """Open and check a folder. A model's arrays stay on disk. With `verify`, no stamp spares a file from being read."""
    manifest, arrays = read_manifest(path, kind), {}
    files = {role: Path(path) / name for role, name in manifest["files"].items()}
    for role, file in files.items():
        try:
            with file.open("rb") as stream:
                # Kernels trust their arrays, so this comes first.
                if not is_intact(stream, file.stem.rpartition("-")[2], manifest["format"], not verify):
                    raise TtsError(f"{file}: the {kind} is truncated or corrupt: the file's checksum is wrong")
                if role == "arrays":
                    arrays = load_file(file) if manifest["format"] == 1 else map_arrays(stream)
        except OSError as error:
            raise TtsError(f"{file}: cannot read this part of the {kind}: {error.strerror or error}") from None
        except (SafetensorError, ValueError) as error:
            raise TtsError(f"{file}: the {kind} is corrupt: {error}") from None
    return Folder(manifest, arrays, {role: file for role, file in files.items() if role != "arrays"})


def remove_folder(path: PathLike, kind: str) -> None:
    """Remove only files of ours, and then the folder if that empties it."""
    folder = Path(path)
    (folder / f"{kind}.json").unlink()
    _sweep(folder, kind)
    folder.rmdir()
