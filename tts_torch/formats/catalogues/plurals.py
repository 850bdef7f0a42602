"""A language's plural forms, from the rule in a PO file's header."""

import gettext
import re
from collections import Counter
from functools import lru_cache
from typing import NamedTuple

_RULE = re.compile(r"nplurals\s*=\s*([0-9]{1,2})\s*;\s*plural\s*=([^;]+)")
_PLACEHOLDER_START = re.compile(r"[%{$]")
_COUNTS = range(200)  # enough to meet every form but a few for millions


class PluralForms(NamedTuple):
    size: int
    of_one: int  # the form for a count of 1
    of_most: int  # the form for most counts
    one_is_alone: bool  # whether its form serves no other count, as Russian's serves 21

    def sources(self, singular: str, plural: str) -> list[str]:
        """Choose the text that each form translates. `One file` cannot stand for 21 files, though `%d file` can."""
        is_counted = _PLACEHOLDER_START.findall(singular) == _PLACEHOLDER_START.findall(plural)
        has_singular = self.one_is_alone or (is_counted and self.of_one != self.of_most)
        return [singular if has_singular and form == self.of_one else plural for form in range(self.size)]


@lru_cache(64)
def plural_forms(rule: str) -> PluralForms | None:
    """Read the value of `Plural-Forms`. A template's, like any other that does not work, gives None."""
    if not (found := _RULE.search(rule)):
        return None
    try:
        forms = list(map(gettext.c2py(found[2].strip()), _COUNTS))  # It takes nothing but arithmetic on n.
    except (ValueError, ArithmeticError, SyntaxError):
        return None
    size, uses = int(found[1]), Counter(forms)
    if not all(0 <= form < size for form in uses):
        return None
    return PluralForms(size, forms[1], uses.most_common(1)[0][0], uses[forms[1]] == 1)
