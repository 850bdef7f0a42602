"""Rule tables in Travatar's text format: `pattern ||| target ||| name=value ...`."""

import re
from array import array
from collections.abc import Iterator
from typing import TextIO

import numpy as np

from tts_kernels.jit import Array
from tts_kernels.layout import CLOSE, OPEN, VARIABLE, WORD
from tts_kernels.ragged import Ragged
from tts_torch.formats.kinds import RULES, of_kind
from tts_torch.formats.lines import SPACE, Lines, split_words
from tts_torch.runtime.argument_types import Source
from tts_torch.runtime.errors import TtsError
from tts_torch.runtime.vocabulary import Vocabulary
from tts_torch.templates.template_table import TemplateTable

_SEPARATOR = re.compile(r"(?<![^ \t])\|\|\|(?![^ \t\r])")  # A quoted "|||" is a word.
_VARIABLE = re.compile(r"x(\d{1,4})(?::(.+))?", re.ASCII)


def read_fields(lines: Lines, kind: str, layout: str) -> Iterator[tuple[int, list[str]]]:
    """Split each line at `|||`, into three fields or more."""
    for number, line in of_kind(lines, kind):
        if line.strip(SPACE):
            fields = _SEPARATOR.split(line)
            if len(fields) < 3:
                raise lines.error(number, f"expected {layout}")
            yield number, fields


class TableBuilder:
    def __init__(self) -> None:
        self.symbols, self.words = Vocabulary(), Vocabulary()
        self.patterns: dict[tuple[int, ...], int] = {}
        self.targets: dict[tuple[int, ...], int] = {}
        self._rows, self._cells, self._values = array("i"), array("i"), array("d")
        self._names: dict[str, int] = {}

    def add(self, pattern: tuple[int, ...], target: tuple[int, ...], features: dict[str, float]) -> None:
        row = len(self._rows) // 2
        self._rows.append(self.patterns.setdefault(pattern, len(self.patterns)))
        self._rows.append(self.targets.setdefault(target, len(self.targets)))
        for name in features:
            self._cells.extend((row, self._names.setdefault(name, len(self._names))))
        self._values.extend(features.values())

    def table(self, lines: Lines, dtype: type) -> TemplateTable:
        if not self._rows:
            raise TtsError(f"{lines.name}: the table is empty")
        pattern, target = np.array(self._rows, np.int32).reshape(-1, 2).T.copy()
        features: Array = np.zeros((len(pattern), len(self._names)), dtype)
        features[tuple(np.array(self._cells, np.int32).reshape(-1, 2).T)] = self._values
        pools = Ragged.of(list(self.patterns)), Ragged.of(list(self.targets)), Ragged.of([[]])
        unknown = np.zeros(len(pattern), np.int32), np.zeros(len(pattern), np.float32)
        return TemplateTable(self.symbols, self.words, *pools, pattern, target, *unknown, tuple(self._names), features)


def _is_quoted(token: str) -> bool:
    return len(token) > 2 and token[0] == '"' == token[-1]


def _pattern(text: str, symbols: Vocabulary) -> tuple[tuple[int, ...], dict[str, int]]:
    """Parse a pattern into its tokens, and the target token of each of its variables by name."""
    parts, tokens, depth = split_words(text), list[int](), 0
    variables: dict[str, int] = {}
    for part, following in zip(parts, parts[1:] + [""]):
        if part == "(" and tokens and tokens[-1] & 3 == OPEN:
            continue
        if tokens and depth == 0:
            raise TtsError("text follows the end of the pattern")
        if following == "(" and part not in "()":
            tokens.append(symbols.add(part) * 4 + OPEN)
            depth += 1
        elif depth and part == ")" and tokens[-1] & 3 != OPEN:
            tokens.append(CLOSE)
            depth -= 1
        elif depth and _is_quoted(part):
            tokens.append(symbols.add(part[1:-1]) * 4 + WORD)
        elif depth and (variable := _VARIABLE.fullmatch(part)) and variable[2] and variable[1] not in variables:
            variables[variable[1]] = -1 - len(variables)
            tokens.append(symbols.add(variable[2]) * 4 + VARIABLE)
        else:
            raise TtsError(f'unexpected {part[:30]!r} in a pattern, which looks like NP ( DT ( "the" ) x0:NN )')
    if depth or not tokens:
        raise TtsError("the pattern's brackets are unbalanced" if depth else "the pattern is empty")
    return tuple(tokens), variables


def _target(text: str, variables: dict[str, int], words: Vocabulary) -> tuple[int, ...]:
    parts, tokens, used = split_words(text), [], []
    for part in parts[:-2] if parts[-2:-1] == ["@"] else parts:  # A label after @ is for other decoders.
        if _is_quoted(part):
            tokens.append(words.add(part[1:-1]))
        elif (variable := _VARIABLE.fullmatch(part)) and variable[1] in variables:
            tokens.append(variables[variable[1]])
            used.append(variable[1])
        else:
            raise TtsError(f"{part[:30]!r} in the target is neither a quoted word nor a variable of the pattern")
    if sorted(used) != sorted(variables):
        raise TtsError("the target must use each of the pattern's variables exactly once")
    return tuple(tokens)


def parse_features(text: str) -> dict[str, float]:
    features = {}
    for part in split_words(text):
        name, _, value = part.rpartition("=")
        try:
            features[name] = float(value)
        except ValueError:
            name = ""
        if not name or not abs(features[name]) < 1e30:
            raise TtsError(f"{part[:30]!r} is not a name and a finite number, such as p=0.5")
    return features


def read_rules(source: Source, encoding: str | None = None, dtype: type = np.float32) -> TemplateTable:
    lines, builder = Lines(source, encoding, "rules"), TableBuilder()
    previous = None
    for number, fields in read_fields(lines, RULES, "'pattern ||| target ||| features'"):
        try:
            if fields[0] != previous:
                previous, (pattern, variables) = fields[0], _pattern(fields[0], builder.symbols)
            builder.add(pattern, _target(fields[1], variables, builder.words), parse_features(fields[2]))
        except TtsError as error:
            raise lines.error(number, str(error)) from None
    return builder.table(lines, dtype)


def write_rules(table: TemplateTable, out: TextIO, keep_zeros: bool = False) -> None:
    previous, text = -1, ""
    for pattern, target, values in zip(table.pattern.tolist(), table.target.tolist(), table.features):
        if pattern != previous:
            previous, text = pattern, table.pattern_text(table.patterns.row(pattern))
        pairs = [pair for pair in zip(table.feature_names, values.tolist()) if pair[1] or keep_zeros]
        features = " ".join(f"{name}={value:.9g}" for name, value in pairs)
        out.write(f"{text} ||| {table.target_text(table.targets.row(target))} ||| {features}\n")
