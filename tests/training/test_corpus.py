import pytest

import tts_torch
from tests.training.in_memory import usable
from tts_torch.formats.corpus import read_parallel
from tts_torch.options import Recipe

TREES, TARGETS, LINKS = ["(A (T a) (T b))", "(A (T b))"], ["u v w", "v"], ["0-2 1-0 1-1", "0-0"]
A3 = [
    "# Sentence pair (1)",
    "u v w",
    "NULL ({ }) a ({ 3 }) b ({ 1 2 })",
    "# Sentence pair (2)",
    "v",
    "NULL ({ }) b ({ 1 }) ",
]


def read(trees=TREES, targets=TARGETS, links=LINKS, **options):
    corpus = usable(read_parallel(trees, targets, Recipe(), align=[links], **options))
    return corpus.targets, [corpus.alignments[0].row(row) for row in range(len(corpus.trees))]


@pytest.mark.parametrize(
    "variant",
    [
        {"links": [" 1-1  0-2\t1-0 1-0 ", "0-0\r", "", ""]},
        {"links": A3},
        {"links": [[(0, 2), (1, 0), (1, 1)], [(0, 0)]]},
        {"links": ["2-0 0-1 1-1", "0-0"], "reverse_links": True},
        {"targets": [" u  v\tw ", ["v"], ""]},
        {"trees": [*TREES, ""]},
    ],
)
def test_ordinary_files_give_the_clean_corpus(variant):
    assert read(**variant) == ([["u", "v", "w"], ["v"]], [[0, 2, 1, 0, 1, 1], [0, 0]])


def test_unusable_pairs_are_skipped_and_counted(caplog):
    assert read(["(())", "", *TREES, *TREES], ["u", "u", *TARGETS, "", "v"], ["0-0", "", *LINKS, "", ""]) == read()
    assert "skipped 4 of 6 pairs: 2 with no parse, 1 with an empty target, 1 with no links" in caplog.text


@pytest.mark.parametrize(
    ("variant", "message"),
    [
        ({"targets": TARGETS[:1]}, "<target>:2: it has 1 sentences, but <trees> has 2: look for one"),
        ({"links": [*LINKS, "0-0"]}, "<links>:3: it has 3 sentences"),
        ({"links": ["2-0 0-1", "0-0"]}, "<links>:1: the link 2-0 is out of range .* look reversed"),
        ({"links": ["1-3 2-1", "1-1"]}, "<links>:1: .* look one-based"),
        ({"links": ["0-0", "0-7"]}, "<links>:2: the link 0-7 is out of range for 1 source and 1 target words; are"),
        ({"links": ["0-0", "0:0"]}, "<links>:2: '0:0' is not a link"),
        ({"links": A3[:5]}, "<links>:5: the A3 file ends inside a record: let the aligner finish"),
        ({"links": ["", ""]}, "no pair can be used for training: 2 with no links"),
        ({"trees": [], "targets": []}, "there are no trees"),
    ],
)
def test_bad_corpora_are_refused(variant, message):
    with pytest.raises(tts_torch.TtsError, match=message):
        read(**variant)
