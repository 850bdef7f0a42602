import json
import math

import numpy as np
import pytest
from scipy.special import softmax

import tts_torch
from tests.em import mislinked
from tts_torch.apps.demo import toy_corpus
from tts_torch.formats.frames import read_rolesets
from tts_torch.formats.trees import read_trees
from tts_torch.system.roles.interpolation import l1_distances, l1_shares, subject_orders
from tts_torch.system.roles.labeller import Labeller, with_role_labels
from tts_torch.system.roles.learning import evaluate, fit, train_labeller
from tts_torch.trees.tree import Frame

COLUMNS = """\
doc 0 0 Tom   NNP (TOP(S(NP*) -    -       (ARG0*) (ARG0*)
doc 0 1 wants VBZ (VP*        want want.01 (V*)    *
doc 0 2 to    TO  (S(VP*      -    -       (ARG1*  *
doc 0 3 buy   VB  (VP*        buy  buy.01  *       (V*)
doc 0 4 (it)  PRP (NP*))))))) -    -       *)      (ARG1*)
"""
PLAIN = "(S (NP (NNP Tom)) (VP (VBZ wants) (S (VP (TO to) (VP (VB buy) (NP (PRP -LRB-it-RRB-)))))))"
FRAMES = [(1, "want", (("ARG0", 0, 1), ("ARG1", 2, 5))), (3, "buy", (("ARG0", 0, 1), ("ARG1", 4, 5)))]


def relaid(change):
    return [" ".join(change(line.split())) for line in COLUMNS.splitlines()]


def test_conll_2005_and_2012_columns_give_the_same_roles():
    of_2012 = [
        "#begin document (doc); part 000",
        *relaid(lambda row: [*row[:7], row[7][-2:], "-", "speaker", "*", *row[8:], "-"]),
        "",
        "#end document",
    ]
    props = relaid(lambda row: [row[6], *(bit.replace("ARG", "A") for bit in row[8:])])
    for (tree,) in (read_trees(COLUMNS), read_trees(of_2012), read_trees(PLAIN, roles=props)):
        assert str(tree) == f"(ROOT {PLAIN})"
        assert [frame[:3] for frame in tree.frames] == FRAMES
    with pytest.raises(tts_torch.TtsError, match="<roles>:1: this sentence has 4 words, but tree 1 has 5"):
        list(read_trees(PLAIN, roles=props[1:]))


def test_general_and_refined_labels_and_the_conflict_rule():
    (tree,), (conflicting,) = read_trees(COLUMNS), read_trees(COLUMNS.replace("(ARG0*) (ARG0*)", "(ARG0*) (ARG2*)"))

    def phrases(tree, style):
        labels = with_role_labels(tree, style).labels
        return " ".join(label for node, label in enumerate(labels) if node not in tree.tags())

    assert phrases(tree, "refined") == "ROOT S NP@ARG0 VP S@ARG1 VP VP NP@ARG1"
    assert phrases(tree, "general") == "ROOT S @ARG0 VP @ARG1 VP VP @ARG1"
    assert phrases(conflicting, "refined") == "ROOT S NP VP S@ARG1 VP VP NP@ARG1"


def templates(model):
    table = model._system.templates
    return {table.format(row): math.exp(value) for row, value in enumerate(table.feature("direct"))}


@pytest.mark.parametrize(
    ("links", "skeletons"),
    [
        (
            "0-0 1-1 3-2 4-3",
            {
                'S ( x0:NP VP ( VBZ ( "wants" ) x1:S ) ) ||| x0 "想" x1',
                'S ( x0:NP VP ( x1:VBZ S ( VP ( TO ( "to" ) VP ( VB ( "buy" ) x2:NP ) ) ) ) ) ||| x0 x1 "买" x2',
            },
        ),
        (  # The S under `wants` is no frontier node here, so the skeleton has to go through it.
            "0-0 1-2 3-1 4-3",
            {
                'S ( x0:NP VP ( VBZ ( "wants" ) S ( VP ( TO ( "to" ) VP ( x1:VB x2:NP ) ) ) ) ) ||| x0 x1 "买" x2',
                'S ( x0:NP VP ( x1:VBZ S ( VP ( TO ( "to" ) VP ( VB ( "buy" ) x2:NP ) ) ) ) ) ||| x0 "想" x1 x2',
            },
        ),
    ],
)
def test_skeleton_templates(links, skeletons):
    plain, more = (
        templates(tts_torch.train(COLUMNS, ["汤姆 想 买 它"], [links], recipe=name))
        for name in ("ghkm", "roles-skeleton")
    )
    assert more.keys() - plain.keys() == skeletons


def clause(role, verb="v"):
    return f"d 0 0 n NN (S(NP*) - - ({role}*)\nd 0 1 {verb} VB (VP*)) {verb} - (V*)\n"


def swapping_model(**options):
    """Three agents keep their place before the verb, and one patient moves after it."""
    trees, targets = [clause("ARG0")] * 3 + [clause("ARG1")], ["N V"] * 3 + ["V N"]
    links = ["0-0 1-1"] * 3 + ["0-1 1-0"]
    return tts_torch.train(trees, targets, links, recipe="roles-refined", normalize="tree", lm_order=0, **options)


def test_interpolation():
    found = templates(swapping_model(theta=3))
    assert found["S ( x0:NP x1:VP ) ||| x1 x0"] == pytest.approx(1 / 4)
    assert found["S ( x0:NP@ARG1 x1:VP ) ||| x1 x0"] == pytest.approx((3 * 1 + 1 / 4) / 4)
    assert found["S ( x0:NP@ARG1 x1:VP ) ||| x0 x1"] == pytest.approx((3 * 0 + 3 / 4) / 4)


def test_syntactic_templates_apply_only_where_no_refined_one_matches(backend):
    model = swapping_model(theta=3, device=backend.device, backend=backend.name)
    seen, unseen = model.nbest([clause("ARG1"), clause("ARG2")], 5)
    assert [(one.text, round(math.exp(one.features["direct"]), 4)) for one in seen] == [
        ("V N", 0.8125),
        ("N V", 0.1875),
    ]
    assert [(one.text, round(math.exp(one.features["direct"]), 4)) for one in unseen] == [("N V", 0.75), ("V N", 0.25)]


def test_refined_labels_can_go_without_back_off(backend):
    """As in Table 3 of the 2008 paper. Not even a template that was seen with no role stands in for a refined one."""
    trees = [clause("ARG0"), clause("ARG1"), clause("ARG1").replace("(ARG1*)", "*")]
    corpus = trees, ["N V", "V N", "N of V"], ["0-0 1-1", "0-1 1-0", "0-0 1-2"]
    options = {"normalize": "tree", "lm_order": 0, "device": backend.device, "backend": backend.name}
    model = tts_torch.train(*corpus, recipe="roles-refined", role_backoff=False, **options)
    seen, unseen = model.nbest([clause("ARG1"), clause("ARG2")], 5)
    assert [(one.text, one.features["direct"], one.features["unk"]) for one in seen] == [("V N", 0, 0)]
    assert [(one.text, one.features["unk"]) for one in unseen] == [("N V", 2)]


def test_theta_is_tuned():
    trees = [
        clause(role).replace("(VP*))", "(VP*)") + "d 0 2 a DT * - - *\nd 0 3 a DT *) - - *\n"
        for role in ["ARG0"] * 3 + ["ARG1"]
    ]
    targets, links = ["N V A A"] * 3 + ["V N A A"], ["0-0 1-1 2-2 3-3"] * 3 + ["0-1 1-0 2-2 3-3"]
    model = tts_torch.train(trees, targets, links, recipe="roles-refined", theta=0, lm_order=0)
    assert model.translate(trees[3:])[0].text == "N V A A"
    assert model.tune(trees, targets) == pytest.approx(100)
    assert model.recipe["theta"] > 0 and model.translate(trees[3:])[0].text == "V N A A"


def test_the_l1_analysis_and_the_reordering_table():
    system = swapping_model()._system
    distances = l1_distances(system.templates, system.role_probabilities)
    assert sorted(distances) == pytest.approx([0, 0, 0.25, 0.75])
    assert l1_shares(distances) == {"0-0.1": 50, "0.1-0.2": 0, "0.2-0.5": 25, "0.5-0.8": 25, "0.8-0.9": 0, "0.9-1": 0}
    assert subject_orders(system.templates) == {
        "ARG0": {"count": 3, "NP VP": 1, "VP NP": 0},
        "ARG1": {"count": 1, "NP VP": 0, "VP NP": 1},
    }


def test_maximum_entropy_reaches_its_optimum():
    chance = np.random.default_rng(0)
    rows, labels = chance.integers(-1, 6, (50, 3)), chance.integers(0, 3, 50)
    weights = fit(rows, labels, features=6, classes=3, variance=2.0)
    gradient = weights / 2.0
    np.add.at(gradient, rows, (softmax(weights[rows].sum(axis=1), axis=1) - np.eye(3)[labels])[:, None])
    assert np.abs(gradient[:-1]).max() < 1e-2 and not weights[-1].any()


FRAME_FILE = """<frameset><predicate lemma="buy">
<roleset id="buy.01"><roles><role n="0"><rolelinks><rolelink resource="FrameNet">buyer</rolelink>
  <rolelink resource="VerbNet">agent</rolelink></rolelinks></role><role n="1"/></roles></roleset>
<roleset id="buy.00"><roles><role n="0"><vnrole vntheta="Experiencer"/></role></roles></roleset>
</predicate></frameset>"""


@pytest.fixture
def labeller(cli, tmp_path):
    (tmp_path / "roles").write_text((COLUMNS + "\n") * 20)
    (tmp_path / "buy.xml").write_text(FRAME_FILE)
    cli("roles", "train", tmp_path / "roles", "--frames", tmp_path, "--out", tmp_path / "labeller")
    return tmp_path / "labeller"


def test_the_labeller_finds_verbs_and_roles_in_lower_cased_trees(cli, labeller, tmp_path):
    tree = PLAIN.replace("Tom", "tom")
    assert [frame[:3] for frame in next(read_trees(cli("roles", "label", labeller, stdin=tree).out)).frames] == FRAMES
    frames = json.loads(cli("roles", "label", labeller, "--format", "jsonl", "--thematic", stdin=tree).out)["frames"]
    assert [[role["role"] for role in frame["roles"]] for frame in frames] == [["ARG0", "ARG1"], ["agent", "ARG1"]]
    assert all(0.9 < role["probability"] < 1 for frame in frames for role in frame["roles"])
    assert "@" not in cli("roles", "label", labeller, "--format", "refined", "--threshold", 1, stdin=tree).out
    assert read_rolesets(tmp_path) == {"buy.01": {"ARG0": "agent"}, "buy.00": {"ARG0": "experiencer"}}


def test_evaluation_counts_labelled_spans(cli, labeller, tmp_path):
    (tmp_path / "gold").write_text(COLUMNS.replace("(ARG0*) (ARG0*)", "(ARG2*) *"))
    result = json.loads(cli("roles", "eval", labeller, tmp_path / "gold", "--format", "json").out)
    assert (result["precision"], result["recall"], result["f1"]) == pytest.approx((50, 200 / 3, 400 / 7))
    (tree,) = read_trees(COLUMNS)
    split = tree._replace(frames=(Frame(1, "want", (("ARG0", 0, 1), ("C-ARG0", 2, 5))),))
    assert evaluate(Labeller.load(labeller), [split])["roles"] == 1


@pytest.mark.parametrize("recipe", ["roles-general", "roles-refined", "roles-thematic", "roles-skeleton"])
def test_a_model_carries_its_labeller_and_combines_with_em(cli, labeller, toy, tmp_path, recipe):
    files = mislinked.as_flags(tmp_path, toy_corpus("train"))
    em = "--syntactic-alignment", "--subtree-bigram", "--em-iterations", 2, "--write-links", tmp_path / "links"
    cli("train", *files, "--recipe", recipe, "--labeller", labeller, *em, "--out", tmp_path / "model")
    assert (tmp_path / "links").read_text().splitlines()[-len(mislinked.RIGHT) :] == mislinked.RIGHT
    labeller.rename(tmp_path / "gone")
    numba, torch = (
        cli("translate", tmp_path / "model", toy / "test.trees", "--nbest", 2, "--derivation", "--backend", name).out
        for name in ("numba", "torch")
    )
    assert numba == torch and ("@ARG0" in numba) == (recipe != "roles-skeleton")


def test_a_role_recipe_needs_roles(cli, toy_files, tmp_path):
    cli("train", *toy_files, "--recipe", "roles-general", "--out", tmp_path / "model", fails="needs semantic roles")


def test_real_roles_are_learned(shared):
    training, development = (
        list(filter(None, read_trees(shared / f"data/propbank-ewt/{name}.conll.gz"))) for name in ("train", "dev")
    )
    assert evaluate(train_labeller(training[::8], {}), development[::3])["f1"] > 75
