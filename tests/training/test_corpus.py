import pytest

import tts_torch
from tts_torch.demo import toy_corpus
from tts_torch.recipe import ALIGNMENTS, Recipe
from tts_torch.training.alignment import align
from tts_torch.training.corpus import read_parallel, usable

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
        ({"targets": TARGETS[:1]}, "<target>:2: it has 1 sentences, but <trees> has 2"),
        ({"links": [*LINKS, "0-0"]}, "<links>:3: it has 3 sentences"),
        ({"links": ["2-0 0-1", "0-0"]}, "<links>:1: the link 2-0 is out of range .* look reversed"),
        ({"links": ["1-3 2-1", "1-1"]}, "<links>:1: .* look one-based"),
        ({"links": ["0-0", "0-7"]}, "<links>:2: the link 0-7 is out of range for 1 source and 1 target words; are"),
        ({"links": ["0-0", "0:0"]}, "<links>:2: '0:0' is not a link"),
        ({"links": A3[:5]}, "<links>:5: the A3 file ends inside a record"),
        ({"links": ["", ""]}, "no pair can be used for training: 2 with no links"),
        ({"trees": [], "targets": []}, "there are no trees"),
    ],
)
def test_bad_corpora_are_refused(variant, message):
    with pytest.raises(tts_torch.TtsError, match=message):
        read(**variant)


def link_sets(rows):
    return [set(zip(row[0::2], row[1::2])) for row in map(rows.row, range(rows.rows))]


def test_word_alignment():
    parallel = read_parallel(*toy_corpus("train")[:2], Recipe(), align=[toy_corpus("train").align])
    sources = [tree.words for tree in parallel.trees]
    grown, forward, backward, union, common = map(link_sets, align(sources, parallel.targets, ALIGNMENTS, 3))
    assert all(len({j for _, j in links}) == len(links) for links in forward)
    assert all(len({i for i, _ in links}) == len(links) for links in backward)
    assert (union, common) == ([a | b for a, b in zip(forward, backward)], [a & b for a, b in zip(forward, backward)])
    assert all(least <= links <= most for least, links, most in zip(common, grown, union))
    right = sum(len(ours & true) for ours, true in zip(common, link_sets(parallel.alignments[0])))
    assert right > 0.8 * sum(map(len, common)) > 1000
    assert link_sets(align(sources, parallel.targets, ALIGNMENTS[:1], 3)[0]) == grown
