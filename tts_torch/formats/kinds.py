"""Telling what a file is, so that one given in another's place is refused by name, and reading plain sentences."""

import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from itertools import islice, tee

from tts_torch.formats.lines import SPACE, Lines, split_words
from tts_torch.formats.treebanks.parser_notes import without_prefix
from tts_torch.formats.treebanks.penn import is_tree
from tts_torch.runtime.errors import spelt
from tts_torch.runtime.progress import log

TREES = "parse trees"
COLUMNS = "columns with one word a line"
LINKS = "word links"
ARPA = "an ARPA language model"
RULES = "a Travatar rule table"
HIERO = "a hierarchical rule table"
NBEST = "an n-best list"
PHRASES = "a Moses phrase table"
PAIRS = "both sides of a corpus, with ||| between them"
TRAVATAR_INI = "Travatar's configuration"
MOSES_INI = "Moses's configuration"
JSON = "JSON"
XML = "XML or SGML"

_SAMPLE = 20  # lines
_LONGEST = 4000  # characters of each
_NUMBERS = r"(?:-?[\d.]++(?:e[-+]?\d++)?(?: ++|$))++"
_FIELD = r"(?:(?! \|\|\| ).)++"
# One such first line is proof.
_HEADERS = {
    ARPA: r"\\data\\$|[iq]ARPA\b",
    LINKS: r"# Sentence pair \(\d",
    COLUMNS: r"# (?:sent_id|newdoc id|global\.columns) ?=|#begin document ",
    TREES: r"\((?:ROOT|TOP)?\s++\([A-Z]++$|\((?:ROOT|TOP)$|Sentence #1 \(\d+ tokens?\):",
    TRAVATAR_INI: r"\[(?:tm_file|lm_file|weight_vals)\]$",
    MOSES_INI: r"\[(?:input-factors|mapping|ttable-file)\]$|#+ MOSES CONFIG FILE",
    XML: r"<(?:\?xml |tmx\b|(?:ref|src|tst)set\b|mteval>)",
}
_BARS = r" \|\|\| "
_PARSE_BIT = r"(?:\S++\s++){1,4}[A-Z$.,:`'-]++\s++(?:\([A-Z]++)*+\*\)*+(?:\s|$)"
_HIERO_LAYOUTS = (
    rf"(?:(?=.+? \[[A-Z][A-Z$]*+\]{_BARS}){_FIELD}(?<=[A-Z$]\]){_BARS}){{2}}",  # Moses's
    rf"\[[A-Z]++\]{_BARS}{_FIELD}{_BARS}{_FIELD}{_BARS}",  # Joshua's and cdec's
    rf"{_FIELD}(?<= @ [XS]){_BARS}{_FIELD}{_BARS}",  # Travatar's
)
# Most lines must be so. The first that fits a line is its kind.
_RECORDS = {
    LINKS: r"(?:\d++\t)?\d++[-p?]\d++(?: \d++[-p?]\d++)++$|0-0$",
    COLUMNS: rf"\d++(?:[-.]\d++)?(?=.*\t_\t)(?:\t[^\t ]++){{5,}}$|{_PARSE_BIT}",
    RULES: rf'\S++ \( (?:x\d++:|"|\S++ \( ).*\){_BARS}.*\|\|\|',
    HIERO: "|".join(_HIERO_LAYOUTS),
    NBEST: rf"\d++{_BARS}{_FIELD}{_BARS}(?:{_NUMBERS}\|\|\| )?\s*+[A-Za-z][^\s=:]*+[=:] ?-?\d",
    PHRASES: rf"{_FIELD}{_BARS}{_FIELD}{_BARS}{_NUMBERS}(?:$|\|\|\|)",
    PAIRS: rf"{_FIELD}{_BARS}{_FIELD}$",
    JSON: r'\{"[^"]*+": ?.*\}$',
}
_BEGIN, _END = "<s>", "</s>"


def _first_to_fit(patterns: Mapping[str, str], line: str) -> str | None:
    return next((kind for kind, pattern in patterns.items() if re.match(pattern, line)), None)


def _kind_of_record(line: str) -> str | None:
    return TREES if is_tree(without_prefix(line)) else _first_to_fit(_RECORDS, line[:_LONGEST])


def kind_of(sample: Sequence[str]) -> str | None:
    """Tell what a file with these first lines plainly is."""
    texts = [text for line in sample if (text := line.strip(SPACE))] or [""]
    kinds = list(map(_kind_of_record, texts))
    return _first_to_fit(_HEADERS, texts[0]) or (kinds[0] if 2 * kinds.count(kinds[0]) > len(kinds) else None)


def _next_step(kind: str) -> str:
    whole_corpus = f"a whole corpus is given with {spelt('corpus')}"
    if kind == XML:
        return f"write its segments to a text file, one a line; if it is TMX, {whole_corpus}"
    return whole_corpus if kind in (PAIRS, JSON) else "check which file is given where"


def first_text(numbered: Iterator[tuple[int, str]]) -> tuple[str, Iterator[tuple[int, str]]]:
    """Look ahead to the first line that is not blank. Returns its text, and all the lines again."""
    numbered, ahead = tee(numbered)
    return next((text for _, line in ahead if (text := line.strip(SPACE))), ""), numbered


def of_kind(
    lines: Lines, wanted: str, allowed: Collection[str] = (), numbered: Iterable[tuple[int, str]] | None = None
) -> Iterator[tuple[int, str]]:
    """Pass the lines on, unless they are plainly not what is `wanted`. Only a suspect first line reads ahead."""
    rest = iter(lines if numbered is None else numbered)
    for first in rest:
        head, text = [first], first[1].strip(SPACE)
        if text and (_first_to_fit(_HEADERS, text) or _kind_of_record(text)) not in (None, wanted, *allowed):
            head += islice(rest, _SAMPLE - 1)
            if kind := kind_of([line for _, line in head]):
                raise lines.error(first[0], f"this looks like {kind}, not {wanted}: {_next_step(kind)}")
        yield from head
        if text:
            break
    yield from rest


def read_texts(lines: Lines) -> Iterator[tuple[int, str]]:
    """Read text that is learned from, which must not be another kind of file. One with columns gets a warning."""
    number = with_columns = 0
    for number, line in of_kind(lines, "sentences"):
        with_columns += "\t" in line and "\t" in line.strip() and " " in line
        yield number, line
    if 2 * with_columns > number:
        advice = "give each side, and each set of references, in a file of its own"
        log.warning("%s: most lines have columns, which are read as one text: %s", lines.name, advice)


def read_input_texts(lines: Lines, numbered: Iterator[tuple[int, str]] | None = None) -> Iterator[tuple[int, str]]:
    """Read text to translate, which may have any markup."""
    return of_kind(lines, "sentences", (JSON, PAIRS, XML), numbered)


def read_sentences(lines: Lines) -> Iterator[tuple[int, list[str]]]:
    """Read each line's words, without the marks that language-model tools want around a sentence.

    One mark alone is a word, unless the first sentence has it too.
    """
    habit = None
    for number, line in read_texts(lines):
        words = split_words(line)
        if words:
            begins, ends = words[0] == _BEGIN, words[-1] == _END
            habit = habit or (begins, ends)
            if (begins and ends) or ((begins or ends) and (begins, ends) == habit):
                words = words[begins : len(words) - ends]
        yield number, words
