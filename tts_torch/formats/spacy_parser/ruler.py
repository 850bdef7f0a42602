"""spaCy's attribute ruler, which gives English words their categories, run on a batch's arrays."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from tts_kernels.jit import Array, hot
from tts_kernels.ragged import Ragged, splits_of

ATTRIBUTES = ["TAG", "POS", "DEP", "ORTH", "LOWER", "NORM", "IS_SPACE"]  # the columns of a batch's words
_SET, _UNUSED = {"TAG", "POS", "DEP"}, {"LEMMA", "MORPH"}


class Rules(NamedTuple):
    """Rules in rising precedence. Each sets one attribute of a word, if that word and its neighbours pass tests."""

    column: Array  # int64 [R], of ATTRIBUTES
    value: Array  # uint64 [R]
    test_splits: Array  # int64 [R + 1]
    tests: Array  # int64 [T, 3]: the offset of the word that is tested, its column, and whether it must be in the set
    sets: Ragged  # uint64, a row for each test


def _test(attribute: str, wanted: Any, strings: Any) -> tuple[int, bool, list[int]] | None:
    """Read a pattern's condition as a column, whether its value must be in a set, and that set."""
    attribute = attribute.upper().replace("TEXT", "ORTH")
    (operator, members), *others = wanted.items() if isinstance(wanted, dict) and wanted else [("IN", [wanted])]
    if others or attribute not in ATTRIBUTES or operator not in ("IN", "NOT_IN"):
        return None
    if not all(isinstance(member, str | bool) for member in members):
        return None
    numbers = [strings.add(member) if isinstance(member, str) else int(member) for member in members]
    return ATTRIBUTES.index(attribute), operator == "IN", numbers


def compile_rules(component: Any) -> Rules | None:
    """Compile the rules that can change a tree. Returns None if one of them needs spaCy's own matcher."""
    strings, columns, values, counts, tests, sets = component.vocab.strings, [], [], [], [], []
    for rule in component.patterns:
        attributes: Mapping[str, Any] = {str(name).upper(): value for name, value in rule["attrs"].items()}
        for name in attributes.keys() - _UNUSED:
            for pattern in rule["patterns"]:
                if name not in _SET or not all(pattern) or not -len(pattern) <= rule["index"] < len(pattern):
                    return None
                conditions = [(at, key, value) for at, word in enumerate(pattern) for key, value in word.items()]
                for at, attribute, wanted in conditions:
                    if (test := _test(attribute, wanted, strings)) is None:
                        return None
                    tests.append((at - rule["index"] % len(pattern), *test[:2]))
                    sets.append(test[2])
                columns.append(ATTRIBUTES.index(name))
                values.append(strings.as_int(attributes[name]))
                counts.append(len(conditions))
    members = np.array([member for row in sets for member in row], np.uint64)
    return Rules(
        np.array(columns, np.int64),
        np.array(values, np.uint64),
        splits_of(counts),
        np.array(tests, np.int64).reshape(-1, 3),
        Ragged(members, splits_of(list(map(len, sets)))),
    )


@hot
def _passes(rules: Rules, rule: int, words: Array, word: int, start: int, end: int) -> bool:
    for test in range(rules.test_splits[rule], rules.test_splits[rule + 1]):
        tested, is_in = word + rules.tests[test, 0], False
        if not start <= tested < end:
            return False
        for member in range(rules.sets.splits[test], rules.sets.splits[test + 1]):
            is_in |= words[tested, rules.tests[test, 1]] == rules.sets.values[member]
        if is_in != rules.tests[test, 2]:
            return False
    return True


@hot
def apply_rules(rules: Rules, words: Array, splits: Array, changed: Array) -> None:
    """Write into `changed`, a copy of `words`, which is uint64 [words, ATTRIBUTES]. Every test sees the original."""
    for sentence in range(len(splits) - 1):
        for word in range(splits[sentence], splits[sentence + 1]):
            for rule in range(len(rules.column)):
                if _passes(rules, rule, words, word, splits[sentence], splits[sentence + 1]):
                    changed[word, rules.column[rule]] = rules.value[rule]
