"""The limits that Linux's control groups put on this process, as in a container or under a batch system."""

import math
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

_CGROUPS, _OWN_GROUPS = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


def _settings(controller: str, old_files: list[str], new_file: str) -> Iterator[list[int]]:
    """Read the numbers that limit this process's group and each above it, in either version of control groups."""
    try:
        entries = [line.split(":", 2) for line in _OWN_GROUPS.read_text().splitlines()]
    except OSError:
        return
    for _, controllers, group in entries:
        if controllers and controller not in controllers.split(","):
            continue
        root, files = (_CGROUPS / controller, old_files) if controllers else (_CGROUPS, [new_file])
        innermost = Path(group.lstrip("/"))
        for folder in (innermost, *innermost.parents):
            with suppress(OSError, ValueError):  # It is absent, or `max`.
                yield [int(word) for file in files for word in (root / folder / file).read_text().split()]


def memory_limits() -> list[int]:
    """List the limits on memory, in bytes."""
    return [size for numbers in _settings("memory", ["memory.limit_in_bytes"], "memory.max") for size in numbers]


def core_limits() -> list[int]:
    """List the quotas of CPU time, each as the number of cores that it takes to use it up."""
    quotas = _settings("cpu", ["cpu.cfs_quota_us", "cpu.cfs_period_us"], "cpu.max")
    return [math.ceil(numbers[0] / numbers[1]) for numbers in quotas if len(numbers) == 2 and min(numbers) > 0]
