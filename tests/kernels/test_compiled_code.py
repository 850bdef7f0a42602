"""The PTX that a GPU would be given, run on the machine, which raises a Fault at any race or stray access."""

import importlib
import pkgutil
import random
from functools import cache, partial
from pathlib import Path

import numpy as np
import pytest
import torch

import tts_torch
from tests.conftest import needs_machine
from tts_torch.apps.demo import toy_corpus
from tts_torch.model import Model
from tts_torch.runtime.devices import choose_backend

pytest.importorskip("warp", reason="warp-lang has no wheel for this platform")
import warp as wp

from tests.kernels.machine import Machine, warp_on
from tests.kernels.machine.running import HARMLESS_READS, Cause, Fault
from tests.kernels.warp_jobs import FORMAT_1, em_program
from tts_kernels import warp_backend
from tts_kernels.warp_backend import search, spans
from tts_kernels.warp_backend.first_use import sample_pairs

pytestmark = needs_machine
NUMBA = choose_backend("cpu", "numba")
SOURCES = Path(warp_backend.__file__).parent


@cache
def ambiguous_model():
    """Train on the toy corpus with each target word given one of several spellings, so that the beams fill."""
    chance, (trees, targets, links) = random.Random(0), toy_corpus("train")
    spelt = [" ".join(word + chance.choice("abcdef") for word in target.split()) for target in targets]
    return tts_torch.train(trees, spelt, links, device="cpu")


def lists(model, backend, **options):
    trees = sorted(toy_corpus("test").trees, key=len)[-2:]
    found = Model(model()._system, backend).nbest([*trees, "(Q (R zork) (NN book) (CD 7))"], threads=1, **options)
    return [[(one.text, one.score, one.features, one.derivation) for one in each] for each in found]


def released(name):
    return partial(tts_torch.load, FORMAT_1 / name, "cpu")


def em(sample, backend):
    program, weights = (backend.put(part) for part in sample())
    log_likelihood, uses, _ = backend.get(backend.posteriors(program, weights))
    return log_likelihood, uses, *backend.viterbi(program, backend.put((torch.as_tensor(weights) * 1024).round()))


def made_up_pairs(which):
    program, weights = sample_pairs()
    return program, weights[which]


GLOSSARY = ["the car\t汽车\toffered", "book\t本 子\toffered", "tom\tT O M\tforced"]
DECODING = {
    "full beams": partial(lists, ambiguous_model, k=20),
    "glossary": partial(lists, ambiguous_model, k=1, search="fast", glossary=GLOSSARY),
    **{name: partial(lists, released(name), k=6) for name in ("default", "huang", "roles")},
}
EM = {
    "toy pairs": partial(em, em_program),
    "a long pair": partial(em, partial(made_up_pairs, 0)),
    "extreme weights": partial(em, partial(made_up_pairs, 1)),
}


@cache
def outcome(name):
    """Run a job in a new back end, so that its check on first use runs too."""
    machine = Machine()
    return (DECODING | EM)[name](warp_on(machine)), machine.runs


def every_run():
    return [(name, run) for name in DECODING | EM for run in outcome(name)[1]]


@pytest.mark.parametrize("name", DECODING)
def test_decoding_equals_numba(name):
    assert outcome(name)[0] == DECODING[name](NUMBA)


@pytest.mark.parametrize("name", EM)
def test_em_and_viterbi_equal_numba(name):
    for ours, theirs in zip(outcome(name)[0], EM[name](NUMBA), strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-9, atol=1e-90)


def test_the_beams_are_full(monkeypatch):
    most, original = [], search.search

    def watched(launcher, lm, templates, forest, beam, growth):
        searched = original(launcher, lm, templates, forest, beam, growth)
        most.append((int(searched.chart.node_items.tensor.view(-1, 2).diff().max()), beam.items))
        return searched

    monkeypatch.setattr("tts_kernels.warp_backend.lists.search", watched)
    DECODING["full beams"](warp_on(Machine(finds_races=False)))
    assert most[-1][0] == most[-1][1] >= 100


def test_every_kernel_runs_in_every_size_of_block():
    modules = [
        importlib.import_module(f"{warp_backend.__name__}.{one.name}") for one in pkgutil.iter_modules([SOURCES])
    ]
    kernels = {value.key for module in modules for value in vars(module).values() if isinstance(value, wp.Kernel)}
    ran = {(run.name, run.lanes) for _, run in every_run()}
    assert {name for name, _ in ran} == kernels
    for name in ("inside_outside", "best_derivation"):
        assert {(name, spans.LANES), (name, spans.WIDE_LANES)} <= ran


def test_a_pair_s_result_does_not_depend_on_its_block(monkeypatch):
    usual = outcome("a long pair")[0]
    monkeypatch.setattr(spans, "LONG_PAIR", 1)
    assert all(map(np.array_equal, EM["a long pair"](warp_on(Machine())), usual))


def lines_left_out(runs, files):
    """Find the lines of some files that are in the launched kernels, but that no lane ran."""
    compiled = {one.line for run in runs for one in run.kernel.statements if one.line and one.line.file in files}
    return {line.text for line in compiled.difference(*(run.lines() for run in runs))}


def test_the_check_on_first_use_runs_every_line_of_em():
    backend = warp_on(machine := Machine(finds_races=False))
    backend.guarded = lambda *_, agrees, **__: agrees()
    assert backend.posteriors(None, None) and backend.viterbi(None, None)
    assert lines_left_out(machine.runs, {"spans.py", "inside.py", "outside.py", "charts.py"}) == set()


def test_the_check_on_first_use_runs_every_line_of_the_search():
    backend, verdicts = warp_on(machine := Machine(finds_races=False)), []
    backend.guarded = lambda *_, agrees, plain, **__: verdicts.append(agrees()) or plain()
    DECODING["full beams"](backend)
    files = {"match.py", "search.py", "select.py", "items.py", "collective.py", "kbest.py", "records.py"}
    # The compiler keeps this line only in the visit to a sentence's goal, when the table is still empty.
    unreachable = {"return pools.visit_table[start + slot]"}
    assert verdicts == [True] and lines_left_out(machine.runs, files) <= unreachable


def source_lines(*calls):
    """Find each line of the kernels that makes one of these calls, as its file and text."""
    paths = sorted(set(SOURCES.glob("*.py")) - {SOURCES / "native.py"})
    lines = [(path.name, text.strip()) for path in paths for text in path.read_text("utf-8").splitlines()]
    return [line for line in lines if any(call in line[1] for call in calls)]


def cause_with(machine, file):
    """Run the job that reaches a file, and give the cause of the fault that must end it."""
    is_of_em = file in ("inside.py", "outside.py")
    with pytest.raises(Fault) as caught:
        (EM["a long pair"] if is_of_em else DECODING["full beams"])(warp_on(machine))
    return caught.value.cause


@pytest.mark.parametrize(("file", "text"), source_lines("barrier()", "wp.atomic_"))
def test_leaving_out_a_barrier_or_making_an_atomic_plain_fails(file, text):
    machine = Machine(breaks=lambda statement: (statement.line.file, statement.line.text) == (file, text))
    assert cause_with(machine, file) in (Cause.RACE, Cause.UNSET_SHARED)


def test_those_are_all_the_barriers_and_atomics():
    statements = {
        one for _, run in every_run() for one in run.kernel.statements if one.opcode.startswith(("bar", "atom"))
    }
    assert sorted({(one.line.file, one.line.text) for one in statements}) == sorted(
        source_lines("barrier()", "wp.atomic_")
    )


@pytest.mark.parametrize("read", HARMLESS_READS)
def test_each_harmless_race_still_occurs(read):
    machine = Machine(harmless_reads=[other for other in HARMLESS_READS if other != read])
    assert cause_with(machine, source_lines(read)[0][0]) == Cause.RACE
