import math
from collections import Counter

import numpy as np
import pytest
import torch
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from torch.utils.data import DataLoader

from tests import oracles
from tts_torch import EMTrainer, PairBatch, Templates, TtsError
from tts_torch.apps.demo import toy_corpus
from tts_torch.em.iteration import best_derivations
from tts_torch.runtime.devices import choose_backend
from tts_torch.runtime.execution import Execution


@st.composite
def cases(draw):
    """Templates, their compiled pairs, and each pair's derivations as lists of templates."""
    trees = draw(st.lists(oracles.trees(), min_size=1, max_size=2))
    rules = [
        rule for tree in trees for rule in draw(oracles.rules_for(tree, st.sampled_from([0.5, 0.25, 1.0, 1e-6]), 1))
    ]
    targets, found = [], []
    for tree in trees:
        every = oracles.derivations(tree, rules, fallback=False)
        assume(len(every) < 3000)
        targets.append(draw(st.sampled_from([words for words, _ in every[:20]] + [("u", "zork")])))
        found.append([[rule for rule, _ in steps] for words, steps in every if words == targets[-1]])
    templates = Templates.read([f"{rule.text()} ||| p={rule.weight}" for rule in rules], "p")
    return templates, templates.compile(list(map(oracles.brackets, trees)), targets), found


@given(cases())
def test_likelihoods_and_counts_equal_brute_force(backend, case):
    templates, pairs, found = case
    weights, totals, counts = templates.weights.numpy(), [], np.zeros(len(templates))
    for derivations in found:
        totals.append(sum(weights[used].prod() for used in derivations))
        for used in derivations:
            np.add.at(counts, used, weights[used].prod() / totals[-1])
    log_weights = templates.weights.log().to(backend.device).requires_grad_()
    ours = pairs.to(backend.device).log_likelihood(log_weights, backend=backend.name)
    ours.sum().backward()
    assert ours.tolist() == pytest.approx(
        [math.log(total) if total else -math.inf for total in totals], rel=1e-12, abs=1e-12
    )
    np.testing.assert_allclose(log_weights.grad.cpu(), counts, rtol=1e-10)


def test_weights_beyond_the_range_of_float64_equal_brute_force(backend):
    """EM drives weights this far apart within a few iterations. The grammar is as ambiguous as EM's own."""
    tree = ("ROOT", ("A", ("B", ("T", "a"), ("T", "b")), ("U", "c")), ("U", "d"))
    rules = []
    for label, *children in oracles.subtrees(tree):
        if isinstance(children[0], str):
            rules += [oracles.Rule((label, *children), words, 1) for words in [(), "u", "v", "uu", "uv"]]
        else:
            pattern = (label, *(child[:1] for child in children))
            rules += [oracles.Rule(pattern, target, 1) for target in [(0, 1), (1, 0), (0, "u", 1)]]
    found = [steps for words, steps in oracles.derivations(tree, rules, fallback=False) if words == tuple("uuuv")]
    uses = np.array([np.bincount([rule for rule, _ in steps], minlength=len(rules)) for steps in found])
    pairs = Templates.read([f"{rule.text()} ||| " for rule in rules]).compile([oracles.brackets(tree)], ["u u u v"])
    random = np.random.default_rng(0)
    for _ in range(600):
        logs = random.uniform(-800, 0, len(rules)) * random.integers(0, 2, len(rules))
        total = np.logaddexp.reduce(uses @ logs)
        log_weights = torch.tensor(logs, device=backend.device, requires_grad=True)
        ours = pairs.log_likelihood(log_weights, backend=backend.name)
        ours.sum().backward()
        assert ours.item() == pytest.approx(total, rel=1e-12, abs=1e-12)
        np.testing.assert_allclose(log_weights.grad.cpu(), np.exp(uses @ logs - total) @ uses, rtol=1e-10, atol=1e-90)


@pytest.mark.parametrize("unlikely", [-300.0, -350.0, -400.0])
@pytest.mark.parametrize("rest", ['"w"', '"w" "x"'])
def test_a_chart_that_underflows_whole_is_neither_lost_nor_nan(backend, unlikely, rest):
    """B needs the unlikely translation of both its words. It is in a derivation only if C takes the rest."""
    rules = {
        'T ( "a" ) ||| "u"': unlikely,
        'T ( "b" ) ||| "v"': unlikely,
        'T ( "a" ) ||| "v"': 0,
        'T ( "b" ) ||| "u"': 0,
        "B ( x0:T x1:T ) ||| x0 x1": 0,
        f'C ( "c" ) ||| {rest}': 0,
        "ROOT ( x0:B x1:C ) ||| x0 x1": 0,
        'ROOT ( B ( T ( "a" ) T ( "b" ) ) C ( "c" ) ) ||| "u" "v" "w" "x"': 2 * unlikely,
    }
    templates = Templates.read([f"{rule} ||| " for rule in rules])
    pairs = templates.compile(["(ROOT (B (T a) (T b)) (C c))"], ["u v w x"])
    log_weights = torch.tensor([*rules.values()], dtype=torch.float64, device=backend.device, requires_grad=True)
    ours, share = pairs.log_likelihood(log_weights, backend=backend.name), 0.5 * ("x" in rest)
    ours.sum().backward()
    assert ours.item() == pytest.approx(2 * unlikely - math.log(1 - share), rel=1e-12)
    assert log_weights.grad.tolist() == pytest.approx([share, share, 0, 0, share, share, share, 1 - share])


@given(cases())
def test_viterbi_finds_a_best_derivation_and_the_same_one_everywhere(backend, case):
    templates, pairs, found = case
    best = best_derivations(pairs, templates.weights.to(backend.device), Execution(backend))
    scores = (templates.weights.log() * 1024).round().numpy()
    for pair, derivations in enumerate(found):
        used = best.steps[best.splits[pair] : best.splits[pair + 1], 0].tolist()
        top = max((scores[one].sum() for one in derivations), default=None)
        assert Counter(used) in ([Counter(one) for one in derivations if scores[one].sum() == top] or [Counter()])
    assert np.array_equal(
        best.steps, best_derivations(pairs, templates.weights, Execution(choose_backend("cpu", "torch"))).steps
    )


@settings(max_examples=8)
@given(cases())
def test_gradcheck(backend, case):
    templates, pairs, found = case
    derived = [bool(derivations) for derivations in found]
    assume(any(derived))
    log_weights = templates.weights.log().to(backend.device).requires_grad_()
    assert torch.autograd.gradcheck(
        lambda point: pairs.log_likelihood(point, backend=backend.name)[derived], log_weights
    )


@pytest.mark.parametrize("rival", [[], ['T ( "a" ) |||  ||| p=1']], ids=["alone", "beside-likelier-spans"])
def test_a_hundred_unlikely_words_do_not_underflow(backend, rival):
    rules = ['T ( "a" ) ||| "u" ||| p=1e-6', "A ( x0:T x1:A ) ||| x0 x1 ||| p=1e-6", "A ( x0:T ) ||| x0 ||| p=1e-6"]
    templates = Templates.read(rules + rival, "p")
    pairs = templates.compile(["(A (T a) " * 100 + ")" * 100, "(A (T a))"], ["u " * 100, "u"])
    log_weights = templates.weights.log().to(backend.device).requires_grad_()
    ours = pairs.log_likelihood(log_weights, backend=backend.name)
    ours.sum().backward()
    assert ours.tolist() == pytest.approx([200 * math.log(1e-6), 2 * math.log(1e-6)])
    assert log_weights.grad.tolist() == pytest.approx([101, 99, 2] + [0] * len(rival))


@pytest.fixture(scope="module")
def toy_pairs():
    corpus = toy_corpus("dev")
    templates = Templates.extract(*corpus)
    return templates, templates.compile([*corpus.trees, "(())", corpus.trees[0]], [*corpus.target, "书", "zork"])


def test_counts_agree_across_back_ends_batches_and_threads(backend, toy_pairs, monkeypatch):
    expected = list(EMTrainer(*toy_pairs, iterations=3, device="cpu", threads=1))
    assert [step.no_derivation for step in expected] == [2, 2, 2]
    assert expected[0].log_likelihood < expected[1].log_likelihood < expected[2].log_likelihood
    monkeypatch.setattr("tts_torch.em.buckets._FUSED_PAIRS", 3)
    monkeypatch.setattr(type(backend), "budget", lambda _: 1 << 20)
    for ours, step in zip(
        EMTrainer(*toy_pairs, iterations=3, device=backend.device, backend=backend.name, threads=2),
        expected,
        strict=True,
    ):
        torch.testing.assert_close(ours.counts.cpu(), step.counts, rtol=1e-9, atol=0)


def test_a_data_loader_gives_the_same_likelihoods(toy_pairs):
    templates, pairs = toy_pairs
    log_weights = templates.weights.log().float()
    loader = DataLoader(pairs, batch_size=7, collate_fn=PairBatch.collate, num_workers=1)
    batched = torch.cat([batch.to("cpu").log_likelihood(log_weights) for batch in loader])
    assert batched.dtype == torch.float32 and torch.equal(batched, pairs.log_likelihood(log_weights))
    with pytest.raises(TtsError, match="needs the shape"):
        pairs.log_likelihood(log_weights[1:])


def test_log_softmax_normalises_each_group():
    templates = Templates.read(['T ( "a" ) ||| "u" ||| ', 'T ( "a" ) ||| "v" ||| ', 'T ( "b" ) ||| "u" ||| '])
    logits = torch.tensor([1.0, 3.0, 4.0]).log()
    assert templates.log_softmax(logits, "tree").exp().tolist() == pytest.approx([0.25, 0.75, 1])
    assert templates.log_softmax(logits, "root").exp().tolist() == pytest.approx([0.125, 0.375, 0.5])


def test_the_extra_templates_are_those_of_figure_4():
    tree = "(A (B (T a) (T a) (T a) (T a)) (T a) (T a) (T a) (U b))"
    templates = Templates.extract([tree], ["u v w x"], ["0-0 7-3"])
    weights = dict(zip(templates, templates.weights.tolist()))
    extra = Counter(text.split(" |||")[0] for text, weight in weights.items() if weight == 1e-6)
    assert extra == {
        "B ( x0:T x1:T x2:T x3:T )": 24,
        "A ( x0:B x1:T x2:T x3:T x4:U )": 1,
        'T ( "a" )': 8,
        'U ( "b" )': 8,
    }
    assert (weights['T ( "a" ) ||| "u"'], weights['T ( "a" ) ||| "v" "w" "x"']) == (1, 1e-6)


TIBURON = {
    "root": [-5224.7062, -3167.5936, -3022.0491, -2955.5502, -2930.7257],
    "tree": [-746.2264, 71.8226, 334.1524, 424.0504, 459.2088],
}


@pytest.mark.parametrize("normalize", TIBURON)
def test_em_reproduces_tiburon(shared, backend, cli, tmp_path, normalize):
    case = shared / "peer/tiburon-em"
    files = ("--templates", case / "rules.gz", "--trees", case / "pairs.trees", "--target", case / "pairs.target")
    options = ("--normalize", normalize, "--iterations", 5, "--device", backend.device, "--backend", backend.name)
    log = cli("em", *files, "--start", "start", *options, "--out", tmp_path / "out").err
    ours, theirs = Templates.read(tmp_path / "out", "prob"), Templates.read(case / "rules.gz", f"{normalize}5")
    assert list(ours) == list(theirs)
    assert (ours.weights - theirs.weights).abs().max() < 5e-5
    assert [float(line.split()[4].rstrip(";")) for line in log.splitlines()] == pytest.approx(
        TIBURON[normalize], rel=5e-5
    )
    assert [path.name for path in tmp_path.iterdir()] == ["out"]


def test_counts_stay_finite_as_real_weights_die_out(shared):
    files = [shared / f"data/tatoeba-enzh/train.{name}.gz" for name in ("trees", "target", "many-to-one.align")]
    templates = Templates.extract(*files)
    steps = list(EMTrainer(templates, templates.compile(*files[:2]), iterations=6, device="cpu"))
    assert all(step.counts.isfinite().all() and step.no_derivation == 0 for step in steps)
    assert (np.diff([step.log_likelihood for step in steps]) > 0).all()
