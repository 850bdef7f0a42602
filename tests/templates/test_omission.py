"""Leaving a word out has a price, and a content word is not left out. The corpora are model-written."""

import math

import numpy as np
import pytest

import tts_torch
from tts_torch.templates.omission import estimate_omissions

PLAIN = {"recipe": "ghkm", "features": "direct,omitted", "lm_order": 0, "tune": False, "device": "cpu"}
# `cat` is untranslated in 1 pair of 10, and `the` in 5. In the last pair its translation is there, with no link.
PAIRS = [("(S (D the) (N cat) (V go))", "le chat va", "0-0 1-1 2-2")] * 5
PAIRS += [("(S (D the) (N cat) (V go))", "chat va", "1-0 2-1")] * 4 + [("(S (D the) (N cat) (V go))", "va", "2-0")]
DROPS_BOTH, DROPS_THE = 'S ( D ( "the" ) N ( "cat" ) x0:V ) ||| x0', 'S ( D ( "the" ) x0:N x1:V ) ||| x0 x1'


def prices(pairs, **options):
    table = tts_torch.train(*map(list, zip(*pairs)), **PLAIN | options)._system.templates
    return {table.format(row): float(price) for row, price in enumerate(table.feature("omitted"))}


def test_the_price_is_how_seldom_each_word_is_left_untranslated():
    found = prices(PAIRS)
    assert found[DROPS_THE] == pytest.approx(-math.log(0.5), abs=0.01)
    assert found[DROPS_BOTH] == pytest.approx(-math.log(0.5 * 0.1), abs=0.01)
    assert found['N ( "cat" ) ||| "chat"'] == 0


def test_a_translation_that_is_there_without_a_link_costs_nothing():
    found = prices([*PAIRS, ("(S (N cat) (V go))", "chat va", "1-1")], compose=2)
    assert found['ROOT ( S ( N ( "cat" ) x0:V ) ) ||| "chat" x0'] == 0


def test_only_the_templates_that_drop_a_content_word_go():
    pairs = PAIRS + [PAIRS[5]] * 10
    assert prices(pairs).keys() - prices(pairs, keep_content=True).keys() == {DROPS_BOTH}


def test_a_word_that_is_often_unlinked_has_content_if_it_has_a_usual_translation():
    """Each is unlinked in 4 uses of 10. The translation of `so` is shared with many other words."""
    symbols = ["water", "so", "others"]
    counts = {(1, 0): 4, (1, 1): 6, (2, 0): 4, (2, 2): 6, (3, 2): 10_000}
    keys = np.array([source << 32 | target for source, target in counts])
    found = estimate_omissions(keys, np.array([*counts.values()], float), symbols)
    assert found.is_content[:2].tolist() == [True, False] and found.translations_of(0) == [0]


def test_an_idiom_stays_but_a_particle_replaces_no_content_word():
    pairs = [("(S (V take) (N place))", "prend lieu de", "0-0 1-1")] * 99 + [("(S (N of))", "de", "0-0")] * 60
    pairs += [("(S (V take) (N place))", "arrive", "0-0"), ("(S (V take) (N place))", "prend de", "0-0 1-1")]
    guarded, unguarded = (prices(pairs, keep_content=keeps, compose=2) for keeps in (True, False))
    assert 'S ( V ( "take" ) N ( "place" ) ) ||| "arrive"' in guarded
    assert {'S ( x0:V N ( "place" ) ) ||| x0', 'N ( "place" ) ||| "de"'} <= unguarded.keys() - guarded.keys()
