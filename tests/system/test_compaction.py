import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from tts_torch.system import compaction
from tts_torch.system.compaction import compacted, quantised
from tts_torch.system.storage import load_system, save_system


@given(st.integers(1, 3000), st.sampled_from([16, 256]), st.floats(0.1, 3))
def test_each_value_becomes_the_mean_of_its_near_neighbours(count, levels, spread):
    random = np.random.default_rng(count)
    values = (-random.lognormal(0, spread, count) * (random.random(count) < 0.9)).astype(np.float32)
    found = quantised(values, levels)
    assert found.dtype == np.float32 and len(set(found)) <= levels
    assert np.array_equal(found == 0, values == 0) and (np.diff(found[np.argsort(values)]) >= 0).all()
    assert np.abs(found - values).max() <= np.ptp(values) * 8.1 / (levels - 1)
    for level in set(found):
        assert np.isclose(level, values[found == level].astype(float).mean())
    assert np.array_equal(quantised(found, levels), found)


def test_infinite_values_are_left_alone():
    values = np.append(np.arange(100, dtype=np.float32), np.float32("-inf"))
    assert np.array_equal(quantised(values, 16), values)


def test_a_compacted_system_is_close_and_smaller(toy_model, tmp_path, monkeypatch):
    monkeypatch.setattr(compaction, "_FEATURE_LEVELS", 16)
    monkeypatch.setattr(compaction, "_NGRAM_LEVELS", 16)
    system = load_system(toy_model)
    small = compacted(system)
    pairs = [(system.templates.feature("root"), small.templates.feature("root"))]
    pairs += [(system.language_models[0].ngrams.logprob, small.language_models[0].ngrams.logprob)]
    pairs += [(system.reranker.class_model.ngrams.logprob, small.reranker.class_model.ngrams.logprob)]
    for before, after in pairs:
        assert len(set(after)) <= 16 < len(set(before)) and np.corrcoef(before, after)[0, 1] > 0.98
    save_system(small, tmp_path, False)
    sizes = [next(folder.glob("arrays-*")).stat().st_size for folder in (tmp_path, toy_model)]
    assert sizes[0] < sizes[1]
