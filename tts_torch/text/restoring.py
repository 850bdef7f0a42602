"""From the model's words for one sentence to the words of the text: pieces and copies put back, and capitals put on."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate, groupby, pairwise
from typing import NamedTuple

import regex

from tts_torch.text.analysis import Line
from tts_torch.text.casing import SENTENCE, TITLE, UPPER, style_of
from tts_torch.text.characters import is_wordlike
from tts_torch.text.conventions import Conventions
from tts_torch.text.protected import is_mask
from tts_torch.text.spacing import Spaced
from tts_torch.text.terms import RawTerms

_OPENING, _CLOSING = tuple("([（【〈《「『«"), tuple(")]）】〉》」』»")
_is_spaced_by_language = regex.compile(r"[\p{Terminal_Punctuation}%]").match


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
    """Put a source token back among its sentence's words, after the translation of the nearest token before it."""
    before = [(source, place) for place, word in enumerate(words, 1) for source in word.sources if source < at]
    place = max(before)[1] if before else 0
    words.insert(place, copy_of(line, at, sentence))
    return words[place]


class ModelWord(NamedTuple):
    """Its sources and its scope count the words of the tree that was searched."""

    word: str
    sources: list[int]
    scope: tuple[int, int]
    literal_step: int | None  # the step that made it, if that was a copy or a term and no template


def _output_words(
    line: Line, sentence: range, searched: Sequence[str], words: Sequence[ModelWord], terms: RawTerms
) -> Iterator[OutputWord]:
    # A forced term is one word of the tree, with spaces in it.
    starts = list(accumulate((word.count(" ") + 1 for word in searched), initial=sentence.start))
    for literal_step, run in groupby(enumerate(words), lambda entry: entry[1].literal_step):
        group = list(run)
        for position, (word, linked, (first, last), _) in group if literal_step is None else group[:1]:
            scope = range(starts[first], starts[last])
            if literal_step is None:
                spaced = Spaced.parse(word)
                yield OutputWord(spaced.word, spaced, sentence, [starts[at] for at in linked], scope, position=position)
                continue
            term = terms.as_typed(line.tokens[scope.start : scope.stop], [part.word for _, part in group])
            copies = [copy_of(line, at, sentence) for at in scope]
            for copy in [OutputWord(term, Spaced(term), sentence, list(scope), scope, True, True)] if term else copies:
                copy.position = position
                yield copy


def _with_each_piece_once(line: Line, sentence: range, words: Sequence[OutputWord]) -> list[OutputWord]:
    """Fill in the masks, drop any that repeats, and put back any that is missing, which templates seldom cause."""
    waiting, kept = {at for at in sentence if line.tokens[at].kind}, []
    for word in words:
        if is_mask(word.spaced.word) and not word.is_term:
            at = next((at for at in word.sources if at in waiting), None)
            if at is None:
                continue
            waiting.remove(at)
            word.text, word.sources, word.is_verbatim = line.tokens[at].text, [at], True
        kept.append(word)
    for at in sorted(waiting):
        insert_copy(kept, line, at, sentence)
    return kept


def _unmatched_brackets(words: Sequence[str]) -> set[int]:
    waiting, unmatched = [], set()
    for at, word in enumerate(words):
        if word in _OPENING:
            waiting.append(at)
        elif word in _CLOSING and waiting and _OPENING.index(words[waiting[-1]]) == _CLOSING.index(word):
            waiting.pop()
        elif word in _CLOSING:
            unmatched.add(at)
    return unmatched.union(waiting)


def _without_stray_brackets(line: Line, sentence: range, words: list[OutputWord]) -> list[OutputWord]:
    """Drop the brackets with no partner that templates can leave, unless the source has such a bracket too."""
    if _unmatched_brackets(line.words(sentence)):
        return words
    stray = _unmatched_brackets([word.spaced.word for word in words])
    return [word for at, word in enumerate(words) if at not in stray or word.is_term]


def _put_on_capitals(conventions: Conventions, line: Line, sentence: range, words: Sequence[OutputWord]) -> None:
    style = style_of(line.words(sentence))
    first = next((at for at in sentence if is_wordlike(line.tokens[at].word)), None)
    follows_a_stop = sentence.start > 0 and line.tokens[sentence.start - 1].text in (".", "!", "?")
    wanted = SENTENCE if follows_a_stop and style not in (TITLE, UPPER) else conventions.casing.styles[style]
    for word, styled in zip(words, conventions.casing.styled([word.spaced.word for word in words], wanted)):
        if word.is_verbatim:
            continue
        word.text = styled
        for at in word.sources:  # A name that the model knows is still a copy.
            typed = line.tokens[at].text
            is_name = typed[1:] != typed[1:].lower() or (typed[0].isupper() and at != first and style != TITLE)
            if is_name and style != UPPER and typed.lower() == styled.lower():
                word.text = typed


def _keep_gaps_between_copies(line: Line, words: Sequence[OutputWord]) -> None:
    """Keep the gap between neighbours that came through unchanged, as in `{0}/{1}` or `Wi-Fi`."""
    for left, right in pairwise(words):
        if len(left.sources) == 1 and right.sources == [at := left.sources[0] + 1]:
            unchanged = (left.text, right.text) == (line.tokens[at - 1].text, line.tokens[at].text)
            if unchanged and not any(_is_spaced_by_language(word.spaced.word) for word in (left, right)):
                right.spaced = right.spaced._replace(before=line.gaps[at])


def restore_sentence(
    conventions: Conventions,
    line: Line,
    sentence: range,
    *,
    searched: Sequence[str],
    words: Sequence[ModelWord],
    terms: RawTerms,
) -> list[OutputWord]:
    """Turn the model's `words` into the text's. `searched` are the tree's. If nothing is left, those are copied."""
    output = list(_output_words(line, sentence, searched, words, terms))
    output = _without_stray_brackets(line, sentence, output)
    output = _with_each_piece_once(line, sentence, output) or [copy_of(line, at, sentence) for at in sentence]
    _put_on_capitals(conventions, line, sentence, output)
    _keep_gaps_between_copies(line, output)
    return output
