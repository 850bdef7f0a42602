"""Cutting text into words. A tokeniser only chooses where to cut, so no character is ever changed or lost."""

import os
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack
from functools import cache, lru_cache
from importlib.util import find_spec
from itertools import pairwise
from typing import NamedTuple

import regex

from tts_torch.formats.languages import base_language
from tts_torch.formats.scripts import UNSPACED
from tts_torch.runtime.errors import TtsError
from tts_torch.runtime.progress import log
from tts_torch.text.characters import is_unspaced
from tts_torch.text.protected import mask_of

_FOLDED = str.maketrans({"’": "'", "\xad": None, "\u200e": None, "\u200f": None, "\u2060": None, " ": None})
_Split = Callable[[str], Iterable[str]]
_LETTER = rf"[[\w\u200c\u200d\u00ad]--[{UNSPACED}]]"
_OTHER = rf"{_LETTER}+(?:['’·]{_LETTER}+)*|\X"
_GENERAL = regex.compile(rf"[[{UNSPACED}]&&\w]+|{_OTHER}", regex.V1)
_CHARACTERS = regex.compile(rf"[\p{{Katakana}}\u30fc]+|{_OTHER}", regex.V1)
_TIBETAN, _TSHEG = regex.compile(r"\p{Tibetan}+"), "\u0f0b\u0f0c"  # The tsheg ends a syllable.
_PLAIN_WORD = regex.compile(r"(\(?)([A-Za-zÀ-ÖØ-öø-ſ]++)([.,;:!?)]?)").fullmatch
_UNSPACED_RUN = regex.compile(f"[{UNSPACED}]+")
_RUNS = regex.compile(rf"[[{UNSPACED}]&&\w]+|[^[{UNSPACED}]&&\w]+", regex.V1)
_WINDOW, _MARGIN = 2000, 100  # characters that a segmenter sees at once, and those at the end that are only context
# Those for which Moses knows the abbreviations, and whose letters it does not cut apart.
_MOSES_LANGUAGES = "ca cs de el en es et fi fr ga hu is it lt lv nl pl pt ro ru sk sl sv".split()  # noqa: SIM905


@lru_cache(maxsize=1 << 16)
def _folded(text: str) -> str:
    return unicodedata.normalize("NFKC", text).translate(_FOLDED) or text


class Token(NamedTuple):
    text: str  # a piece's is as it was typed, and a word's is in NFC
    start: int  # in the normalised line
    end: int
    kind: str = ""  # of protected piece; empty for a word
    spelling: str = ""  # by which a word is looked up, if its language's own rules give it another

    @property
    def word(self) -> str:
        """What the model puts out for it."""
        return mask_of(self.kind, self.text) if self.kind else self.text

    @property
    def source_word(self) -> str:
        """What the model takes in, where ways of typing the same word need not be kept apart."""
        return self.word if self.kind else _folded(self.spelling or self.text)


def _moses(language: str) -> _Split:
    from sacremoses import MosesTokenizer

    tokenizer = MosesTokenizer(language)
    abbreviations = frozenset(tokenizer.NONBREAKING_PREFIXES)

    def split(text: str) -> list[str]:
        if (plain := _PLAIN_WORD(text)) and plain[2] not in abbreviations:  # Moses would cut it so, but slowly.
            return list(filter(None, plain.groups()))
        words = tokenizer.tokenize(text.replace("’", "'"), escape=False, aggressive_dash_splits=True)
        if language == "en" and words[1:2] == ["'t"] and words[0][1:].endswith("n"):  # Parsers expect `do n't`.
            words[:2] = words[0][:-1], "n't"
        if language == "en" and words and words[-1][1:].endswith("'"):  # And `dogs '`.
            words[-1:] = words[-1][:-1], "'"
        return ["-" if word == "@-@" else word for word in words]

    return split


def _jieba(_: str) -> _Split:
    import rjieba

    return rjieba.cut


def _mecab(_: str) -> _Split:
    import ipadic
    import MeCab

    tagger = MeCab.Tagger(f"{ipadic.MECAB_ARGS} -Owakati")
    return lambda text: tagger.parse(text).split()


def _newmm(_: str) -> _Split:
    # Importing it makes a folder in the user's home unless it is read-only. The caller's own choice stands.
    is_chosen = any(name in os.environ for name in ("PYTHAINLP_READ_ONLY", "PYTHAINLP_READ_MODE"))
    with ExitStack() as stack:
        if not is_chosen:
            os.environ["PYTHAINLP_READ_ONLY"] = "1"
            stack.callback(os.environ.pop, "PYTHAINLP_READ_ONLY", None)
        from pythainlp.tokenize.newmm import segment

    return segment


class _Segmenter(NamedTuple):
    languages: tuple[str, ...]
    modules: tuple[str, ...]
    requirement: str  # what to install
    load: Callable[[str], _Split]


_SEGMENTERS = {
    "jieba": _Segmenter(("zh", "yue"), ("rjieba",), "rjieba", _jieba),
    "mecab": _Segmenter(("ja",), ("MeCab", "ipadic"), "tts-torch[ja]", _mecab),
    "newmm": _Segmenter(("th",), ("pythainlp",), "tts-torch[th]", _newmm),
}


def _lacks_spaces(sample: Sequence[str]) -> bool:
    """Whether the text is mostly in a script without spaces, and in runs too long to be words."""
    runs = [len(run) for text in sample for run in _UNSPACED_RUN.findall(text)]
    return 4 * sum(runs) > sum(map(len, sample)) and sum(runs) > 4 * len(runs)


def choose_tokenizer(language: str, sample: Sequence[str]) -> str:
    """Name the best tokeniser that is installed for a language."""
    base = base_language(language)
    fallback = "characters" if _lacks_spaces(sample) else "general"
    if 2 * sum(map(len, _TIBETAN.findall(text := "".join(sample[:1000])))) > len(text):
        return "syllables"
    for name, segmenter in _SEGMENTERS.items():
        if base in segmenter.languages:
            if all(map(find_spec, segmenter.modules)):
                return name
            advice = f"{name} is better: install {segmenter.requirement}"
            log.warning("%s is cut into single characters; %s", language, advice)
            return "characters"
    return "moses" if base in _MOSES_LANGUAGES else fallback


def _cuts(text: str, words: Iterable[str]) -> list[int]:
    """Find where each word ends. If a library has changed the text, the general method's cuts are used."""
    ends, words = [0], list(words)
    if "".join(words) != text.replace("’", "'") and "".join(words) != text:
        words = _GENERAL.findall(text)
    for word in words:
        ends.append(ends[-1] + len(word))
    return ends[1:]


def _in_windows(split: _Split) -> _Split:
    """Make a segmenter take a long run a part at a time, since some take time in the square of its length."""

    def words(text: str) -> Iterator[str]:
        start = 0
        while len(text) - start > _WINDOW:
            cuts = _cuts(window := text[start : start + _WINDOW], split(window))
            sure = [cut for cut in cuts if cut <= _WINDOW - _MARGIN] or cuts[:1]
            yield from (window[left:right] for left, right in pairwise([0, *sure]))
            start += sure[-1]
        yield from split(text[start:])

    return words


class Tokenizer:
    def __init__(self, name: str, language: str) -> None:
        segmenter, base = _SEGMENTERS.get(name), base_language(language)
        self._spaced: _Split = _moses(base) if name == "moses" else _GENERAL.findall
        self._unspaced: _Split = (_CHARACTERS if name == "characters" else _GENERAL).findall
        self._clinging = _TSHEG if name == "syllables" else ""
        if segmenter:
            try:
                self._unspaced = _in_windows(segmenter.load(base))
            except ImportError as error:
                advice = f"install {segmenter.requirement}"
                raise TtsError(f"the model cuts {language} into words with {name} ({error}): {advice}") from None
        self._spaced_cuts = lru_cache(1 << 16)(lambda run: _cuts(run, self._spaced(run)))

    def spans(self, text: str) -> list[tuple[int, int]]:
        """Cut a text that has no spaces into words. A run of one mark, such as `::`, is one word."""
        if text.isascii() and text.isalpha():
            return [(0, len(text))]
        cuts = [0]
        for run in _RUNS.finditer(text):
            segmented = _cuts(run[0], self._unspaced(run[0])) if is_unspaced(run[0]) and run[0][0].isalnum() else None
            cuts += [run.start() + cut for cut in segmented or self._spaced_cuts(run[0])]
        whole = {cluster.end() for cluster in regex.finditer(r"\X", text)} if not text.isascii() else set(cuts)
        inner = [cut for cut in cuts[1:-1] if cut in whole and (text[cut - 1] != text[cut] or text[cut].isalnum())]
        inner = [cut for cut in inner if text[cut] not in self._clinging]
        return list(pairwise([0, *dict.fromkeys(inner), len(text)]))


tokenizer_for = cache(Tokenizer)
