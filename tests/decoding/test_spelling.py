"""Input that is cased, escaped or rooted otherwise than the model's trees were."""

import pytest

import tts_torch
from tts_torch.formats.trees import read_trees
from tts_torch.templates.fitting import Fitter
from tts_torch.templates.rules import read_rules

TREE = "(ROOT (S (NP (NNP Tom)) (VP (VBD bought) (NP (DT the) (NN {}))) (. .)))"


def test_a_copied_word_comes_out_as_it_was_typed(toy_model, backend):
    model = tts_torch.load(toy_model, backend.device, backend=backend.name)
    words = ["NASA", "nasa", "Nasa", "https://example.org/AbC", "İZMİR", "F-LRB-X-RRB-", "AT&amp;T"]
    typed, lower = (model.nbest([TREE.format(word) for word in own], 3) for own in (words, ["nasa"]))
    for word, listed in zip(words, typed):
        expected = [
            (one.text.replace("nasa", word.replace("-LRB-", "(").replace("-RRB-", ")")), one.score) for one in lower[0]
        ]
        assert [(one.text, one.score) for one in listed] == expected
    assert 'copy ( "nasa" ) ||| "NASA"' in [step.template for step in typed[0][0].derivation]


def test_a_known_word_that_no_template_matches_is_copied_as_typed():
    model = tts_torch.train(["(S (NN car))"], ["车"], ["0-0"], recipe="ghkm", tune=False)
    assert [one.text for one in model.translate(["(S (NN Car))", "(S (FW Car))"])] == ["车", "Car"]


@pytest.mark.parametrize(
    "spellings",
    [
        ["'s", "&apos;s", "’s"],
        ["1/2", "1\\/2"],
        ["-LSB-", "[", "-lsb-", "&#91;"],
        ["AT&T", "AT&amp;T"],
        ["``", "“", '"'],
    ],
)
def test_any_spelling_of_a_word_finds_the_tables(spellings):
    for known in spellings:
        fitted = Fitter(read_rules([f'ROOT ( `` ( "{known}" ) ) ||| "a" ||| p=1']), lowercase=False)
        assert [fitted(next(read_trees(f"(`` {word})"))).words for word in spellings] == [[known]] * len(spellings)


@pytest.mark.parametrize(
    ("rules", "expected"),
    [
        (["S ( x0:NN )"], "(S (NN a))"),
        (["S1 ( x0:S )"], "(S1 (S (NN a)))"),
        (
            ["ROOT ( x0:S1 )", "S1 ( x0:S )"],
            "(ROOT (S1 (S (NN a))))",
        ),  # As an earlier release trained on BLLIP's trees.
        (["ROOT ( x0:S )", "S ( x0:S1 )", "S1 ( x0:NN )"], "(ROOT (S (NN a)))"),
    ],
)
def test_a_tree_gets_the_top_that_the_table_expects(rules, expected):
    fitted = Fitter(read_rules([f"{rule} ||| x0 ||| p=1" for rule in rules]), lowercase=False)
    assert {str(fitted(tree)) for tree in read_trees(["(S1 (S (NN a)))", "(S (NN a))"])} == {expected}
