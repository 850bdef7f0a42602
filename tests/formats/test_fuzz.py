"""Damaged files give a result or one of our own errors, and nothing else."""

import random
from contextlib import suppress
from pathlib import Path

import pytest

import tts_torch
from tests.formats import test_links, test_parser_output
from tests.formats.catalogues import samples
from tests.formats.test_kinds import READERS as KINDS
from tests.formats.test_trees import CLEAN, SENTENCE
from tests.system.test_language_models import CLEAN as ARPA
from tests.system.test_roles import COLUMNS, PLAIN
from tts_torch.formats.catalogues.entries import Status, UnwritableError
from tts_torch.formats.folders.folder import read_manifest
from tts_torch.formats.frames import read_rolesets
from tts_torch.formats.pairs.bitext import read_corpus
from tts_torch.formats.pairs.sides import WantedSides
from tts_torch.formats.trees import read_trees
from tts_torch.system.roles.labeller import with_role_labels

ROUNDS = 400


def trees(path, **options):
    for tree in filter(None, read_trees(path, **options)):
        assert len(tree.tags()) == len(tree.words) and all(parent < node for node, parent in enumerate(tree.parents))
        with_role_labels(tree, "refined")


def templates(path):
    table = tts_torch.Templates.read(path)
    return table.compile([CLEAN], ["雨"]).log_likelihood(table.weights)


def catalogue(path):
    """What is read can be filled, and then has the same entries, of which none more can be learned from."""
    before = samples.entries(path)
    finished = [entry.pairs() for entry in before if entry.status is Status.TRANSLATED]
    with suppress(UnwritableError):
        path.write_bytes(samples.filled(path, notes=["a note"]))
    try:
        after = samples.entries(path)
    except tts_torch.TtsError as error:
        pytest.fail(str(error))
    assert len(after) == len(before)
    assert [entry.pairs() for entry in after if entry.status is Status.TRANSLATED] == finished


RULES = 'NP ( NN ( "rain" ) ) ||| "雨" ||| p=1\nS ( x0:NP x1:VP ) ||| x1 "|||" x0 ||| p=0.5 q=2 ||| 1 1\n'
UNIT = '<tu><tuv xml:lang="en"><seg>a <bpt i="1">b</bpt></seg></tuv><tuv xml:lang="de"><seg>u</seg></tuv></tu>'
ROLESET = '<roleset id="go.01"><role n="0"><rolelink resource="VerbNet">agent</rolelink></role></roleset>'
LAYOUTS = list(map(test_parser_output.columns, test_parser_output.LAYOUTS.values()))
READERS = {  # Each has the name of its file, and some files to damage.
    "penn": (trees, f"{CLEAN}\n( (S-1\n  (NP (-NONE- *))\n  (VB go)))\n(())\n"),
    "notes": (trees, *test_parser_output.AROUND.values()),
    "plain": (lambda path: trees(path, parser="none"), *test_parser_output.SENTENCES, CLEAN, SENTENCE, COLUMNS),
    "conllu": (trees, SENTENCE, *LAYOUTS),
    "propbank": (trees, COLUMNS),
    "roles": (lambda path: list(read_trees(PLAIN, roles=path)), COLUMNS),
    "links": (KINDS["links"][0], *test_links.LAYOUTS.values()),
    "arpa": (KINDS["arpa"][0], ARPA, ARPA.replace("<unk>", "<UNK>").replace("2=2\n", "2=2\nngram 3=0\n")),
    "templates": (templates, RULES),
    "rules": (KINDS["rules"][0], "A ( x0:B ) ||| x0 @ X ||| p=1e3\n"),
    "phrases": (KINDS["phrases"][0], "a &apos;s ||| u ||| 0.5 0.5 1 1\n", "a ||| u ||| (0) ||| (0) ||| 1 1 1 1\n"),
    "glossary": (KINDS["glossary"][0], '"a"" b"\tu\toffered\nc ||| v\n', 'source,target\n"a, b",u\n'),
    "ini": (KINDS["ini"][0], "[tm_file]\nini\n\n[lm_file]\nini|lm_feat=x\n\n[binarize]\nleft\n\n[weight_vals]\nx=1\n"),
    "sentences": (KINDS["target"][0], "<s> a b </s>\n0-0 1-1\n"),
    "corpus": (
        lambda path: list(read_corpus(path, WantedSides(), None).pairs),
        'en\tde\na "b"\tu\n',
        'sep=;\nsource;target\n"a; b";"u\nv"\n',
        '{"translation": {"en": "a", "de": "u"}}\n',
        f'<?xml version="1.0" encoding="utf-8"?><tmx><header srclang="en"/><body>{UNIT}</body></tmx>',
    ),
    "catalogue.po": (catalogue, samples.po(samples.PO_BODY)),
    "catalogue.xlf": (catalogue, samples.xliff1(samples.BODY_1), samples.xliff2(samples.BODY_2)),
    "frames.xml": (read_rolesets, f'<?xml version="1.0" encoding="utf-8"?><frameset>{ROLESET}</frameset>'),
    "model.json": (
        lambda path: read_manifest(path.parent, "model"),
        '{"format": 2, "files": {"arrays": "arrays-0123456789abcdef.safetensors"}}',
    ),
}
PIECES = [
    *(bytes([byte]) for byte in b'()[]{}<>\n\r\t *-.,;/0159"=\\xpP:|#_&\0\xff'),
    *(
        text.encode()
        for text in ["²", "٣", "\xa0", "\u2028", "\x1c", "9" * 30, "-NONE-", "nan", "(V*)", " ||| ", "\n\n"]
    ),
    b"\x1f\x8b",
]


def damaged(text, chance):
    data = bytearray(text.encode())
    for _ in range(chance.randint(1, 3)):
        at = chance.randrange(len(data) + 1)
        data[at : at + chance.choice([0, 1, 1, 4, 30])] = chance.choice(
            [b"", chance.choice(PIECES), data[max(at - 9, 0) : at]]
        )
    return data


def outcome(reader, path: Path, data):
    path.write_bytes(data)
    try:
        reader(path)
    except tts_torch.TtsError as error:
        assert str(error).startswith(str(path)) and "\n" not in str(error)
        return "refused"
    return "read"


@pytest.mark.parametrize("name", READERS)
def test_fuzz(tmp_path, name):
    (reader, *texts), chance = READERS[name], random.Random(0)
    outcomes = {outcome(reader, tmp_path / name, damaged(chance.choice(texts), chance)) for _ in range(ROUNDS)}
    assert outcomes == {"read", "refused"}
