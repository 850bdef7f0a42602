"""The scripts that put no space between words, and telling whether some lines have been cut into words."""

import re
from collections.abc import Sequence

# These go inside the square brackets of a pattern. The ranges serve `re`, and so a model of trees too.
IDEOGRAPHS = "\u3005-\u3007\u3021-\u302f\u3031-\u303c\u3400-\u9fff\uf900-\ufaff\ua000-\ua48f\U00020000-\U0003ffff"
KANA = "\u3040-\u30ff\u31f0-\u31ff\uff66-\uff9f"
UNSPACED_ALPHABETS = (
    "\u0e00-\u109f\u1780-\u17ff\ua9e0-\ua9ff\uaa60-\uaa7f"  # Thai, Lao, Tibetan, Burmese and Khmer
    "\u1950-\u19df\u1a00-\u1aaf\u1b00-\u1b7f\ua980-\ua9df\uaa80-\uaadf"  # Tai, Buginese, Balinese and Javanese
)
UNSPACED = (  # Those that tokenisers know, with their punctuation, for `regex`. Saved models depend on this set.
    r"\p{Han}\p{Hiragana}\p{Katakana}\p{Thai}\p{Lao}\p{Khmer}\p{Myanmar}\p{Tibetan}\u3001-\u303f\u30fb\u30fc\uff01-\uff9f"
)

_UNSPACED, _LETTER = re.compile(f"[{IDEOGRAPHS}{KANA}{UNSPACED_ALPHABETS}]"), re.compile(f"[{UNSPACED_ALPHABETS}]")
_LONGEST_MEAN_WORD = 3.0  # syllables; segmented Chinese and Japanese have about 1.5
_LETTERS_A_SYLLABLE = 3  # in Thai and its like
_ATTACHED, _DETACHED = re.compile(r"(?m)[^\W\d]{3}(, |[.?!]$)"), re.compile(r"(?m) (, |[.，。]( |$))")


def is_unsegmented(lines: Sequence[str]) -> bool:
    """Whether the lines are in a script without spaces, and no tokeniser has put any in."""
    text = " ".join(lines)
    characters, letters = len(_UNSPACED.findall(text)), len(_LETTER.findall(text))
    syllables = characters - letters + letters / _LETTERS_A_SYLLABLE
    words = sum(1 for word in text.split() if _UNSPACED.search(word))
    return 4 * characters > len(text) and syllables > _LONGEST_MEAN_WORD * words


def is_raw(lines: Sequence[str]) -> bool:
    """Whether commas and final stops cling to their words, as no tokeniser leaves them."""
    text = "\n".join(lines)
    return len(_ATTACHED.findall(text)) > 2 * len(_DETACHED.findall(text))
