"""The papers' worked examples."""

import math

import pytest

import tts_torch
from tts_torch.model import Model
from tts_torch.options import Recipe
from tts_torch.system.system import System
from tts_torch.templates.automaton import compile_patterns
from tts_torch.templates.rules import read_rules


def model_of(rules, backend, **options):
    table = read_rules(rules.strip().splitlines())
    return Model(
        System(
            recipe=Recipe(case="keep", **options),
            weights={"p": 1.0},
            templates=table,
            transitions=compile_patterns(table.patterns),
        ),
        backend,
    )


def test_liu_and_gildea_figure_2(backend):
    rules = """
        SQ ( AUX ( "is" ) x0:NP RB ( "not" ) x1:VP x2:? ) ||| x0 "没有" x1 x2 ||| p=-1
        NP ( DT ( "the" ) NN ( "job" ) ) ||| "工作" ||| p=-1
        VP ( x0:VBN ) ||| x0 ||| p=-1
        VBN ( "finished" ) ||| "完成" ||| p=-1
        ? ( "?" ) ||| "？" ||| p=-1
    """
    (best,) = model_of(rules, backend).translate(
        "(SQ (AUX is) (NP (DT the) (NN job)) (RB not) (VP (VBN finished)) (? ?))"
    )
    assert (best.text, best.score) == ("工作 没有 完成 ？", -5)
    assert [step.template for step in best.derivation] == [
        line.strip().rpartition(" |||")[0] for line in rules.strip().splitlines()
    ]
    assert [step.source_span for step in best.derivation] == [(0, 6), (1, 3), (4, 5), (4, 5), (5, 6)]


GUNMAN = """(S (NP-C (DT the) (NN gunman))
   (VP (VBD was) (VP-C (VBN killed) (PP (IN by) (NP-C (DT the) (NN police))))) (PUNC .))"""
HUANG = """
    S ( x0:NP-C x1:VP PUNC ( "." ) ) ||| x0 x1 "。" ||| p=0 r1=1
    NP-C ( DT ( "the" ) NN ( "gunman" ) ) ||| "qiangshou" ||| r2=1
    VP ( VBD ( "was" ) VP-C ( x0:VBN PP ( IN ( "by" ) x1:NP-C ) ) ) ||| "bei" x1 x0 ||| p={} r3=1
    VBN ( "killed" ) ||| "jibi" ||| r4=1
    NP-C ( DT ( "the" ) NN ( "police" ) ) ||| "jingfang" ||| r5=1
    VP ( VBD ( "was" ) VP-C ( x0:VBN x1:PP ) ) ||| x1 x0 ||| p=-1 r6=1
    PP ( IN ( "by" ) x0:NP-C ) ||| "bei" x0 ||| p=-1 r7=1
"""


@pytest.mark.parametrize(("r3", "used"), [(-1, "r1 r2 r3 r4 r5"), (-3, "r1 r2 r4 r5 r6 r7")])
def test_huangs_gunman_has_two_derivations_and_one_string(backend, r3, used):
    ((only,),) = model_of(HUANG.format(r3), backend, function_tags=True, rescore=10).nbest([GUNMAN], 10)
    assert only.text == "qiangshou bei jingfang jibi 。"
    assert [name for name, value in only.features.items() if value == 1] == used.split()


def test_huangs_recipe_tells_a_complement_from_an_adjunct():
    """Its r3 applies to `killed by the police`, and must not to `asleep by sunset`."""
    model = tts_torch.train([GUNMAN], ["qiangshou bei jingfang jibi 。"], ["1-0 4-1 6-2 3-3 7-4"], recipe="huang-2006")
    complement, adjunct = model.translate([GUNMAN, GUNMAN.replace("by) (NP-C", "by) (NP")])
    assert "PP ( x0:IN x1:NP-C ) ||| x0 x1" in [step.template for step in complement.derivation]
    assert complement.features["unk"] == 0 < adjunct.features["unk"]


BUSH = ["(IP (NP (NR 布什) (NN 总统)) (VP (VV 发表) (NN 演讲)))"], ["President Bush made a speech"], ["0-1 1-0 2-2 3-4"]


def test_lius_h2_has_one_anonymous_non_terminal():
    """In Table 1, the templates for NP and IP both have the string X | X."""
    table = tts_torch.train(*BUSH, recipe="liu-2006", max_height=2, max_children=2)._system.templates
    inverse = dict(zip(map(table.format, range(len(table))), table.feature("inverse")))
    assert inverse["NP ( x0:NR x1:NN ) ||| x1 x0"] == pytest.approx(math.log(1 / 2))
    assert inverse["IP ( x0:NP x1:VP ) ||| x0 x1"] == pytest.approx(math.log(1 / 2))
    assert inverse['VP ( x0:VV x1:NN ) ||| x0 "a" x1'] == 0


@pytest.mark.parametrize("recipe", ["liu-2006", "huang-2006"])
def test_lius_h7_is_the_length_of_the_target(backend, recipe):
    model = tts_torch.train(*BUSH, recipe=recipe, device=backend.device, backend=backend.name)
    (best,) = model.translate(BUSH[0][0].replace("布什", "Lincoln"), glossary={"演讲": "long speech"})
    assert (best.text, best.features["words"]) == ("President Lincoln made a long speech", 6)
    assert best.score == pytest.approx(sum(model.weights[name] * value for name, value in best.features.items()), 1e-4)
