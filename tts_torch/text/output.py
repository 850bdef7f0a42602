"""A word of a translation on its way to finished text."""

from dataclasses import dataclass

from tts_torch.text.analysis import Line
from tts_torch.text.spacing import Spaced


@dataclass(eq=False)
class OutputWord:
    text: str
    spaced: Spaced  # as the rules of spacing see it
    sentence: range  # the line's tokens that its sentence has; a break is a sentence by itself
    sources: list[int]  # the tokens that it is linked to
    scope: range  # the tokens under the template that made it
    is_verbatim: bool = False  # a piece, a copy or a glossary's term, whose text nothing may change
    is_term: bool = False
    position: int | None = None  # among the model's words for its sentence; None if it was put back


def copy_of(line: Line, at: int, sentence: range) -> OutputWord:
    token = line.tokens[at]
    return OutputWord(token.text, Spaced(token.word), sentence, [at], range(at, at + 1), is_verbatim=True)


def insert_copy(words: list[OutputWord], line: Line, at: int, sentence: range) -> OutputWord:
    """Put a source token back, after the translation of the nearest token before it."""
    before = [
        (source, place)
        for place, word in enumerate(words, 1)
        for source in word.sources
        if sentence.start <= source < at
    ]
    first = next((place for place, word in enumerate(words) if word.sentence.start >= sentence.start), len(words))
    place = max(before)[1] if before else first
    words.insert(place, copy_of(line, at, sentence))
    return words[place]
