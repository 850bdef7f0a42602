"""Notes: what a translation says of its own doubts."""

import json
import pickle

import tts_torch
from tts_torch.runtime.notes import UNKNOWN, note_on


def test_a_note_quotes_its_span_as_text():
    assert str(note_on("a {0} b", (2, 5), UNKNOWN)) == "“{0}” is unknown to the model, and is copied."
    assert len(note_on("x" * 500, (0, 500), UNKNOWN).message) < 120


def test_a_copied_word_has_a_note(toy_model, cli):
    tree = "(ROOT (S (NP (NNP zorblax)) (VP (VBD bought) (NP (DT the) (NN car))) (. .)))"
    (found,) = tts_torch.load(toy_model, "cpu").translate([tree])
    assert [(note.kind, found.source[slice(*note.span)]) for note in found.notes] == [("unknown", "zorblax")]
    assert pickle.loads(pickle.dumps(found)).notes == found.notes
    record = json.loads(cli("translate", toy_model, "--format", "jsonl", stdin=tree).out)
    assert record["notes"] == [{"kind": "unknown", "span": [0, 7], "message": found.notes[0].message}]
