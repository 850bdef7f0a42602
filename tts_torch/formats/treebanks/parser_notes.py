"""What parsers and treebanks write around their trees: logs, comments, ids, markup, and marks of a failed parse.

Only what is known is passed over. Any other line could be a sentence that lost its parse, so it is refused.
"""

import re
from collections.abc import Iterable, Iterator

from tts_torch.formats.lines import SPACE, Lines
from tts_torch.runtime.errors import spelt

FAILED = "(())"

_SCORE = r"[-+]?(?:\d++\.\d*+(?:e[-+]?\d++)?|\d++e[-+]?\d++|inf(?:inity)?|nan)|-\d++"
_ID = r"(?:#|(?![(#]))(?=[^\s(]{0,80}?\d)[^\s(]{1,160}+"
_EMPTY_NODE = r"\(\s*+(?:ROOT|TOP|S1|VROOT|S|X|null|none|fail(?:ed|ure)?|error|no_?parse)?\s*+"
_SKIPPED = "SENTENCE_SKIPPED_OR_UNPARSABLE"
_FAILURE = (
    rf"(?:(?:{_EMPTY_NODE}){{1,3}}(?:\)\s*+){{1,3}}|\(?{_SKIPPED}\)?|null|none|fail(?:ed|ure)?"
    r"|(?:no|failed)[ _-]?parse(?: (?:for|found|available)\b.*)?"
    r"|pars(?:e|ing)[ _-](?:fail(?:ed|ure)|error)\b.*)\.?\s*+$"
)
_IS_FAILURE = re.compile(rf"\s*+{_FAILURE}", re.IGNORECASE)
_PREFIX = re.compile(
    rf"\s*+(?:(?:<[^<>]*+>\s*+)++|NLP>\s++|{_ID}\s++|(?![(#])[^\n]{{0,4000}}?(?:\t|\|\|\|)\s*+)"
    rf"(?=\(\s*+[^\s()]*+\s*+(?:\(|$|[^\s()]++\s*+\)\s*+$)|(?i:{_FAILURE}))"
)
_SUFFIX = re.compile(rf"(?: *+\t[^\n]*+|\s*+\|\|\|[^\n]*+|\s++(?:{_SCORE}|\d++|#[^\n]*+)|(?:\s*+</\w++>)++)\s*+")
_NESTED = re.compile(r"\([^\s()]*+\s*+\(")
_ID_ALONE = re.compile(rf"{_ID} *+(?:\t|\|\|\|)\s*+")

_REPORT = re.compile(r"Sentence #\d+ \(\d+ tokens?\b.*\):|Document: ID=")  # CoreNLP's output as text
_REPORTED_TREE = re.compile(rf"\((?:ROOT|TOP|X|S)\s++\(|{_SKIPPED}")
_OTHER_TREE_FOLLOWS = re.compile("Binary Constituency parse|Sentiment-annotated binary tree")
_HEADING = re.compile(
    r"(?:#|%|//|;)++\s*+(?P<comment>sent(?:ence)?(?:[ _-]?(?:id|no|number))?|id|tree|line)\s*+[=:#]?\s*+\S*\d\S*+$"
    r"|<(?P<element>s|seg)(?:\s[^<>]*+)?>(?:\s*+</\w++>)?$|(?P<label>sent(?:ence)?|tree) ?#?\d++ ?:?$|\d++$",
    re.IGNORECASE,
)
_LOG = re.compile(
    r"Loading (?:parser|depparse|grammar)\b|(?:\.\.\. )?done \[[\d.]+ sec\]|Pars(?:ing|ed) file: |Parsing \[sent\. \d"
    r"|Parsed \d+ words in \d|\d+ (?:sentences )?were (?:not pars|skipped|parsed by)|Adding annotator |Untokenizable: "
    r"|Sentence (?:skipped:|too long|has no parse using|couldn't be parsed)|FactoredParser: |SLF4J: |NLP>$"
    r"|(?:\[?\d{4}-\d\d-\d\d[ T][\d:,.]++\]? (?:- )?)?(?:\[[\w.-]++\] )?"
    r"\[?(?:DEBUG|INFO|WARN|WARNING)(?:[]:]| [a-z]+\.\w| - )"
)
_NOTE = re.compile(
    r"#|%|//|;;|\*x\*|<[?!]|[-=*_]{3,}+$"  # comments, the Penn Treebank's copyright notice, and rules
    r"|(?:</?[\w:]++(?:\s[^<>]*+)?/?>\s*+)++$|<(?!(?i:s|seg)\b)([\w:]++)[^<>]*+>[^<>]*+</\1>$"
    r"|[\w:'’.-]++\(.{1,200}-[\d.]++'*+, .{1,200}-[\d.]++'*+\)$"  # a typed dependency
    r"|(?:(?=\S+/[A-Z$.,:`'#-][A-Z$`'-]*+(?: |$))\S++ ?){2,}+$"  # words with their tags
    rf"|(?i:{_SCORE})$"
)
_RANKED = re.compile(r"# Parse \d+ with score")
_SEVERAL_PARSES = "this is one of several parses of a sentence: have the parser write only its best"


def is_failure(text: str) -> bool:
    return _IS_FAILURE.match(text) is not None


def is_log(line: str) -> bool:
    """Whether only a parser would have written this line."""
    return bool(_REPORT.match(line) or _LOG.match(line))


def is_note(line: str) -> bool:
    return bool(is_log(line) or _HEADING.match(line) or _NOTE.match(line))


def without_prefix(text: str) -> str:
    """Drop an id, a score, the sentence or markup that stands before a tree."""
    prefix = _PREFIX.match(text)
    return text[prefix.end() :] if prefix else text


def bare_tree(text: str) -> str:
    """Drop whatever shares a tree's first and last lines."""
    text, depth = without_prefix(text), 0
    for bracket in re.finditer("[()]", text):
        depth += 1 if bracket[0] == "(" else -1
        if depth <= 0:
            rest = text[bracket.end() :]
            is_suffix = _SUFFIX.fullmatch(rest) and rest.lstrip(SPACE)[:1] not in "()" and not _NESTED.search(rest)
            return text[: bracket.end()] if is_suffix else text
    return text


def _leaves(tree: str) -> list[str]:
    return re.findall(r"(?<![^\s(])[^\s()]++(?=\s*+\))", tree)


class _Notes:
    """Follows a file's notes. A heading, such as `# sentence 2` or `<s>`, promises a tree before its like recurs."""

    def __init__(self, lines: Lines, may_wait: bool) -> None:
        self.is_idle = False  # whether a line that starts with `(` needs no more than passing on
        self._lines, self._may_wait = lines, may_wait
        self._headings: dict[str, int] = {}  # by kind, the lines of those since the last tree
        self._blanks: list[tuple[int, str]] = []  # failed parses, unless a note is next to them
        self._first_note, self._previous = 0, ("", "")
        self._has_trees = self._has_headings = self._is_report = self._after_note = self._notes_are_spaced = False
        self._skips_a_tree = False

    def _unanswered(self) -> Iterator[tuple[int, str]]:
        number = min(self._headings.values())
        if "report" in self._headings:
            advice = "add the annotator parse, or give its dependencies with -outputFormat conllu"
            raise self._lines.error(number, f"CoreNLP wrote no constituency parse of this sentence: {advice}")
        self._headings.clear()
        yield number, FAILED

    def _heading(self, number: int, kind: str) -> Iterator[tuple[int, str]]:
        if kind in self._headings:
            yield from self._unanswered()
        self._headings[kind], self._has_headings = number, True
        self._note(number)

    def _note(self, number: int) -> None:
        self._first_note, self._after_note = self._first_note or number, True
        self._notes_are_spaced |= self._has_trees and bool(self._blanks)
        self._blanks.clear()

    def _tree(self, number: int, text: str) -> Iterator[tuple[int, str]]:
        yield from self._blanks
        self._blanks.clear()
        self._headings.clear()
        self._has_trees, self._after_note = True, False
        yield number, text

    def _prefixed_tree(self, number: int, prefix: str, text: str) -> Iterator[tuple[int, str]]:
        is_score = re.fullmatch(_SCORE, prefix, re.IGNORECASE)
        earlier_prefix, earlier = self._previous
        if (is_score or prefix == earlier_prefix) and text != earlier and _leaves(text) == _leaves(earlier) != []:
            raise self._lines.error(number, _SEVERAL_PARSES)
        self._previous = prefix, text
        if prefix.isdigit():
            yield from self._heading(number, "id")
        yield from self._tree(number, text)

    def _in_report(self, number: int, text: str) -> Iterator[tuple[int, str]]:
        """Read a line of CoreNLP's report, in which anything but the tree is a note."""
        if not _REPORTED_TREE.match(text):
            self._skips_a_tree = bool(_OTHER_TREE_FOLLOWS.match(text))
            self._note(number)
        elif not self._skips_a_tree:
            yield from self._tree(number, text)

    def read(self, number: int, text: str) -> Iterator[tuple[int, str]]:
        line = text.strip(SPACE)
        if not line:
            self._blanks += [] if self._after_note or self._has_headings else [(number, text)]
            if self._blanks and not self._may_wait:
                yield self._blanks.pop()
        elif _REPORT.match(line := line.removeprefix("NLP> ")):
            self._is_report = True
            yield from self._heading(number, "report") if line.startswith("Sentence") else ()
        elif self._is_report:
            yield from self._in_report(number, line)
        elif line[0] != "(" and (tree := without_prefix(line)) != line:
            yield from self._prefixed_tree(number, line[: -len(tree)].strip(SPACE + "|:."), tree)
        elif heading := _HEADING.match(line):
            yield from self._heading(number, (heading[heading.lastindex] if heading.lastindex else "id").lower())
        elif _RANKED.match(line):
            raise self._lines.error(number, _SEVERAL_PARSES)
        elif line[0] != "(" and is_note(line):
            self._note(number)
        else:
            yield from self._tree(number, FAILED if _ID_ALONE.fullmatch(text) else text)
        self.is_idle = self._has_trees and not (self._blanks or self._headings or self._after_note or self._is_report)

    def finish(self) -> Iterator[tuple[int, str]]:
        if self._first_note and not self._has_trees and "report" not in self._headings:
            cause = "there are no trees in brackets here, only comments, logs, markup, tags or dependencies"
            raise self._lines.error(self._first_note, f"{cause}: plain text needs {spelt('parser')}")
        if self._headings:
            yield from self._unanswered()
        yield from () if self._notes_are_spaced else self._blanks


def without_notes(lines: Lines, texts: Iterable[tuple[int, str]], may_wait: bool) -> Iterator[tuple[int, str]]:
    """Give one text for each sentence, from a file's trees and its other lines."""
    notes = _Notes(lines, may_wait)
    for entry in texts:
        if notes.is_idle and entry[1][:1] == "(":
            yield entry
        else:
            yield from notes.read(*entry)
    yield from notes.finish()
