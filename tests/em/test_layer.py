"""Uses, their scores and the posterior over derivations, against brute force."""

import copy
import runpy
from dataclasses import replace
from itertools import accumulate, product
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest
import torch
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from torch.utils.data import DataLoader

from tests import oracles
from tts_kernels.ragged import Ragged
from tts_torch import PairBatch, Templates, TtsError
from tts_torch.apps.demo import toy_corpus
from tts_torch.em.start import Start
from tts_torch.templates.template_table import LINK_BITS

EXAMPLE = runpy.run_path(str(Path(__file__).parents[2] / "docs/examples/scoring_uses.py"))


class Derivation(NamedTuple):
    words: tuple
    steps: list  # in preorder: the template, its source span, its target span, and its depth
    links: list


def derivations(tree, rules, links, start=0):
    """`links` has each rule's, from a word of its pattern to a token of its target."""
    found, end = [], start + len(oracles.leaves(tree))
    for number, rule in enumerate(rules):
        if (tails := oracles.match(rule.pattern, tree)) is None:
            continue
        source_at, choices, at = [], [], start
        for leaf in oracles.leaves(rule.pattern):
            if isinstance(leaf, str):
                source_at.append(at)
                at += 1
            else:
                tail = tails[len(choices)]
                choices.append(derivations(tail, rules, links, at))
                at += len(oracles.leaves(tail))
        for below in product(*choices):
            parts = [Derivation((token,), [], []) if isinstance(token, str) else below[token] for token in rule.target]
            target_at = [0, *accumulate(len(part.words) for part in parts)]
            steps = [(number, start, end, 0, target_at[-1], 0)]
            linked = [(source_at[word], target_at[token]) for word, token in links[number]]
            for part, shift in zip(parts, target_at):
                steps += [(*use, first + shift, last + shift, depth + 1) for *use, first, last, depth in part.steps]
                linked += [(source, target + shift) for source, target in part.links]
            found.append(Derivation(sum((part.words for part in parts), ()), steps, linked))
    return found


def linked_templates(rules, links, side):
    read = Templates.read([f"{rule.text()} ||| p={rule.weight}" for rule in rules], "p", binarize=side)
    rows = Ragged.of([[word << LINK_BITS | token for word, token in row] for row in links])
    table = replace(read._table, links=rows, link=np.arange(len(rules), dtype=np.int32), count=read._table.count + 1)
    return Templates(Start(table, read._weights), read._recipe)


def all_links(rule):
    words = range(sum(isinstance(leaf, str) for leaf in oracles.leaves(rule.pattern)))
    return list(product(words, (at for at, token in enumerate(rule.target) if isinstance(token, str))))


@st.composite
def cases(draw):
    """Templates, pairs and each pair's derivations. Targets have one or two distinct words, so runs come again."""
    trees, side = draw(st.lists(oracles.trees(), min_size=1, max_size=3)), draw(st.sampled_from(["left", "right"]))
    binary, spelling = (
        [oracles.binarized(tree, side) for tree in trees],
        {"u": "u", "w": "u", "v": draw(st.sampled_from("uv"))},
    )
    rules = [rule for tree in binary for rule in draw(oracles.rules_for(tree, st.sampled_from([0.5, 1.0, 1e-3]), 1))]
    rules = [rule._replace(target=tuple(spelling.get(token, token) for token in rule.target)) for rule in rules]
    links = [[link for link in all_links(rule) if draw(st.integers(0, 2)) < 2] for rule in rules]
    assume(len(rules) < 24)
    targets, found = [], []
    for tree in binary:
        every = derivations(tree, rules, links)
        assume(len(every) < 3000)
        targets.append(draw(st.sampled_from([one.words for one in every[:: len(every) // 8 + 1]] + [("u", "zork")])))
        found.append([one for one in every if one.words == targets[-1]])
    templates = linked_templates(rules, links, side)
    return templates, templates.compile(list(map(oracles.brackets, trees)), targets), found


def score(pair, template, start, end):
    """It has many ties, and rules some uses out."""
    value = (3 * pair + 5 * template + 7 * start + 2 * end) % 23
    return -np.inf if value == 0 else value % 3 / 2


def check_posterior(backend, templates, pairs, found):
    pairs, logs = pairs.to(backend.device), templates.weights.log()
    uses = list(zip(*(column.tolist() for column in vars(pairs.uses).values())))
    scores = torch.tensor([score(*use) for use in uses], dtype=torch.float64, device=backend.device, requires_grad=True)
    ours = templates.posterior(pairs, logs.to(backend.device), scores=scores, backend=backend.name)
    ours.log_likelihood.sum().backward()
    assert pairs.uses.pair.tolist() == sorted(pairs.uses.pair.tolist())
    assert {one.device for one in (ours.marginals, ours.entropy, ours.links, *vars(ours.best).values())} == {
        scores.device
    }
    torch.testing.assert_close(scores.grad, ours.marginals)

    # Two nodes of a unary chain may have one template and one span.
    marginals, links, best = dict.fromkeys(uses, 0.0), np.zeros(ours.links.shape), ours.best
    depths = []
    for parent in best.parent.tolist():
        depths.append(0 if parent < 0 else depths[parent] + 1)
    steps = list(zip(best.use.tolist(), best.target_start.tolist(), best.target_end.tolist(), depths))
    for pair, every in enumerate(found):
        weights = np.array([sum(logs[step[0]].item() + score(pair, *step[:3]) for step in one.steps) for one in every])
        every, weights = [one for one, weight in zip(every, weights) if weight > -np.inf], weights[weights > -np.inf]
        total, top = np.logaddexp.reduce(weights, initial=-np.inf), weights.max(initial=-np.inf)
        for one, probability in zip(every, np.exp(weights - total)):
            for step in one.steps:
                marginals[pair, *step[:3]] += probability
            for link in one.links:
                links[pair][link] += probability
        entropy = (np.exp(weights - total) * (total - weights)).sum()
        numbers = [one[pair].item() for one in (ours.log_likelihood, ours.entropy, best.log_weight)]
        assert numbers == pytest.approx([total, entropy, top], abs=1e-9)
        chosen = [(*uses[use][1:], *rest) for use, *rest in steps if uses[use][0] == pair]
        winners = [(one.steps, sorted(one.links)) for one, weight in zip(every, weights) if weight > top - 1e-9]
        assert (chosen, list(map(tuple, best.links[pair].nonzero().tolist()))) in (winners or [([], [])])
    np.testing.assert_allclose(ours.links.cpu(), links, atol=1e-10)
    for use, marginal in zip(uses, ours.marginals.tolist()):
        marginals[use] -= marginal
    assert max(map(abs, marginals.values()), default=0) < 1e-10


@settings(max_examples=25)
@given(cases())
def test_the_posterior_equals_brute_force(backend, case):
    check_posterior(backend, *case)


@pytest.fixture(scope="module")
def ambiguous():
    """Templates with variables share runs of words, which the targets have in several places."""
    tree, b = ("ROOT", ("A", ("T", "a"), ("T", "b")), ("T", "c")), ("T", "b")
    targets = {("T", word): [(), "u", "v", "uu"] for word in "abc"}
    targets["A", ("T",), ("T",)] = [(0, 1), (1, 0)]
    targets["A", ("T",), b] = [(0, "u"), ("u", 0), ("u", "u", 0, "v"), ("v", 0, "u")]
    targets["ROOT", ("A",), ("T",)] = [(0, 1), (1, "u", 0)]
    targets["ROOT", ("A",), ("T", "c")] = [(0, "u"), ("u", 0), ("u", 0, "u")]
    targets["ROOT", ("A", ("T",), b), ("T",)] = [(1, "u", "u", 0), ("u", 0, "u", 1)]
    rules = [oracles.Rule(pattern, target, 1 / len(row)) for pattern, row in targets.items() for target in row]
    sentences = ["u u v u", "u", "zork", "u u u"]
    templates = Templates.read([f"{rule.text()} ||| p={rule.weight}" for rule in rules], "p")
    every = derivations(tree, rules, list(map(all_links, rules)))
    found = [[one for one in every if one.words == tuple(sentence.split())] for sentence in sentences]
    return templates, templates.compile([oracles.brackets(tree)] * 4, sentences), found


def test_links_of_words_that_come_twice_equal_brute_force(backend, ambiguous, monkeypatch):
    monkeypatch.setattr("tts_torch.em.buckets._FUSED_PAIRS", 3)
    templates, pairs, found = ambiguous
    check_posterior(backend, templates, pairs, found)
    check_posterior(backend, templates, PairBatch.collate([pairs[3], pairs[:2]]), [found[3], *found[:2]])


def test_each_use_is_listed_once(ambiguous):
    uses = ambiguous[1].uses
    assert len(set(zip(*(column.tolist() for column in vars(uses).values())))) == len(uses) > 40


def test_the_likelihood_passes_gradcheck_in_the_scores_and_the_weights(backend, ambiguous):
    templates, pairs = ambiguous[0], ambiguous[1][[3, 1]]
    random = torch.Generator().manual_seed(0)
    logs, scores = (
        torch.randn(size, dtype=torch.float64, generator=random).to(backend.device).requires_grad_()
        for size in (len(templates), len(pairs.uses))
    )

    def likelihood(scores, logs=None):
        return pairs.log_likelihood(logs, scores=scores, backend=backend.name)

    for inputs in ((scores,), (scores, logs)):
        assert torch.autograd.gradcheck(likelihood, inputs, fast_mode=not backend.runs_on_host)


@pytest.fixture(scope="module")
def job():
    trees, target, align = toy_corpus("dev")
    templates = Templates.extract(trees, target, align, binarize="both")
    return templates, templates.compile([*trees[:9], "(())"], target[:10])


def test_uses_and_ids_spell_the_templates_and_the_sentences(job):
    templates, pairs = job
    uses = pairs.uses
    ids = templates.ids(uses.template)
    sides = ids.source.tensor_split(ids.source_offsets[1:]), ids.target.tensor_split(ids.target_offsets[1:])
    for use, (text, source, target) in enumerate(zip(templates[uses.template], *sides, strict=True)):
        pattern, translation = (side.split() for side in text.split("|||"))
        spelt = [part.strip('"').split(":")[-1] for part in pattern if part not in "()"]
        assert [ids.source_vocabulary[at] for at in (ids.root[use], *source)] == [spelt[0], *spelt]
        assert [ids.target_vocabulary[at] for at in target] == [part.strip('"') for part in translation]
        if "x0" not in translation:
            words = pairs.source[uses.pair[use], uses.start[use] : uses.end[use]]
            assert [f'"{ids.source_vocabulary[at]}"' for at in words] == [part for part in pattern if '"' in part]
    assert not pairs.source[9].any() and 9 not in uses.pair
    assert torch.equal(templates.ids().root[uses.template], ids.root)


def test_scores_of_uses_can_stand_for_the_weights_in_any_batch(job, monkeypatch):
    templates, whole = job
    monkeypatch.setattr("tts_torch.em.pairs._BUCKET_PAIRS", 4)
    trees, target, _ = toy_corpus("dev")
    pairs, logs = templates.compile([*trees[:9], "(())"], target[:10]), templates.weights.log()
    expected = templates.posterior(whole, logs)
    for batch in (pairs, pairs[:]):
        ours = templates.posterior(batch, scores=logs[batch.uses.template])
        torch.testing.assert_close(vars(batch.uses), vars(whole.uses))
        torch.testing.assert_close(vars(ours.best), vars(expected.best))
        torch.testing.assert_close(batch.source, whole.source)
        for name in ("log_likelihood", "marginals", "entropy", "links"):
            torch.testing.assert_close(getattr(ours, name), getattr(expected, name))


@pytest.mark.parametrize("low", [-1e9, torch.finfo(torch.float32).min])
def test_a_very_low_score_masks_a_use_as_minus_infinity_does(backend, ambiguous, low):
    templates, pairs = ambiguous[0], ambiguous[1][[0, 3]].to(backend.device)
    scores = torch.rand(len(pairs.uses), generator=torch.Generator().manual_seed(0)).to(backend.device)
    masked = scores > 0.85
    ours, expected = (
        templates.posterior(pairs, scores=scores.masked_fill(masked, value), backend=backend.name)
        for value in (low, -torch.inf)
    )
    assert masked.any() and expected.log_likelihood.isfinite().all()
    torch.testing.assert_close(vars(ours.best), vars(expected.best))
    for name in ("log_likelihood", "marginals", "entropy", "links"):
        torch.testing.assert_close(getattr(ours, name), getattr(expected, name))


def test_a_loader_s_worker_and_a_copied_network_give_the_same_likelihoods(job):
    templates, pairs = job
    torch.manual_seed(0)
    network = EXAMPLE["UseScorer"](templates, templates.weights)
    twin, loader = copy.deepcopy(network), DataLoader(pairs, batch_size=4, num_workers=1, collate_fn=PairBatch.collate)
    ours = [twin.templates.posterior(batch, scores=twin(batch)).log_likelihood for batch in loader]
    torch.testing.assert_close(torch.cat(ours), pairs.log_likelihood(scores=network(pairs)))


@pytest.mark.parametrize("part", [slice(0), slice(9, 10)], ids=["no pair", "a failed parse"])
def test_a_batch_with_no_uses(backend, job, part):
    templates, pairs = job[0], job[1][part]
    scores = torch.zeros(0, device=backend.device, requires_grad=True)
    ours = templates.posterior(pairs, scores=scores, backend=backend.name)
    ours.log_likelihood.sum().backward()
    assert ours.log_likelihood.tolist() == ours.best.log_weight.tolist() == [-np.inf] * len(pairs)
    assert ours.entropy.tolist() == [0] * len(pairs)
    assert [one.numel() for one in (ours.marginals, ours.links, ours.best.use, pairs.uses.pair, pairs.source)] == [
        0
    ] * 5


def test_scores_and_pairs_that_do_not_belong_are_refused(job):
    templates, pairs = job
    with pytest.raises(TtsError, match=rf"scores needs the shape \({len(pairs.uses)},\)"):
        pairs.log_likelihood(scores=templates.weights)
    with pytest.raises(TtsError, match="log_weights is on cpu and scores on meta"):
        pairs.log_likelihood(templates.weights, scores=torch.zeros(len(pairs.uses), device="meta"))
    other = Templates.read([f"{text} ||| " for text in reversed(templates[:])])
    with pytest.raises(TtsError, match="compiled against these templates"):
        other.posterior(pairs, other.weights)
    with pytest.raises(TtsError, match="different templates"):
        PairBatch.collate([pairs, other.compile(["(A a)"], ["u"])])


def test_the_example_learns_and_ends_with_a_model(toy, capsys):
    EXAMPLE["main"](toy)
    before, after, bleu = (float(line.split()[-1]) for line in capsys.readouterr().out.splitlines())
    assert before < after < 0 and bleu > 40


def test_the_example_s_scores_depend_on_the_context_and_stay_normalised():
    rules = ["ROOT ( x0:A x1:B ) ||| x0 x1 ||| ", 'B ( "b" ) ||| "B" ||| ', 'B ( "c" ) ||| "B" ||| ']
    templates = Templates.read([*rules, 'A ( "a" ) ||| "u" ||| ', 'A ( "a" ) ||| "v" ||| '])
    trees, targets = [f"(ROOT (A a) (B {word}))" for word in "bcbc"], ["u B", "v B", "v B", "u B"]
    pairs = templates.compile(trees, targets)
    torch.manual_seed(0)
    network = EXAMPLE["UseScorer"](templates, torch.ones(len(templates)))
    EXAMPLE["fit"](network, pairs[:2], epochs=60)
    chances = pairs.log_likelihood(scores=network(pairs)).exp()
    assert chances[:2].min() > 0.8  # Global weights can give both no more than a half.
    torch.testing.assert_close(chances[:2] + chances[2:], torch.ones(2))
