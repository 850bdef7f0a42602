import tts_torch


def test_lengths_are_judged_against_the_corpus_s_usual_ratio(caplog):
    """Every target is several times as long as its source, but for the last."""
    pairs = [("猫在睡觉。", "The little cat is sleeping on the sofa in the afternoon sun.")] * 9
    pairs.append(("猫在睡觉。" * 8, "The little cat is sleeping on the sofa."))
    tts_torch.train(corpus=pairs, languages="und,en", parser="none", rerank=0, tune=False, device="cpu")
    assert "dropped 1 of 10 pairs: 1 wildly unequal in length (first at line 10)" in caplog.text
