"""Damaged files give a result or one of our own errors, and nothing else."""

import random

import pytest

import tts_torch
from tests.formats.test_trees import CLEAN, SENTENCE
from tests.lm.test_language_models import CLEAN as ARPA
from tests.semantics.test_roles import COLUMNS
from tts_torch.formats.arpa import read_arpa
from tts_torch.formats.glossary import read_glossary
from tts_torch.formats.links import link_lines, read_links
from tts_torch.formats.rules import read_phrase_table, read_rules
from tts_torch.formats.travatar_ini import read_configuration
from tts_torch.formats.trees import read_trees
from tts_torch.semantics.relabel import with_role_labels
from tts_torch.vocabulary import Vocabulary


def trees(path):
    for tree in filter(None, read_trees(path)):
        assert len(tree.tags()) == len(tree.words) and all(parent < node for node, parent in enumerate(tree.parents))
        with_role_labels(tree, "refined")


def rules(path):
    templates = tts_torch.Templates.read(path)
    return templates.compile([CLEAN], ["雨"]).log_likelihood(templates.weights)


READERS = {
    "penn": (trees, f"{CLEAN}\n( (S-1\n  (NP (-NONE- *))\n  (VB go)))\n(())\n"),
    "conllu": (trees, SENTENCE),
    "propbank": (trees, COLUMNS),
    "links": (lambda path: list(read_links(link_lines(path))), "0-0 1-2\n\n3-4\n"),
    "a3": (lambda path: list(read_links(link_lines(path))), "# Sentence pair (1)\nu v\nNULL ({ }) a ({ 1 2 })\n"),
    "arpa": (read_arpa, ARPA),
    "rules": (
        rules,
        'NP ( NN ( "rain" ) ) ||| "雨" ||| p=1\nS ( x0:NP x1:VP ) ||| x1 "|||" x0 ||| p=0.5 q=2 ||| 1 1\n',
    ),
    "table": (read_rules, "A ( x0:B ) ||| x0 @ X ||| p=1e3\n"),
    "phrases": (
        lambda path: read_phrase_table(path, None, Vocabulary(), Vocabulary(), True),
        "a b ||| u ||| 0.5 0.5 1 1\n",
    ),
    "glossary": (lambda path: list(read_glossary(path, None, "forced")), '"a"" b"\tu\toffered\nc ||| v\n'),
    "ini": (
        read_configuration,
        "[tm_file]\nr.gz\n\n[lm_file]\na|lm_feat=x\n\n[binarize]\nleft\n\n[weight_vals]\nx=1 p=2\n",
    ),
}
PIECES = [
    *(bytes([byte]) for byte in b'()\n\r\t *-0159"=\\x:|#_'),
    b"\xff",
    b"\xc2\xb2",
    b"9" * 30,
    b"-NONE-",
    b"\x1f\x8b",
    b"nan",
    b"(V*)",
]


@pytest.mark.parametrize("name", READERS)
def test_fuzz(tmp_path, name):
    (reader, text), chance, outcomes = READERS[name], random.Random(0), set()
    for _ in range(600):
        data = bytearray(text.encode())
        for _ in range(chance.randint(1, 3)):
            at = chance.randrange(len(data) + 1)
            data[at : at + chance.choice([0, 1, 1, 4, 30])] = chance.choice(
                [b"", chance.choice(PIECES), data[max(at - 9, 0) : at]]
            )
        (tmp_path / "file").write_bytes(data)
        try:
            reader(tmp_path / "file")
            outcomes.add("read")
        except tts_torch.TtsError as error:
            assert str(error).startswith(str(tmp_path / "file")) and "\n" not in str(error)
            outcomes.add("refused")
    assert outcomes == {"read", "refused"}
