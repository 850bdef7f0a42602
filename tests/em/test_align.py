"""The command `align`."""

import json

import pytest

from tests.em import mislinked
from tts_torch.alignment.link_scores import GoldLinks, score_links


@pytest.fixture
def files(tmp_path):
    """The first two lines cannot be used."""
    return mislinked.as_flags(tmp_path, (["(())", "(T d)"], ["D", ""], ["", ""]))


def test_it_writes_the_given_links_or_those_of_em(cli, files, tmp_path):
    assert cli("align", *files).out.splitlines() == ["", "", *mislinked.GIVEN]
    assert cli("align", *files, "--recipe", "liu-gildea-2008").out.splitlines() == ["", "", *mislinked.RIGHT]
    cli("align", *files, "--recipe", "ghkm", "--syntactic-alignment", "--em-leave-one-out", "--out", tmp_path / "out")
    assert (tmp_path / "out").read_text().splitlines() == ["", "", *mislinked.RIGHT]
    cli("align", *files, "--em-iterations", 3, fails="--em-iterations is for EM")


@pytest.mark.parametrize("options", [["travatar"], ["liu-gildea-2008", "--parser", "none", "--binarize", "both"]])
def test_it_writes_what_training_does(cli, toy, tmp_path, options):
    job = "--trees", toy / "dev.trees", "--target", toy / "dev.target", "--seed", 3, "--recipe", *options
    cli("train", *job, "--no-tune", "--write-links", tmp_path / "links", "--out", tmp_path / "model")
    assert "0-0" in (ours := cli("align", *job).out) and ours == (tmp_path / "links").read_text()


def test_the_scores_are_och_and_neys():
    gold = [GoldLinks([(0, 0), (1, 1)], [(0, 0), (1, 1), (1, 2)]), GoldLinks([], []), GoldLinks([(0, 1)], [(0, 1)])]
    alignment = [[(0, 0), (1, 2), (2, 2)], [(0, 0)], [(0, 1)], [(5, 5)]]
    assert score_links(alignment, gold) == pytest.approx((100 * 3 / 4, 100 * 2 / 3, 100 * (1 - 5 / 7), 2))


def test_links_are_scored_against_gold_ones(cli, files, tmp_path):
    gold = tmp_path / "gold"
    gold.write_text("\n" * 10 + "0-1 1-0 0?0\n")
    scores = json.loads(cli("align", *files, "--gold", gold, "--format", "json").out)
    assert scores == {"precision": 50, "recall": 0, "aer": 75, "pairs": 1}
    done = cli("align", *files, "--gold", gold, "--recipe", "liu-gildea-2008", "--out", "-")
    assert "precision = 100.00, recall = 100.00, AER = 0.00" in done.err and len(done.out.splitlines()) == 16
    for text, message in (
        ("\n\n1-1 2-2\n", "gold:3: the link 2-2 is out of range"),
        ("\n" * 16 + "0-0\n", "gold:17: it has links for more than the corpus's 16 pairs"),
        ("\n\n0?0\n", "no sure links"),
    ):
        gold.write_text(text)
        cli("align", *files, "--gold", gold, fails=message)
