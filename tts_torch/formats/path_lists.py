"""Telling what a string or a list holds, where it may be paths, texts, or several references of each sentence."""

import os
import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from tts_torch.runtime.argument_types import Source
from tts_torch.runtime.errors import TtsError

_MOST_PATHS = 64
_LONGEST_PATH = 255  # characters
_FILE_NAME = re.compile(r"[\w.+=,~/\\-]*\w\.[A-Za-z][A-Za-z0-9]*|(?:[A-Za-z]:|\.{1,2}|~)?[/\\]\S+")
_WEB_ADDRESS = re.compile(r"www\..*|[\w.-]+\.(?:com|org|net|edu|gov)(?:/.*)?")
_SENTENCE = re.compile(r"\S \S|\w[。？！]$")


def can_only_be_a_path(text: str) -> bool:
    """Whether a string that names no file was still meant to, as `tset.en` was, and `and/or` was not."""
    if len(text) > _LONGEST_PATH or _WEB_ADDRESS.fullmatch(text):
        return False
    folder = Path(text).parent
    return bool(_FILE_NAME.fullmatch(text) or (folder.name and os.path.exists(folder)))


def several(sources: Any) -> list[Source]:
    """Make a list of sources. A given list is of several sources if it holds paths, and else of lines."""
    if isinstance(sources, list | tuple) and _are_paths(sources):
        return list(sources)
    return [] if sources is None else [sources]


def _are_paths(items: list[Any] | tuple[Any, ...]) -> bool:
    """Whether these are paths, even if one is mistyped, so that reading it fails under its name."""
    if not 0 < len(items) <= _MOST_PATHS or not all(isinstance(item, str | os.PathLike) for item in items):
        return False
    others = [item for item in items if isinstance(item, str) and not os.path.isfile(item)]
    if len(others) < len(items) and not any(" " in item for item in others):
        return True
    return 2 * len(others) <= len(items) or all(map(can_only_be_a_path, others))


def _holds_several_texts(item: Any) -> bool:
    """Whether an item is a list of texts, and not the list of one text's words."""
    if isinstance(item, str | bytes) or not isinstance(item, Collection):
        return False
    if any(isinstance(part, list | tuple) for part in item):
        return True
    return len(item) > 1 and all(isinstance(part, str) and _SENTENCE.search(part) for part in item)


def one_text_each(targets: Source) -> Source:
    """Refuse references in nltk's layout, which would otherwise be taken for words, and joined."""

    def checked(items: Iterable[Any]) -> Iterator[Any]:
        for number, item in enumerate(items, 1):
            if _holds_several_texts(item):
                advice = "for several references of a dev set, give a list of paths, with one set in each file"
                raise TtsError(f"<target>:{number}: expected one translation, but this is a list of them: {advice}")
            yield item

    return targets if isinstance(targets, str | os.PathLike) else checked(targets)


def is_pair(record: Any) -> bool:
    return isinstance(record, list | tuple) and len(record) == 2 and not isinstance(record[0], Mapping)
