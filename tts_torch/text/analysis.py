"""A line of raw text as tokens, sentences, their trees and the markup around them, from which it can be rebuilt."""

from bisect import bisect_left
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import regex

from tts_torch.formats.languages import base_language
from tts_torch.formats.plain import installed_pipeline, parse_words
from tts_torch.runtime.notes import PROTECTED, UNTRANSLATED, Note, note_on
from tts_torch.runtime.progress import log
from tts_torch.text.characters import SPACES, Normalized, is_wordlike, normalized
from tts_torch.text.hidden_marks import HiddenMarks, without_hidden_marks
from tts_torch.text.notation import Notation
from tts_torch.text.pairing import EMPHASIS, Pair, find_pairs, is_block_tag
from tts_torch.text.protected import (
    AMOUNTS,
    BREAK,
    MARKUP,
    MONTH,
    NAME,
    NUMBER,
    PLACEHOLDER,
    TAG,
    ProtectedPiece,
    find_cell_borders,
    find_pieces,
    find_wholes,
    joined_pieces,
    with_words_inside,
)
from tts_torch.text.scripts import respelt, with_marks_as_letters
from tts_torch.text.sentence_splitting import split_sentences
from tts_torch.text.tokenizers import Token, tokenizer_for
from tts_torch.trees.flat import NO_PARSER
from tts_torch.trees.transforms import as_constituent
from tts_torch.trees.tree import Tree, escape

_CHUNK = regex.compile(f"[^{SPACES}]+")
_is_space = regex.compile(f"[{SPACES}]").match
_has_digit = regex.compile(r"\d").search
_IN_PIECE, _IN_TAG = "X", "\x00"  # What hides a piece from the tokeniser and from the search for quotes.


class Enclosure(NamedTuple):
    """A pair of tags, quotes or the like around some tokens. Each mark includes the spaces on its inner side."""

    tokens: range
    opening: str
    closing: str
    kind: str


class Line(NamedTuple):
    text: Normalized
    tokens: list[Token]
    gaps: list[str]  # the spaces before each token, and last those at the end, outside any enclosure's marks
    sentences: list[range]  # of tokens; a break is in none
    enclosures: list[Enclosure]  # outer ones first
    pieces: Sequence[ProtectedPiece] = ()  # all that `find_pieces` finds in the text, which a translation must have
    notes: tuple[Note, ...] = ()  # those that hold for any translation of it
    hidden_marks: HiddenMarks | None = None  # those that were taken out of `text`
    wholes: Sequence[ProtectedPiece] = ()  # the pieces that a reading without a notation would cut up
    amounts: Mapping[int, str] | None = None  # from a token to its text in the target's notation, where that differs
    warning: str = ""  # of a fault that the whole input is likely to have

    def words(self, sentence: range) -> list[str]:
        return [self.tokens[at].word for at in sentence]


def _overwritten(text: str, spans: Sequence[tuple[int, int, str]]) -> str:
    """Fill each span with its character."""
    if not spans:
        return text
    characters = list(text)
    for start, end, filling in spans:
        characters[start:end] = filling * (end - start)
    return "".join(characters)


@dataclass(frozen=True)
class Analyzer:
    language: str
    tokenizer: str
    protect_numbers: bool = True
    # A model of format 2 has none of the following. Without a notation, a line is read as that model was trained.
    notation: Notation | None = None
    respells: bool = False  # whether words are looked up by the rules of their script
    letters: str = ""  # the marks that this language writes as letters
    underscores: bool = False  # whether the corpus marks accelerators by them
    protect: Sequence[str] = ()  # the user's own patterns

    def _with_wholes(self, text: str, pieces: list[ProtectedPiece]) -> list[ProtectedPiece]:
        if self.notation is None:
            return pieces
        has_digits = pieces and self.protect_numbers and _has_digit(text)
        if wholes := find_wholes(text, pieces):
            pieces = joined_pieces(pieces, wholes)
        if "|" in text:
            pieces = joined_pieces(pieces, find_cell_borders(text))
        if self.notation.months and self.protect_numbers:
            pieces = joined_pieces(pieces, self.notation.find_months(text))
        return joined_pieces(pieces, self.notation.find_amounts(text)) if has_digits else pieces

    def all_pieces(self, text: str, plain: list[ProtectedPiece]) -> tuple[list[ProtectedPiece], list[ProtectedPiece]]:
        """Give all the pieces, and those of them that are wholes. `plain` is what `find_pieces` gives."""
        for pattern in self.protect:
            matches = (ProtectedPiece(*found.span(), MARKUP) for found in regex.finditer(pattern, text) if found[0])
            plain = joined_pieces(plain, matches, may_start_inside=True)
        pieces = self._with_wholes(text, plain)
        return pieces, [] if pieces == plain else sorted(set(pieces).difference(plain))

    def _words(self, text: str, blanked: str) -> Iterator[Token]:
        """Cut the words out of a text. `blanked` has spaces for all that is not words."""
        spans = tokenizer_for(self.tokenizer, self.language).spans
        blanked = with_marks_as_letters(blanked, self.letters) if self.letters else blanked
        for chunk in _CHUNK.finditer(blanked):
            (start, end), word = chunk.span(), chunk[0]
            if word.isascii() and word.isalpha():
                yield Token(text[start:end], start, end)
                continue
            # An apostrophe beside a piece is cut as it is beside a word: `%s's`, `l'%s`.
            before = "x" * (word[0] in "'’" and word[1:2].isalpha() and bool(text[start - 1 : start].strip()))
            after = "x" * (word[-1] in "'’" and word[-2:-1].isalpha() and bool(text[end : end + 1].strip()))
            for left, right in spans(before + word + after):
                left, right = max(start + left - len(before), start), min(start + right - len(before), end)
                if left < right:
                    yield Token(text[left:right], left, right)

    def _piece_token(self, text: Normalized, piece: ProtectedPiece) -> Token:
        typed, kind = text.as_typed(piece.start, piece.end), piece.kind
        if kind == TAG and is_block_tag(typed):
            kind = BREAK
        elif kind == MARKUP:
            kind = PLACEHOLDER
        return Token(typed, piece.start, piece.end, "" if kind == NUMBER and not self.protect_numbers else kind)

    def analyze(self, line: str, is_name: Callable[[str], bool] = lambda _: False) -> Line:
        """Cut a line into tokens and sentences. `is_name` says whether a word such as `*file*` is code."""
        normal, hidden_marks = normalized(line), None
        if self.notation is not None:
            normal, hidden_marks = without_hidden_marks(normal, self.underscores)
        text = normal.text
        plain = find_pieces(text)
        pieces, wholes = self.all_pieces(text, plain)
        hidden = _overwritten(
            text, [(start, end, _IN_TAG if kind == TAG else _IN_PIECE) for start, end, kind in pieces]
        )
        pairs = find_pairs(text, hidden, pieces)
        marks = [(*mark, " ") for pair in pairs for mark in (pair.opening, pair.closing)]
        taken = _overwritten(text, marks)
        tokens = [self._piece_token(normal, piece) for piece in pieces if taken[piece.start] != " "]
        tokens += self._words(text, _overwritten(taken, [(start, end, " ") for start, end, _ in pieces]))
        tokens.sort(key=lambda token: token.start)
        pairs = _without_whole_pieces(pairs, tokens, normal, is_name)
        enclosures, gaps = _enclosures(pairs, tokens, normal)
        if self.respells:
            tokens = respelt(tokens, text, self.language)
        sentences = split_sentences(self.language, tokens, gaps, {one.tokens.stop for one in enclosures})
        notes = _notes(normal, pieces, tokens)
        return Line(normal, tokens, gaps, sentences, enclosures, plain, notes, hidden_marks, wholes)


def _notes(text: Normalized, pieces: Sequence[ProtectedPiece], tokens: Sequence[Token]) -> tuple[Note, ...]:
    """Tell of the words that stay untranslated inside pieces."""
    if not pieces or not (worded := with_words_inside(text.text, pieces)):
        return ()
    if not any(not token.kind and is_wordlike(token.text) for token in tokens):
        sentence = "{} is left untranslated, as all its words are inside protected pieces."
        return (note_on(text.original, (0, len(text.original)), UNTRANSLATED, sentence),)
    return tuple(note_on(text.original, text.original_span(start, end), PROTECTED) for start, end, _ in worded)


def _inside(pair: Pair, tokens: Sequence[Token]) -> range:
    return range(*(bisect_left(tokens, at, key=lambda token: token.start) for at in (pair.opening[1], pair.closing[0])))


def _without_whole_pieces(
    pairs: list[Pair], tokens: list[Token], text: Normalized, is_name: Callable[[str], bool]
) -> list[Pair]:
    """Make one token of each pair around nothing, or around a name. Returns the other pairs."""
    kept, merged, taken, done = [], [], 0, 0
    for pair in pairs:
        (start, _), (_, end) = pair.opening, pair.closing
        if start < done:
            continue
        inside = _inside(pair, tokens)
        if not inside or (pair.kind == EMPHASIS and len(inside) == 1 and is_name(text.text[start:end])):
            merged += tokens[taken : inside.start]
            merged.append(Token(text.as_typed(start, end), start, end, NAME if inside else PLACEHOLDER))
            taken, done = inside.stop, end
        else:
            kept.append(pair)
    tokens[:taken] = merged
    return kept


def _enclosures(pairs: Sequence[Pair], tokens: Sequence[Token], text: Normalized) -> tuple[list[Enclosure], list[str]]:
    """Find the tokens that each pair encloses, and the gaps that the marks leave between tokens."""
    starts, ends = [0, *(token.end for token in tokens)], [*(token.start for token in tokens), len(text.text)]
    enclosures = []
    for pair in pairs:
        inside = _inside(pair, tokens)
        first, last = pair.opening[1], pair.closing[0]
        while _is_space(text.text[first]):
            first += 1
        while _is_space(text.text[last - 1]):
            last -= 1
        opening, closing = (pair.opening[0], first), (last, pair.closing[1])
        enclosures.append(Enclosure(inside, text.as_typed(*opening), text.as_typed(*closing), pair.kind))
        ends[inside.start] = min(ends[inside.start], opening[0])
        starts[inside.stop] = max(starts[inside.stop], closing[1])
    return enclosures, [text.text[start:end] for start, end in zip(starts, ends)]


def choose_parser(asked: str, language: str) -> str:
    parser = asked or installed_pipeline(base_language(language)) or NO_PARSER
    if parser != NO_PARSER:
        log.info("parser: the spaCy pipeline %s", parser)
    else:
        log.info("parser: none%s", "" if asked else f", as no spaCy pipeline for {language} is installed")
    return parser


def _parsed_as(token: Token) -> str:
    """Give the word that the parser sees. It knows nothing of masks, so it gets a word that behaves like the piece."""
    if token.kind == MONTH:
        return token.text
    return "10" if token.kind in AMOUNTS else "Name" if token.kind else token.source_word


def parse_sentences(sentences: Sequence[tuple[Line, range]], parser: str) -> list[Tree]:
    """Parse sentences. What tags or quotes enclose is made a constituent, so that its translation stays together."""
    trees = parse_words([[_parsed_as(line.tokens[at]) for at in sentence] for line, sentence in sentences], parser)
    last_line, ends = None, list[tuple[int, int]]()
    for index, (line, sentence) in enumerate(sentences):
        if line is not last_line:
            spans = (enclosure.tokens for enclosure in line.enclosures)
            last_line, ends = line, sorted((end, at) for at, span in enumerate(spans) for end in (span[0], span[-1]))
        tree = trees[index]._replace(words=[escape(line.tokens[at].source_word) for at in sentence])
        opened = closed = 0  # characters of the marks around the sentence's first and last words
        first, last = (bisect_left(ends, (end, 0)) for end in (sentence.start, sentence.stop))
        for at in sorted({at for _, at in ends[first:last]}):  # Any other enclosure has all of the sentence, or none.
            tokens, opening, closing, _ = line.enclosures[at]
            start, end = max(tokens.start, sentence.start), min(tokens.stop, sentence.stop)
            if len(tokens) == end - start:
                opened += len(opening) * (start == sentence.start)
                closed += len(closing) * (end == sentence.stop)
            if end - start > 1:
                tree = as_constituent(tree, start - sentence.start, end - sentence.start)
        start, end = line.text.original_span(line.tokens[sentence.start].start, line.tokens[sentence.stop - 1].end)
        trees[index] = tree._replace(text=line.text.original[max(start - opened, 0) : end + closed])
    return trees
