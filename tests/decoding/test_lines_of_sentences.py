"""The translation of a raw line is put together from those of its sentences."""

import pytest

import tts_torch

# Model-written. The targets are longer than their sources, and like them have no capitals.
PAIRS = [("cats sleep.", "les chats dorment."), ("dogs eat.", "les chiens mangent.")] * 5
PAIRS += [("cats eat.", "les chats mangent."), ("dogs sleep.", "les chiens dorment.")] * 5
SENTENCES = ["Cats sleep.", "Zorb blax dogs eat wug.", "Dogs sleep."]


@pytest.fixture(scope="module")
def model():
    return tts_torch.train(corpus=PAIRS, languages="en,fr", parser="none", rerank=0, tune=False, device="cpu")


def test_the_steps_of_later_sentences_count_from_the_start_of_the_line(model):
    (whole,) = model.translate([" ".join(SENTENCES)])
    expected, source, target = [], 0, 0
    for part in model.translate(SENTENCES):
        first = len(expected)
        for step in part.derivation:
            parent = None if step.parent is None else first + step.parent
            spans = [at + source for at in step.source_span], [at + target for at in step.target_span]
            expected.append((step.template, parent, *map(tuple, spans)))
        source, target = source + part.derivation[0].source_span[1], target + part.derivation[0].target_span[1]
    assert [(one.template, one.parent, one.source_span, one.target_span) for one in whole.derivation] == expected
    assert [step.source_span for step in whole.derivation if step.parent is None] == [(0, 3), (3, 9), (9, 12)]


def test_a_longer_sentence_counts_for_more_in_the_line_s_confidence(model):
    short, long, whole = (one.confidence for one in model.translate([*SENTENCES[:2], " ".join(SENTENCES[:2])]))
    assert abs(short - long) > 0.01 and whole == pytest.approx((3 * short + 6 * long) / 9)


def test_a_sentence_after_a_stop_gets_a_capital_even_where_the_first_has_none():
    pairs = [(source.capitalize(), target) for source, target in PAIRS]
    model = tts_torch.train(corpus=pairs, languages="en,fr", parser="none", rerank=0, tune=False, device="cpu")
    assert model.translate(["Cats sleep. Dogs eat."])[0].text == "les chats dorment. Les chiens mangent."
