"""The lexical prior and leave-one-out."""

import math
from collections import Counter, defaultdict

import numpy as np
import pytest
import torch
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import tts_torch
from tests.em import mislinked
from tests.em.test_inside_outside import cases
from tts_torch import EMTrainer, PairBatch, Templates
from tts_torch.apps.demo import toy_corpus


def model_1(pairs):
    """t[given, generated], where None is the empty word."""
    t = defaultdict(lambda: 1.0)
    for _ in range(5):
        counts, totals = Counter(), Counter()
        for known, generated in pairs:
            for word in generated:
                for other in [None, *known]:
                    share = t[other, word] / sum(t[one, word] for one in [None, *known])
                    counts[other, word] += share
                    totals[other] += share
        t = {key: count / totals[key[0]] for key, count in counts.items()}
    return t


def sentences(words):
    return st.lists(st.sampled_from(words), min_size=1, max_size=3)


@settings(max_examples=12)
@given(st.lists(st.tuples(sentences("abc"), sentences("uvw")), min_size=1, max_size=4))
def test_the_lexical_prior_equals_brute_force(pairs):
    trees = ["(A " + " ".join(f"(T {word})" for word in source) + ")" for source, _ in pairs]
    corpus = trees, [" ".join(target) for _, target in pairs], ["0-0"] * len(pairs)
    counted, templates = Templates.extract(*corpus, extras=False), Templates.extract(*corpus, em_prior="lexical")
    forward, backward = model_1(pairs), model_1([pair[::-1] for pair in pairs])
    weights, prior = counted.weights.tolist(), [1.0] * len(counted)
    for text in templates[len(counted) :]:
        word, *target = text.split('"')[1::2] or [None]
        factors = [0.1 * math.sqrt(forward[word, one] * backward[one, word]) for one in target]
        prior.append(10 * math.prod(factors) if word else 1.0)
        weights.append(1e-6 * prior[-1] if word else 1e-8)
    np.testing.assert_allclose(templates.weights, weights, rtol=1e-10)
    np.testing.assert_allclose(templates._start.prior, prior, rtol=1e-10)


def brute_force_em(templates, found, normalize, leave_one_out):
    """Each iteration's log-likelihood and counts. `found` has each pair's derivations, as lists of templates."""
    group, prior, start = templates._group(normalize), templates._start.prior, templates.weights.numpy()
    words = np.array([text.split("|||")[1].count('"') // 2 for text in templates])
    unseen = 0.01 ** np.maximum(words, 1) * leave_one_out

    def totals(counts):
        return np.array([counts[group == number].sum() for number in group]).clip(min=1e-300)

    weights = [start / totals(start)] * len(found)
    while True:
        in_pair, likelihood = np.zeros((len(found), len(templates))), 0.0
        for pair, derivations in enumerate(found):
            total = sum(weights[pair][used].prod() for used in derivations)
            likelihood += math.log(total) if derivations else 0
            for used in derivations:
                np.add.at(in_pair[pair], used, weights[pair][used].prod() / total)
        yield likelihood, in_pair.sum(axis=0)
        seen = [(np.delete(in_pair, pair, 0) if leave_one_out else in_pair).sum(axis=0) for pair in range(len(found))]
        weights = [(counts + unseen) / totals(in_pair.sum(axis=0) + unseen) * prior for counts in seen]


@pytest.mark.parametrize("leave_one_out", [False, True])
@settings(max_examples=10)
@given(cases(), st.sampled_from(["root", "cfg", "tree"]), st.randoms(use_true_random=False))
def test_iterations_equal_brute_force(backend, leave_one_out, case, normalize, random):
    templates, pairs, found = case
    assume(any(found))
    chosen = [*range(len(found)), *random.choices(range(len(found)), k=random.randrange(3))]
    prior = np.array([random.choice([1, 1, 0.5, 1e-3]) for _ in range(len(templates))], np.float64)
    templates._start = templates._start._replace(prior=prior)
    options = {"normalize": normalize, "iterations": 3, "leave_one_out": leave_one_out, "tolerance": 0}
    batch = PairBatch.collate([pairs[pair] for pair in chosen])
    steps = list(EMTrainer(templates, batch, device=backend.device, backend=backend.name, **options))
    expected = brute_force_em(templates, [found[pair] for pair in chosen], normalize, leave_one_out)
    assert len(steps) == 3
    for step, (likelihood, counts) in zip(steps, expected):
        assert step.log_likelihood == pytest.approx(likelihood, rel=1e-6, abs=1e-6)
        np.testing.assert_allclose(step.counts.cpu(), counts, rtol=1e-5, atol=1e-11)


def test_leaving_a_pair_out_takes_away_all_its_uses_of_a_template(backend):
    """The whole-tree template is the likelier one for the only pair that has it, until that pair is left out."""
    rules = ['A ( T ( "a" ) T ( "a" ) ) ||| "u" "u"', "A ( x0:T x1:T ) ||| x0 x1", 'T ( "a" ) ||| "u"']
    templates = Templates.read([f"{rule} ||| " for rule in rules])
    pairs = templates.compile(["(A (T a) (T a))", "(T a)"], ["u u", "u"])
    running = {"iterations": 2, "device": backend.device, "backend": backend.name}
    first, second = EMTrainer(templates, pairs, leave_one_out=True, **running)
    assert first.counts.tolist() == pytest.approx([0.5, 0.5, 2])
    whole, parts = 0.0001 / 1.0101, 0.01 / 1.0101 * (1.01 / 2.01) ** 2
    assert second.counts[0].item() == pytest.approx(whole / (whole + parts))
    assert second.log_likelihood == pytest.approx(math.log((whole + parts) * 1.01 / 2.01))


@pytest.fixture(scope="module")
def toy_pairs():
    corpus = toy_corpus("dev")
    templates = Templates.extract(*corpus, em_prior="lexical")
    return templates, templates.compile(corpus.trees, corpus.target)


def test_leave_one_out_does_not_depend_on_batches_or_threads(backend, toy_pairs, monkeypatch):
    options = {"iterations": 3, "leave_one_out": True, "tolerance": 0}
    *_, expected = EMTrainer(*toy_pairs, device="cpu", threads=1, **options)
    monkeypatch.setattr("tts_torch.em.buckets._FUSED_PAIRS", 3)
    monkeypatch.setattr(type(backend), "budget", lambda _: 1 << 20)
    *_, ours = EMTrainer(*toy_pairs, device=backend.device, backend=backend.name, threads=2, **options)
    torch.testing.assert_close(ours.counts.cpu(), expected.counts, rtol=1e-9, atol=1e-11)


def test_em_stops_when_the_held_out_likelihood_settles():
    templates = Templates.extract(*mislinked.CORPUS)
    pairs = templates.compile(*mislinked.CORPUS[:2])

    def likelihoods(**options):
        return [step.log_likelihood for step in EMTrainer(templates, pairs, iterations=12, device="cpu", **options)]

    whole = likelihoods(leave_one_out=True, tolerance=0)
    gains = np.diff(whole[1:]) / len(pairs)
    assert len(whole) == len(likelihoods()) == 12
    stops = [3 + np.argmax(gains < tolerance) for tolerance in (10, 1e-4)]
    assert stops[0] < stops[1] < 12
    for tolerance, stop in zip((10, 1e-4), stops):
        assert likelihoods(leave_one_out=True, tolerance=tolerance) == whole[:stop]


def test_the_command_offers_the_same_choices(cli, tmp_path):
    counted = Templates.extract(*mislinked.CORPUS, extras=False)
    counted.write(tmp_path / "rules", counted.weights)
    job = "em", "--templates", tmp_path / "rules", "--start", "prob", *mislinked.as_flags(tmp_path)[:4]
    job += "--prior", "lexical", "--leave-one-out", "--iterations", 50, "--out", tmp_path / "out"
    cli(*job, fails="needs --extras")
    assert "the held-out log-likelihood has settled" in cli(*job, "--extras").err
    templates = Templates.extract(*mislinked.CORPUS, em_prior="lexical")
    *_, last = EMTrainer(templates, templates.compile(*mislinked.CORPUS[:2]), iterations=50, leave_one_out=True)
    written = Templates.read(tmp_path / "out", "prob")
    assert written[: len(counted)] == counted[:]
    assert dict(zip(written, written.weights.tolist())) == pytest.approx(dict(zip(templates, last.weights.tolist())))


def test_the_prior_gives_a_word_that_was_never_linked_a_translation():
    corpus = ["(A (T a) (U b))", "(A (T a))"], ["u v", "u"], ["0-0", "0-0"]
    options = {"recipe": "liu-gildea-2008", "tune": False}
    texts = [
        tts_torch.train(*corpus, **options, **smoothing).translate("(U b)")[0].text
        for smoothing in ({}, {"em_smoothing": 0})
    ]
    assert texts == ["v", "b"]


def test_smoothing_adds_whole_counts_to_those_of_the_viterbi_derivations():
    pairs = [("a", "u"), ("a", "u"), ("a", "v"), ("b", "v")]
    corpus = [f"(T {word})" for word, _ in pairs], [target for _, target in pairs], ["0-0"] * 4
    table = tts_torch.train(*corpus, recipe="liu-gildea-2008", em_smoothing=20, tune=False)._system.templates
    forward, backward = model_1(pairs), model_1([pair[::-1] for pair in pairs])
    assert {table.format(row): table.count[row] for row in range(len(table))} == {
        "ROOT ( x0:T ) ||| x0": 4,
        **{
            f'T ( "{word}" ) ||| "{target}"': count
            + int(20 * math.sqrt(forward[word, target] * backward[target, word]))
            for (word, target), count in Counter(pairs).items()
        },
    }
