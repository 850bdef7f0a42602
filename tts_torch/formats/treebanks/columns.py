"""Files with one token a line and a blank line after each sentence."""

from collections.abc import Iterable, Iterator

from tts_torch.formats.lines import SPACE, Lines
from tts_torch.trees.tree import MAX_WORDS


def read_blocks(lines: Lines, numbered: Iterable[tuple[int, str]]) -> Iterator[list[tuple[int, str]]]:
    """Each sentence's numbered lines."""
    block: list[tuple[int, str]] = []
    for number, line in numbered:
        if line.strip(SPACE):
            block.append((number, line.strip(SPACE)))
            if len(block) > 2 * MAX_WORDS:
                raise lines.error(block[0][0], f"the sentence is longer than the limit of {MAX_WORDS:,} words")
        elif block:
            yield block
            block = []
    if block:
        yield block


def is_count(text: str) -> bool:
    """Whether `int` reads the text as a number of ordinary size that is not negative."""
    return text.isascii() and text.isdigit() and len(text) < 10
