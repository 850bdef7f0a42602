import math
from collections import Counter
from itertools import product

import pytest
from hypothesis import given
from hypothesis import strategies as st

import tts_torch
from tests import oracles
from tests.training.in_memory import count_templates, usable
from tts_torch.formats.corpus import read_parallel
from tts_torch.formats.lines import Lines
from tts_torch.formats.treebanks.penn import parse_tree
from tts_torch.options import RECIPES, Recipe, make_recipe
from tts_torch.templates.rules import read_rules
from tts_torch.training.stages.extractor import PHRASES


def corpus_of(trees, targets, links):
    return usable(read_parallel(trees, targets, Recipe(), align=[links]))


def counted(table):
    return {table.format(row): count for row, count in enumerate(table.count.tolist())}


@st.composite
def aligned_pairs(draw):
    tree, target = draw(oracles.trees(6)), "uvwxyz"[: draw(st.integers(1, 6))]
    link = st.tuples(st.integers(0, len(oracles.leaves(tree)) - 1), st.integers(0, len(target) - 1))
    return tree, target, draw(st.sets(link, min_size=1, max_size=5))


def height(pattern):
    return 0 if isinstance(pattern, str) else 1 + max(map(height, pattern[1:]), default=0)


def brute_force(tree, target, links, recipe):
    attach, aligned, found = recipe.attach, {j for _, j in links}, Counter()

    def span(node, start):
        inside = range(start, start + len(oracles.leaves(node)))
        linked = [j for i, j in links if i in inside]
        if not linked or any(min(linked) <= j <= max(linked) for i, j in links if i not in inside):
            return None
        low = max((j + 1 for j in aligned if j < min(linked)), default=0) if attach == "right" else min(linked)
        high = (
            min((j for j in aligned if j > max(linked)), default=len(target)) if attach == "left" else max(linked) + 1
        )
        return range(len(target)) if node[0] == "ROOT" and attach != "none" else range(low, high)

    def fragments(node, start):
        """Each pattern below a node, with its variables' spans and the number of frontier nodes inside."""
        choices = []
        for child in node[1:]:
            covered = not isinstance(child, str) and span(child, start)
            inner = [(child, [], 0)] if isinstance(child, str) else fragments(child, start)
            choices.append(
                [(p, s, n + bool(covered)) for p, s, n in inner] + ([((child[0],), [covered], 0)] if covered else [])
            )
            start += len(oracles.leaves(child))
        return [
            ((node[0], *(p for p, _, _ in c)), [s for _, ss, _ in c for s in ss], sum(n for *_, n in c))
            for c in product(*choices)
        ]

    def visit(node, start):
        for pattern, spans, inner in fragments(node, start) if span(node, start) else ():
            owner = {j: index for index, covered in enumerate(spans) for j in covered}
            rule = oracles.Rule(pattern, tuple(dict.fromkeys(owner.get(j, target[j]) for j in span(node, start))))
            words = max(len(oracles.leaves(pattern)), len(rule.target)) - len(spans)
            widest = max(len(below) - 1 for below in oracles.subtrees(pattern))
            limits = [(inner + 1, recipe.compose), (height(pattern), recipe.max_height), (widest, recipe.max_children)]
            limits += [(len(spans), recipe.max_variables), (words, recipe.max_words)] if inner else []
            if all(size <= (limit or size) for size, limit in limits):
                found[rule.text()] += 1
        for child in node[1:] if not isinstance(node[1], str) else ():
            visit(child, start)
            start += len(oracles.leaves(child))

    visit(oracles.binarized(tree, recipe.binarize), 0)
    return found


@pytest.mark.parametrize("attach", ["high", "left", "right", "none"])
@given(aligned_pairs(), st.sampled_from(["none", "left", "right"]), st.lists(st.integers(0, 3), min_size=5, max_size=5))
def test_fragments_equal_brute_force(attach, pair, side, sizes):
    tree, target, links = pair
    limits = dict(zip(("compose", "max_variables", "max_words", "max_height", "max_children"), sizes))
    recipe = Recipe(binarize=side, attach=attach, **limits)
    table = count_templates(corpus_of([oracles.brackets(tree)], [list(target)], [links]), recipe)
    assert counted(table) == brute_force(tree, target, links, recipe)


@given(aligned_pairs(), st.integers(1, 3))
def test_phrases_equal_brute_force(pair, limit):
    tree, target, links = pair
    source, expected = oracles.leaves(tree), Counter()
    for start, end, low, high in product(*[range(len(source) + 1)] * 2, *[range(len(target) + 1)] * 2):
        inside = [j for i, j in links if start <= i < end]
        consistent = inside and all((start <= i < end) == (low <= j < high) for i, j in links)
        if (
            consistent
            and end - start <= limit
            and high - low <= limit + 3
            and min(inside) - low <= 2 >= high - 1 - max(inside)
        ):
            expected[oracles.Rule(("(phrase)", *source[start:end]), tuple(target[low:high])).text()] += 1
    corpus = corpus_of([oracles.brackets(tree)], [list(target)], [links])
    assert counted(count_templates(corpus, Recipe(phrases=limit), PHRASES)) == expected


def test_minimal_ghkm_equals_travatars(shared):
    files = (shared / f"data/tatoeba-enzh/train.{name}.gz" for name in ("trees", "target", "align"))
    corpus = corpus_of(*([line for _, line in Lines(file)][:2000] for file in files))
    theirs = read_rules(shared / "peer/ghkm-minimal/rules.gz")
    ours = count_templates(corpus, Recipe())
    assert counted(ours) == {theirs.format(row): count for row, count in enumerate(theirs.feature("count"))}
    assert (len(ours), ours.count.sum()) == (5947, 24403)


BUSH = ("(IP (NP (NR 布什) (NN 总统)) (VP (VV 发表) (NN 演讲)))", "President Bush made a speech", "0-1 1-0 2-2 3-4")


def test_lius_table_1():
    corpus = corpus_of(*([line] for line in BUSH))._replace(trees=[parse_tree(BUSH[0])])
    recipe = make_recipe("liu-2006", {"max_height": 2, "max_children": 2})
    table = count_templates(corpus, recipe)
    links = {
        table.format(row): [divmod(link, 1 << 15) for link in table.links.row(table.link[row])]
        for row in range(len(table))
    }
    assert links == {
        'NR ( "布什" ) ||| "Bush"': [(0, 0)],
        'NN ( "总统" ) ||| "President"': [(0, 0)],
        'VV ( "发表" ) ||| "made"': [(0, 0)],
        'NN ( "演讲" ) ||| "speech"': [(0, 0)],
        "NP ( x0:NR x1:NN ) ||| x1 x0": [],
        'NP ( NR ( "布什" ) x0:NN ) ||| x0 "Bush"': [(0, 1)],
        'NP ( x0:NR NN ( "总统" ) ) ||| "President" x0': [(0, 0)],
        'NP ( NR ( "布什" ) NN ( "总统" ) ) ||| "President" "Bush"': [(0, 1), (1, 0)],
        'VP ( x0:VV x1:NN ) ||| x0 "a" x1': [],
        'VP ( VV ( "发表" ) x0:NN ) ||| "made" "a" x0': [(0, 0)],
        'VP ( x0:VV NN ( "演讲" ) ) ||| x0 "a" "speech"': [(0, 2)],
        'VP ( VV ( "发表" ) NN ( "演讲" ) ) ||| "made" "a" "speech"': [(0, 0), (1, 2)],
        "IP ( x0:NP x1:VP ) ||| x0 x1": [],
    }


def test_alignment_templates_with_other_links_are_other_templates():
    corpus = corpus_of(["(A (T a) (T b))"] * 2, ["u v"] * 2, ["0-0 1-1", "0-1 1-0"])
    for recipe, counts in ((RECIPES["liu-2006"], [1, 1]), (Recipe(compose=0), [2])):
        table = count_templates(corpus, recipe)
        assert [
            table.count[row]
            for row in range(len(table))
            if table.format(row) == 'A ( T ( "a" ) T ( "b" ) ) ||| "u" "v"'
        ] == counts


def test_long_templates_go_straight_down():
    corpus = corpus_of(*([line] for line in BUSH))
    minimal, long = (counted(count_templates(corpus, Recipe(long_depth=depth))) for depth in (0, 3))
    assert long.keys() - minimal.keys() == {
        "ROOT ( IP ( x0:NP x1:VP ) ) ||| x0 x1",
        'IP ( NP ( x0:NR x1:NN ) VP ( x2:VV x3:NN ) ) ||| x1 x0 x2 "a" x3',
        'NP ( NR ( "布什" ) NN ( "总统" ) ) ||| "President" "Bush"',
        'VP ( VV ( "发表" ) NN ( "演讲" ) ) ||| "made" "a" "speech"',
    }


def test_features_of_a_worked_corpus():
    trees = ["(NP (DT the) (NN cat))"] * 3 + ["(NP (DT a) (NN dog))", "(NP (NN cat))"]
    targets, links = ["猫", "猫", "猫 呀", "一 狗", "咪"], ["1-0", "1-0", "1-0", "0-0 1-1", "0-0"]
    names = [
        "tree",
        "root",
        "cfg",
        "inverse",
        "lex",
        "lex_inverse",
        "words",
        "templates",
        "length_penalty",
        "singleton",
    ]
    table = tts_torch.train(trees, targets, links, recipe="ghkm", features=names)._system.templates
    features = {table.format(row): dict(zip(names, table.features[row].tolist())) for row in range(len(table))}
    log = math.log
    expected = {
        'NP ( DT ( "the" ) x0:NN ) ||| x0': [0, log(3 / 5), log(3 / 4), log(3 / 8), 0, 0, 0, 1, -1, 0],
        'NN ( "cat" ) ||| "猫"': [log(3 / 4), log(3 / 5), log(3 / 4), 0, log(3 / 4), 0, 1, 1, 0, 0],
        'ROOT ( x0:NP ) ||| x0 "呀"': [log(1 / 5), log(1 / 5), log(1 / 5), 0, 0, 0, 1, 1, 1, 1],
    }
    for template, values in expected.items():
        assert features[template] == pytest.approx(dict(zip(names, values)), abs=1e-6)
