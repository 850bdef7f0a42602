"""`explain` for a person, and the drawing's colours. The pairs here are model-written."""

import re
import sys
from xml.etree import ElementTree

import pytest

import tts_torch
from tts_torch.decoding.results.explain.drawing import drawing
from tts_torch.decoding.results.explain.outline import PlacedSentence, PlacedWord, outline
from tts_torch.decoding.results.translation import outline_of

TREES = [
    "(S (NP (NNP tom)) (VP (VBD bought) (NP (DT the) (NN car)) (PP (IN for) (NP (NNP mary)))))",
    "(S (NP (NNP mary)) (VP (VBD sold) (NP (DT the) (NN book))))",
]
SHOWN = """\
tom bought the car for mary
→ 汤姆 给 玛丽 买 了 车
├─ tom → 汤姆
└─ [bought] [the car] [for mary] → [给 玛丽] [买 了] [车]
   ├─ bought → 买 了
   ├─ the [car] → [车]
   │  └─ car → 车
   ├─ for → 给
   └─ mary → 玛丽
"""


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    folder = tmp_path_factory.mktemp("outline") / "model"
    pairs = TREES, ["汤姆 给 玛丽 买 了 车", "玛丽 卖 了 书"], ["0-0 1-3 1-4 3-5 4-1 5-2", "0-0 1-1 1-2 3-3"]
    tts_torch.train(*pairs, recipe="ghkm", tune=False, device="cpu", out=folder)
    return folder


@pytest.fixture(scope="module")
def raw():
    verbs, nouns = {"Delete": "Futa", "Open": "Fungua"}, {"file": "faili", "account": "akaunti"}
    pairs = [(f"{verb} the {noun}.", f"{verbs[verb]} {nouns[noun]}.") for verb in verbs for noun in nouns] * 3
    return tts_torch.train(corpus=pairs, languages="en,sw", parser="none", tune=False, rerank=0, device="cpu")


def test_a_pipe_gets_the_full_listing_unless_it_asks_for_the_tree(cli, small):
    (found,) = tts_torch.load(small, "cpu").translate(TREES[:1])
    assert cli("explain", small, stdin=TREES[0]).out == found.explain() + "\n"
    assert cli("explain", small, "--no-full", stdin=f"{TREES[0]}\n(())").out == f"{SHOWN}\n(no parse)\n\n"


def test_a_terminal_gets_the_tree_in_colour(cli, small, monkeypatch):
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.delenv("NO_COLOR", raising=False)
    shown = cli("explain", small, stdin=TREES[0]).out
    assert re.sub(r"\x1b\[[\d;]*m", "", shown) == SHOWN + "\n"
    colours = [set(re.findall(rf"(\d\d)m{word}\x1b", shown)) for word in ("tom", "汤姆", "bought")]
    assert len(colours[0]) == 1 and colours[0] == colours[1] != colours[2]
    assert "|||" in cli("explain", small, "--full", stdin=TREES[0]).out
    monkeypatch.setenv("NO_COLOR", "1")
    assert cli("explain", small, stdin=TREES[0]).out == SHOWN + "\n"


def test_raw_text_is_shown_as_typed_with_its_doubts(raw):
    (found,) = raw.translate(["Open the Zorblax. Delete the %1$S."])
    shown = outline_of(found, in_colour=False)
    assert shown.startswith(f"{found.source}\n→ {found.text}\n")
    assert "─ Zorblax → Zorblax\n" in shown and "─ %1$S → %1$S\n" in shown and "Futa" in shown.split("\n", 2)[2]
    assert "! “Zorblax” is unknown to the model, and is copied.\n" in shown
    assert not re.search(r"\bC\d|X'|\|\|\||=", shown)


def test_a_term_of_several_words_is_one_row(raw):
    (found,) = raw.translate(["Open the bank account now."], glossary={"bank account": "hesabu ya benki"})
    assert "─ bank account → hesabu ya benki\n" in outline_of(found, in_colour=False)


def test_a_terminal_is_given_no_control_characters_from_the_text():
    word = [PlacedWord((0, 5), 0)]
    shown = outline("\x1b[2Ja", "\x1b[2Ja", [PlacedSentence([None], word, word)], [], in_colour=False)
    assert shown == "\\x1b[2Ja\n→ \\x1b[2Ja\n└─ \\x1b[2Ja → \\x1b[2Ja\n"


def test_the_drawing_has_plain_colours_and_no_invented_labels(raw):
    (sentence,) = raw.translate(["Open the file."])[0]._parts
    assert any(re.fullmatch(r"C\d+|X", label) for label in sentence._traced.tree.labels)
    picture = drawing(sentence._traced, sentence.text.split())
    groups = ElementTree.fromstring(picture).findall("{*}g")
    assert groups and all(re.fullmatch("#[0-9a-f]{6}", group.get(n)) for group in groups for n in ("fill", "stroke"))
    assert "style" not in picture and not re.search(r">(C\d+|X'?)</text>", picture)
