"""A language model knows sentences, and nothing that lies between them."""

import pytest

import tts_torch


def test_blank_lines_teach_a_language_model_nothing(cli, tmp_path):
    for name, text in (("plain", "u v\nv u u\n"), ("spaced", "\nu v\n\n\nv u u\n")):
        cli("lm", "-", "--out", tmp_path / name, stdin=text)
    assert (tmp_path / "spaced").read_text() == (tmp_path / "plain").read_text()


@pytest.mark.parametrize("crossing", ["-0.1 </s> u", "-0.1 u <s>"])
def test_n_grams_that_cross_a_sentence_s_end_are_left_out(cli, tmp_path, crossing):
    """Some toolkits count them, when they are given their text as one stream."""
    unigrams = ["-2 <unk> 0", "-9 <s> -0.3", "-1 </s> -0.3", "-0.5 u -0.3"]
    arpa = [
        "\\data\\",
        "ngram 1=4",
        "ngram 2=2",
        "\\1-grams:",
        *unigrams,
        "\\2-grams:",
        "-0.2 <s> u",
        crossing,
        "\\end\\",
    ]
    tts_torch.train(["(T a)"], ["u"], ["0-0"], recipe="ghkm", lm=arpa, tune=False, device="cpu", out=tmp_path / "model")
    assert "language model: order 2, 5 n-grams" in cli("info", tmp_path / "model").out
