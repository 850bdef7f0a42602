"""Going through an input more than once, in bounded memory, even if it comes from a pipe."""

import pickle
import weakref
from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from tempfile import SpooledTemporaryFile
from typing import Generic, TypeVar

from tts_torch.runtime.errors import TtsError

_BATCH = 500  # items
_IN_MEMORY = 16 << 20  # bytes, beyond which a copy goes to a temporary file
_Item = TypeVar("_Item")


class Reread(Generic[_Item]):
    """The items that a function gives afresh for each pass."""

    def __init__(self, read: Callable[[], Iterator[_Item]]) -> None:
        self._read = read

    def __iter__(self) -> Iterator[_Item]:
        return self._read()


class Copied(Generic[_Item]):
    """A copy of items that come only once. `name` is their source's."""

    def __init__(self, name: str, items: Iterable[_Item]) -> None:
        self._file, self._offsets = SpooledTemporaryFile(_IN_MEMORY), list[int]()  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        remaining = iter(items)
        while batch := list(islice(remaining, _BATCH)):
            self._offsets.append(self._file.tell())
            try:
                pickle.dump(batch, self._file)
                self._file.flush()
            except OSError as error:
                advice = "give it as a file, or set TMPDIR to a folder with room"
                raise TtsError(f"{name}: cannot keep a copy of it ({error.strerror}): {advice}") from None

    def __iter__(self) -> Iterator[_Item]:
        for offset in self._offsets:
            self._file.seek(offset)
            yield from pickle.load(self._file)
