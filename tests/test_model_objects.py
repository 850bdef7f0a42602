"""A model as an object in a training script: its weights may be tensors, and it may be copied or sent to a worker."""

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
