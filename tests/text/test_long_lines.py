"""The work on a line grows in step with its length. It is counted, as a clock would depend on the machine's load."""

import sys

import pytest
import sentencex

from tts_torch.formats.languages import LanguagePair
from tts_torch.text import sentence_splitting, tokenizers
from tts_torch.text.analysis import Analyzer, parse_sentences
from tts_torch.text.conventions import learn_conventions
from tts_torch.text.finishing import finish
from tts_torch.text.pairing import DEEPEST_NESTING
from tts_torch.text.protected import find_pieces
from tts_torch.text.restoring import copy_of

CONVENTIONS = learn_conventions([('The "rain" falls.', 'The "rain" falls.')], LanguagePair("en", "en"), True)


def steps_to_copy(text):
    """Count the lines of Python that run while a text is analysed, parsed, and finished from its own words."""
    steps = 0

    def count(*_):
        nonlocal steps
        steps += 1
        return count

    earlier = sys.gettrace()
    sys.settrace(count)
    try:
        line = CONVENTIONS.read_source(text)
        parse_sentences([(line, sentence) for sentence in line.sentences], "none")
        finished = finish(CONVENTIONS, line, [[copy_of(line, at, one) for at in one] for one in line.sentences])
    finally:
        sys.settrace(earlier)
    assert not finished.is_copy and finished.text.replace(" ", "") == text.replace(" ", "")
    return steps


@pytest.mark.parametrize(
    "line_of",
    [
        lambda count: "The <b>rain</b> falls. " * count,
        lambda count: 'The "rain" falls. ' * count,
        lambda count: "<i>" + "The *rain* falls. " * count + "</i>",
        lambda count: "<b>Rain falls. " * (count + DEEPEST_NESTING) + "</b>" * (count + DEEPEST_NESTING),
    ],
    ids=["tags", "quotes", "inside a pair", "nested"],
)
def test_five_times_the_pairs_take_about_five_times_the_steps(line_of):
    steps_to_copy(line_of(2))  # This fills the caches.
    assert steps_to_copy(line_of(250)) < 6 * steps_to_copy(line_of(50))


def test_the_sentence_splitter_sees_a_part_at_a_time(monkeypatch):
    sizes, split = [], sentencex.get_sentence_boundaries
    monkeypatch.setattr(
        sentencex, "get_sentence_boundaries", lambda *given: sizes.append(len(given[1])) or split(*given)
    )
    line = Analyzer("ja", "characters").analyze("雨が降ります。" * 1000)
    assert line.sentences == [range(start, start + 7) for start in range(0, 7000, 7)]
    assert max(sizes) <= sentence_splitting._WINDOW and sum(sizes) < 2 * 7000


def test_a_segmenter_sees_a_part_at_a_time(monkeypatch):
    sizes, jieba = [], tokenizers._SEGMENTERS["jieba"]
    watched = jieba._replace(load=lambda code: lambda text: sizes.append(len(text)) or jieba.load(code)(text))
    monkeypatch.setitem(tokenizers._SEGMENTERS, "jieba", watched)
    text = "我们喜欢图书馆" * 1000
    words = [text[start:end] for start, end in tokenizers.Tokenizer("jieba", "zh").spans(text)]
    assert words == ["我们", "喜欢", "图书馆"] * 1000 and max(sizes) <= tokenizers._WINDOW


def test_no_pattern_follows_an_endless_piece_to_its_end():
    assert len(find_pieces("1-" * 500 + "1")) > 1
    assert not any(piece.kind == "tag" for piece in find_pieces("<a " + 'x="y" ' * 500 + ">"))
    assert [piece.kind for piece in find_pieces("<a " + 'x="y" ' * 100 + ">")] == ["tag"]
