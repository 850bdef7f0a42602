"""Learning from a corpus how each side writes amounts, and how its translators rewrite them."""

import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import regex

from tts_torch.formats.languages import LanguagePair
from tts_torch.text.amounts import STYLES, THREES, TYPED, AmountStyles, AmountWriter, keys_of
from tts_torch.text.notation import (
    CLOCK,
    FRACTION,
    GROUPED,
    PLAIN,
    ROUND,
    SCALED,
    UNITS,
    Amount,
    Notation,
    month_names,
    standard_notation,
    with_digits,
)
from tts_torch.text.protected import MAGNITUDE, TIME

_Pairs = Sequence[tuple[str, str]]
_LEAST_EVIDENCE = 2  # examples that overrule CLDR
_LEAST_FOR_A_MASK = 20  # amounts of a kind; with fewer, the model learns more from all numbers together
_NEARLY_ALL = 0.8
_MOST_CHARACTERS = 2000  # of a text that is learned from
_GROUP_MARK = regex.compile(r"(?<![\d.,])[1-9]\d{0,2}([.,'’ \xa0\u202f])\d{3}(?:\1\d{3})*+(?!\d)")
_NUMBER = regex.compile(r"\d+")
_WORD_BEFORE, _WORD_AFTER = regex.compile(r"(?r)(\p{L}+) ?"), regex.compile(r" ([\p{L}\p{M}]{3,})")


class _Found(NamedTuple):
    text: str
    amount: Amount
    before: str  # the word
    after: str


def _amounts(text: str, notation: Notation) -> Iterator[_Found]:
    for start, end, _ in notation.find_amounts(text):
        if amount := notation.read(text[start:end]):
            before, after = _WORD_BEFORE.match(text, 0, start), _WORD_AFTER.match(text, end)
            yield _Found(text[start:end], amount, before[1] if before else "", after[1].lower() if after else "")


def _notation_of_side(language: str, texts: Sequence[str]) -> Notation:
    """Learn one side's digits and separators. Three digits after a mark are far more often a group than a fraction."""
    notation = replace(standard_notation(language), units=UNITS)
    firsts = (number[0] for text in texts for number in _NUMBER.findall(text))
    zeros = Counter(chr(ord(digit) - unicodedata.decimal(digit)) for digit in firsts)
    if zeros and max(zeros.values()) >= _NEARLY_ALL * zeros.total():
        notation = replace(notation, zero=zeros.most_common(1)[0][0])
    marks = Counter(mark for text in texts for mark in _GROUP_MARK.findall(text))
    group, count = marks.most_common(1)[0] if marks else ("", 0)
    if count < marks[notation.group] + _LEAST_EVIDENCE or (group == notation.decimal and _has_fractions(group, texts)):
        return notation
    decimal = {".": ",", ",": "."}.get(group) or notation.decimal or ","
    return replace(notation, group=group, decimal=decimal)


def _has_fractions(mark: str, texts: Sequence[str]) -> bool:
    """Whether a mark more often has one or two digits after it than a group of three."""
    sizes = Counter(len(digits) for text in texts for digits in regex.findall(rf"\d[{mark}](\d+)", text))
    return sizes[1] + sizes[2] > sizes[3]


def _with_new_magnitudes(notations: Sequence[Notation], pairs: _Pairs) -> list[Notation]:
    """Learn the words that follow a number where the other side's is larger by a power of ten, as `lakh` does."""
    seen, powers = Counter[tuple[int, str]](), Counter[tuple[int, str, int]]()
    for pair in pairs:
        sides = [list(_amounts(text, notation)) for text, notation in zip(pair, notations)]
        for side, (amounts, others) in enumerate((sides, sides[::-1])):
            values = {other.amount.values[0] for other in others if other.amount.shape != CLOCK}
            for found in amounts:
                if found.after and found.amount.shape in (PLAIN, FRACTION) and (value := found.amount.values[0]):
                    seen[side, found.after] += 1
                    fitting = (power for power in range(3, 13) if value * 10**power in values and value not in values)
                    powers.update((side, found.after, power) for power in fitting)
    learned = [dict(notation.magnitudes) for notation in notations]
    for (side, word, power), count in powers.items():
        if count >= max(_LEAST_EVIDENCE, _NEARLY_ALL * seen[side, word]) and not notations[side].magnitude_leads:
            learned[side][word] = power
    return [replace(notation, magnitudes=magnitudes) for notation, magnitudes in zip(notations, learned)]


def _has_months_as_numbers(languages: LanguagePair, pairs: _Pairs) -> bool:
    """Whether one side names the months and the other numbers them, as with September and 9月."""
    notations = [Notation(months=month_names(language)) for language in languages]
    if not all(one.months for one in notations) or sum(any(map(_NUMBER.search, one.months)) for one in notations) != 1:
        return False
    agree = []
    for pair in pairs:
        left, right = (
            {one.months[text[start:end]] for start, end, _ in one.find_months(text)}
            for text, one in zip(pair, notations)
        )
        agree += [month in right for month in left]
    return 2 * sum(agree) > len(agree)


def _without_translated_words(source: Notation, target: Notation, pairs: _Pairs) -> tuple[Notation, Notation]:
    """Leave to the model the units, and the am and pm, that translators mostly put in words of their own."""
    kept = Counter[str]()
    for left, right in pairs:
        others = list(_amounts(right, target))
        keys = {key for other in others for key in keys_of(other.text, target)}
        for found in _amounts(left, source):
            if found.amount.shape == CLOCK and (hour := int(found.amount.values[0])) > 12:
                is_reworded = str(hour - 12) in _NUMBER.findall(with_digits(right, "0"))
                kept[CLOCK] += 1 if keys & keys_of(found.text, source) else -is_reworded
            elif unit := found.amount.unit.strip():
                kept[unit] += 1 if found.amount.meaning in keys else -1
    units = [unit for unit in UNITS if kept[unit] >= 0]
    source, target = (
        replace(one, units=units, has_periods=one.has_periods and kept[CLOCK] >= 0) for one in (source, target)
    )
    return source, target


def _partners(source: Notation, target: Notation, pairs: _Pairs) -> Iterator[tuple[_Found, str]]:
    """Pair each amount that can be rewritten with the text that has its value in the translation."""
    for left, right in pairs:
        if amounts := [found for found in _amounts(left, source) if found.amount.shape != PLAIN]:
            texts = [right[start:end] for start, end, _ in target.find_amounts(right)]
            texts += regex.findall(r"\d\d?:\d\d", right)
            by_key = {key: text for text in texts for key in keys_of(text, target)}
            for found in amounts:
                if partners := [by_key[key] for key in keys_of(found.text, source) if key in by_key]:
                    yield found, max(sorted(partners), key=len)


def _forms(target: Notation, texts: Sequence[str]) -> dict[str, str]:
    """Find the commonest form of each magnitude, such as `# lakh`."""
    forms: dict[int, Counter[str]] = defaultdict(Counter)
    for text in texts:
        for found in _amounts(text, target):
            form = regex.sub(r"\d(?:[\d.,]*\d)?", "#", found.text)
            if power := target.magnitudes.get(form.replace("#", "", 1).strip().lower()):
                forms[power][form] += 1
    return {str(power): counts.most_common(1)[0][0] for power, counts in sorted(forms.items())}


def _styles(writer: AmountWriter, partners: Sequence[tuple[_Found, str]]) -> AmountStyles:
    """Choose for each shape the style that gives the most translations their exact text."""
    right: dict[str, Counter[str]] = defaultdict(Counter)
    kept_after = Counter[str]()
    for (text, amount, before, _), partner in partners:
        if amount.shape == FRACTION:
            if writer.is_label(text, before):
                continue
            kept_after[before] += 1 if partner == text else -1
        for style in STYLES[amount.shape]:
            written = writer.in_style(text, amount, style)
            right[amount.shape][style] += with_digits(written, "0").split() == with_digits(partner, "0").split()
    by_shape = {shape: max(STYLES[shape], key=votes.__getitem__) for shape, votes in right.items() if votes.total()}
    if writer.target.decimal:
        by_shape.setdefault(GROUPED, THREES)
    if GROUPED in by_shape:
        by_shape.setdefault(ROUND, by_shape[GROUPED])
    is_rewritten = by_shape.get(FRACTION, TYPED) != TYPED
    labels = sorted(word for word, count in kept_after.items() if word and count >= _LEAST_EVIDENCE and is_rewritten)
    return replace(writer.styles, by_shape=by_shape, labels=labels)


def learn_amounts(pairs: _Pairs, languages: LanguagePair) -> AmountWriter:
    """Learn both sides' notations, and the styles in which the source's amounts are written in the target."""
    pairs = [pair for pair in pairs if _NUMBER.search(" ".join(pair)) and max(map(len, pair)) <= _MOST_CHARACTERS]
    notations = [_notation_of_side(language, [pair[side] for pair in pairs]) for side, language in enumerate(languages)]
    source, target = _with_new_magnitudes(notations, pairs)
    source, target = _without_translated_words(source, target, pairs)
    partners = list(_partners(source, target, pairs))
    styles = AmountStyles(forms=_forms(target, [right for _, right in pairs]))
    styles = _styles(AmountWriter(source, target, languages.target, styles), partners)
    masks = [TIME] * (styles.by_shape.get(CLOCK, TYPED) != TYPED)
    masks += [MAGNITUDE] * (sum(found.amount.shape == SCALED for found, _ in partners) >= _LEAST_FOR_A_MASK)
    source = replace(source, own_masks=masks)
    if _has_months_as_numbers(languages, pairs):
        source, target = (replace(one, months=month_names(code)) for one, code in zip((source, target), languages))
    return AmountWriter(source, target, languages.target, styles)
