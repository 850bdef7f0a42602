"""Amounts keep their value, or get a note. All the pairs here are model-written."""

import re
from decimal import Decimal
from functools import cache

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.text.imitation import amount_notes, finished, released, word_for_word
from tts_torch.formats.languages import LanguagePair
from tts_torch.text.conventions import Conventions, learn_conventions
from tts_torch.text.examples import pins_of

CORPORA = {
    "de": [("at 5 pm", "um 17 Uhr"), ("at 4 pm", "um 16 Uhr"), ("has 2.5 tons", "hat 2,5 Tonnen")],
    "fr": [("has 2.5 tons", "a 2,5 tonnes"), ("has 1,200 books", "a 1\u202f200 livres")],
    "zh": [("3 million people", "300万人"), ("20,000 cars", "2万辆车")],
    "ja": [("on May 3", "5月3日に"), ("in September 1868", "1868年9月に"), ("1,500 men", "1500人")],
    "sw": [("4 million users", "watumiaji milioni 4")],
    "hi": [("2 million people", "20 लाख लोग"), ("has 1,234,567", "12,34,567 हैं")],
    "mr": [("page 5", "पान ५"), ("page 12", "पान १२")],
    "xx": [("a cat", "un gat")],
}


@cache
def conventions_for(language):
    learned = learn_conventions(CORPORA[language], LanguagePair("en", language.replace("xx", "und")), True)
    return Conventions.from_record(learned.as_record())


@pytest.mark.parametrize(
    ("language", "source", "expected"),
    [
        *[("de", *case) for case in [("5:30 pm", "17:30"), ("12 am", "0"), ("12 PM", "12"), ("1,200.50", "1.200,50")]],
        *[("de", *case) for case in [("1 million", "1 Million"), ("2 billion", "2 Milliarden"), ("$1,200", "$1.200")]],
        *[("de", same, same) for same in ["Python 3.5", "version 3.5", "192.168.100.200", "1/2/2024", "007", ".5"]],
        ("de", "has 3.5", "has 3,5"),
        ("fr", "12,000-15,000", "12\u202f000-15\u202f000"),
        *[("zh", *case) for case in [("7 billion", "70亿"), ("10-15 million", "1000万-1500万"), ("2 lakh", "20万")]],
        *[("ja", *case) for case in [("in March", "in 3月"), ("Theresa May", "Theresa May"), ("4,296", "4296")]],
        ("sw", "3.5 million", "milioni 3.5"),
        *[("hi", *case) for case in [("3 million", "30 लाख"), ("7,654,321", "76,54,321")]],
        ("mr", "407", "४०७"),
    ],
)
def test_an_amount_is_written_as_the_target_writes_it(language, source, expected):
    result = finished(conventions_for(language), source, word_for_word())
    assert (result.text, amount_notes(source, result)) == (expected, [])


POWERS = {"": 0, "thousand": 3, "million": 6, "billion": 9, "lakh": 5, "Million": 6, "Millionen": 6, "Milliarde": 9}
POWERS |= {"Milliarden": 9, "Billion": 12, "Billionen": 12, "millions": 6, "milliard": 9, "milliards": 9}
POWERS |= {"万": 4, "亿": 8, "億": 8, "万亿": 12, "兆": 12, "elfu": 3, "milioni": 6, "bilioni": 9, "trilioni": 12}


def value_of(text, language):
    """Read one amount as a reader of the language would, without the product's tables."""
    figure, word = re.search(r"\d[\d.,\u202f]*", text)[0], re.sub(r"[\d.,\s-]", "", text)
    decimal = "," if language in ("de", "fr") else "."
    digits = "".join("." if one == decimal else one for one in figure if one.isdigit() or one == decimal)
    power = 12 if language == "fr" and word.startswith("billion") else POWERS[word]
    return Decimal(digits) * 10**power * (-1 if text.startswith("-") else 1)


@settings(max_examples=150)
@given(
    st.sampled_from(["de", "fr", "zh", "ja", "sw"]),
    st.sampled_from(["", "-"]),
    st.integers(0, 9999) | st.sampled_from([1, 10_000, 1_200_000, 123_456]),
    st.sampled_from(["", ".5", ".25", ".125", ".200"]),
    st.sampled_from(["", " thousand", " million", " billion", " lakh"]),
    st.booleans(),
)
def test_any_amount_keeps_its_value(language, sign, whole, fraction, magnitude, is_grouped):
    source = f"{sign}{whole:{',' * is_grouped}}{fraction}{magnitude}"
    result = finished(conventions_for(language), source, word_for_word())
    assert value_of(result.text, language) == value_of(source, "en") and not amount_notes(source, result)
    assert finished(conventions_for(language), source, word_for_word(), as_typed=True).text == source


@pytest.mark.parametrize(
    ("source", "target", "expected"),
    [
        ("3 million in 5 cities", "5个城市的300万", [("3 million", "300万"), ("5", "5")]),
        ("3 cats", "4只猫", []),
        ("3 million", "3万", []),
        ("1,200 or 12", "12或1200", [("1,200", "1200"), ("12", "12")]),
        ("230,000,000", "2亿3000万", [("230,000,000", "2亿3000万")]),
    ],
)
def test_only_amounts_of_one_value_are_linked(source, target, expected):
    conventions = conventions_for("zh")
    left, right = conventions.read_source(source).tokens, conventions.read_target(target, source).tokens
    pins = pins_of(left, right, conventions.amount_writer)
    assert [(left[i].text, right[j].text) for i, j in zip(pins[::2], pins[1::2]) if min(i, j) >= 0] == expected


@pytest.mark.parametrize(
    ("language", "source", "translate", "noted"),
    [
        ("zh", "three million", word_for_word(three="三", million="万"), ["million"]),
        ("zh", "a billion", word_for_word(a="一", billion="亿"), ["billion"]),
        ("zh", "10 to 15 million", word_for_word(), ["10"]),
        ("zh", "has 3 koku", word_for_word(koku="万石"), ["3"]),
        ("de", "4 or 5 pm", word_for_word(), ["4"]),
        ("de", "9-5 pm", word_for_word(), ["9-5 pm"]),
        ("de", "Python 3.141", word_for_word(), ["3.141"]),
        ("de", "by 5%", word_for_word(**{"%": ""}), ["5%"]),
        ("de", "for €5", word_for_word(**{"€": "Euro"}), []),
        ("de", "10 - 15", word_for_word(-1), ["10 - 15"]),
        ("sw", "millions of", word_for_word(millions="mamilioni"), []),
        ("xx", "1,200", word_for_word(), ["1,200"]),
    ],
)
def test_a_doubtful_amount_gets_a_note(language, source, translate, noted):
    assert amount_notes(source, finished(conventions_for(language), source, translate)) == noted


def test_a_sign_stays_with_its_number_in_a_script_without_spaces():
    result = finished(conventions_for("zh"), "has -3 million", word_for_word(has="有"))
    assert result.text == "有 -300万"


@pytest.mark.parametrize(
    ("language", "source", "translate", "expected"),
    [
        ("fr", "3 million", word_for_word(million="millions"), "3 millions"),
        ("zh", "3 million", word_for_word(million="万"), "300万"),
        ("de", "1,200 or 3.5", word_for_word(), "1.200 or 3.5"),
        ("de", "5 pm", word_for_word(pm="Uhr"), "5 pm"),
        ("de", "10-15", word_for_word(**{"-": "bis"}), "10 bis 15"),
        ("de", "10-15", word_for_word(-1), "10-15"),
        ("de", ".5", word_for_word(-1), ".5"),
        ("de", "٤٢", word_for_word(), "42"),
        ("de", "+254 700 123 456", word_for_word(-1), "+254 700 123 456"),
    ],
)
def test_a_released_model_keeps_its_translation_unless_an_amount_changes(language, source, translate, expected):
    assert finished(released(conventions_for(language)), source, translate).text == expected


def test_an_hour_that_gains_a_magnitude_is_a_changed_amount():
    changed = conventions_for("zh").changed_amounts
    assert changed("from 8 p.m. to 10 p.m.", "下午8点到下午10万石") == [(15, 21)]
    assert changed("at 10 p.m., 100,000 men", "下午10点，10万人") == []
