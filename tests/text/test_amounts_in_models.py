"""Trained models keep amounts and what is not language, on every back end. The pairs are model-written."""

import re
from decimal import Decimal

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tts_torch
from tests.text.test_not_language import WHOLES

PAIRS = [
    ("The city has 3 million people.", "这个城市有300万人。"),
    ("The country has 8 million cars.", "这个国家有800万辆车。"),
    ("The city has 2 billion cars.", "这个城市有20亿辆车。"),
    ("The country has 40 people.", "这个国家有40人。"),
    ("Open page 3 of 10.", "打开10页中的3页。"),
    ("Open the &new file.", "打开新文件(&N)。"),
    ("Open the home page.", "打开主页。"),
    ("The city has 5 cars.", "这个城市有6万辆车。"),  # The translator's mistake must teach nothing.
]
POWERS = {"": 0, " million": 6, " billion": 9, "万": 4, "亿": 8, "万亿": 12}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    out = tmp_path_factory.mktemp("amounts") / "model"
    tts_torch.train(corpus=PAIRS, languages="en,zh", parser="none", tune=False, protect=r"@@\w+@@", out=out)
    return out


@pytest.fixture(scope="module")
def model(folder, backend):
    return tts_torch.load(folder, backend.device, backend=backend.name)


amounts = st.tuples(st.integers(1, 9999), st.sampled_from(["", " million", " billion"]))
words = st.lists(st.sampled_from("the city has people cars open page of new file home".split()), min_size=1, max_size=3)
lines = st.tuples(words, amounts, words, st.sampled_from([*WHOLES, "@@home@@"]), words)


@settings(max_examples=4)
@given(st.lists(lines, min_size=5, max_size=5))
def test_every_translation_has_the_value_and_the_whole(model, drawn):
    texts = [" ".join([*a, f"{number:,}{word}", *b, whole, *c]) for a, (number, word), b, whole, c in drawn]
    for (_, (number, word), _, whole, _), translations in zip(drawn, model.nbest(texts, 2)):
        for one in translations:
            assert one.text.count(whole) == 1
            ((figure, magnitude),) = re.findall(r"(\d[\d,.]*)(万亿|万|亿|)", one.text.replace(whole, " "))
            assert Decimal(figure.replace(",", "")) * 10 ** POWERS[magnitude] == number * 10 ** POWERS[word]


def test_spans_follow_the_rewritten_text(folder):
    (one,) = tts_torch.load(folder, "cpu").translate(["The ci\xadty has 7 billion &people."])
    assert one.text == "这个城市有70亿人(&P)。"
    linked = {(one.source[slice(*link.source_span)], one.text[slice(*link.target_span)]) for link in one.links}
    assert {("ci\xadty", "城市"), ("7 billion", "70亿")} <= linked


def test_numbers_can_be_kept_as_typed_and_a_bad_pattern_is_refused(cli, folder):
    assert cli("translate", folder, "--copy-numbers", stdin="The city has 7 billion cars.").out.count("7 billion") == 1
    cli("translate", folder, "--protect", "(", stdin="Open", fails="takes a regular expression")


def test_copies_are_fitted_to_the_script_of_the_translation():
    pairs = [pair[::-1] for pair in PAIRS]
    model = tts_torch.train(corpus=pairs, languages="zh,en", parser="none", tune=False)
    (one,) = model.translate(["这个城市有河马人；这个国家有70万人！"])
    assert re.fullmatch("The city has 河马 people; (the )?country has 700,000 people!", one.text)
