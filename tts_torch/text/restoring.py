"""From the model's words for one sentence to the words of the text: pieces and copies put back, and capitals put on."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import regex

from tts_torch.runtime.notes import Note
from tts_torch.text.analysis import Line
from tts_torch.text.casing import SENTENCE, TITLE, UPPER, is_shouted, style_of
from tts_torch.text.characters import is_unspaced, is_wordlike
from tts_torch.text.conventions import Conventions
from tts_torch.text.protected import is_mask
from tts_torch.text.scripts import in_script_of
from tts_torch.text.spacing import Spaced
from tts_torch.text.terms import RawTerms

_OPENING, _CLOSING = tuple("([（【〈《「『«"), tuple(")]）】〉》」』»")
_BRACKETS = frozenset(_OPENING + _CLOSING)
_ANY_SPACED_WORD = "xx"  # for the rules of spacing
_is_spaced_by_language = regex.compile(r"[\p{Terminal_Punctuation}%]").match


@dataclass(eq=False, slots=True)
class OutputWord:
    text: str
    spaced: Spaced  # as the rules of spacing see it
    sentence: range  # the line's tokens that its sentence has; a break is a sentence by itself
    sources: list[int]  # the tokens that it is linked to
    scope: range  # the tokens under the template that made it
    is_verbatim: bool = False  # a piece, a copy or a glossary's term, whose text nothing may change
    is_term: bool = False
    position: int | None = None  # among the model's words for its sentence; None if it was put back


class Finished(NamedTuple):
    text: str
    words: list[tuple[OutputWord, tuple[int, int]]]  # each with its place in the text
    is_copy: bool = False  # of the source, as the last resort
    notes: tuple[Note, ...] = ()


def copy_of(line: Line, at: int, sentence: range) -> OutputWord:
    token = line.tokens[at]
    return OutputWord(token.text, Spaced(token.word), sentence, [at], range(at, at + 1), is_verbatim=True)


def insert_copy(words: list[OutputWord], line: Line, at: int, sentence: range) -> OutputWord:
    """Put a source token back among its sentence's words, after the translation of the nearest token before it."""
    before = [(source, place) for place, word in enumerate(words, 1) for source in word.sources if source < at]
    place = max(before)[1] if before else 0
    words.insert(place, copy_of(line, at, sentence))
    return words[place]


class ModelSentence(NamedTuple):
    """The model's translation of a sentence, with an entry for each word. Positions count the sentence's tokens."""

    words: list[str]
    sources: list[list[int]]  # the tokens that it is linked to
    scopes: list[int]  # two for each word: the start and the end of the tokens under the template that made it
    literal_steps: list[int]  # the same number for the words of one copy or term, and -1 for those of a template


def _literal_words(line: Line, sentence: range, scope: range, words: list[str], terms: RawTerms) -> list[OutputWord]:
    """Give a term as it was typed, or else a copy of the source."""
    if terms.terms and (term := terms.as_typed(line.tokens[scope.start : scope.stop], words)):
        return [OutputWord(term, Spaced(term), sentence, list(scope), scope, is_verbatim=True, is_term=True)]
    return [copy_of(line, at, sentence) for at in scope]


def _output_words(line: Line, sentence: range, translation: ModelSentence, terms: RawTerms) -> list[OutputWord]:
    words, sources, scopes, steps = translation
    if first := sentence.start:
        sources, scopes = [[first + at for at in linked] for linked in sources], [first + at for at in scopes]
    output = []
    for position, (word, linked, scope) in enumerate(zip(words, sources, map(range, scopes[::2], scopes[1::2]))):
        if (step := steps[position]) < 0:
            spaced = Spaced.parse(word)
            output.append(OutputWord(spaced.word, spaced, sentence, linked, scope, False, False, position))
        elif position == 0 or steps[position - 1] != step:
            for literal in _literal_words(line, sentence, scope, words[position:][: steps.count(step)], terms):
                literal.position = position
                output.append(literal)
    return output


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
    if _BRACKETS.isdisjoint(words):
        return set()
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
    stray = _unmatched_brackets([word.spaced.word for word in words])
    if not stray or _unmatched_brackets(line.words(sentence)):
        return words
    return [word for at, word in enumerate(words) if at not in stray or word.is_term]


def _names(line: Line, sentence: range, source: Sequence[str], style: str) -> dict[int, str]:
    """Find the tokens whose capitals the sentence's style does not explain. `source` has the sentence's words."""
    if style == UPPER:
        return {}
    first = next((at for at, word in zip(sentence, source) if is_wordlike(word)), None)
    return {
        at: typed
        for at in sentence
        if not (typed := line.tokens[at].text).islower()
        and (typed[1:] != typed[1:].lower() or (typed[0].isupper() and at != first and style != TITLE))
    }


def _fit_copies_to_script(conventions: Conventions, words: Sequence[OutputWord]) -> None:
    """Give copied marks the form that the translation's script has, and space copied words as its own words are."""
    copies = [at for at, word in enumerate(words) if word.is_verbatim and not is_mask(word.spaced.word)]
    translated = "".join(word.text for word in words if not word.is_verbatim) if copies else ""
    if not is_wordlike(translated):
        return
    for at in copies:
        word = words[at]
        if is_wordlike(word.text):
            if is_unspaced(word.text) and not any(map(is_unspaced, translated)):
                word.spaced = Spaced(_ANY_SPACED_WORD)
            continue
        # A plain mark may be right in any script: after a name or a number, and wherever older models have put it.
        follows_script = conventions.source.respells and at and not words[at - 1].is_verbatim
        if not word.is_term and (follows_script or not word.text.isascii()):
            word.text = in_script_of(translated, word.text)
            word.spaced = word.spaced._replace(word=word.text)


def _ends_abbreviation(line: Line, sentence: range, at: int) -> bool:
    text = line.tokens[at].text
    return text.endswith(".") and at + 1 in sentence and (text != "." or line.tokens[at + 1].text[0].islower())


def _without_doubled_stops(line: Line, sentence: range, words: list[OutputWord]) -> list[OutputWord]:
    """Drop a full stop after an abbreviation's, as in `U.S..`, unless the source has two as well."""
    doubled = [
        right
        for left, right in pairwise(words)
        if right.spaced.word == "." and left.spaced.word.endswith(".") and not right.is_term
    ]
    if not doubled or ".." in "".join(line.words(sentence)):
        return words
    return [word for word in words if word not in doubled]


def _keep_shouting(conventions: Conventions, names: Mapping[int, str], words: Sequence[OutputWord]) -> None:
    """Put in capitals the translation of a word such as `SAVE`. An acronym that came through has none."""
    shouted = {at for at, typed in names.items() if is_shouted(typed) and all(word.text != typed for word in words)}
    if shouted and conventions.casing.styles[UPPER] == UPPER:
        for word in words:
            if word.sources and shouted.issuperset(word.sources) and not word.is_verbatim:
                (word.text,) = conventions.casing.styled([word.text], UPPER)


def _put_on_capitals(conventions: Conventions, line: Line, sentence: range, words: Sequence[OutputWord]) -> None:
    source = line.words(sentence)
    style = style_of(source)
    follows_a_stop = sentence.start > 0 and line.tokens[sentence.start - 1].text in (".", "!", "?")
    wanted = SENTENCE if follows_a_stop and style not in (TITLE, UPPER) else conventions.casing.styles[style]
    names = _names(line, sentence, source, style)
    plain = [word.spaced.word for word in words]
    stops = [at for at, word in enumerate(plain[:-1]) if word == "."] if "." in plain[:-1] else ()
    inner = {at for at in stops if any(_ends_abbreviation(line, sentence, source) for source in words[at].sources)}
    for word, styled in zip(words, conventions.casing.styled(plain, wanted, inner)):
        if word.is_verbatim:
            continue
        word.text = styled
        for at in word.sources:  # A name that the model knows is still a copy.
            if at in names and names[at].lower() == styled.lower():
                word.text = names[at]
    if names:
        _keep_shouting(conventions, names, words)


def _keep_gaps_between_copies(line: Line, words: Sequence[OutputWord]) -> None:
    """Keep the gap between neighbours that came through unchanged, as in `{0}/{1}` or `Wi-Fi`."""
    for left, right in pairwise(words):
        if len(left.sources) == 1 == len(right.sources) and (at := right.sources[0]) == left.sources[0] + 1:
            unchanged = right.text == line.tokens[at].text and left.text == line.tokens[at - 1].text
            if unchanged and not any(_is_spaced_by_language(word.spaced.word) for word in (left, right)):
                right.spaced = Spaced(right.spaced.word, line.gaps[at], right.spaced.after)


def restore_sentence(
    conventions: Conventions, line: Line, sentence: range, translation: ModelSentence, terms: RawTerms
) -> list[OutputWord]:
    """Turn the model's words into the text's, by one rule after another. If nothing is left, the source is copied."""
    output = _output_words(line, sentence, translation, terms)
    output = _without_stray_brackets(line, sentence, output)
    output = _with_each_piece_once(line, sentence, output) or [copy_of(line, at, sentence) for at in sentence]
    output = _without_doubled_stops(line, sentence, output)
    _fit_copies_to_script(conventions, output)
    _put_on_capitals(conventions, line, sentence, output)
    _keep_gaps_between_copies(line, output)
    return output
