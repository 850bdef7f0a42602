"""Model-written files of the kinds that parsers and treebanks write."""

import io
from pathlib import Path

import numpy as np
import pytest

from tts_torch import TtsError
from tts_torch.formats.trees import read_trees

RAIN = "(ROOT (S (NP (NN rain)) (VP (VBZ falls))))"
SNOW = "(ROOT (S (NP (NN snow)) (VP (VBZ melts))))"
LONG_RAIN, LONG_SNOW = (tree.replace(" (S", "\n  (S").replace(" (VP", "\n    (VP") for tree in (RAIN, SNOW))
DEPENDENCIES = "nsubj(falls-2, rain-1)\nroot(ROOT-0, falls-2)\nconj:and(falls-2, (-3')\n"


@pytest.fixture
def read(tmp_path):
    def run(text, **options):
        (tmp_path / "in").write_text(text, "utf-8")
        return [tree and str(tree) for tree in read_trees(tmp_path / "in", **options)]

    return run


def report(number, text, tree):
    tokens = "[Text=( CharacterOffsetBegin=0 CharacterOffsetEnd=1 PartOfSpeech=-LRB-]"
    return (
        f"Sentence #{number} (2 tokens, sentiment: Neutral):\n{text}\n\nTokens:\n{tokens}\n\n"
        f"Constituency parse: \n{tree}\n\nBinary Constituency parse: \n(ROOT (@S (NN x)))\n\n"
        f"Dependency Parse (enhanced plus plus dependencies):\n{DEPENDENCIES}\n"
        "Extracted the following NER entity mentions:\nrain\tCAUSE_OF_DEATH\t-\n\n"
    )


AROUND = {
    "comments": f"# made by a parser (v2\n\n{RAIN}\n% a note\n// another\n{SNOW}\n",
    "headings": f"# sent_id = a-1\n# text = rain falls\n{RAIN}\n\n# sent_id = a-2\n{SNOW}\n\n",
    "spaced-comments": f"# rain\n{RAIN}\n\n# snow\n{SNOW}\n\n",
    "copyright": f"*x*x*x*x*x*x*\n*x*  Copyright (C  *x*\n\n{LONG_RAIN}\n{LONG_SNOW}\n",
    "ids": f"0\t{RAIN}\n1\t{SNOW}\n",
    "ids-and-spaces": f"1. {RAIN}\nwsj_0001.2 {LONG_SNOW}\n",
    "ids-above": f"1\n{RAIN}\n\n2\n{SNOW}\n",
    "bars": f"0 ||| {RAIN} ||| -3.5\n1 ||| {SNOW} ||| -4\n",
    "scores-before": f"-31.5\t{RAIN}\n-1.2e1\t{SNOW}\n",
    "scores-after": f"{RAIN}\t-31.5\n{SNOW} 0.25\n",
    "sentences-beside": f"d1\train (falls\t{RAIN}\nd1\tsnow melts\t{SNOW}\tgold\n",
    "sgml": f"<DOC>\n<DOCID>N-1</DOCID>\n<S ID=1>\n{LONG_RAIN}\n</S>\n<S ID=2>\n{LONG_SNOW}\n</S>\n</DOC>\n",
    "xml": f'<?xml version="1.0"?>\n  <word>rain</word>\n  <parse>{RAIN} </parse>\n<seg id="2">{SNOW}</seg>\n',
    "logs": "[main] INFO edu.nlp.Parser - Loading\nParsing file: a.txt\nParsing [sent. 1 len. 2]: rain falls (\n"
    f"{LONG_RAIN}\n\n2026-01-02 03:04:05 INFO: Done\n{LONG_SNOW}\n\nParsed file: a.txt [2 sentences].\n"
    "Parsed 4 words in 2 sentences (9.00 wds/sec; 4.50 sents/sec).\n",
    "dependencies": f"{RAIN}\n\n{DEPENDENCIES}\n{SNOW}\n\n{DEPENDENCIES}\n",
    "tags": f"rain/NN falls/VBZ\n\n{LONG_RAIN}\n\nsnow/NN melts/VBZ\n\n{LONG_SNOW}\n\n",
    "corenlp": "Document: ID=a.txt (2 sentences, 4 tokens)\n\n"
    + report(1, "(MUSIC PLAYING)", LONG_RAIN)
    + report(2, "None", LONG_SNOW)
    + 'Coreference set:\n\t(2,1,[1,2]) -> (1,1,[1,2]), that is: "snow" -> "rain"\n',
    "no-indentation": f"{LONG_RAIN}\n{LONG_SNOW}\n".replace("  ", ""),
    "other-roots": f"{RAIN.replace('ROOT', 'S1')}\n( {SNOW.replace('ROOT', 'VROOT')} )\n",
    "id-nodes": f"( {RAIN[6:-1]} (ID tale,1.1))\n\n( {SNOW[6:-1]}\n  (ID tale,1.2))\n",
}


@pytest.mark.parametrize("parser", ["", "none"])
@pytest.mark.parametrize("name", AROUND)
def test_what_surrounds_trees_is_passed_over(read, name, parser):
    assert read(AROUND[name], parser=parser) == read(f"{RAIN}\n{SNOW}", parser=parser)


def test_an_open_file_is_read_as_its_path_is():
    assert list(map(str, read_trees(io.StringIO(AROUND["sgml"])))) == [RAIN, SNOW]


MARKS = ["SENTENCE_SKIPPED_OR_UNPARSABLE", "()", "( (X ))", "(S1)", "(ROOT (S ))", "null", "Parse failed!", "No parse"]


@pytest.mark.parametrize("mark", [*MARKS, "-Infinity\t(())", "7\tNone", "s2\t"])
def test_a_mark_of_failure_holds_its_place(read, mark):
    assert read(f"{mark}\n{RAIN}\n{mark}\n{SNOW}\n") == [None, RAIN, None, SNOW]


@pytest.mark.parametrize(
    "text",
    [
        f"{LONG_RAIN}\n\nSentence skipped: no PCFG fallback.\nSENTENCE_SKIPPED_OR_UNPARSABLE\n{LONG_SNOW}\n",
        f"# sentence 1\n{RAIN}\n# sentence 2\n\n# sentence 3\n{SNOW}\n",
        f"<s>\n{RAIN}\n</s>\n<s>\n</s>\n<s>\n{SNOW}\n</s>\n",
        f"1\t{RAIN}\n2\t\n3\t{SNOW}\n",
        f"# one comment\n\n{RAIN}\n\n{SNOW}\n",
        report(1, "a", RAIN) + report(2, "b", "SENTENCE_SKIPPED_OR_UNPARSABLE") + report(3, "c", SNOW),
    ],
)
def test_a_sentence_with_no_tree_holds_its_place_among_notes(read, text):
    assert read(text) == [RAIN, None, SNOW]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"# a note\n{RAIN}\nsnow melts\n", "in:3: expected a tree"),
        (f"{RAIN}\n<seg>snow melts</seg>\n", "in:2: expected a tree"),
        (f"{RAIN}\t{SNOW}\n", "in:1: .*two trees"),
        ("(S (NP a b\t(VP (VB c))\n", "in:1: "),
        (DEPENDENCIES, "in:1: there are no trees in brackets"),
        (report(1, "a", ""), "in:1: CoreNLP wrote no constituency parse"),
        (f"-3.5\t{RAIN}\n-4.5\t{RAIN.replace('VBZ', 'NNS')}\n", "in:2: .*several parses"),
        (f"{RAIN}\n# Parse 1 with score -3.5\n{RAIN}\n", "in:2: .*several parses"),
    ],
)
def test_nothing_that_could_be_a_sentence_is_passed_over(read, text, message):
    with pytest.raises(TtsError, match=message):
        read(text)


def test_treebanks_escapes(read):
    assert read("(NP (CD 1\\/2) (SYM \\*))") == ["(ROOT (NP (CD 1/2) (SYM *)))"]
    assert read('(VROOT (NN Regen) ($( "))') == ['(ROOT (NN Regen) ($[ "))']


SENTENCES = [
    "(MUSIC PLAYING)",
    "(APPLAUSE)",
    "((DOOR SLAMS))",
    "(MAN (ON TV)) Good evening.",
    "(see (figure 2))",
    "(a) (b) (c)",
    "()",
    "( unclosed",
    "3 people were hurt on June 5 in central Paris.",
    "1 person was hurt on June 5 in central Paris.",
    "1\tRain falls.",
    "Rain\tfalls\t2",
    "Compute the product (A*B) first.",
    "# 1 in the charts",
    "<s> rain falls </s>",
    "None",
    "2-1 3-0",
]


@pytest.mark.parametrize("batch_size", [None, 1])
@pytest.mark.parametrize("sentence", SENTENCES)
def test_a_plain_sentence_is_never_a_tree_or_columns(tmp_path, sentence, batch_size):
    for texts in ([sentence, "Rain falls.", "Snow melts."], [sentence])[: 1 if sentence == "2-1 3-0" else 2]:
        (tmp_path / "in").write_text("\n".join(texts), "utf-8")
        for source in (tmp_path / "in", texts, iter(texts)):
            trees = read_trees(source, parser="none", batch_size=batch_size)
            found = [" ".join(tree.words).replace("-LRB-", "(").replace("-RRB-", ")") for tree in trees]
            assert found == [" ".join(text.split()) for text in texts]


@pytest.mark.parametrize("first", [RAIN, "(MUSIC PLAYING)", "42"])
def test_a_stream_is_not_read_past_its_first_sentence(first):
    source = iter([first, "unread"])
    assert next(read_trees(source, parser="none", batch_size=1)) and list(source) == ["unread"]


def test_a_broken_tree_is_never_a_sentence(read):
    with pytest.raises(TtsError, match="in:1: unbalanced"):
        read(RAIN[:-1], parser="none")


def test_a_list_of_words_is_a_sentence_and_a_list_of_paths_is_refused(tmp_path):
    for words in (["Rain", "falls"], ("Rain", "falls"), np.array(["Rain", "falls"]), "Rain\nfalls"):
        assert [tree.words for tree in read_trees([words], parser="none")] == [["Rain", "falls"]]
    (tmp_path / "in.txt").write_text("Rain falls")
    assert [tree.words for tree in read_trees([str(tmp_path / "in.txt")], parser="none")] == [[f"{tmp_path}/in.txt"]]
    with pytest.raises(TtsError, match=r"<trees>:1: .*no list of paths"):
        list(read_trees([Path("absent.txt")], parser="none"))
    for source in ([b"Rain"], [{"text": "Rain"}], [[("Rain", "NN")]], [object()], 7, b"Rain"):
        with pytest.raises(TtsError, match=r"<trees>.*: expected a"):
            list(read_trees(source, parser="none"))


WORDS = [
    {"id": 1, "word": "Rain", "upos": "NOUN", "tag": "NN", "head": 3, "relation": "nsubj", "old": "SBJ"},
    {"id": 2, "word": "has", "upos": "AUX", "tag": "VBZ", "head": 3, "relation": "aux", "old": "aux"},
    {"id": 3, "word": "hit", "upos": "VERB", "tag": "VBN", "head": 0, "relation": "root", "old": "ROOT"},
    {"id": 4, "word": "#", "upos": "SYM", "tag": "SYM", "head": 5, "relation": "dep", "old": "NMOD"},
    {"id": 5, "word": "Rome", "upos": "PROPN", "tag": "NNP", "head": 3, "relation": "obj", "old": "OBJ"},
    {"id": 6, "word": ".", "upos": "PUNCT", "tag": ".", "head": 3, "relation": "punct", "old": "P"},
]
LAYOUTS = {
    "conllu": "{id} {word} _ {upos} {tag} _ {head} {relation} _ _",
    "conllu-filled": "{id} {word} l {upos} {tag} F=1 {head} {relation} 0:x M=1",
    "conllu-plus": "{id} {head} {relation} {word} {tag} {upos}",
    "corenlp": "{id} {word} l {tag} O {head} {relation}",
    "six": "{id} {word} l {tag} {head} {relation}",
    "conll-2009": "{id} {word} l l {tag} X _ _ {head} 0 {old} X _ _ _",
    "conll-2009-predicted": "{id} {word} _ l _ {tag} _ _ _ {head} _ {old} _ _",
    "conll-2008": "{id} {word} l {tag} X {word} l X {head} {old} _ _",
    "malt-tab": "{word} {tag} {head} {old}",
}


def columns(layout, separator="\t"):
    heading = "# global.columns = ID HEAD DEPREL FORM XPOS UPOS\n" * (layout == LAYOUTS["conllu-plus"])
    return heading + "".join(layout.format(**word).replace(" ", separator) + "\n" for word in WORDS)


@pytest.mark.parametrize("parser", ["", "none"])
@pytest.mark.parametrize("name", LAYOUTS)
def test_other_column_layouts_give_the_same_tree(read, name, parser):
    expected = "(ROOT (S (NP (NN Rain)) (VP (VBZ has) (VBN hit) (NP (SYM #) (NNP Rome))) (. .)))"
    for separator in "\t" if name == "malt-tab" else "\t ":
        text = columns(LAYOUTS[name], separator)
        assert read(f"{text}\n{text}", parser=parser) == read(f"{expected}\n{expected}", parser=parser)


@pytest.mark.parametrize("layout", ["{id} {word} _ {upos} {tag} _ _ _ _ _", "{id} {word} l {tag} O _ _"])
def test_tagged_words_are_said_to_be_unparsed(read, layout):
    with pytest.raises(TtsError, match="in:1: this sentence is unparsed"):
        read(columns(layout))
