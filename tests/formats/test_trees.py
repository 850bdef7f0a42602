import io

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests import oracles
from tts_torch import TtsError
from tts_torch.formats.trees import read_trees
from tts_torch.trees.dependencies import phrase_tree
from tts_torch.trees.transforms import as_constituent

CLEAN = "(ROOT (S (NP (NN rain)) (VP (VBZ falls))))"


@pytest.fixture
def read(tmp_path):
    def run(text, **options):
        (tmp_path / "trees").write_text(text, "utf-8")
        return [tree and str(tree) for tree in read_trees(tmp_path / "trees", **options)]

    return run


@given(oracles.trees(8))
def test_brackets_round_trip(tree):
    assert str(next(read_trees(oracles.brackets(tree)))) == oracles.brackets(tree)


@pytest.mark.parametrize(
    "text",
    [
        CLEAN.replace("ROOT", "TOP"),
        CLEAN.replace("ROOT", ""),
        CLEAN[6:-1],
        f"( {CLEAN} )",
        "  (ROOT(S(NP(NN rain))\t(VP (VBZ  falls ) ) ))  ",
        "( (S-1 (NP-SBJ=2 (NN rain)) (VP (VBZ falls) (NP (-NONE- *T*-1)))) )",
        "\n( (S\n    (NP (NN rain) )\n    (VP\n      (VBZ falls) )\n))\n\n",
    ],
)
def test_ordinary_trees_give_the_clean_one(read, text):
    assert read(f"{text}\n{text}") == [CLEAN, CLEAN]


def test_an_unlabelled_root_may_branch(read):
    assert read("( (NP (NN rain)) (. .) )") == ["(ROOT (NP (NN rain)) (. .))"]


def test_traces_take_no_position_and_special_words_stay(read):
    assert next(read_trees("(S (NP-SBJ (-NONE- *)) (VP (VB go)))")).words == ["go"]
    assert next(read_trees("(S (-LRB- -LRB-) (CD 3\xa01/4) (JJ well-off))"))[:3] == (
        ["ROOT", "S", "-LRB-", "CD", "JJ"],
        [-1, 0, 1, 1, 1],
        ["-LRB-", "3\xa01/4", "well-off"],
    )


def test_failed_parses_hold_their_lines_but_separators_do_not(read):
    assert read(f"\n{CLEAN}\n(())\n\n(S (-NONE- *))\n{CLEAN}\n\n") == [None, CLEAN, None, None, None, CLEAN, None]
    indented = CLEAN.replace(" (VP", "\n  (VP")
    assert read(f"{CLEAN}\n\n(())\n\n{indented}\n\n\n{CLEAN}\n") == [CLEAN, None, CLEAN, CLEAN]


@pytest.mark.parametrize(
    ("bad", "cause"),
    [
        (CLEAN[:-1], "unbalanced brackets: 1 '\\(' not closed"),
        (CLEAN + ")", "a '\\)' too many"),
        (CLEAN + CLEAN, "two trees"),
        ("(S (NN file(s)))", "-LRB-"),
        ("(S (NN f(a b)))", "-LRB-"),
        ("(S (-LRB- () (NN a) (-RRB- )))", "-LRB-"),
        ("(S (NP the rain) (VBZ falls))", "not alone under a tag: give each word its own"),
        ("(S (NP) (NN a))", "has no word"),
        ("(S ((NN a)))", "no label"),
        ("the rain falls", "plain text needs --parser"),
    ],
)
def test_a_bad_tree_is_refused_at_its_own_line(read, bad, cause):
    with pytest.raises(TtsError, match=f"trees:2: .*{cause}"):
        read(f"{CLEAN}\n{bad}\n{CLEAN})\n")


def conllu(*rows):
    return "".join(
        "\t".join([number, word, "_", tag, "_", "_", head, relation, "_", "_"]) + "\n"
        for number, word, tag, head, relation in map(str.split, rows)
    )


SENTENCE = "# sent_id = 1\n" + conllu(
    "1 We PRON 3 nsubj",
    "2-3 don't _ _ _",
    "2 do AUX 3 aux",
    "3 go VERB 0 root",
    "3.1 went VERB _ _",
    "4 to ADP 5 case",
    "5 a(b) NOUN 3 obl",
    "6 . PUNCT 3 punct",
)


def test_conllu_with_multiword_tokens_and_empty_nodes(read):
    expected = "(ROOT (S (NP (PRON We)) (VP (AUX do) (VERB go) (PP (ADP to) (NOUN a-LRB-b-RRB-))) (PUNCT .)))"
    assert read(f"{SENTENCE}\n\n{SENTENCE}") == [expected, expected]
    assert [str(tree) for tree in read_trees([SENTENCE, SENTENCE])] == [expected, expected]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("\t0\t", "\t5\t", ":2: .*cycle"),
        ("\t5\tcase", "\t9\tcase", ":7: the head '9'"),
        ("4\tto", "7\tto", ":7: expected word 4"),
        ("\tcase\t_\t_", "", ":7: .*10 fields"),
    ],
)
def test_bad_conllu_is_refused(read, old, new, message):
    with pytest.raises(TtsError, match=message):
        read(SENTENCE.replace(old, new))


@given(st.permutations(range(7)), st.data())
def test_any_dependency_tree_keeps_its_words_in_order(order, data):
    heads = [-1] * 7
    for at, word in enumerate(order):
        heads[word] = data.draw(st.sampled_from([*order[:at], -1]))
    relations = data.draw(st.lists(st.sampled_from(["nsubj", "punct", "case"]), min_size=7, max_size=7))
    tags = [f"T{word}" for word in range(7)]
    tree = phrase_tree("abcdefg", tags, ["NOUN"] * 7, heads, relations)
    assert [tree.labels[node] for node in tree.tags()] == tags
    assert next(read_trees(str(tree))) == tree


@given(oracles.trees(6), st.data())
def test_any_stretch_of_words_can_be_made_a_constituent(nested, data):
    tree = next(read_trees(oracles.brackets(nested)))
    start = data.draw(st.integers(0, len(tree.words) - 1))
    end = data.draw(st.integers(start + 1, len(tree.words)))
    regrouped = as_constituent(tree, start, end)
    assert (start, end) in regrouped.spans() and next(read_trees(str(regrouped))) == regrouped
    assert [regrouped.labels[node] for node in regrouped.tags()] == [tree.labels[node] for node in tree.tags()]


def test_a_word_with_spaces_is_one_word():
    (tree,) = read_trees("(ROOT (S (NP (N Học sinh)) (VP (V đọc) (NP (Np Thành  phố Huế)))))")
    assert tree.words == ["Học\xa0sinh", "đọc", "Thành\xa0phố\xa0Huế"]


@pytest.mark.parametrize("parser", ["", "none"])
def test_each_line_of_a_stream_is_answered_before_the_next_is_read(parser):
    texts, taken = ["", CLEAN, "", CLEAN, " ", "", "(())", CLEAN], []

    class Pipe(io.TextIOBase):
        def readline(self):
            taken.append(texts[len(taken)])
            return taken[-1] + "\n"

    trees = read_trees(Pipe(), parser=parser, batch_size=1)
    for count, text in enumerate(texts, 1):
        assert (next(trees) is not None, len(taken)) == (text == CLEAN, count)
