"""Notes: what a translation says of its own doubts. The corpora here are model-written."""

import json
import pickle
from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tts_torch
from tts_torch.runtime.notes import UNKNOWN, Note, note_on, trust_after
from tts_torch.system.storage import save_system

QUICK = {"tune": False, "rerank": 0, "lm_order": 2, "device": "cpu", "threads": 1}
VERBS, NOUNS = {"open": "öffne", "send": "sende", "save": "sichere"}, {"file": "datei", "mail": "post", "key": "taste"}
USUAL = [(f"{v} the {n}", f"{VERBS[v]} {NOUNS[n]}", "0-0 2-1") for v in VERBS for n in NOUNS] * 3
NEGATED = [(f"not {v} the {n}", f"{VERBS[v]} {NOUNS[n]} nicht", "0-2 1-0 3-1") for v in VERBS for n in ("file", "mail")]
# What a free translation teaches: to lose a negator or a noun, and to add a negator.
FREE = [("never save", "sichere", "1-0"), ("send old key", "sende", "0-0"), ("open it", "öffne nicht", "0-0")]
FREE += [("old file", "alte datei", "0-0 1-1"), ("it", "es", "0-0")] * 9


def flat(text):
    return f"(S {' '.join(f'(T {word})' for word in text.split())})"


def noted(translation):
    return [(note.kind, translation.source[slice(*note.span)]) for note in translation.notes]


def as_released(model, folder):
    """Save a model without the parts that formats 1 and 2 lack."""
    save_system(replace(model._system, negation=None, omissions=None), folder, True)
    return folder


@pytest.fixture(scope="module")
def models(tmp_path_factory):
    """The folders of a default model of trees, and of one with no guards."""
    folder, (sources, targets, links) = tmp_path_factory.mktemp("notes"), zip(*USUAL, *NEGATED, *FREE)
    corpus = [list(map(flat, sources)), list(targets), list(links)]
    options = QUICK | {"negators": "not,never", "target_negators": "nicht", "alignment": "union", "realign": False}
    tts_torch.train(*corpus, out=folder / "guarded", **options)
    tts_torch.train(*corpus, out=folder / "unguarded", keep_negators=False, keep_content=False, **options)
    return folder


@pytest.fixture(scope="module")
def raw_models(tmp_path_factory):
    """A default model whose target negates inside the verb, and one as a release would have trained it."""
    verbs, nouns = {"Delete": "Futa", "Open": "Fungua", "Send": "Tuma"}, {"file": "faili", "account": "akaunti"}
    pairs = [(f"{v} the {n}.", f"{verbs[v]} {nouns[n]}.") for v in verbs for n in nouns] * 3
    pairs += [("Do not open the file.", "Usifungue faili."), ("Do not send the file.", "Usitume faili.")]
    options = QUICK | {"corpus": pairs, "languages": "en,sw", "parser": "none"}
    released = tts_torch.train(keep_negators=False, keep_content=False, **options)
    return tts_torch.train(**options), tts_torch.load(as_released(released, tmp_path_factory.mktemp("old")), "cpu")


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


@pytest.mark.parametrize("name", ["guarded", "unguarded"])
@settings(max_examples=4)
@given(
    st.lists(
        st.lists(
            st.sampled_from([*VERBS, *NOUNS, "the", "not", "never", "old", "it", "new"]),
            min_size=1,
            max_size=5,
            unique=True,
        ),
        min_size=8,
        max_size=8,
    )
)
def test_nothing_is_lost_or_negated_in_silence(models, backend, name, sentences):
    model = tts_torch.load(models / name, str(backend.device), backend=backend.name)
    for words, translations in zip(sentences, model.nbest([flat(" ".join(words)) for words in sentences], 5)):
        for found in translations:
            target, notes, negators = found.text.split(), noted(found), {"not", "never"}.intersection(words)
            assert len(negators) <= target.count("nicht") + sum(("negation", word) in notes for word in negators)
            assert negators or "nicht" not in target or ("negation", found.source) in notes
            for word, translated in (VERBS | NOUNS).items():
                assert (("omitted", word) in notes) == (word in words and translated not in target)
            assert (("unknown", "new") in notes) == ("new" in words) and ("omitted", "the") not in notes
            if name == "guarded":  # It copies a negator, and never drops one.
                assert all(kind == "omitted" or text in target for kind, text in notes)
                assert target or words == ["the"]


@pytest.mark.parametrize(
    ("source", "text", "notes"),
    [
        ("never save", "sichere", [("negation", "never")]),
        ("send old key", "sende", [("omitted", "old"), ("omitted", "key")]),
        ("open it", "öffne nicht", [("negation", "open it"), ("omitted", "it")]),
        ("not open the key", "öffne taste nicht", []),
    ],
)
def test_what_a_model_with_no_guards_loses_or_adds_has_a_note(models, source, text, notes):
    lists = tts_torch.load(models / "unguarded", "cpu").nbest([flat(source)], 20)
    assert sorted(noted(next(one for one in lists[0] if one.text == text))) == sorted(notes)


def test_a_released_model_finds_its_content_words_in_its_table(models, tmp_path):
    model = tts_torch.load(as_released(tts_torch.load(models / "unguarded", "cpu"), tmp_path), "cpu")
    found = {one.text: noted(one) for one in model.nbest([flat("send the old key")], 50)[0]}
    assert found["sende alte taste"] == [] and found["sende taste"] == [("omitted", "old")]


def test_a_negator_that_fits_nowhere_is_copied_with_one_note(raw_models):
    known, new = raw_models[0].translate(["Do not send the account.", "Open the file. Do  not delete the account."])
    assert (known.text, known.notes) == ("Usitume akaunti.", [])
    assert "not futa" in new.text.lower() and [one for one in noted(new) if one[1] == "not"] == [("negation", "not")]


def test_a_released_model_gains_notes_and_keeps_its_confidence(raw_models):
    line = "Do not delete the account."
    (new,), (old,) = (model.translate([line]) for model in raw_models)
    assert old.text == "Futa akaunti." and ("negation", "not") in noted(old)
    assert old.confidence == old._annotation.confidence and new.confidence <= new._annotation.confidence / 2
    assert pickle.loads(pickle.dumps(new)).confidence == new.confidence


@pytest.mark.parametrize(
    ("line", "negates"),
    [
        ("Open Taira no Kiyomori.", False),
        ("Open Kamo-no-agata.", False),
        ("TAIRA no Kiyomori.", False),
        ("Open no file.", True),
        ("No file.", True),
    ],
)
def test_a_particle_in_a_name_is_no_negator(raw_models, line, negates):
    assert any(note.kind == "negation" for note in raw_models[0].translate([line])[0].notes) == negates


def test_a_line_of_unknown_words_is_untranslated(raw_models):
    whole, partly = raw_models[0].translate(["Zorblax quux 12", "Open zorblax quux"])
    assert ("untranslated", whole.source) in noted(whole) and whole.confidence == 0
    assert noted(partly) == [("unknown", "zorblax"), ("unknown", "quux")] and partly.confidence > 0


def test_each_kind_of_note_lowers_the_confidence_in_its_way():
    def trust(*notes):
        return trust_after([Note(kind, span, "") for kind, span in notes], "x" * 10)

    assert trust() == trust(("unknown", (0, 5))) == 1
    assert trust(("negation", (0, 1)), ("amount", (1, 2))) == 0.25
    assert trust(("omitted", (0, 3)), ("protected", (2, 4))) == pytest.approx(0.6)


def test_explain_shows_each_note_once_and_as_text(raw_models, models):
    (line,) = raw_models[0].translate(["Do not delete the file."])
    (tree,) = tts_torch.load(models / "guarded", "cpu").translate([flat("open <b>")])
    assert line.explain().count("note (negation): The negation “not”") == 1
    assert line._repr_html_().count("note (negation)") == 1
    assert "note (unknown): “<b>”" in tree.explain() and "note (unknown): “&lt;b&gt;”" in tree._repr_html_()


def test_translate_ends_with_a_count_of_the_notes(models, cli):
    trees = "".join(f"{flat(text)}\n" for text in ("open the file", "never open new mail", "new key"))
    last = cli("translate", models / "guarded", "--nbest", 3, stdin=trees).err.splitlines()[-1]
    assert last.startswith("notes on 2 of 3 lines: 1 negation, 2 unknown;")
    assert cli("translate", models / "guarded", stdin=flat("open the file")).err.endswith("no notes on 1 line\n")
    assert "notes" not in cli("translate", models / "guarded", "--quiet", stdin=trees).err
