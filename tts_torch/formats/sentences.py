"""Files with one sentence a line."""

from collections.abc import Iterator

from tts_torch.formats.kinds import JSON, PAIRS, XML, of_kind
from tts_torch.formats.lines import Lines, split_words

_BEGIN, _END = "<s>", "</s>"


def read_texts(lines: Lines) -> Iterator[tuple[int, str]]:
    """Text that is learned from or scored, which must not be another kind of file."""
    return of_kind(lines, "sentences")


def read_input_texts(lines: Lines, numbered: Iterator[tuple[int, str]] | None = None) -> Iterator[tuple[int, str]]:
    """Text to translate, which may have any markup."""
    return of_kind(lines, "sentences", (JSON, PAIRS, XML), numbered)


def read_sentences(lines: Lines) -> Iterator[tuple[int, list[str]]]:
    """Each line's words, without the marks that language-model tools want around a sentence.

    One mark alone is a word, unless the first sentence has it too.
    """
    habit = None
    for number, line in read_texts(lines):
        words = split_words(line)
        if words:
            begins, ends = words[0] == _BEGIN, words[-1] == _END
            habit = habit or (begins, ends)
            if (begins and ends) or ((begins or ends) and (begins, ends) == habit):
                words = words[begins : len(words) - ends]
        yield number, words
