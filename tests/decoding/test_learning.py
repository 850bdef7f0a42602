"""Learning, listing and forgetting pairs, as a user does. The pairs are model-written."""

import copy
import json
import os
import pickle
import shutil
import signal
import subprocess
import sys
import threading
from pathlib import Path

import pytest

import tts_torch
from tests.test_promises import FORMAT_1, FORMAT_2
from tts_torch import TtsError
from tts_torch.apps.demo import toy_corpus

VERBS = {"Open": "Ouvrez", "Close": "Fermez", "Move": "Déplacez", "Copy": "Copiez"}
NOUNS = {"folder": "le dossier", "table": "la table", "window": "la fenêtre", "message": "le message"}
ENDS = {"": "", " now": " maintenant", " again": " encore"}
CORPUS = [
    (f"{verb} the {noun}{end}.", f"{VERBS[verb]} {NOUNS[noun]}{ENDS[end]}.")
    for verb in VERBS
    for noun in NOUNS
    for end in ENDS
]
CORPUS += [("New Table", "Nouvelle Table"), ("New Folder", "Nouveau dossier"), ("Move 2 tables.", "Déplacez 2 tables.")]
CORPUS += [("Copy", "Copie"), ("Copy", "Copier"), ("Copy", "Copier"), ("Copy", "Dupliquer"), ("Close %s", "Fermez")]
FIXES = [
    ("Open the window.", "Ouvrez la lucarne."),
    ("Move the printer now.", "Déplacez la traceuse maintenant."),
    ("Never copy the folder twice.", "Ne copiez jamais le dossier deux fois."),
    ("Copy 3 tables to %s.", "Copiez vers %s les 3 tables."),
]
PROBES = [
    "Close the window.",
    "Copy the printer.",
    "Never copy the message twice.",
    "Copy 12 tables to {0}.",
    "",
    "Move",
]


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    folder = tmp_path_factory.mktemp("learning") / "model"
    tts_torch.train(corpus=CORPUS, languages="en,fr", parser="none", tune=False, out=folder, device="cpu")
    return folder


@pytest.fixture
def folder(trained, tmp_path):
    return Path(shutil.copytree(trained, tmp_path / "model"))


@pytest.fixture
def model(trained):
    return tts_torch.load(trained, "cpu")


def texts(model, lines, **options):
    return [one.text for one in model.translate(lines, **options)]


def behaviour(model, lines=(*PROBES, *(source for source, _ in FIXES))):
    return [[(one.text, one.score, one.features, one.links) for one in found] for found in model.nbest(list(lines), 5)]


def test_a_known_line_comes_first_with_links_a_note_and_one_step(model):
    before = texts(model, ["Open the window."])
    assert model.learn(FIXES) == tts_torch.LearningReport(4, [])
    ((first, *others),) = model.nbest(["Open the window."], 3)
    assert [first.text] == ["Ouvrez la lucarne."] != before
    assert len({one.text for one in (first, *others)}) == 3 and first.score > others[0].score
    assert [note.kind for note in first.notes] == ["learned"] and first.confidence == 1
    assert [word.text for word in first.words] == ["Ouvrez", "la", "lucarne", "."]
    linked = {(first.source[slice(*link.source_span)], first.text[slice(*link.target_span)]) for link in first.links}
    assert {("Open", "Ouvrez"), ("window", "lucarne")} <= linked
    assert [(step.source_span, step.target_span) for step in first.derivation] == [((0, 4), (0, 4))]
    again = pickle.loads(pickle.dumps(first))
    assert (again.text, again.links, again.derivation) == (first.text, first.links, first.derivation)
    batch = model.nbest_batch(["Open the window.", *PROBES], 5)
    assert (batch.features @ batch.weights - batch.scores).abs().max() < 1e-3


def test_the_latest_correction_wins_and_forgetting_brings_back_the_one_before(model):
    model.learn([("Page 1", "Page un (1)"), ("Page 2", "Feuille 2"), ("Page 3", "Folio 3"), ("Page 3", "Volet 3")])
    assert texts(model, ["Page 1", "Page 3", " Page 7\t"]) == ["Page un (1)", "Volet 3", " Volet 7\t"]
    assert model.forget("Page 3", "Volet 3") == 1 and texts(model, ["Page 7"]) == ["Folio 7"]
    assert (model.forget("Page 3"), model.forget("Page 3"), texts(model, ["Page 7"])) == (1, 0, ["Feuille 7"])


def test_terms_and_phrasing_carry_over_on_every_back_end(trained, model, backend):
    other = tts_torch.load(trained, backend.device, backend=backend.name)
    for one in (model, other):
        one.learn(FIXES)
    assert texts(other, PROBES[:4]) == [
        "Fermez la lucarne.",
        "Copiez la traceuse.",
        "Ne copiez jamais le message deux fois.",
        "Copiez vers {0} les 12 tables.",
    ]
    assert behaviour(other, PROBES) == behaviour(model, PROBES)


def test_the_latest_correction_of_a_term_carries_over_but_one_of_grammar_does_not(model):
    for term in ("lucarne", "baie", "fenêtre"):
        model.learn(
            [(f"Move the window{' now' * (term == 'baie')}.", f"Déplacez la {term}{' maintenant' * (term == 'baie')}.")]
        )
        assert texts(model, ["Close the window."]) == [f"Fermez la {term}."]
    model.learn([("Open the table.", "Ouvrez le table.")])
    assert texts(model, ["Close the window."]) == ["Fermez la fenêtre."]


def test_explain_names_the_pair_and_links_follow_a_template_with_a_variable(model):
    model.learn(FIXES)
    (best,) = model.translate(["Never copy the message twice."])
    steps = [step.template for step in best.derivation if "x0" in step.template and step.template.startswith("learned")]
    assert steps and all("“Never copy the folder twice.” => “Ne copiez jamais" in step for step in steps)
    assert steps[0] in best.explain() and not best.notes and "jamais" in best._repr_html_()
    linked = {(best.source[slice(*link.source_span)], best.text[slice(*link.target_span)]) for link in best.links}
    assert {("message", "message"), ("copy", "copiez"), (".", ".")} <= linked


def test_a_forced_term_holds(model):
    model.learn(FIXES)
    assert texts(model, ["Open the window."], glossary={"window": "vitre"}) == ["Ouvrez la vitre."]
    assert texts(model, ["Open the window."], glossary={"window": "luca"}) == ["Ouvrez la luca."]
    (kept,) = model.translate(["Open the window."], glossary={"window": "lucarne"})
    assert [note.kind for note in kept.notes] == ["learned"]


def test_pairs_that_cannot_be_right_are_refused_and_the_rest_are_learned(folder, cli, tmp_path):
    file = tmp_path / "fixes.tsv"
    file.write_text("en\tfr\nOpen %s\tOuvrez %d\nOpen\t\nOpen it\tOuvrez-le\n<b>Open</b>\tOuvrez\n", "utf-8")
    outcome = cli("learn", folder, "--corpus", file, fails="3 pairs could not be learned")
    assert outcome.out == "learned 1 pair\n"
    for cause in ("2: the placeholders differ: the target lacks %s and adds %d", "3: the target is empty", "5: the pl"):
        assert f"{file}:{cause}" in outcome.err
    assert tts_torch.load(folder).learned == [("Open it", "Ouvrez-le")]


@pytest.mark.parametrize("pair", [("Swahili", "Kiswahili"), ("French", "Français"), ("en", "fr"), ("12", "douze")])
def test_a_lone_pair_is_never_taken_for_a_header_or_for_codes(model, pair):
    model.learn([pair])
    assert model.learned == [pair]


@pytest.mark.parametrize(
    ("inputs", "cause"),
    [
        ({}, "needs corpus= alone"),
        ({"corpus": ("Open", "Ouvrir")}, "a list of pairs"),
        ({"trees": ["(S (N a))"], "target": ["a"]}, "trees= is for trees"),
        ({"source": ["a", "b"], "target": ["a"]}, "no partner"),
        ({"corpus": FIXES, "languages": "fr,en"}, "not the other way"),
    ],
)
def test_bad_inputs_change_nothing(model, inputs, cause):
    with pytest.raises(TtsError, match=cause):
        model.learn(**inputs)
    assert model.learned == [] and model.learn([]).learned == 0


def test_the_result_depends_only_on_the_pairs_and_their_order(trained, model, folder, tmp_path):
    pairs = [*FIXES, ("Open the window.", "Ouvrez la baie."), FIXES[1], ("Close the printer.", "Fermez la presse.")]
    untaught, earlier = behaviour(model), copy.copy(model)
    model.learn(pairs)
    expected = behaviour(model)
    assert behaviour(earlier) == untaught != expected and behaviour(pickle.loads(pickle.dumps(model))) == expected
    stepwise, saved = tts_torch.load(trained, "cpu"), tts_torch.load(trained, "cpu")
    for pair in pairs:
        stepwise.learn([pair, ("Copy the window again.", "Copiez le hublot encore.")])
        texts(stepwise, PROBES[:1])
        tts_torch.load(folder, "cpu").learn([pair], durable=True)
    saved.learn(pairs[:3])
    saved.save(tmp_path / "saved")
    (saved := tts_torch.load(tmp_path / "saved", "cpu")).learn(pairs[3:])
    assert stepwise.forget("Copy the window again.") == 1
    for other in (stepwise, saved, tts_torch.load(folder, "cpu")):
        assert (other.learned, behaviour(other)) == (model.learned, expected)
    assert [one for line in PROBES for one in behaviour(model, [line])] == expected[: len(PROBES)]
    for source, _ in pairs:
        model.forget(source)
    assert behaviour(model) == untaught and model.weights == earlier.weights


def test_threads_see_each_pair_whole_or_not_at_all(model):
    lines, states, seen = [FIXES[1][0], "Copy the printer."], [], []
    for step in (lambda: model.learn(FIXES[1:2]), lambda: model.forget(lines[0])):
        step()
        states.append(texts(model, lines))
    threads = [threading.Thread(target=lambda: seen.extend(texts(model, lines) for _ in range(20))) for _ in range(2)]
    for thread in threads:
        thread.start()
    while any(thread.is_alive() for thread in threads):
        model.learn(FIXES[1:2])
        texts(model, lines)
        model.forget(lines[0])
    assert len(seen) == 40 and all(one in states for one in seen) and states[0][1] != states[1][1]


def test_the_commands_learn_list_and_erase_without_rewriting_the_model(folder, cli, tmp_path):
    def files():
        return {file.name: (file.stat().st_ino, file.read_bytes()) for file in folder.iterdir()}

    before, awkward = files(), [*FIXES, ('Say "a\tb"\nnow\u2028', 'Dites "a\tb"\nlà ')]
    corpus = "".join(json.dumps({"fr": target, "en": source}) + "\n" for source, target in awkward)
    assert json.loads(cli("learn", folder, "--corpus", "-", "--format", "json", stdin=corpus).out)["learned"] == 5
    assert before.items() < files().items() and "learned pairs: 5" in cli("info", folder).out
    assert cli("translate", folder, stdin="Open the window.\n").out == "Ouvrez la lucarne.\n"
    cli("learned", folder, "--out", tmp_path / "out.jsonl")
    assert cli("forget", folder, *FIXES[0]).out == "forgot 1 pair\n"
    assert not any(b"lucarne" in contents for _, contents in files().values())
    cli("forget", folder, FIXES[0][0], fails="no learned pair has that source")
    cli("forget", folder, fails="or else --all")
    assert cli("forget", folder, "--all").out == "forgot 4 pairs\n" and files() == before
    cli("learn", folder, "--corpus", tmp_path / "out.jsonl")
    assert tts_torch.load(folder).learned == awkward


def test_a_line_cut_short_loses_nothing_before_it_and_damage_is_named(folder):
    tts_torch.load(folder).learn(FIXES[:3], durable=True)
    (journal,) = folder.glob("*.jsonl")
    journal.write_bytes(journal.read_bytes()[:-9])
    model = tts_torch.load(folder)
    assert model.learned == FIXES[:2]
    model.learn(FIXES[3:], durable=True)
    assert tts_torch.load(folder).learned == [*FIXES[:2], FIXES[3]]
    journal.write_bytes(journal.read_bytes().replace(b"traceuse", b"tracuese"))
    with pytest.raises(TtsError, match=r"jsonl:2: this learned pair is corrupt"):
        tts_torch.load(folder)


def test_a_failed_write_changes_nothing(folder, monkeypatch):
    (model := tts_torch.load(folder)).learn(FIXES[:1], durable=True)

    def full(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(TtsError, match="No space left"):
        model.learn(FIXES[1:], durable=True)
    assert model.learned == tts_torch.load(folder).learned == FIXES[:1]


def test_processes_that_share_a_folder_lose_none_of_each_other_s_pairs(folder):
    first, second, tuned = (tts_torch.load(folder) for _ in range(3))
    first.learn(FIXES[:2], durable=True)
    second.learn(FIXES[2:3], durable=True)
    first.forget(FIXES[0][0], durable=True)
    assert first.learned == FIXES[1:3]
    tuned.weights = {"words": 0.5}
    tuned.save(folder, force=True)
    tuned.learn(FIXES[3:], durable=True)
    assert tts_torch.load(folder).learned == FIXES[1:] and len(list(folder.glob("*.jsonl"))) == 1
    with pytest.raises(TtsError, match="was replaced"):
        second.learn(FIXES, durable=True)


@pytest.mark.extended
def test_a_kill_loses_nothing_that_was_acknowledged(folder):
    script = (
        "import itertools, sys, tts_torch; model = tts_torch.load(sys.argv[1])\n"
        "for n in itertools.count(): model.learn([(f'Line {n}', f'Ligne {n}')], durable=True); print(n, flush=True)"
    )
    with subprocess.Popen([sys.executable, "-c", script, folder], stdout=subprocess.PIPE) as process:
        acknowledged = [process.stdout.readline() for _ in range(30)]
        process.send_signal(signal.SIGKILL)
        acknowledged += process.stdout.readlines()
    expected = [(f"Line {int(number)}", f"Ligne {int(number)}") for number in acknowledged]
    (model := tts_torch.load(folder)).learn(FIXES, durable=True)
    assert model.learned[: len(expected)] == expected


def test_remembered_pairs_are_looked_up_only_if_asked_for_and_never_by_tuning(model, cli, tmp_path):
    corpus = "".join(json.dumps({"en": source, "fr": target}) + "\n" for source, target in CORPUS)
    cli("train", "--corpus", "-", "--parser", "none", "--no-tune", "--remember", "--out", tmp_path / "m", stdin=corpus)
    remembering, lines = tts_torch.load(tmp_path / "m", "cpu"), ["New Table", "Copy", "Move 9 tables.", "Close %s"]
    assert texts(remembering, lines) == ["Nouvelle Table", "Copier", "Déplacez 9 tables.", "Fermez %s"]
    assert "training corpus" in remembering.translate(lines)[0].notes[0].message and remembering.learned == []
    assert not any(one.notes for one in model.translate(lines[:3]))
    remembering.learn([("Move 1 tables.", "Bougez 1 tables."), *FIXES])
    assert texts(remembering, ["Move 2 tables."]) == ["Bougez 2 tables."]
    development = list(zip(*FIXES))
    assert remembering.tune(*development, rounds=1) == model.tune(*development, rounds=1) < 100
    assert remembering.weights.items() > model.weights.items() and texts(remembering, lines[:1]) == ["Nouvelle Table"]


@pytest.mark.parametrize("name", [FORMAT_1 / "default", FORMAT_2 / "roles", FORMAT_2 / "huang"], ids=str)
def test_released_models_of_trees_learn(name, cli, tmp_path):
    folder, trees = (
        shutil.copytree(name, tmp_path / "model"),
        (FORMAT_1 / "input.trees").read_text("utf-8").splitlines(),
    )
    before = texts(tts_torch.load(folder, "cpu"), trees[:1])[0].split()
    (tmp_path / "tree").write_text(trees[0] + "\n", "utf-8")
    (tmp_path / "fix").write_text(target := " ".join(["风筝", *before[1:]]) + "\n", "utf-8")
    cli("learn", folder, "--trees", tmp_path / "tree", "--target", tmp_path / "fix")
    model = tts_torch.load(folder, "cpu")
    assert texts(model, trees[:1]) == [target.strip()] and model.translate(trees[0])[0].links
    assert "format: 3" in cli("info", folder, "--verify").out
    cli("learned", folder, "--trees", tmp_path / "trees", "--target", tmp_path / "targets")
    assert (tmp_path / "targets").read_text("utf-8") == target
    assert model.forget((tmp_path / "trees").read_text("utf-8").strip()) == 1


def test_a_released_model_of_raw_text_learns(tmp_path):
    model = tts_torch.load(FORMAT_2 / "raw", "cpu")
    model.learn([("The teacher likes the kite.", "老师喜欢风筝。")])
    assert texts(model, ["Mary likes the kite."])[0].endswith("风筝。")


def test_given_links_are_used_and_scores_add_up_with_a_subtree_bigram():
    trees, targets, links = (side[:40] for side in toy_corpus("train"))
    model = tts_torch.train(trees, targets, links, recipe="ghkm", subtree_bigram=True, tune=False, remember=True)
    assert texts(model, trees) == targets
    tree = "(S (NP (NNP {})) (VP (VBZ flies) (NP (DT a) (NN {})) (RB high)) (. .))"
    model.learn(trees=[tree.format("tom", "kite")], target=["高 汤姆 放 风筝 。"], align=["0-1 1-2 3-3 4-0 5-4"])
    known, new = model.nbest([tree.format("tom", "kite"), tree.format("tom", "car")], 8)
    assert [link.source_span for link in known[0].links] == [(17, 21), (0, 3), (4, 9), (12, 16), (22, 23)]
    assert new[0].text == "高 汤姆 放 车 。"
    for one in known + new:
        assert one.score == pytest.approx(
            sum(model.weights[name] * value for name, value in one.features.items()), abs=1e-3
        )
