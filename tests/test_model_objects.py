"""A model as an object in a training script: its weights may be tensors, and it may be copied or sent to a worker."""

import copy
import multiprocessing
import pickle
import shutil
from operator import methodcaller

import numpy as np
import pytest
import torch

import tts_torch
from tests.test_promises import FORMAT_1, FORMAT_2
from tts_torch import TtsError

TREES = FORMAT_1 / "input.trees"


@pytest.mark.parametrize(
    "value",
    [
        torch.tensor(0.5, requires_grad=True),
        torch.nn.Parameter(torch.tensor([0.5])),
        torch.tensor(0.5, dtype=torch.bfloat16),
        np.array(0.5),
    ],
)
def test_a_weight_may_be_a_tensor(value):
    model = tts_torch.load(FORMAT_2 / "default")
    model.weights = {"lm": value}
    assert repr(model.weights["lm"]) == "0.5"


@pytest.mark.parametrize("value", [torch.ones(2), torch.tensor(float("nan")), torch.tensor(1j), torch.ones(0)])
def test_a_tensor_that_is_not_one_finite_number_is_refused(value):
    with pytest.raises(TtsError, match="the weight of lm is tensor"):
        tts_torch.load(FORMAT_2 / "default").weights = {"lm": value}


@pytest.mark.parametrize("protocol", [4, 5])
@pytest.mark.parametrize("saved", ["format-1/default", "format-2/roles", "format-2/huang", "format-2/raw"])
def test_a_pickled_model_keeps_its_changes_and_outlives_its_folder(saved, protocol, tmp_path):
    model = tts_torch.load(shutil.copytree(FORMAT_1.parent / saved, tmp_path / "model"))
    source = FORMAT_2 / "input.txt" if model.languages else TREES
    model.weights = {"lm": 0.125}
    expected, data = model.nbest(source, 3), pickle.dumps(model, protocol)
    shutil.rmtree(tmp_path / "model", ignore_errors=True)
    twin = pickle.loads(data)
    assert (twin.nbest(source, 3), twin.weights, twin.recipe) == (expected, model.weights, model.recipe)


@pytest.mark.parametrize("duplicate", [copy.copy, copy.deepcopy])
def test_a_copy_has_weights_of_its_own(duplicate):
    model = tts_torch.load(FORMAT_2 / "default")
    expected, twin = model.translate(TREES), duplicate(model)
    assert twin.translate(TREES) == expected
    twin.weights = {"lm": 0.0}
    assert twin.translate(TREES) != expected == model.translate(TREES)


@pytest.mark.parametrize("method", ["spawn", "fork"])
def test_a_pool_s_workers_translate_with_it(method):
    if method not in multiprocessing.get_all_start_methods():
        pytest.skip(f"this platform cannot {method}")
    model = tts_torch.load(FORMAT_2 / "default", "cpu")
    expected = model.translate(TREES)
    with multiprocessing.get_context(method).Pool(1) as pool:
        assert pool.map_async(methodcaller("translate", TREES), [model]).get(timeout=300) == [expected]
