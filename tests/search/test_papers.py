"""The papers' worked examples."""

import pytest

from tts_torch.formats.rules import read_rules
from tts_torch.model import Model
from tts_torch.recipe import Recipe
from tts_torch.system import System
from tts_torch.templates.automaton import compile_patterns


def model_of(rules, backend, **options):
    table = read_rules(rules.strip().splitlines())
    return Model(System(Recipe(case="keep", **options), {"p": 1.0}, table, compile_patterns(table.patterns)), backend)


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
