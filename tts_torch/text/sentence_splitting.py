"""Where a line's sentences end."""

from collections.abc import Collection, Iterator, Sequence
from itertools import accumulate, pairwise

import regex
import sentencex

from tts_torch.formats.languages import base_language
from tts_torch.text.characters import is_layout, is_wordlike
from tts_torch.text.protected import AMOUNTS, BREAK
from tts_torch.text.tokenizers import Token

LONGEST_SENTENCE = 200  # tokens; a longer one is translated in parts
_WINDOW, _MARGIN = 2000, 200  # tokens that sentencex sees at once, and those at the end that are only context
_has_stop = regex.compile(r"\p{Sentence_Terminal}").search
_goes_on = regex.compile(r"\p{Ll}|[とっをがはのにもや]").match  # with the sentence around a quotation
_is_closing = regex.compile(r"[\p{Pe}\p{Pf}\p{Terminal_Punctuation}]").match


def _paragraphs(tokens: Sequence[Token], gaps: Sequence[str]) -> Iterator[range]:
    """The runs of tokens between breaks, tabs and line ends."""
    start = 0
    for at, token in enumerate(tokens):
        if token.kind == BREAK or is_layout(gaps[at]):
            yield range(start, at)
            start = at + (token.kind == BREAK)
    yield range(start, len(tokens))


def _starts(language: str, tokens: Sequence[Token], gaps: Sequence[str], paragraph: range) -> Iterator[int]:
    """The first token of each sentence but the first."""
    if not any(not tokens[at].kind and _has_stop(tokens[at].text) for at in paragraph[:-1]):
        return
    shown = ["Name" if tokens[at].kind not in ("", *AMOUNTS) else tokens[at].text for at in paragraph]
    shown = [text + " " * bool(gaps[at + 1]) for text, at in zip(shown, paragraph)]
    token_at = dict(zip(accumulate(map(len, shown)), paragraph[1:]))
    for boundary in sentencex.get_sentence_boundaries(base_language(language), "".join(shown)):
        at = token_at.get(boundary["end_index"])
        if at is None or is_wordlike(tokens[at - 1].word) or _is_closing(tokens[at].word):
            continue  # The stop of an abbreviation is part of its word.
        if gaps[at] or not tokens[at - 1].text.isascii():
            yield at


def _starts_in_windows(language: str, tokens: Sequence[Token], gaps: Sequence[str], paragraph: range) -> Iterator[int]:
    """Do as `_starts` does, on a part at a time, since sentencex takes time in the square of a text's length."""
    while len(paragraph) > _WINDOW:
        sure_until = paragraph[_WINDOW - _MARGIN]
        starts = [at for at in _starts(language, tokens, gaps, paragraph[:_WINDOW]) if at <= sure_until]
        yield from starts
        is_far = starts and starts[-1] > paragraph[_MARGIN]
        paragraph = range(starts[-1] if is_far else sure_until, paragraph.stop)
    yield from _starts(language, tokens, gaps, paragraph)


def _within_limit(tokens: Sequence[Token], sentence: range) -> Iterator[range]:
    while len(sentence) > LONGEST_SENTENCE:
        sizes = range(LONGEST_SENTENCE, LONGEST_SENTENCE // 4, -1)
        size = next((size for size in sizes if not is_wordlike(tokens[sentence[size - 1]].word)), LONGEST_SENTENCE)
        yield sentence[:size]
        sentence = sentence[size:]
    yield sentence


def split_sentences(
    language: str, tokens: Sequence[Token], gaps: Sequence[str], after_marks: Collection[int]
) -> list[range]:
    """Find the sentences. `after_marks` are the tokens after a closing quote or tag, which sentencex never sees."""
    sentences: list[range] = []
    for paragraph in filter(None, _paragraphs(tokens, gaps)):
        starts = _starts_in_windows(language, tokens, gaps, paragraph)
        starts = (at for at in starts if at not in after_marks or not _goes_on(tokens[at].text))
        bounds = [paragraph.start, *starts, paragraph.stop]
        sentences += (part for start, end in pairwise(bounds) for part in _within_limit(tokens, range(start, end)))
    return sentences
