"""The public repositories that the corpora come from, read at pinned commits."""

import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple


class Origin(NamedTuple):
    name: str  # on GitHub
    commit: str
    is_read_whole: bool = False


ORIGINS = {
    "mozilla-ensw": Origin("mozilla-l10n/mt-training-data", "a2c57ad7a1b74949e48697c8e089dd0f284fef59"),
    "pydocs-enfr": Origin("python/python-docs-fr", "b279d876e2a3381605d38ea62b863f60abadc92c", True),
    "kyoto-enja": Origin("venali/BilingualCorpus", "e5fcb65f2101efa7ab05ade551d97f6c5af6db7b", True),
    "tatoeba-enzh": Origin("ekinakyurek/lexical", "3956fa2a2dd976d99a94e8ad9ed8d3a6f65a5c78"),
    "tanaka-enja": Origin("odashi/small_parallel_enja", "312408a11c5fbcbc09443bebb18121f7efdcd61e"),
    "kftt-enja": Origin("tarowatanabe/cicada", "68588ec88e3953bd9d8042980237b1f0aa120bfa"),
}


class Repository:
    """One commit of a repository. A local clone is read where it is, and any other address is fetched to `scratch`."""

    def __init__(self, origin: Origin, address: str, scratch: Path) -> None:
        self._commit, self._address, self._folder = origin.commit, address, Path(address)
        if not self._folder.is_dir():
            self._folder = scratch / origin.commit
            self._folder.mkdir()
            self._git("init", "--quiet", "--bare")
            self._git("remote", "add", "--", "origin", address)
            lazily = [] if origin.is_read_whole else ["--filter=blob:none"]  # Each file then comes when it is read.
            self._git("fetch", "--quiet", "--depth=1", *lazily, "origin", origin.commit)

    def _git(self, *words: str) -> bytes:
        try:
            done = subprocess.run(["git", "-C", self._folder, *words], capture_output=True)
        except FileNotFoundError:
            sys.exit("error: git is not installed")
        if done.returncode:
            cause = done.stderr.decode(errors="replace").strip().partition("\n")[0]
            sys.exit(f"error: {self._address}: cannot read the commit {self._commit}: {cause}")
        return done.stdout

    def read(self, path: str) -> bytes:
        return self._git("cat-file", "blob", f"{self._commit}:{path}")

    def texts(self, suffix: str) -> Iterator[tuple[str, str]]:
        """Give the path and the text of every file with this ending, folder by folder."""
        listing = self._git("ls-tree", "-r", "-z", self._commit).decode().split("\0")
        blobs = {path: about.split()[2] for about, _, path in (row.partition("\t") for row in listing if row)}
        command, pipe = ["git", "-C", str(self._folder), "cat-file", "--batch"], subprocess.PIPE
        with subprocess.Popen(command, stdin=pipe, stdout=pipe) as git:
            assert git.stdin and git.stdout
            for path in sorted((path for path in blobs if path.endswith(suffix)), key=lambda path: path.split("/")):
                git.stdin.write(f"{blobs[path]}\n".encode())
                git.stdin.flush()
                size = git.stdout.readline().split()[-1]
                if not size.isdigit():
                    sys.exit(f"error: {self._address}: the file {path} is missing from this copy")
                yield path, git.stdout.read(int(size) + 1)[:-1].decode()
