"""Compiling the kernels to PTX, and the machine to a library. Both are kept in Warp's cache."""

import ctypes
import hashlib
import json
import re
import shutil
import subprocess
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import warp as wp
from filelock import FileLock

ARCHITECTURE = 86
COMPILER = shutil.which("c++")
_HERE = Path(__file__).parent
# Integers wrap, and a product is rounded before it is added, as PTX defines.
_FLAGS = ["-std=c++20", "-O2", "-fwrapv", "-ffp-contract=off", "-fno-strict-aliasing", "-shared", "-fPIC"]


class Ptx(NamedTuple):
    text: str
    sources: dict[str, tuple[str, list[str]]]  # each Python file's name and lines, by its number in the text


def _cached(name: str) -> Path:
    folder = Path(wp.config.kernel_cache_dir, "tts-machine")
    folder.mkdir(parents=True, exist_ok=True)
    return folder / name


@cache
def machine_library() -> ctypes.CDLL:
    sources = b"".join(path.read_bytes() for path in sorted([*_HERE.glob("*.h"), *_HERE.glob("*.cpp")]))
    library = _cached(f"machine-{hashlib.sha256(sources).hexdigest()[:16]}.so")
    with FileLock(f"{library}.lock"):
        if not library.exists():
            unfinished = library.with_suffix(".part")
            subprocess.run([str(COMPILER), *_FLAGS, _HERE / "machine.cpp", "-o", unfinished], check=True)
            unfinished.rename(library)
    return ctypes.CDLL(str(library))


def ptx_of(module: Any, lanes: int) -> Ptx:
    """Compile a Warp module as it is compiled for a GPU, adding only the source line of each instruction."""
    folder = _cached(f"{module.get_module_identifier(lanes)}-sm{ARCHITECTURE}")
    code, sources = folder / "module.ptx", folder / "sources.json"
    with FileLock(f"{folder}.lock"):
        if not sources.exists():
            options = module.resolve_options(wp.config, lanes) | {"lineinfo": True}
            module._compile(None, folder, code.name, ARCHITECTURE, use_ptx=True, options=options)
            # Warp's hash stays the same when a function only moves, so the lines are kept as they were compiled.
            files = re.findall(r'\.file\s+(\d+) "([^"]+\.py)"', code.read_text("utf-8"))
            lines = {number: (Path(file).name, Path(file).read_text("utf-8").split("\n")) for number, file in files}
            sources.write_text(json.dumps(lines), "utf-8")
    return Ptx(code.read_text("utf-8"), json.loads(sources.read_text("utf-8")))
