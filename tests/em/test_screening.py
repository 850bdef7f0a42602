"""EM with a threshold: what screening keeps, and that nothing else changes it."""

import math
from collections import Counter
from itertools import chain, combinations_with_replacement, groupby, pairwise, product

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import tts_torch
from tests import oracles
from tests.em import mislinked
from tts_torch import EMTrainer, Templates, TtsError
from tts_torch.apps.demo import toy_corpus
from tts_torch.em.iteration import Estimator, Iterations
from tts_torch.em.pairs import PairBatch
from tts_torch.em.screening import Screen, bucket_of
from tts_torch.formats.trees import read_trees
from tts_torch.options import Recipe
from tts_torch.runtime.execution import Execution
from tts_torch.training.work.pieces import Pieces

CORPUS = [side[:40] for side in toy_corpus("train")]
JOB = {"recipe": "liu-gildea-2008", "tune": False, "device": "cpu"}


def as_rule(text):
    pattern, target = (side.split() for side in text.split("|||"))
    stack = [[]]
    for token in pattern:
        if token == "(":
            stack.append([stack[-1].pop()])
        elif token == ")":
            node = tuple(stack.pop())
            stack[-1].append(node)
        else:
            stack[-1].append((token.split(":")[1],) if ":" in token else token.strip('"'))
    return oracles.Rule(stack[0][0], tuple(token.strip('"') if '"' in token else int(token[1:]) for token in target))


def copied(tree):
    """The same tree, with an identity for each node."""
    return tree if isinstance(tree, str) else tuple(map(copied, tree))


def derivations(tree, rules, words, start, end):
    """Each derivation of a span, as its terms.

    A term is a template at a node, with its span if it has no variables, or else a run of words beside variables.
    """
    for number, rule in enumerate(rules):
        if (tails := oracles.match(rule.pattern, tree)) is None:
            continue
        if not tails:
            yield from [[(number, id(tree), start, end)]] * (rule.target == words[start:end])
            continue
        groups = groupby(rule.target, lambda token: "words" if isinstance(token, str) else token)
        parts = [tuple(tokens) if key == "words" else key for key, tokens in groups]
        for cuts in combinations_with_replacement(range(start, end + 1), len(parts) - 1):
            choices = [
                [[(None, a, b)]] * (words[a:b] == part)
                if isinstance(part, tuple)
                else list(derivations(tails[part], rules, words, a, b))
                for part, (a, b) in zip(parts, pairwise([start, *cuts, end]))
            ]
            yield from ([(number, id(tree)), *chain(*chosen)] for chosen in product(*choices))


def expected_uses(found, weights):
    scores = [math.prod(weights[term[0]] for term in terms if term[0] is not None) for terms in found]
    uses = Counter()
    for terms, score in zip(found, scores):
        for term in terms:
            uses[term] += score / sum(scores)
    return uses, sum(scores)


def surviving(found, weights, threshold):
    uses, _ = expected_uses(found, weights)
    least = math.exp((round(1024 * math.log(threshold)) - 0.5) / 1024)
    while not (kept := [terms for terms in found if all(uses[term] >= least for term in terms)]):
        least /= 16
    return kept


@st.composite
def aligned_pairs(draw):
    tree, target = draw(oracles.trees(3)), draw(st.lists(st.sampled_from("uvw"), min_size=1, max_size=4))
    assume(len(oracles.subtrees(tree)) < 8)
    sources = st.integers(0, len(oracles.leaves(tree)) - 1)
    links = draw(st.dictionaries(st.integers(0, len(target) - 1), sources, min_size=1))
    return copied(tree), tuple(target), " ".join(f"{source}-{place}" for place, source in links.items())


@settings(max_examples=15)
@given(
    st.lists(aligned_pairs(), min_size=1, max_size=3),
    st.sampled_from(["flat", "lexical"]),
    st.sampled_from(["root", "cfg", "tree"]),
    st.sampled_from([1e-16, 1e-9, 1e-6, 0.1, 0.9]),
)
def test_the_first_iteration_equals_brute_force_over_what_survives(backend, pairs, prior, normalize, threshold):
    trees, targets, links = zip(*pairs)
    corpus = list(map(oracles.brackets, trees)), list(map(" ".join, targets)), list(links)
    dense = Templates.extract(*corpus, em_prior=prior, em_normalize=normalize)
    weights, rules = dense.log_softmax(dense.weights.log(), normalize).exp().tolist(), list(map(as_rule, dense))
    counts, likelihood, priors = Counter(), 0.0, dense.prior.tolist()
    for tree, words in zip(trees, targets):
        found = list(derivations(tree, rules, words, 0, len(words)))
        found = [terms for terms in found if all(term[0] is None or priors[term[0]] >= threshold for term in terms)]
        uses, total = expected_uses(surviving(found, weights, threshold), weights)
        likelihood += math.log(total)
        for (template, *_), count in uses.items():
            counts.update({} if template is None else {dense[template]: count})

    start, parsed = Templates.extract(*corpus, extras=False, em_normalize=normalize)._start, list(read_trees(corpus[0]))
    recipe, execution = Recipe(em_prior=prior, em_normalize=normalize, em_threshold=0.1), Execution(backend, 1)
    object.__setattr__(recipe, "em_threshold", threshold)  # Past its limit, many pairs would lose every derivation.
    screen = Screen(start, zip(parsed, targets), recipe)
    screened = screen(parsed, targets, execution)
    survivors, keys = screen.survivors([screened.keys])
    batch = PairBatch([bucket_of(screened, np.arange(len(pairs)), keys, len(start.table))], len(survivors.table))
    (step,) = Iterations(batch, screen.normalized(survivors), Estimator(normalize, 1), execution)
    ours = {survivors.table.format(row): count for row, count in enumerate(step.counts.tolist()) if count}
    assert step.log_likelihood == pytest.approx(likelihood, rel=1e-9, abs=1e-12)
    assert ours == pytest.approx(dict(counts), rel=1e-8)


def test_a_pair_that_needs_a_translation_below_the_threshold_keeps_it(backend):
    start = Templates.extract(["(T a)"], ["u"], ["0-0"], extras=False)._start
    trees, targets = list(read_trees(["(T a)", "(T b)"])), [["u"], ["v", "w"]]
    screen = Screen(start, zip(trees, targets), Recipe(em_prior="lexical", em_smoothing=0, em_threshold=0.1))
    survivors, _ = screen.survivors([screen(trees, targets, Execution(backend, 1)).keys])
    assert len(survivors.table) == 3 and survivors.table.format(2) == 'T ( "b" ) ||| "v" "w"'
    assert survivors.lexical[2] < 0.1


def described(model):
    table = model._system.templates
    return {table.format(row): (table.count[row], *table.features[row]) for row in range(len(table))}


@pytest.mark.parametrize("options", [{}, {"em_leave_one_out": True, "em_tolerance": 0, "em_iterations": 3}])
def test_neither_the_back_end_nor_the_budget_changes_the_model(backend, options, monkeypatch):
    expected = tts_torch.train(*CORPUS, **JOB, **options, threads=1)
    monkeypatch.setattr("tts_torch.training.stages.refinement.HELD_SHARE", 0)
    monkeypatch.setattr("tts_torch.em.pairs._PART_PAIRS", 7)
    monkeypatch.setattr(type(backend), "budget", lambda _: 1 << 20)
    ours = tts_torch.train(*CORPUS, **JOB | {"device": backend.device}, **options, backend=backend.name, threads=2)
    assert described(ours) == described(expected)


def test_a_tiny_threshold_gives_the_exact_model():
    exact, screened = (tts_torch.train(*CORPUS, **JOB, em_threshold=threshold) for threshold in (0, 1e-200))
    assert described(screened) == described(exact)


def test_a_script_can_ask_for_the_templates_that_survive():
    dense, sparse = (Templates.extract(*CORPUS, em_prior="lexical", em_threshold=least) for least in (0, 1e-6))
    weights = dict(zip(dense, dense.weights.tolist()))
    assert len(sparse) < len(dense) / 2 and sparse.weights.tolist() == [weights[text] for text in sparse]
    exact, ours = (list(EMTrainer(one, one.compile(*CORPUS[:2]), device="cpu"))[-1] for one in (dense, sparse))
    assert ours.no_derivation == 0 and ours.log_likelihood == pytest.approx(exact.log_likelihood, rel=1e-3)
    with pytest.raises(TtsError, match="needs extras=True"):
        Templates.extract(*CORPUS, extras=False, em_threshold=1e-6)


def test_a_checkpoint_goes_on_under_the_threshold_that_it_began_with(tmp_path, monkeypatch, caplog):
    """The pairs' own counts are on the disk."""
    monkeypatch.setattr("tts_torch.training.stages.refinement.HELD_SHARE", 0)
    caplog.set_level("INFO", "tts_torch")
    job = JOB | {"em_leave_one_out": True, "em_tolerance": 0}

    def likelihoods(**options):
        caplog.clear()
        tts_torch.train(*CORPUS, **job, **options)
        return [line for line in caplog.messages if line.startswith("EM iteration")]

    for name, options in {"screened": {}, "exact": {"em_threshold": 0}}.items():
        likelihoods(**options, em_iterations=2, checkpoint=tmp_path / name)
        assert likelihoods(checkpoint=tmp_path / name, resume=True) == likelihoods(**options)[2:]
        with pytest.raises(TtsError, match=r"other data or options \(the threshold\)"):
            likelihoods(em_threshold=1e-3, checkpoint=tmp_path / name, resume=True)


def test_work_from_before_the_threshold_goes_on_without_one(tmp_path, monkeypatch):
    def stop(*_, **__):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr("tts_torch.training.pipeline.build_table", stop)
        tts_torch.train(*mislinked.CORPUS, **JOB, out=tmp_path / "model")
    work = Pieces(tmp_path / "model.scratch/work")
    work.write("job", {name: value for name, value in work.read("job").items() if name != "em_threshold"})
    assert tts_torch.train(*mislinked.CORPUS, **JOB, out=tmp_path / "model", resume=True).recipe["em_threshold"] == 0
