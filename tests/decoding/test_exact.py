"""Unpruned search against enumeration."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from tests import oracles
from tts_kernels.layout import BEGIN, END, UNKNOWN
from tts_torch.decoding.search.subtree_bigram import estimate_bigram
from tts_torch.model import Model
from tts_torch.runtime.devices import choose_backend

WEIGHTS = {"f": 1.0, "unk": -0.5, "lm": 0.5, "lmunk": -0.25, "lm2": 1.0, "lm2unk": 0.5}
UNPRUNED = {"candidates": 20_000, "beam": 20_000}


@st.composite
def cases(draw, models=1):
    tree, side = draw(oracles.trees()), draw(st.sampled_from(["none", "left", "right"]))
    shaped = oracles.binarized(tree, side)
    rules = draw(oracles.rules_for(shaped, st.sampled_from([0.0, -0.5, -1.0])))
    found = oracles.derivations(shaped, rules)
    assume(len(found) < 2000)
    languages = [draw(oracles.backoff_models(words)) for words in ("uvw", "vua")[:models]]
    return oracles.brackets(tree), side, rules, languages, found


def best_scores(found, rules, languages, extra=lambda steps: 0):
    best = {}
    for words, steps in found:
        score = sum(WEIGHTS["unk"] if rule is None else rules[rule].weight for rule, _ in steps) + extra(steps)
        for name, model in zip(("lm", "lm2"), languages):
            score += WEIGHTS[name] * model.score(words)
            score += WEIGHTS[name + "unk"] * sum((word,) not in model.entries for word in words)
        best[" ".join(words)] = max(score, best.get(" ".join(words), score))
    return best


def check(model, tree, expected, **options):
    (listed,) = model.nbest([tree], 3000, **options)
    assert len(listed) == len(expected)
    assert {one.text: one.score for one in listed} == pytest.approx(expected, abs=1e-4)
    assert [one.score for one in listed] == sorted((one.score for one in listed), reverse=True)
    for one in listed:
        assert sum(model.weights[name] * value for name, value in one.features.items()) == pytest.approx(
            one.score, abs=1e-4
        )
    assert model.translate([tree], **options) == listed[:1]


@pytest.mark.parametrize("models", [0, 1, 2])
@given(data=st.data())
def test_search_gives_every_string_once_with_its_best_score(backend, models, data):
    tree, side, rules, languages, found = data.draw(cases(models))
    model = Model(oracles.system_of(rules, languages, WEIGHTS, binarize=side), backend)
    check(model, tree, best_scores(found, rules, languages), **UNPRUNED)


@given(cases(), st.integers(1, 6))
def test_the_direct_model_rescores_exactly_its_k_best(backend, case, k):
    tree, side, rules, languages, found = case
    model = Model(oracles.system_of(rules, languages, WEIGHTS, binarize=side, rescore=3000), backend)
    full, direct = best_scores(found, rules, languages), best_scores(found, rules, [])
    check(model, tree, full)
    (listed,) = model.nbest([tree], k, rescore=k)
    assert sorted(direct[one.text] for one in listed) == sorted(direct.values())[-k:]
    assert [one.score for one in listed] == pytest.approx([full[one.text] for one in listed], abs=1e-4)


@given(cases(), st.data())
def test_search_with_the_subtree_bigram(backend, case, data):
    tree, side, rules, languages, found = case
    system = oracles.system_of(rules, languages, WEIGHTS | {"subtree_bigram": 0.75}, binarize=side)
    patterns = system.templates.patterns.rows
    seen = data.draw(st.lists(st.tuples(st.integers(-1, patterns - 1), st.integers(0, patterns - 1)), min_size=1))
    bigram = estimate_bigram(*np.array(seen).T, patterns)
    entries = {
        tuple(words): (float(bigram.logprob[gram]), float(bigram.backoff[gram]))
        for order in (1, 2)
        for gram, words in enumerate(bigram.words(order).tolist(), bigram.splits[order])
    }

    def word(rule):
        return BEGIN if rule == "top" else UNKNOWN if rule is None else system.templates.pattern[rule] + END + 1

    def extra(steps):
        return 0.75 * sum(oracles.BackoffModel(entries, 2).logprob((word(above), word(rule))) for rule, above in steps)

    check(
        Model(replace(system, subtree_bigram=bigram), backend),
        tree,
        best_scores(found, rules, languages, extra),
        **UNPRUNED,
    )


@given(st.lists(cases(), min_size=1, max_size=3), st.integers(1, 6), st.integers(1, 4), st.sampled_from([1, 4]))
def test_pruned_search_breaks_ties_alike_on_every_back_end(backend, several, candidates, beam, k):
    rules = [rule for case in several for rule in case[2]]
    system = oracles.system_of(rules, several[0][3], WEIGHTS, binarize="both", stack_threshold=0.6)
    trees, reference = [case[0] for case in several], Model(system, choose_backend("cpu", "torch"))
    for options in ({"candidates": candidates, "beam": beam}, {"candidates": candidates}):
        one_by_one = [reference.nbest([tree], k, **options)[0] for tree in trees]
        assert Model(system, backend).nbest(trees, k, **options) == one_by_one


@given(cases())
def test_a_derivation_accounts_for_every_word_and_the_whole_score(case):
    tree, side, rules, _, _ = case
    model = Model(oracles.system_of(rules, (), WEIGHTS, binarize=side), choose_backend("cpu"))
    for one in model.nbest([tree], 5)[0]:
        steps, traced = one.derivation, one._traced
        assert sum(step.score for step in steps) == pytest.approx(one.score)
        assert (steps[0].source_span, steps[0].target_span) == ((0, len(traced.tree.words)), (0, len(one.text.split())))
        for word, step in zip(one.text.split(), traced.word_step, strict=True):
            assert f'"{word}"' in steps[step].template.split("|||")[1]
        for word, tag in zip(traced.tree.words, traced.tree.tags()):
            assert f'"{word}"' in steps[traced.node_step[tag]].template.split("|||")[0]


@given(cases())
def test_the_second_pass_s_best_heads_its_list_though_the_search_cuts_scores_short(case):
    tree, side, rules, languages, _ = case
    vast = [rule._replace(weight=(rule.weight + 0.5) * 10.0 ** (5 + at % 2)) for at, rule in enumerate(rules)]
    model = Model(oracles.system_of(vast, languages, WEIGHTS, binarize=side, rescore=50), choose_backend("cpu"))
    assert model.translate([tree]) == model.nbest([tree], 2)[0][:1]
