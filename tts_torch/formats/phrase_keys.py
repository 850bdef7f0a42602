"""Recognising a glossary's phrase, however it was tokenised."""

import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache, reduce

from tts_torch.trees.spelling import bare

_UNSPACED = re.compile("[\u0e00-\u0eff\u1000-\u109f\u1780-\u17ff\u3005-\u30ff\u3400-\u9fff\U00020000-\U0003ffff]")
_PLAIN_MARKS = str.maketrans("‘’“”‐‑", "''\"\"--")
_TREEBANK_SPLIT = re.compile(r"(?:\b(?:can not|gon na|wan na|got ta|lem me|gim me)| n't)$", re.IGNORECASE)


@lru_cache(maxsize=1 << 16)
def _pieces(word: str, lowercase: bool) -> tuple[str, ...]:
    """A word's text without its escapes. A no-break space is inside a treebank's word, but between a term's."""
    text = unicodedata.normalize("NFC", bare(word)).replace("``", '"').replace("''", '"').translate(_PLAIN_MARKS)
    return tuple((text.lower() if lowercase else text).split())


def _is_spaced_letter(character: str) -> bool:
    return unicodedata.category(character)[0] in "LM" and not _UNSPACED.match(character)


def _joined(text: str, piece: str) -> str:
    """With a space between them only if no tokeniser would have put one there."""
    if not text or _TREEBANK_SPLIT.search(f"{text[-4:]} {piece}"):
        return text + piece
    left, right = text[-1], piece[0]
    is_gap = (
        (_is_spaced_letter(left) or left.isdigit()) if right.isdigit() else all(map(_is_spaced_letter, left + right))
    )
    return f"{text} {piece}" if is_gap else text + piece


def phrase_key(words: Iterable[str], lowercase: bool, before: str = "") -> str:
    """What a phrase is, however it was tokenised: `Wi-Fi` and `Wi - Fi` have one key, but `a way` is not `away`."""
    return reduce(_joined, (piece for word in words for piece in _pieces(word, lowercase)), before)
