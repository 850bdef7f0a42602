"""The brute-force oracles' tests again, with the GPU's compiled code on the machine as their back end."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.conftest import needs_machine
from tests.decoding import test_exact
from tests.em import test_inside_outside

pytestmark = needs_machine


@pytest.fixture
def backend(monkeypatch):
    from tests.kernels.machine import Machine, warp_on

    machine = Machine()
    made = warp_on(machine)
    monkeypatch.setattr("tts_torch.runtime.devices._warp_on", lambda _: made)
    yield made
    assert machine.runs


# A search has many launches, so these two take fewer examples than on the other back ends.
@settings(max_examples=10)
@given(st.data())
def test_exact_search(backend, data):
    test_exact.test_search_gives_every_string_once_with_its_best_score.hypothesis.inner_test(backend, 1, data)


@settings(max_examples=10)
@given(st.lists(test_exact.cases(), min_size=2, max_size=2), st.integers(2, 6), st.integers(1, 4))
def test_ties_in_pruned_search(backend, several, candidates, beam):
    job = test_exact.test_pruned_search_breaks_ties_alike_on_every_back_end.hypothesis.inner_test
    job(backend, several, candidates, beam, 4)


test_likelihoods_and_counts = test_inside_outside.test_likelihoods_and_counts_equal_brute_force
test_underflow = test_inside_outside.test_a_chart_that_underflows_whole_is_neither_lost_nor_nan
test_viterbi = test_inside_outside.test_viterbi_finds_a_best_derivation_and_the_same_one_everywhere
