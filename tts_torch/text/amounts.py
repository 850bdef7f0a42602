"""Amounts keep their value: writing one in the target's notation, and finding those that a translation has changed."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal
from functools import cached_property

import regex

from tts_torch.text.notation import (
    CLOCK,
    FRACTION,
    GROUPED,
    PLAIN,
    ROUND,
    SCALED,
    Amount,
    Notation,
    locale_of,
    magnitude_forms,
    period_words,
    with_digits,
)

# The styles of writing: as in the source, 1.200, 1,20,000, 1200, and with CLDR's or the corpus's words for magnitudes.
TYPED, THREES, TWOS, UNGROUPED, CLDR, CORPUS = "typed", "threes", "twos", "ungrouped", "cldr", "corpus"
_CLOCKS = ("17:00", "17.00", "17")
STYLES = {  # Those that each shape can have. Where the corpus cannot tell two apart, the first wins.
    GROUPED: (THREES, TWOS, UNGROUPED, TYPED),
    ROUND: (THREES, TWOS, UNGROUPED, CLDR, CORPUS, TYPED),
    FRACTION: (TYPED, UNGROUPED),
    SCALED: (CLDR, CORPUS, THREES, TWOS, UNGROUPED),
    CLOCK: (TYPED, *_CLOCKS),
}
_LEAST_POWER = 4  # of a magnitude that languages differ in
_is_ambiguous = regex.compile(r"(?<![\d.,])[1-9]\d{0,2}[.,]\d{3}(?![.,]?\d)").search
_has_period = re.compile(r"(?i)\d\s?[ap]\.?\s?m\b").search
_has_spaced_group = re.compile(r"\d \d{3}").search  # which two numbers that meet can form
_has_digit = re.compile(r"\d").search
_DIGITS = regex.compile(r"\d+")


@dataclass(frozen=True)
class AmountStyles:
    """What a corpus shows of how amounts are rewritten."""

    by_shape: Mapping[str, str] = field(default_factory=dict)
    forms: Mapping[str, str] = field(default_factory=dict)  # from a power of ten to its commonest form, such as `#万`
    labels: Sequence[str] = ()  # the words after which 3.5 is a name, and no fraction


def _first_figure(amount: str) -> str:
    return found[0] if (found := _DIGITS.search(amount)) else amount


def keys_of(text: str, notation: Notation) -> set[object]:
    """Give keys for a number, such that two numbers share one only if they say the same."""
    if text in notation.months:
        return {("month", notation.months[text])}
    plain = with_digits(text, "0")
    keys: set[object] = {"".join(plain.split())}
    amount, groups = notation.read(text), [int(group[:30]) for group in _DIGITS.findall(plain)]
    if amount:
        keys.add(amount.meaning)
    if amount and amount.shape == CLOCK:
        keys.add(("hour", *map(int, amount.values)))
    elif regex.fullmatch(r"\d\d?(?:[:.]\d\d)?", plain):
        keys.add(("hour", *[*groups, 0][:2]))
    if regex.fullmatch(r"\d+(?:[-/.]\d+){2}", plain) and not amount:
        keys.add(("date", *sorted(groups)))
    return keys


@dataclass(frozen=True)
class AmountWriter:
    source: Notation
    target: Notation
    language: str  # the target's
    styles: AmountStyles

    def _scaled(self, value: Decimal, style: str) -> str:
        learned = {int(power): {"other": form} for power, form in self.styles.forms.items()}
        forms = magnitude_forms(self.language) if style == CLDR else learned
        power = max((power for power in forms if power >= _LEAST_POWER and value >= 10**power), default=0)
        if not power:
            return self.target.figure(value.quantize(1) if value == int(value) else value.normalize(), grouped=True)
        count, locale = Decimal(f"{value.scaleb(-power).normalize():f}"), locale_of(self.language)
        form = forms[power].get(locale.plural_form(count) if locale else "", forms[power].get("other", "#"))
        return form.replace("#", self.target.figure(count, grouped=False))

    def in_style(self, text: str, amount: Amount, style: str) -> str:
        if style == TYPED:
            return text
        if amount.shape == CLOCK:
            hour, minute = map(int, amount.values)
            return str(hour) if style == "17" and not minute else f"{hour}{style[2:3] or ':'}{minute:02}"
        values = [Decimal(f"{value.normalize():f}") for value in amount.values]
        figures = (
            self._scaled(value, style)
            if style in (CLDR, CORPUS)
            else self.target.figure(value, grouped=style != UNGROUPED, by_twos=style == TWOS)
            for value in (values if amount.shape == SCALED else amount.values)
        )
        return amount.prefix + amount.dash.join(figures) + amount.unit

    def is_label(self, text: str, before: str) -> bool:
        """Whether a number such as 3.5 names a version or a section, by the word before it."""
        return "." in text and (before[:1].isupper() or before in ("version", "versions", *self.styles.labels))

    def _is_misread(self, text: str, amount: Amount | None) -> bool:
        if not _is_ambiguous(text):
            return False
        if not (self.source.decimal and self.target.decimal):
            return TYPED not in (self.styles.by_shape.get(GROUPED), self.styles.by_shape.get(ROUND))
        reading = self.target.read(text)
        return bool(amount and reading and reading.values != amount.values)

    def write(self, text: str, before: str = "", *, as_typed: bool = False) -> tuple[str, bool]:
        """Write a source's amount for the target, and tell whether a reader is sure to get its value.

        `before` is the word before it.
        """
        if month := self.source.months.get(text):
            if as_typed and _DIGITS.search(text):
                return text, True
            return next(name for name, number in self.target.months.items() if number == month), True
        amount = None if text.isdecimal() else self.source.read(text)
        as_typed_too = as_typed or (amount is not None and amount.shape == FRACTION and self.is_label(text, before))
        if amount is None or amount.shape == PLAIN or as_typed_too:
            written = text
            has_words = amount is None and self.source.magnitude_words.search(text)
            has_period = amount is None and self.source.has_periods and _has_period(text)
            is_sure = not (self._is_misread(text, amount) or has_words or has_period)
        else:
            style = self.styles.by_shape.get(amount.shape, CLDR if amount.shape == SCALED else TYPED)
            written = self.in_style(text, amount, style)
            if style == TYPED and self.target.decimal and self._is_misread(text, amount):
                written = self.in_style(text, amount, THREES)
            is_sure = style != TYPED or written != text or not self._is_misread(text, amount)
            if amount.shape == CLOCK:
                is_sure = CLOCK in self.styles.by_shape or self.target.has_periods
        return with_digits(written, self._zero) if self._zero and not as_typed else written, is_sure

    @cached_property
    def _zero(self) -> str:
        """The zero of the target's digits: the corpus's, or else 0 if the language has no others."""
        locale = locale_of(self.language)
        return self.target.zero or "0" * bool(locale and locale.other_numbering_systems.get("native") == "latn")

    @cached_property
    def _clock_reader(self) -> Notation:
        return replace(self.source, has_periods=True)

    def _changed_clocks(self, text: str, translation: str) -> Iterator[tuple[int, int]]:
        """Find the times after noon of which a translation has neither the hour of 24 nor the half of the day."""
        if any(word in translation.lower() for word in period_words(self.language)):
            return
        numbers = set(_DIGITS.findall(with_digits(translation, "0")))
        copies = {translation[start:end] for start, end, _ in self._clock_reader.find_amounts(translation)}
        for start, end, _ in self._clock_reader.find_amounts(text):
            amount = self._clock_reader.read(text[start:end])
            if amount and amount.shape == CLOCK and text[start:end] not in copies:
                hour = int(amount.values[0])
                if hour not in range(1, 12) and str(hour) not in numbers:
                    yield start, end

    def _grown_figures(self, text: str, translated: set[str]) -> list[str]:
        """List the first figure of each translated amount whose magnitude gives it a value that `text` lacks."""
        given = (self.source.read(text[start:end]) for start, end, _ in self.source.find_amounts(text))
        values = {value for amount in given if amount for value in amount.values}
        scaled = {
            typed: amount for typed in translated if (amount := self.target.read(typed)) and amount.shape == SCALED
        }
        return [_first_figure(typed) for typed, amount in scaled.items() if not values.issuperset(amount.values)]

    def changed(self, text: str, translation: str, *, has_periods: bool) -> Iterator[tuple[int, int]]:
        """Find the amounts of a text whose magnitude or half of the day is not its translation's.

        `has_periods` says whether the source's language has am and pm.
        """
        has_digits = _has_digit(text)
        if not has_digits and not any(map(text.lower().__contains__, self.source.magnitudes)):
            return
        if has_periods and has_digits and _has_period(text):
            yield from self._changed_clocks(text, translation)
        words = list(self.source.magnitude_words.finditer(text))
        given = self.target.magnitude_words.findall(translation)
        if not words and not given and not _has_spaced_group(translation):
            return
        typed = {translation[start:end] for start, end, _ in self.target.find_amounts(translation)}
        values = {value for amount in map(self.target.read, typed) if amount for value in amount.values}
        in_amounts, grown = set[int](), set(self._grown_figures(text, typed))
        for start, end, _ in self.source.find_amounts(text):
            in_amounts.update(range(start, end))
            amount = self.source.read(text[start:end])
            is_copy = text[start:end] in typed or (amount and amount.shape == SCALED and text[start:end] in translation)
            if amount and amount.shape != CLOCK:
                is_changed = not is_copy and not values.issuperset(amount.values)
            else:
                is_changed = _first_figure(text[start:end]) in grown
            if is_changed:
                yield start, end
        powers = {self.target.magnitudes.get(word.lower()) for word in given}
        for word in words:  # Those in words, such as `three million`, have no mask to keep them.
            power = self.source.magnitudes.get(word[0].lower(), 0)
            if word.start() not in in_amounts and power >= _LEAST_POWER and power not in powers:
                yield word.span()
