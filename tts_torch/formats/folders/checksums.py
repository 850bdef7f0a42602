"""Finding damage in a folder's files, each of which is named after its checksum."""

import os
import time
import zlib
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

import xxhash

ALWAYS_READ = 64 << 20  # A file of up to this many bytes takes too little time to be worth a stamp.
SETTLED_NS = 2_000_000_000  # The coarsest clock of a file system: a second change within it leaves no trace.
_CHUNK = 1 << 18


def checksum(stream: BinaryIO, version: int) -> str:
    """Compute a file's checksum: in format 1 a CRC-32, and since then a 64-bit XXH3."""
    crc, xxh3 = 0, xxhash.xxh3_64()
    while chunk := stream.read(_CHUNK):
        if version == 1:
            crc = zlib.crc32(chunk, crc)
        else:
            xxh3.update(chunk)
    return f"{crc:08x}" if version == 1 else xxh3.hexdigest()


def _stamp_file(status: os.stat_result) -> Path:
    """Locate a file's stamp. It is in the user's cache, so a model's folder, or a copy of it, never holds one."""
    cache = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or Path.home() / ".cache"
    return Path(cache) / "tts-torch" / "verified" / f"{status.st_dev:x}-{status.st_ino:x}"


def is_intact(stream: BinaryIO, expected: str, version: int, trust_stamp: bool) -> bool:
    """Whether an open file has this checksum. A large one that was found so, and has not changed, is not read again."""
    status = os.fstat(stream.fileno())
    if status.st_size <= ALWAYS_READ or version == 1:
        return checksum(stream, version) == expected
    stamp = f"{expected} {status.st_size} {status.st_mtime_ns} {status.st_ctime_ns}\n".encode()
    with suppress(OSError, RuntimeError):  # There may be no stamp, or no home.
        if trust_stamp and _stamp_file(status).read_bytes() == stamp:
            return True
    is_settled = time.time_ns() - max(status.st_mtime_ns, status.st_ctime_ns) > SETTLED_NS
    intact = checksum(stream, version) == expected
    with suppress(OSError, RuntimeError):
        file = _stamp_file(status)
        if not intact:
            file.unlink()
        elif is_settled:
            file.parent.mkdir(parents=True, exist_ok=True)
            file.write_bytes(stamp)
    return intact
