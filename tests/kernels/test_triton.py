"""The Triton kernels: on a GPU if there is one, and otherwise under Triton's interpreter."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

import tts_torch
from tests import oracles
from tts_kernels.torch_backend import ngram as plain_ngram
from tts_kernels.torch_backend import spans as plain_spans
from tts_torch.demo import toy_corpus
from tts_torch.devices import choose_backend
from tts_torch.formats.arpa import read_arpa
from tts_torch.lm.table import LanguageModels

ngram = pytest.importorskip("tts_kernels.triton_backend.ngram", reason="triton is not installed")
spans = pytest.importorskip("tts_kernels.triton_backend.spans", reason="triton is not installed")
DEVICE = "cuda" if torch.cuda.is_available() else "cpu"


@given(oracles.backoff_models(), st.sampled_from([0, 1, 255, 257]), st.integers(0, 99))
def test_join_equals_torchs(model, count, seed):
    lm, unigrams = LanguageModels([read_arpa(model.arpa())]).table({"lm": 1.0}, 1024)
    lm, generator = choose_backend(DEVICE, "torch").put(lm), torch.Generator().manual_seed(seed)
    states = torch.cat([torch.from_numpy(unigrams[1:, :2]), torch.ones(1, 2, dtype=torch.int64)]).to(DEVICE)
    for _ in range(3):  # Each round joins strings that the last one made.
        a, b = (states[torch.randint(len(states), (count,), generator=generator)].t() for _ in range(2))
        ours = torch.stack(ngram.join(lm, *a, *b))
        assert torch.equal(ours, torch.stack(plain_ngram.join(lm, *a, *b)))
        states = torch.cat([states, ours[:2].t().unique(dim=0)]) if count else states


@pytest.mark.parametrize("transposed", [-1, 0, 1])
@settings(max_examples=12)
@given(
    st.sampled_from([1, 2, 15, 16, 17, 33]),
    st.lists(st.tuples(st.integers(0, 2), st.integers(0, 2)), max_size=2),
    st.integers(0, 99),
)
def test_multiply_equals_torchs(transposed, size, pairs, seed):
    generator = torch.Generator().manual_seed(seed)
    x, y = torch.randint(3, (2, 3, size, size), generator=generator).double().triu().to(DEVICE) / 7
    x[:, size // 2] = 0
    a, b = torch.tensor(pairs, dtype=torch.int64, device=DEVICE).reshape(-1, 2).t()
    expected = plain_spans.multiply(x, a, y, b, transposed).triu()
    torch.testing.assert_close(spans.multiply(x, a, y, b, transposed), expected, rtol=1e-13, atol=0)


def translate(toy_model, backend):
    model = tts_torch.load(toy_model, DEVICE, backend=backend)
    return model.nbest(toy_corpus("test").trees[1:3], 3, candidates=20, beam=5), model._backend


def counts(backend):
    corpus = ["(A (T a) (T b) (T a))", "(A (T b) (T a))"], ["u v u w", "u v"]
    templates = tts_torch.Templates.extract(*corpus, ["0-0 1-1 2-2", "0-1 1-0"])
    (step,) = tts_torch.EMTrainer(templates, templates.compile(*corpus), iterations=1, device=DEVICE, backend=backend)
    return step.counts


def test_a_whole_decode_and_em_step_equal_torchs(toy_model, caplog):
    ours, backend = translate(toy_model, "triton")
    assert ours == translate(toy_model, "torch")[0] and backend._checked
    torch.testing.assert_close(counts("triton"), counts("torch"), rtol=1e-9, atol=0)
    assert not caplog.text


def broken(*_):
    raise RuntimeError("ptxas failed")


@pytest.mark.parametrize(("kernel", "cause"), [(broken, "ptxas failed"), (lambda lm, *states: states[:3], "differs")])
def test_a_bad_join_kernel_gives_one_warning_and_torchs_result(toy_model, monkeypatch, caplog, kernel, cause):
    monkeypatch.setattr(ngram, "join", kernel)
    assert translate(toy_model, "triton")[0] == translate(toy_model, "torch")[0]
    assert [cause in message for message in caplog.messages] == [True]


@pytest.mark.parametrize(("kernel", "cause"), [(broken, "ptxas failed"), (lambda x, a, *_: x[a], "differs")])
def test_a_bad_multiply_kernel_gives_one_warning_and_torchs_result(monkeypatch, caplog, kernel, cause):
    monkeypatch.setattr(spans, "multiply", kernel)
    assert torch.equal(counts("triton"), counts("torch"))
    assert [cause in message for message in caplog.messages] == [True]


def test_every_kernel_compiles_for_sm_80_and_sm_90(tmp_path):
    environment = {name: value for name, value in os.environ.items() if name != "TRITON_INTERPRET"}
    script = Path(__file__).with_name("compile_kernels.py")
    done = subprocess.run(
        [sys.executable, script], env=environment | {"TRITON_CACHE_DIR": str(tmp_path)}, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert done.stdout.split() == ["ELF"] * 14
