import io

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import tts_torch
from tests import oracles
from tts_kernels.ragged import Ragged
from tts_torch.apps.demo import toy_corpus
from tts_torch.formats.lines import Lines
from tts_torch.system.lm.arpa import read_arpa, write_arpa
from tts_torch.system.lm.kneser_ney import estimate
from tts_torch.system.lm.ngram_table import LanguageModels
from tts_torch.system.lm.ngrams import word_grams

sentences = st.lists(st.sampled_from("uvw"), max_size=7)


def scores(model, rows):
    return (
        LanguageModels([model]).features(Ragged.of([word_grams(model.vocabulary, row) for row in rows]))[:, 0].tolist()
    )


def entries(model):
    ngrams = model.ngrams
    return {
        " ".join(model.vocabulary[word - 1] for word in words): (ngrams.logprob[gram], ngrams.backoff[gram])
        for order in range(1, ngrams.order + 1)
        for gram, words in enumerate(ngrams.words(order).tolist(), ngrams.splits[order])
    }


@given(st.lists(sentences, min_size=1, max_size=12), st.integers(1, 7), st.lists(st.sampled_from("uvwz"), max_size=6))
def test_kneser_ney_equals_the_formulas(corpus, order, probe):
    logprob, padded = oracles.kneser_ney(corpus, order), ("<s>", *probe, "</s>")
    expected = sum(logprob(padded[:end]) for end in range(2, len(padded) + 1))
    assert scores(estimate(corpus, order), [probe]) == pytest.approx([expected], abs=1e-4)


@given(oracles.backoff_models(most_order=7), st.lists(st.lists(st.sampled_from("uvwz"), max_size=8), min_size=1))
def test_pruned_models_score_as_backing_off_does(model, probes):
    assert scores(read_arpa(model.arpa()), probes) == pytest.approx(list(map(model.score, probes)))


@given(st.lists(sentences, min_size=1, max_size=6), st.integers(1, 7))
def test_arpa_round_trip(corpus, order):
    model, out = estimate(corpus, order), io.StringIO()
    write_arpa(model, out)
    assert entries(read_arpa(out.getvalue().splitlines())) == entries(model)


def test_sentence_marks_in_text_are_unknown_words():
    model = estimate([["<s>", "a", "</s>", "b"]], 3)
    assert "a <unk> b" in entries(model)
    assert scores(model, [["</s>", "a"]]) == scores(model, [["zzz", "a"]])


@pytest.mark.parametrize("corpus", ["tatoeba-enzh", "kftt-enja"])
def test_the_trigram_equals_lmplzs(shared, cli, tmp_path, corpus):
    cli("lm", shared / f"data/{corpus}/train.target.gz", "--order", 3, "--out", tmp_path / "ours.arpa.gz")
    ours, theirs = (
        entries(read_arpa(path)) for path in (tmp_path / "ours.arpa.gz", shared / f"peer/travatar-{corpus}/lm3.arpa")
    )
    assert ours.keys() == theirs.keys()
    assert np.abs(np.array([ours[gram] for gram in theirs]) - list(theirs.values())).max() < 1e-4


@pytest.mark.parametrize("order", [2, 3, 6])
def test_sentence_scores_equal_kenlms(cli, toy, tmp_path, order):
    kenlm = pytest.importorskip("kenlm")
    cli("lm", toy / "train.target", "--order", order, "--out", tmp_path / "lm.arpa")
    lines = [*toy_corpus("test").target, "", "zork 书 书 zork"]
    theirs = map(kenlm.Model(str(tmp_path / "lm.arpa")).score, lines)
    assert scores(read_arpa(tmp_path / "lm.arpa"), [line.split() for line in lines]) == pytest.approx(
        list(theirs), abs=1e-3
    )


def test_real_sentence_scores_equal_kenlms(shared):
    kenlm, path = pytest.importorskip("kenlm"), shared / "peer/travatar-kftt-enja/lm3.arpa"
    lines = [line for _, line in Lines(shared / "data/kftt-enja/test.target")]
    theirs = map(kenlm.Model(str(path)).score, lines)
    assert scores(read_arpa(path), [line.split(" ") for line in lines]) == pytest.approx(list(theirs), abs=1e-3)


CLEAN = "\\data\\\nngram 1=4\nngram 2=2\n\n"
CLEAN += "\\1-grams:\n-2\t<unk>\t0\n-99\t<s>\t-0.5\n-1\t</s>\t0\n-0.75\ta\t0\n\n"
CLEAN += "\\2-grams:\n-0.25\t<s> a\n-0.5\ta </s>\n\n\\end\\\n"


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("ngram 1=4", "ngram  1 =\t  4 "),
        ("\n\n\\end", "\n\\end"),
        ("\t0\n", "\n"),
        ("\t", " "),
        ("\\data", "made by a tool\n\n\\data"),
        ("<unk>", "<UNK>"),
        ("<unk>", "[UNK]"),
        ("s>", "S>"),
        ("<s>", "!ENTER"),
        ("-99", "-inf"),
        ("-0.25", "-2.5E-01"),
        ("2=2\n", "2=2\nngram 3=0\n"),
    ],
)
def test_ordinary_arpa_files_give_the_clean_result(old, new):
    assert scores(read_arpa(CLEAN.replace(old, new).splitlines()), [["a"], ["b", "a"]]) == [-0.75, -3.75]


def test_an_empty_order_may_have_its_section():
    text = CLEAN.replace("2=2\n", "2=2\nngram 3=0\n").replace("\\end", "\\3-grams:\n\n\\end")
    assert scores(read_arpa(text.splitlines()), [["a"], ["b", "a"]]) == [-0.75, -3.75]


def test_another_name_for_the_unknown_word_is_a_word_beside_the_usual_one():
    text = CLEAN.replace("1=4", "1=5").replace("-0.75\ta", "-4\t<UNK>\n-0.75\ta")
    assert scores(read_arpa(text.splitlines()), [["b"], ["<UNK>"]]) == [-3.5, -5.5]


def test_a_missing_unknown_word_gets_kenlms_probability(caplog):
    text = CLEAN.replace("-2\t<unk>\t0\n", "").replace("1=4", "1=3")
    assert scores(read_arpa(text.splitlines()), [["a"], ["b"]]) == [-0.75, -101.5]
    assert "has no <unk>" in caplog.text


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("\\end\\\n", "", ":14: the file is cut short"),
        ("2=2", "2=3", ":15: the header promises 3 2-grams"),
        ("-0.25", "nan", ":12: expected"),
        ("<s> a", "<s> b", ":12: the word 'b' is not among the unigrams"),
        ("\\data\\", "", "not an ARPA file"),
        ("-0.25", "-0,25", ":12: .* log probability, with a point and no comma, but found '-0,25'"),
        ("\t-0.5\n", "\t-1.#IND\n", ":7: .* back-off weight, but found '-1.#IND'"),
        ("<s> a", "<s> a a a", ":12: .*2 words .* but found '-0.25 <s> a a a'"),
        ("\\data", "iARPA\n\n\\data", ":1: this is IRSTLM's iARPA"),
        ("\n-", "\n", "not log probabilities"),
    ],
)
def test_bad_arpa_files_are_refused(old, new, message):
    with pytest.raises(tts_torch.TtsError, match=message):
        read_arpa(CLEAN.replace(old, new).splitlines())
