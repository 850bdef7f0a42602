"""Model-written files of the kinds that aligners write."""

import random

import numpy as np
import pytest

from tts_torch import TtsError
from tts_torch.formats.links import link_lines, read_gold, read_links

CLEAN = [[(0, 0), (1, 2)], [], [(2, 1)]]
LAYOUTS = {
    "plain": "0-0 1-2\n\n2-1",
    "tabs": "0-0\t1-2\n\n2-1",
    "possible": "0-0 1p2\n\n2?1",
    "marked": "0-0-S 1-2-P\n\n2-1P",
    "weighted": "0-0:0.9 1-2-0.75\n\n2-1/1",
    "comment": "# made by an aligner\n0-0 1-2\n\n2-1",
    "ids": "0\t0-0 1-2\n1\t\n2\t2-1",
    "ids-and-spaces": "1 0-0 1-2\n2\n3 2-1",
    "ids-and-tabs": "s1\t0-0\t1-2\ns2\ns3\t2-1",
    "scores": "0-0 1-2 ||| -3.2\n ||| -inf\n2-1 ||| -1e-05",
    "scores-and-spaces": "0-0 1-2 -3.2\n-9.5\n2-1 0.5",
    "sentences": "a b ||| u v w ||| 0-0 1-2 ||| -3.2\n1-0 ||| 1-0 |||  ||| -9\nc d e ||| x y ||| 2-1 ||| -4",
    "sentences-and-tabs": "a b\tu v w\t0-0 1p2\nb\tv\t\nc d e\tx y\t2-1",
    "lists": "[(0, 0), (1, 2)]\n[]\n[[2,1]]",
    "naacl": "0003 3 2 P 0.7\n0001 1 1 S\n0001 2 3\n0001 0 2 S 1",
    "aachen": "SENT: 0\nS 0 0\nP 1 2\n\nSENT: 1\n\nSENT: 2\nS 2 1",
    "a3": "\n# Sentence pair (1)\nu v w\nNULL ({ 2 }) a ({ 1 }) b ({ 3 })\n# Sentence pair (2)\n\nNULL ({ })\n"
    "# Sentence pair (3)\nx y\nNULL ({ 1 }) c ({ }) d ({ }) e ({ 2 })",
}


def read(source):
    return [links for _, links in read_links(link_lines(source.split("\n") if isinstance(source, str) else source))]


@pytest.mark.parametrize("name", LAYOUTS)
def test_every_layout_gives_the_clean_links(name, caplog):
    assert read(LAYOUTS[name]) == CLEAN and not caplog.text


@pytest.mark.parametrize("text", ["0\t\n1\t2-1", "0\n1 2-1", " ||| -9.5\n2-1 ||| -1.5", "\n2p1"])
def test_the_first_pair_may_have_no_links(text):
    assert read(text) == [[], [(2, 1)]]


@pytest.mark.parametrize("text", ["0-0 1p2", "0-0 1?2", "0-0-S 1-2-P", "1 1 1\n1 2 3 P", "SENT: 0\nS 0 0\nP 1 2"])
def test_gold_files_keep_sure_links_apart(text):
    assert list(read_gold(link_lines(text.split("\n")), reverse=True)) == [(1, [(0, 0)], [(0, 0), (2, 1)])]


def test_links_from_python():
    assert read([{(1, 2), (0, 0), (3, None)}, (), np.array([[2, 1]])]) == CLEAN
    for row in ([0, 1], [(0.5, 1)], 3):
        with pytest.raises(TtsError, match="<links>:2: expected a text such as"):
            read([[], row])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0-0\n3 1-1", ":2: '3' is not a link"),
        ("0-0\n1-1 2-", ":2: '2-' is not a link"),
        ("0-0\n1-1\t2-x", ":2: '2-x' is not a link"),
        ("0 0 1 1", ":1: '0' is not a link"),
        ("rain falls", ":1: 'rain' is not a link"),
        ("0\t0-0\n1\t0-x", ":2: '0-x' is not a link"),
        ("0\t0-0\n1-1", ":2: expected links in column 2"),
        ("1 1 1 S\n1 2 S", ":2: expected a sentence's number and one link"),
    ],
)
def test_a_damaged_line_is_not_taken_for_another_layout(text, message):
    with pytest.raises(TtsError, match=message):
        read(text)


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("1\t0-0\n3\t0-0\n2\t0-0", ":3: pair 2 follows pair 3"),
        ("".join(f"# Sentence pair ({at})\nu\nNULL ({{ }}) a ({{ 1 }})\n" for at in (1, 3, 2)), ":9: pair 2 follows"),
        ("2\t0-0\n1\t0-0", ":2: pair 1 follows pair 2"),
        ("0-0-0.98 0-1-0.02", ":1: every link counts in full"),
    ],
)
def test_doubtful_links_get_a_warning(text, warning, caplog):
    assert read(text) and warning in caplog.text


@pytest.mark.parametrize(
    "record", ["# Sentence pair ({0})\nu\nNULL ({{ }}) a ({{ {2} }})\n", "SENT: {0}\nS 0 {1}\n"], ids=["a3", "aachen"]
)
@pytest.mark.parametrize(
    "parts",
    [
        [[2, 1]],
        [[1, 0]],
        [[9, 7, 4]],
        [[1, 3, 2], [2, 1]],
        [[0, 1], [0, 1]],
        [random.Random(0).sample(range(1, 1500), 1499)],
    ],
    ids=["swapped", "from-0", "gaps", "joined", "joined-from-0", "long"],
)
def test_numbered_records_go_to_the_pairs_of_their_numbers(record, parts):
    text = "".join(record.format(number, number, number + 1) for part in parts for number in part)
    assert read(text) == [[(0, number)] for part in parts for number in sorted(part)]
