import json
import math
import re
from pathlib import Path

import numpy as np
import pytest
import sacrebleu
from hypothesis import given
from hypothesis import strategies as st

import tts_torch
from tts_torch.apps.demo import toy_corpus
from tts_torch.training.crossval import split
from tts_torch.tuning.evaluation.significance import mean_interval, score_of_totals, sentence_statistics

REFERENCE = toy_corpus("test").target
GOOD = [line.replace("的", "地") for line in REFERENCE]
BAD = [line.replace("了", "过") for line in GOOD]


@pytest.fixture
def write(tmp_path):
    def run(*texts):
        for index, lines in enumerate(texts):
            (tmp_path / str(index)).write_text("".join(line + "\n" for line in lines), "utf-8")
        return [tmp_path / str(index) for index in range(len(texts))]

    return run


@pytest.mark.parametrize(
    ("options", "metric"),
    [
        ([], sacrebleu.BLEU(tokenize="none")),
        (["--tokenize", "char", "--order", 8], sacrebleu.BLEU(tokenize="char", max_ngram_order=8)),
        (["--metric", "chrf"], sacrebleu.CHRF()),
    ],
)
def test_scores_are_sacrebleus(cli, write, options, metric):
    result = json.loads(cli("score", *write(BAD, REFERENCE, GOOD), *options, "--format", "json").out)
    assert result["score"] == metric.corpus_score(BAD, [REFERENCE, GOOD]).score
    assert result["low"] < result["score"] < result["high"] and "nrefs:2" in result["signature"]


def test_unsegmented_text_is_scored_by_character_or_draws_a_warning(cli, write):
    files = write(GOOD, [line.replace(" ", "") for line in REFERENCE])
    outcome = cli("score", *files)
    assert "tok:char" in outcome.out and float(outcome.out.split()[2]) > 50 and "character BLEU" in outcome.err
    assert "near zero" in cli("score", *files, "--tokenize", "none").err


def test_files_of_different_lengths_are_refused(cli, write):
    cli("score", *write(GOOD[:-1], REFERENCE), fails="1:50: it has 50 lines, but")


def test_compare(cli, write):
    result = json.loads(cli("compare", *write(BAD, GOOD, REFERENCE), "--format", "json").out)
    changed = sum(bad != good for bad, good in zip(BAD, GOOD))
    assert result["bootstrap_p"] < 0.01
    assert result["sign_test"] == {
        "better": changed,
        "worse": 0,
        "same": 50 - changed,
        "p": pytest.approx(2 / 2**changed),
    }
    same = json.loads(cli("compare", *write(GOOD, GOOD, REFERENCE), "--format", "json").out)
    assert (same["bootstrap_p"], same["sign_test"]["p"]) == (1, 1)


def test_the_interval_of_a_mean():
    assert mean_interval([1, 2, 3]) == pytest.approx(
        (2, 2 - 4.3027 / math.sqrt(3), 2 + 4.3027 / math.sqrt(3)), abs=1e-3
    )


def test_folds_are_disjoint_and_test_every_pair_once():
    folds = list(split(103, 4, 0))
    assert all(sorted(np.concatenate(fold)) == list(range(103)) for fold in folds)
    assert sorted(np.concatenate([test for _, _, test in folds])) == list(range(103))


def test_crossval(cli, toy_files):
    result = json.loads(
        cli("crossval", *toy_files, "--recipe", "ghkm", "--folds", 3, "--tune-rounds", 1, "--format", "json").out
    )
    assert len(result["folds"]) == 3 and 80 < result["mean"] == pytest.approx(np.mean(result["folds"]))


TEXTS = st.lists(st.sampled_from(["a", "A", "ab", "b", "c."]), max_size=6).map(" ".join)


@pytest.mark.parametrize(
    "metric",
    [
        sacrebleu.BLEU(force=True),
        sacrebleu.BLEU(tokenize="char", max_ngram_order=2, lowercase=True),
        sacrebleu.CHRF(),
        sacrebleu.CHRF(char_order=2, lowercase=True),
    ],
)
@given(st.lists(st.tuples(TEXTS, TEXTS, TEXTS), min_size=1, max_size=4))
def test_sentence_statistics_add_up_to_sacrebleu_s_score(metric, rows):
    hypotheses, *references = map(list, zip(*rows))
    totals = sentence_statistics(metric, hypotheses, references).sum(axis=0).tolist()
    assert score_of_totals(metric, totals) == pytest.approx(metric.corpus_score(hypotheses, references).score)


def test_the_interval_is_sacrebleu_s_even_at_zero():
    ours = tts_torch.score(BAD, REFERENCE)
    theirs = sacrebleu.BLEU(tokenize="none").corpus_score(BAD, [REFERENCE], n_bootstrap=1000)
    assert f"± {ours.high - ours.score:.4f})" in theirs.format(4)
    assert tts_torch.score(["a b c d"], ["e f g h"], metric="chrf")[1:4] == (0, 0, 0)


def test_nothing_private_of_sacrebleu_s_is_used():
    for file in Path(tts_torch.tuning.evaluation.__file__).parent.glob("*.py"):
        assert not re.findall(r"\w\._\w+|import .*\b_\w+", file.read_text("utf-8")), file


@pytest.mark.parametrize(
    "references",
    [[["a b", "a c"]], [[["a", "b"], ["a", "c"]]], np.array([["a b", "a c"]]), [b"a b"], [None], [{"text": "a b"}]],
)
def test_references_in_another_layout_are_refused(references):
    with pytest.raises(tts_torch.TtsError, match=r"item 1 is of type .* an argument of its own"):
        tts_torch.score(["a b"], references)


def test_segmented_thai_is_scored_by_word():
    words = "ฉัน ชอบ อ่าน หนังสือ ภาษา อังกฤษ"
    assert "tok:none" in tts_torch.score([words], [words], order=np.int64(2)).signature
    assert "tok:char" in tts_torch.score([words], [words.replace(" ", "")]).signature


def test_references_in_columns_are_refused_but_tabs_in_the_text_are_not():
    texts = ["The rain falls all day .", "The snow melts at noon ."]
    with pytest.raises(tts_torch.TtsError, match=r"<references>:1: most lines have columns.* a file of its own"):
        tts_torch.score(texts, [f"{text}\tIt is wet ." for text in texts])
    with pytest.raises(tts_torch.TtsError, match="<hypotheses>:1: most lines have columns"):
        tts_torch.score([f"{number}\t{text}" for number, text in enumerate(texts)], texts)
    with_tabs = [text.replace(" ", "\t", 1) for text in texts]
    assert tts_torch.score(with_tabs, with_tabs).score == pytest.approx(100)


@pytest.mark.parametrize("text", ["ང་ཚོ་ཁྲོམ་ལ་འགྲོ་གི་ཡིན།", "ꦲꦏꦸꦩꦔꦤ꧀ꦱꦼꦒꦒꦺꦴꦫꦺꦁ", "ᨣᩴᩤᨾᩮᩬᩥᨦᩃ᩶ᩣ᩠ᨶᨶᩣ", "ꆈꌠꁱꂷꉬꀕꑌ"])
def test_every_unspaced_script_is_scored_by_characters(text, caplog):
    result = tts_torch.score([text[:-1]], [text], language="und")
    assert "tok:char" in result.signature and result.score > 50 and "no spaces" in caplog.text
