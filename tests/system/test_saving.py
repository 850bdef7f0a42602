"""A model is the same after saving and loading, whatever is then done with it."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from safetensors.numpy import load_file

import tts_torch
from tests import oracles
from tts_torch.apps.demo import toy_corpus
from tts_torch.model import Model
from tts_torch.runtime.devices import choose_backend
from tts_torch.system.storage import load_system, save_system

FORMAT_1 = Path(__file__).parents[1] / "fixtures/format-1"
TREES = toy_corpus("test").trees[:4]
WEIGHTS = {"f": 1.0, "unk": -0.5, "lm": 0.5, "lmunk": -0.25, "lm2": 1.0, "lm2unk": 0.5}


def outcome(model, trees=TREES, **options):
    lists = model.nbest(trees, 5, **options)
    return [[(one.text, one.score, one.features, one.derivation, one.links) for one in each] for each in lists]


def contents(system):
    table, transitions, reranker = system.templates, system.transitions, system.reranker
    arrays = [table.pattern, table.target, table.link, table.count, table.features, transitions.keys, transitions.final]
    arrays += [*table.patterns, *table.targets, *table.links]
    for model in (*system.language_models, *([reranker.class_model] if reranker else [])):
        arrays += [*model.ngrams, model.rest_costs]
    return [(array.dtype, array.shape, array.tobytes()) for array in arrays], table.symbols.strings, table.words.strings


@settings(max_examples=12)
@given(data=st.data())
def test_any_system_is_saved_whole(backend, tmp_path_factory, data):
    tree, count = data.draw(oracles.trees()), data.draw(st.integers(0, 2))
    rules = data.draw(oracles.rules_for(tree, st.floats(-3, 0)))
    models = [data.draw(oracles.backoff_models(words)) for words in ("uvw", "vua")[:count]]
    system, folder = oracles.system_of(rules, models, WEIGHTS, binarize="none"), tmp_path_factory.mktemp("model")
    save_system(system, folder, False)
    loaded, trees = load_system(folder), [oracles.brackets(tree)]
    assert outcome(Model(loaded, backend), trees) == outcome(Model(system, backend), trees)
    assert contents(loaded) == contents(system)


@pytest.mark.parametrize("name", ["default", "roles", "huang"])
def test_a_format_1_model_is_upgraded_without_loss(cli, tmp_path, name):
    old = tts_torch.load(FORMAT_1 / name, "cpu")
    old.save(tmp_path / "new")
    new = tts_torch.load(tmp_path / "new", "cpu")
    assert json.loads(cli("info", tmp_path / "new", "--format", "json").out)["format"] == 3
    assert outcome(new) == outcome(old) and contents(new._system) == contents(old._system)
    exports = []
    for model, out in (FORMAT_1 / name, tmp_path / "a"), (tmp_path / "new", tmp_path / "b"):
        cli("export", model, "--out", out)
        exports.append({file.name: file.read_bytes() for file in out.iterdir() if file.suffix not in (".ini", ".gz")})
    assert exports[0] == exports[1] and exports[0]
    new.save(tmp_path / "again")
    assert (tmp_path / "again/model.json").read_text() == (tmp_path / "new/model.json").read_text()


@pytest.mark.parametrize("name", ["default", "huang", "neural", "raw", "roles"])
def test_every_part_of_a_released_model_is_saved_again_to_the_byte(tmp_path, name):
    released = FORMAT_1.with_name("format-2") / name
    save_system(load_system(released), tmp_path, False)
    before, after = (load_file(next(folder.glob("arrays-*"))) for folder in (released, tmp_path))
    del before["manifest"], after["manifest"]  # A recipe gains options.
    assert after.keys() == before.keys()
    assert [key for key in before if after[key].tobytes() != before[key].tobytes()] == []


def test_translating_unpacks_and_rebuilds_nothing(toy_model, monkeypatch):
    def refuse(*_):
        raise AssertionError("this takes a time that grows with the model")

    for name in (
        "tts_kernels.packing.Packed.unpacked",
        "tts_kernels.hashing._place",
        "tts_torch.system.lm.ngram_table.weigh_ngrams",
    ):
        monkeypatch.setattr(name, refuse)
    model = tts_torch.load(toy_model, "cpu")
    assert all(one.features and one.explain() and one._sentence.links for one in model.translate(TREES))
    keys = model._system.transitions.automaton.keys
    assert keys.flags.writeable and keys.flags.aligned and not keys.flags.owndata


def test_the_order_in_which_patterns_are_met_changes_nothing(toy_model):
    trees = toy_corpus("test").trees[:24]
    together = outcome(tts_torch.load(toy_model, "cpu"), trees)
    assert outcome(tts_torch.load(toy_model, "cpu"), trees[::-1], batch_size=2, threads=4)[::-1] == together


@pytest.mark.parametrize("edit", [{"direct": 0.4}, {"lm": 0.3}, {"words": 9.0}, {"class_lm": 2.0}])
def test_edited_weights_take_effect(tmp_path, edit):
    system = load_system(FORMAT_1 / "default")
    save_system(system, tmp_path, False)
    expected = outcome(Model(replace(system, weights={**system.weights, **edit}), choose_backend("cpu")))
    model = tts_torch.load(tmp_path, "cpu")
    assert outcome(model) != expected
    model.weights = edit
    manifest = json.loads((tmp_path / "model.json").read_text())
    manifest["weights"] |= edit
    (tmp_path / "model.json").write_text(json.dumps(manifest))
    assert outcome(model) == outcome(tts_torch.load(tmp_path, "cpu")) == expected


def test_saved_tables_are_not_used_for_other_language_models(toy_model):
    system, other = load_system(toy_model), load_system(FORMAT_1 / "huang").language_models
    changed, backend = replace(system, language_models=other), choose_backend("cpu")
    assert outcome(Model(changed, backend)) == outcome(Model(replace(changed, saved_tables=None), backend))
    assert outcome(Model(changed, backend)) != outcome(Model(system, backend))


@pytest.mark.parametrize("windows", [False, True])
@pytest.mark.parametrize("edit", [{}, {"lm": 0.3}])
def test_a_model_is_saved_over_while_it_is_mapped(toy_model, tmp_path, monkeypatch, windows, edit):
    folder = shutil.copytree(toy_model, tmp_path / "model")
    reader, writer, (mapped,) = tts_torch.load(folder, "cpu"), tts_torch.load(folder, "cpu"), folder.glob("arrays-*")

    def unless_mapped(method):
        def guarded(*paths):
            if mapped in paths:
                raise PermissionError(13, "Access is denied")
            return method(*paths)

        return guarded

    writer.weights = edit
    with monkeypatch.context() as patch:
        for name in ("unlink", "replace") if windows else ():
            patch.setattr(Path, name, unless_mapped(getattr(Path, name)))
        writer.save(folder, force=True)
    assert outcome(reader) == outcome(tts_torch.load(toy_model, "cpu"))
    assert outcome(tts_torch.load(folder, "cpu")) == outcome(writer)
    assert mapped.exists() == (windows or not edit)
    writer.save(folder, force=True)
    assert len(list(folder.iterdir())) == 2


def test_a_packed_table_becomes_a_plain_one_when_it_is_changed(toy_model):
    table = load_system(toy_model).templates
    doubled = replace(table, features=table.features * 2)
    assert np.array_equal(doubled.feature_rows(np.arange(9)), table.feature_rows(np.arange(9)) * 2)
    assert [doubled.template(row) for row in range(99)] == [table.template(row) for row in range(99)]
