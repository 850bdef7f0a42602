"""How a language writes amounts, and reading their values. The data is CLDR's, and a corpus may overrule it."""

import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from functools import cache, cached_property
from itertools import pairwise
from typing import NamedTuple

import regex
from babel import Locale, UnknownLocaleError

from tts_torch.formats.languages import UNKNOWN, base_language
from tts_torch.formats.scripts import UNSPACED
from tts_torch.text.protected import MAGNITUDE, MONTH, NUMBER, TIME, ProtectedPiece

# The shapes of an amount: 1200, 1,200, 30,000, 3.5, 3 million and 5 pm.
PLAIN, GROUPED, ROUND, FRACTION, SCALED, CLOCK = "plain", "grouped", "round", "fraction", "scaled", "clock"
UNITS = (
    *("km", "m", "cm", "mm", "µm", "nm", "kg", "g", "mg", "l", "L", "ml", "mL", "s", "ms", "µs", "ns", "mph", "K", "k"),
    *("Hz", "kHz", "MHz", "GHz", "mV", "kV", "W", "kW", "MW", "kWh", "mA", "mAh", "dB", "px", "pt", "dpi", "M", "B"),
    *("kB", "KB", "MB", "GB", "TB", "KiB", "MiB", "GiB", "TiB", "kb", "Mb", "Gb", "kbps", "Mbps", "Gbps"),
)
_HAN = {"百": 2, "千": 3, "万": 4, "萬": 4, "亿": 8, "億": 8, "兆": 12}
_BEYOND_CLDR = {
    "en": {
        "hundred": 2,
        "lakh": 5,
        "lakhs": 5,
        "mn": 6,
        "millions": 6,
        "crore": 7,
        "crores": 7,
        "bn": 9,
        "billions": 9,
    },
    "ja": _HAN,
    "ko": {"백": 2},
    "zh": {word: power for word, power in _HAN.items() if word != "兆"},  # which is also mega-
}
_HIGHEST_POWER = 12  # The words for more are far more often others, as 京 is in 京都.
_LONGEST = 60  # characters of an amount that has a value
_BLANK = "[ \xa0\u202f]"
_BLANKS = " \xa0\u202f"
_DASH = "[-‐‑‒–—~〜～]"
_WORD_END = rf"(?:(?<=[{UNSPACED}\p{{Hangul}}])|(?![[\w'’]--[{UNSPACED}\p{{Hangul}}]]))"
_FIGURE = rf"(?:\d{{1,3}}(?:[{_BLANKS}'’]\d{{3}}(?!\d))++|\d++)(?:[.,٫٬]\d++)*+"
_PERIOD = rf"{_BLANK}?(?i:(?P<period>[ap])(?:m|\.{_BLANK}?m(?:\.(?! *+$| ++(?-i:\p{{Lu}})))?)){_WORD_END}"
_CLOCK = rf"(?P<hour>1[0-2]|0?[1-9])(?:[:.](?P<minute>[0-5]\d))?{_PERIOD}"
# Groups of digits that mean something only in their order: telephones, cards, dates, ranges of times, and .5.
_GROUPS = (
    rf"(?:(?<![A-Za-z])\+\d{{1,3}}(?:[ .-]?\(\d{{1,4}}\))?|\(\d{{2,4}}\)(?= ?\d++[ -]\d)|0\d++(?= \d))(?:[ .-]?\d++)++"
    rf"|\d++(?: \d{{2,5}}+(?![.,:]?\d)){{2,20}}+(?<!000)|\d{{3,4}} \d{{4}}(?!\d)"
    rf"|\d++(?:[:/]\d++)++{_DASH}\d++(?:[:/]\d++)*+|\d++(?:{_DASH}\d++){{2,}}+"
    r"|(?<![^\s(\[=])[-+−]?\.\d++"
)
_is_figure, _is_groups = regex.compile(_FIGURE).fullmatch, regex.compile(_GROUPS).fullmatch
_is_address = regex.compile(r"(?:[12]?\d?\d\.){3}[12]?\d?\d").fullmatch
_CLOCK_READING = regex.compile(_CLOCK, regex.V1)
_BEFORE_MONTH = regex.compile(r"(?r)(?:\b\p{Ll}++|^\W*+\w{1,2}|[\d,])[ -]")  # and not a first name, as in Theresa May
_BEFORE_DAY = regex.compile(r"\.?,? \d")


class Amount(NamedTuple):
    values: tuple[Decimal, ...]  # two for a range; for a clock, the hour of 24 and the minute
    shape: str
    prefix: str = ""  # a sign, or a dollar sign
    dash: str = ""
    unit: str = ""  # with the gap before it

    @property
    def meaning(self) -> tuple[object, ...]:
        """What stays the same however it is written."""
        return self.values, self.shape == CLOCK, self.prefix.replace("−", "-"), self.unit.strip()


def with_digits(text: str, zero: str) -> str:
    """Write every digit in the script that has this zero."""
    if text.isascii() and zero == "0":
        return text
    return "".join(chr(ord(zero) + unicodedata.decimal(one)) if one.isdecimal() else one for one in text)


def _any_of(words: Iterable[str]) -> str:
    return "(?:" + ("|".join(map(regex.escape, sorted(words, key=len, reverse=True))) or "(?!)") + ")"


@dataclass(frozen=True)
class Notation:
    decimal: str = ""  # empty if it is not known
    group: str = ""
    zero: str = ""  # of the digits that the corpus nearly always has, if there are such
    magnitudes: Mapping[str, int] = field(default_factory=dict)  # from a word in lower case to its power of ten
    magnitude_leads: bool = False  # as in Swahili's `milioni 3`
    has_periods: bool = False  # whether am and pm belong to the number before them
    units: Sequence[str] = ()  # the symbols that belong to the number before them
    months: Mapping[str, int] = field(default_factory=dict)  # the names that are amounts; the usual one comes first
    own_masks: Sequence[str] = ()  # the kinds of amount that the model tells from other numbers

    @cached_property
    def _magnitude(self) -> str:
        # The look-aheads spare words that only begin like one, such as 千克, which is a kilogram.
        return rf"(?i:{_any_of(self.magnitudes)})(?<!\.(?= *+$))(?!(?<=千)[克米瓦卡葉]|(?<=百)[分科貨货]){_WORD_END}"

    @cached_property
    def _amount(self) -> regex.Pattern[str]:
        word = self._magnitude
        scaled = rf"{_FIGURE}(?:(?:[{_BLANKS}-]?{word}){{1,3}}+(?:(?<=[{UNSPACED}\p{{Hangul}}]){_FIGURE}{word}*+)*+)?"
        term = rf"(?:(?<!\w){word}{_BLANK})?{_FIGURE}" if self.magnitude_leads else scaled
        # The s of 1960s is no unit.
        unit = rf"{_BLANK}?(?:°{_BLANK}?[CF]|{_any_of(UNITS)}[²³]?/(?:h|s|min|{_any_of(UNITS)})[²³]?"
        unit += rf"|(?!(?<=\d)s){_any_of(self.units)}[²³]?(?!-))"
        return regex.compile(
            rf"(?P<prefix>(?:(?<![^\s(\[=])[-+−])?\$?)(?P<term>{term})(?:(?P<dash>{_DASH})(?P<term>{term}))?"
            rf"(?P<unit>{unit}{_WORD_END})?",
            regex.V1,
        )

    @cached_property
    def _whole(self) -> regex.Pattern[str]:
        clock = rf"(?:\d\d?(?::\d\d)?{_DASH})?{_CLOCK}|" if self.has_periods else ""
        start = "" if self.magnitude_leads else r"(?=[-+−$(.\d])"
        return regex.compile(rf"{start}(?<!\d)(?:{clock}{_GROUPS}|{self._amount.pattern})", regex.V1)

    @cached_property
    def _parts(self) -> regex.Pattern[str]:
        return regex.compile(rf"{_FIGURE}|(?i:{_any_of(self.magnitudes)})")

    @cached_property
    def _month(self) -> regex.Pattern[str]:
        return regex.compile(rf"(?<![\w--[{UNSPACED}]]|\d){_any_of(self.months)}{_WORD_END}", regex.V1)

    @cached_property
    def magnitude_words(self) -> regex.Pattern[str]:
        """Finds the words for magnitudes, inflected too. In a script without spaces they must follow a numeral."""
        long = _any_of(word for word in self.magnitudes if len(word) > 5)
        start = rf"(?:(?<!\p{{L}})(?![{UNSPACED}])|(?<=[\d一二三四五六七八九十百千两兩几幾数數]))"
        inflected = rf"(?<=(?<!\p{{L}})\p{{L}}{{0,2}})(?i:{long})(?=\w{{0,3}}\b)"
        firsts = regex.escape("".join(sorted({word[0] for word in self.magnitudes})))  # for a quick first test
        return regex.compile(rf"(?=(?i:[{firsts}\0]))(?:{start}{self._magnitude}|{inflected})", regex.V1)

    def find_amounts(self, text: str) -> Iterator[ProtectedPiece]:
        """Find each number with all that belongs to it, such as a magnitude, a unit or the rest of a range."""
        for found in self._whole.finditer(text):
            amount = self.read(found[0]) if self.own_masks and not found[0].isdecimal() else None
            kind = amount and {SCALED: MAGNITUDE, CLOCK: TIME}.get(amount.shape)
            yield ProtectedPiece(*found.span(), kind if kind and kind in self.own_masks else NUMBER)

    def find_months(self, text: str) -> Iterator[ProtectedPiece]:
        """Find the months. A short name may be another word, so it needs a day after it or a small word before."""
        for found in self._month.finditer(text) if self.months else ():
            name, (start, end) = found[0], found.span()
            is_sure = len(name) > 6 or not name.isascii() or _BEFORE_DAY.match(text, end)
            if is_sure or _BEFORE_MONTH.match(text[max(start - 30, 0) : start]):
                yield ProtectedPiece(start, end, MONTH)

    def _figure(self, text: str) -> Decimal | None:
        text = with_digits(text, "0").replace("٬", self.group or ",").replace("٫", self.decimal or ".")
        whole, has_fraction, fraction = text.partition(self.decimal or "\n")
        first, *groups = regex.split(f"[{_BLANKS}'’{self.group}]", whole)
        if not first.isdecimal() or (has_fraction and not fraction.isdecimal()) or regex.match(r"0\d", first):
            return None
        if groups:
            sizes = {len(group) for group in groups[:-1]}  # India groups by twos.
            if len(first) > 3 or first == "0" or len(groups[-1]) != 3 or sizes not in (set(), {2}, {3}):
                return None
            if not "".join(groups).isdecimal() or _is_address(text):
                return None
        return Decimal(first + "".join(groups) + "." + fraction)

    def _term(self, text: str) -> tuple[Decimal, int] | None:
        """Give the value of a text such as `2億3千5百万`, and the power of its last magnitude."""
        parts, addends, power = self._parts.findall(text), list[tuple[Decimal, int]](), 0
        for part in reversed(parts) if self.magnitude_leads else parts:
            if _is_figure(part):
                if (value := self._figure(part)) is None:
                    return None
                addends.append((value, 0))
                continue
            if not (power := self.magnitudes.get(part.lower(), 0)):
                return None
            total = addends.pop()[0]
            while addends and addends[-1][1] < power:
                total += addends.pop()[0]
            addends.append((total * 10**power, power))
        if any(value >= 10**before for (_, before), (value, _) in pairwise(addends)):
            return None
        return sum((value for value, _ in addends[1:]), addends[0][0]), power

    def read(self, text: str) -> Amount | None:
        """Read an amount. A date, a version or a telephone number has no value, and gives None."""
        if len(text) > _LONGEST:
            return None
        if self.has_periods and (clock := _CLOCK_READING.fullmatch(text)):
            hour = int(clock["hour"]) % 12 + 12 * (clock["period"] in "pP")
            return Amount((Decimal(hour), Decimal(clock["minute"] or 0)), CLOCK)
        found = self._amount.fullmatch(text)
        if not found or _is_groups(text):
            return None
        terms = [term for term in map(self._term, found.captures("term")) if term]
        if len(terms) < len(found.captures("term")):
            return None
        values, powers = map(list, zip(*terms))
        if powers[-1] and not powers[0] and values[0] * 10 ** powers[-1] < values[-1]:  # as in 10-15 million
            values[0] *= 10 ** powers[-1]
        marks = set(regex.findall(r"\D", "".join(found.captures("term"))))
        shape = SCALED if any(powers) else PLAIN if not marks else GROUPED
        if shape == GROUPED:
            shape = FRACTION if marks <= {self.decimal, "٫"} else GROUPED if values[-1] % 10_000 else ROUND
        return Amount(tuple(values), shape, found["prefix"], found["dash"] or "", found["unit"] or "")

    def figure(self, value: Decimal, *, grouped: bool, by_twos: bool = False) -> str:
        whole, _, fraction = f"{value:f}".partition(".")
        if grouped:
            whole = regex.sub(rf"(?<=\d)(?=(?:\d{{{3 - by_twos}}})*\d{{3}}$)", self.group, whole)
        return whole + (self.decimal or ".") * bool(fraction) + fraction


@cache
def locale_of(language: str) -> Locale | None:
    """Find CLDR's data for a language, with its region if CLDR has that."""
    for code in (language.replace("-", "_"), base_language(language)):
        try:
            return None if base_language(language) == UNKNOWN else Locale.parse(code)
        except (UnknownLocaleError, ValueError):
            continue
    return None


@cache
def magnitude_forms(language: str, length: str = "long") -> dict[int, dict[str, str]]:
    """Give CLDR's forms, such as `# millions`, by their power of ten and then by their plural category."""
    forms: dict[int, dict[str, str]] = defaultdict(dict)
    locale = locale_of(language)
    for category, patterns in locale.compact_decimal_formats.get(length, {}).items() if locale else ():
        for size, pattern in sorted(patterns.items(), reverse=True):  # The form for one digit wins.
            form = pattern.pattern.partition(";")[0].replace("'", "")
            if "0" in form and form.strip("0") and (power := len(size) - form.count("0")) <= _HIGHEST_POWER:
                forms[power][category] = regex.sub("0+", "#", form)
    return dict(forms)


def month_names(language: str) -> dict[str, int]:
    """Give a language's names of the months. Those with digits come first where it has both, as Chinese does."""
    locale = locale_of(language)
    if locale is None:
        return {}
    lists = [locale.months[use][width] for width in ("wide", "abbreviated") for use in ("format", "stand-alone")]
    if regex.search(r"\d", lists[2][1]):
        lists = [names for names in lists if regex.search(r"\d", names[1])]
    named: dict[str, int] = {}
    for names in lists if regex.search(r"\d", lists[0][1]) else lists[:2]:
        named |= {name: month for month, name in names.items()}
    return named


@cache
def period_words(language: str) -> list[str]:
    """Give the words by which a language tells the afternoon and the evening from the morning."""
    locale = locale_of(language)
    periods = locale.day_periods["format"].values() if locale else ()
    late = ("pm", "noon", "afternoon", "evening", "night")
    return sorted({word.lower() for names in periods for name, word in names.items() if name.startswith(late)})


@cache
def standard_notation(language: str) -> Notation:
    """Give the notation that CLDR has for a language."""
    locale, base = locale_of(language), base_language(language)
    if locale is None:
        return Notation()
    magnitudes, leads = dict[str, int](), False
    for length in ("short", "long"):
        for power, forms in magnitude_forms(language, length).items():
            for form in forms.values():
                word = " ".join(form.replace("#", "").split()).lower()
                if length == "long" or (len(word) > 2 and word not in map(str.lower, UNITS)):
                    magnitudes |= {word: power, word.rstrip("."): power}
                    leads = not form.startswith("#")
    symbols = locale.number_symbols["latn"]
    return Notation(
        decimal=symbols["decimal"],
        group=symbols["group"],
        magnitudes=magnitudes | _BEYOND_CLDR.get(base, {}),
        magnitude_leads=leads,
        has_periods=base in ("en", "es") or "h" in locale.time_formats["short"].pattern,
    )
