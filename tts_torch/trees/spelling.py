"""The ways in which treebanks and tools spell one word: `(` as `-LRB-`, `1/2` as `1\\/2`, `'s` as `&apos;s`."""

import re
from collections.abc import Callable

from tts_torch.trees.tree import escape, unescape

_MOSES_ESCAPES = {"&#124;": "|", "&lt;": "<", "&gt;": ">", "&apos;": "'", "&quot;": '"'}
_MOSES_ESCAPES |= {"&#91;": "[", "&#93;": "]", "&amp;": "&"}
_TO_MOSES = str.maketrans({character: escaped for escaped, character in _MOSES_ESCAPES.items()})
_TO_XML = str.maketrans({"&": "&amp;", "<": "&lt;", ">": "&gt;"})
_FROM_MOSES = _MOSES_ESCAPES | {"&bar;": "|", "&bra;": "[", "&ket;": "]"}  # Those of older releases.
_BRACKET_NAME = re.compile("-[LR][RSC]B-")
_QUOTES = {"“": ("``", '"'), "”": ("''", '"'), "‘": ("`", "'"), "``": ("“", '"'), "''": ("”", '"')}

MOSES_ESCAPE = re.compile("|".join(_FROM_MOSES))
HAS_SPELLINGS = re.compile(r"""[&|<>'"\[\]{}()/*`“”‘’]|[Bb]-""")


class Respelt(str):
    """A word as a model knows it, which remembers how it was typed."""

    typed: str


def respelt(word: str, typed: str) -> str:
    if word == typed:
        return typed
    known = Respelt(word)
    known.typed = typed
    return known


def with_moses_escapes(text: str) -> str:
    return text.translate(_TO_MOSES)


def without_moses_escapes(text: str) -> str:
    return MOSES_ESCAPE.sub(lambda found: _FROM_MOSES[found[0]], text) if "&" in text else text


def without_backslashes(text: str) -> str:
    """Remove the backslash that the Penn Treebank puts before each slash and asterisk."""
    return text.replace("\\/", "/").replace("\\*", "*")


def bare(word: str) -> str:
    """A word with no escape of any kind."""
    return without_backslashes(without_moses_escapes(unescape(word)))


def known_spelling(word: str, is_known: Callable[[str], bool]) -> str:
    """Find a spelling of the word that is known. The word itself comes first, and stays if none is."""
    if not HAS_SPELLINGS.search(word) or is_known(word):
        return word
    plain = bare(word)
    for form in (plain, plain.replace("’", "'"), plain.replace("'", "’"), *_QUOTES.get(plain, ())):
        penn = escape(form)
        lower_brackets = _BRACKET_NAME.sub(lambda name: name[0].lower(), penn)
        slashed = penn.replace("/", "\\/").replace("*", "\\*")
        moses = with_moses_escapes(form)
        for spelling in (penn, form, lower_brackets, slashed, moses, escape(moses), penn.translate(_TO_XML)):
            if is_known(spelling):
                return spelling
    return word
