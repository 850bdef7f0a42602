"""The memory and the disk that a job may use."""

import re
import shutil
from pathlib import Path

import psutil

from tts_torch.runtime.control_groups import memory_limits
from tts_torch.runtime.errors import TtsError, spelt

LEAST_MEMORY = 256 << 20
_UNITS = "KMGT"
_USUAL_SHARE = 0.5  # of the machine's memory


def format_size(size: float) -> str:
    return f"{size / 2**30:.1f} GB" if size >= 2**30 else f"{size / 2**20:.0f} MB"


def machine_memory() -> int:
    """The bytes that the machine allows this process."""
    return min([psutil.virtual_memory().total, *memory_limits()])


def memory_budget(asked: int | str | None) -> int:
    """Bytes, from a number of them or a size such as `4G`. The default is half of what the machine allows."""
    if asked is None:
        return max(int(machine_memory() * _USUAL_SHARE), LEAST_MEMORY)
    found = re.fullmatch(rf"\s*(\d+\.?\d*)\s*(?:([{_UNITS}])i?)?B?\s*", str(asked), re.IGNORECASE)
    if not found:
        raise TtsError(f"the memory budget must be a size such as 4G or 800M, not {asked!r}")
    size = int(float(found[1]) * 1024 ** (_UNITS.index(found[2].upper()) + 1 if found[2] else 0))
    if size < LEAST_MEMORY:
        raise TtsError(f"the memory budget must be at least {format_size(LEAST_MEMORY)}, not {asked!r}: try 4G")
    return size


def resident_memory() -> int:
    """Measure the memory of this process and its workers, in bytes."""
    parent, total = psutil.Process(), 0
    for process in [parent, *parent.children()]:
        try:
            total += process.memory_info().rss
        except psutil.Error:  # It has just ended.
            continue
    return total


def check_free_disk(needs: list[tuple[Path, int]]) -> None:
    """Each path is to take about so many more bytes. Those on one disk add up."""
    disks: dict[int, tuple[Path, int]] = {}
    for path, size in needs:
        nearest = next(parent for parent in (path, *path.absolute().parents) if parent.exists())
        place, earlier = disks.get(nearest.stat().st_dev, (nearest, 0))
        disks[nearest.stat().st_dev] = place, earlier + size
    for place, size in disks.values():
        if (free := shutil.disk_usage(place).free) < size:
            amounts = f"{format_size(free)} is free on this disk, and training needs about {format_size(size)}"
            raise TtsError(
                f"{place}: {amounts}: free some, or choose another disk with {spelt('scratch')} and {spelt('out')}"
            )
