"""Compile every Warp kernel for several GPUs, which needs no GPU, and report what each uses."""

import argparse
import importlib
import pkgutil
import struct
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import warp as wp
from elftools.elf.elffile import ELFFile

from measuring import print_table
from tts_kernels import warp_backend
from tts_kernels.warp_backend import kbest, search, spans
from tts_kernels.warp_backend.launcher import THREAD_LANES, Launcher

ARCHITECTURES = (75, 80, 90)
LANES = {"search": [search.LANES], "kbest": [kbest.LANES], "spans": [spans.LANES, spans.WIDE_LANES]}
_BLOCK_REGISTERS = 65_536  # on every card; a block that needs more cannot be launched
# Records of a cubin's .nv.info section: a kind, an attribute, a size, then a symbol and a value.
_SIZED, _STACK_BYTES, _REGISTERS = 0x04, 0x12, 0x2F


class Usage(NamedTuple):
    registers: int
    stack_bytes: int  # spilt registers, and any other local memory
    shared_bytes: int


def _attributes(info: bytes) -> Iterator[tuple[int, int, int]]:
    position = 0
    while position < len(info):
        kind, attribute, size = struct.unpack_from("<BBH", info, position)
        if kind == _SIZED and size == 8:
            yield attribute, *struct.unpack_from("<II", info, position + 4)
        position += 4 + size * (kind == _SIZED)


def usage_of(cubin: Path, kernel: str) -> Usage:
    with cubin.open("rb") as stream:
        elf = ELFFile(stream)
        sections = {section.name: section for section in elf.iter_sections()}
        names = [symbol.name for symbol in sections[".symtab"].iter_symbols()]  # type: ignore[attr-defined]
        name = next(name for name in names if name.startswith(kernel + "_") and name.endswith("_forward"))
        own = {key: value for key, symbol, value in _attributes(sections[".nv.info"].data()) if names[symbol] == name}
        shared = sections.get(".nv.shared." + name)
        return Usage(own[_REGISTERS], own[_STACK_BYTES], shared["sh_size"] if shared else 0)


def rows(folder: str, architectures: list[int]) -> Iterator[list[object]]:
    for found in pkgutil.iter_modules(warp_backend.__path__):
        module = wp.get_module(importlib.import_module(f"{warp_backend.__name__}.{found.name}").__name__)
        for lanes in LANES.get(found.name, [THREAD_LANES]) if module.kernels else []:
            wp.set_module_options({"block_dim": lanes}, module)
            own = Path(folder, f"{found.name}-{lanes}")
            cubins = wp.compile_aot_module(module, arch=architectures, module_dir=own, use_ptx=False)
            for kernel in module.kernels:
                usages = [usage_of(cubin, kernel) for cubin in cubins]
                yield [f"`{kernel}`", lanes, *(" / ".join(map(str, column)) for column in zip(*usages))]
                if any(usage.registers * lanes > _BLOCK_REGISTERS for usage in usages):
                    sys.exit(f"{kernel} needs more registers than a block of {lanes} lanes can have")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--arch", type=int, nargs="+", default=list(ARCHITECTURES), help="such as 86 for sm_86")
    architectures = parser.parse_args().arch
    Launcher("cpu")  # Starts Warp quietly.
    wp.config.log_level = wp.LOG_WARNING
    print(f"Each figure is for {' / '.join(f'sm_{number}' for number in architectures)}.")
    with tempfile.TemporaryDirectory() as folder:
        header = ["kernel", "lanes", "registers", "spills and stack, bytes", "shared memory, bytes"]
        print_table(header, rows(folder, architectures))


if __name__ == "__main__":
    main()
