import tts_torch
from tts_torch.apps.demo import toy_corpus


def test_a_saved_model_keeps_its_calibration(tmp_path):
    (trees, target, _), test = toy_corpus("dev"), toy_corpus("test").trees[:5]
    model = tts_torch.train(*(side[:40] for side in toy_corpus("train")), recipe="ghkm", tune=False, device="cpu")

    def confidences(model):
        return [(one.confidence, one.words) for one in model.translate(test)]

    model.tune(trees, target, rounds=1, threads=1)
    model.save(tmp_path / "tuned")
    assert confidences(tts_torch.load(tmp_path / "tuned", "cpu")) == confidences(model)
