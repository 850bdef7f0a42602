"""Telling from some lines whether they have been cut into words."""

import re
from collections.abc import Sequence

# These go inside the square brackets of a pattern. Neither kind of script puts spaces between its words.
IDEOGRAPHS = "\u3400-\u9fff\uf900-\ufaff"
KANA, UNSPACED_ALPHABETS = "\u3040-\u30ff", "\u0e00-\u0eff\u1000-\u109f\u1780-\u17ff"
_UNSPACED, _LETTER = re.compile(f"[{IDEOGRAPHS}{KANA}{UNSPACED_ALPHABETS}]"), re.compile(f"[{UNSPACED_ALPHABETS}]")
_LONGEST_MEAN_WORD = 3.0  # syllables; segmented Chinese and Japanese have about 1.5
_LETTERS_A_SYLLABLE = 3  # in Thai and its like
_ATTACHED, _DETACHED = re.compile(r"(?m)[^\W\d]{3}(, |[.?!]$)"), re.compile(r"(?m) (, |[.，。]( |$))")


def is_unsegmented(lines: Sequence[str]) -> bool:
    text = " ".join(lines)
    characters, letters = len(_UNSPACED.findall(text)), len(_LETTER.findall(text))
    syllables = characters - letters + letters / _LETTERS_A_SYLLABLE
    words = sum(1 for word in text.split() if _UNSPACED.search(word))
    return 4 * characters > len(text) and syllables > _LONGEST_MEAN_WORD * words


def is_raw(lines: Sequence[str]) -> bool:
    """Whether commas and final stops cling to their words, as no tokeniser leaves them."""
    text = "\n".join(lines)
    return len(_ATTACHED.findall(text)) > 2 * len(_DETACHED.findall(text))
