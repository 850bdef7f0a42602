"""Filling catalogues with a model, and training on them, from Python and from the command line."""

import json
from pathlib import Path

import pytest

import tts_torch
from tests.formats.catalogues.samples import entries, pairs, po, saved, unit1, unit2, xliff1, xliff2
from tts_torch import FileSummary, TtsError
from tts_torch.apps.demo import raw_toy_corpus
from tts_torch.runtime.parallel import ALONE
from tts_torch.training.inputs.corpus import Files
from tts_torch.training.inputs.identity import agreed_fingerprint

MODEL = Path(__file__).parents[1] / "fixtures/format-2/raw"
KNOWN, UNKNOWN = "The teacher will buy the old hat.", "The teacher will buy the zebra."
OPEN = po(f'msgid "{KNOWN}"\nmsgstr ""\n', "zh")


@pytest.fixture(scope="module")
def model():
    return tts_torch.load(MODEL, "cpu")


def test_a_po_file_gets_drafts_with_notes(model, tmp_path):
    body = f'msgid "\\n {KNOWN}\\n"\nmsgstr ""\n\nmsgid "{UNKNOWN}"\nmsgstr ""\n\nmsgid "a"\nmsgstr "b"\n\n'
    body += 'msgid "car"\nmsgid_plural "cars"\nmsgstr[0] ""\n'
    summary = model.translate_file(saved(tmp_path, po(body, "zh_CN", "")), tmp_path / "out")
    assert summary == FileSummary(files=1, filled=2, doubtful=1, skipped=1, failed=1)
    known, unknown = model.translate([KNOWN, UNKNOWN])
    drafts = [entry.pairs()[0][1] for entry in entries(tmp_path / "out")[:2]]
    assert drafts == [f"\n {known}\n", unknown.text] and known.text != KNOWN
    assert f"# tts-torch: {unknown.notes[0]}\n" in (tmp_path / "out").read_text("utf-8")
    assert pairs(tmp_path / "out") == [("a", "b")]
    assert model.translate_file(tmp_path / "out", tmp_path / "again").filled == 0
    assert (tmp_path / "again").read_bytes() == (tmp_path / "out").read_bytes()


def test_inline_codes_and_a_glossary_come_through(model, tmp_path):
    path = saved(tmp_path, xliff1(unit1('<x id="1"/> will buy the <g id="2">hat</g>.'), "zh"))
    model.translate_file(path, tmp_path / "out", glossary=["hat\tR&D<"])
    assert '<g id="2">R&amp;D&lt;</g>' in (tmp_path / "out").read_text("utf-8")


def test_gettext_s_macros_are_placeholders(model, tmp_path):
    body = '#, c-format\nmsgid "%<PRIu64> will buy %5<PRIdMAX> at home."\nmsgstr ""\n'
    summary = model.translate_file(saved(tmp_path, po(body, "zh")), tmp_path / "out")
    assert summary == FileSummary(files=1, filled=1, doubtful=1)  # The toy model leaves out `buy`.


def test_version_2_gets_the_target_s_language_with_its_first_target(model, tmp_path):
    model.translate_file(saved(tmp_path, xliff2(unit2(KNOWN) * 2).replace(' trgLang="fr"', "")), tmp_path / "out")
    assert 'srcLang="en" trgLang="zh">' in (tmp_path / "out").read_text("utf-8")


def test_other_languages_are_filled_only_if_asked_for(model, tmp_path):
    path = saved(tmp_path, OPEN.replace("zh", "ja"))
    with pytest.raises(TtsError, match="it translates into ja, and not from en into zh"):
        model.translate_file(path, tmp_path / "out")
    assert model.translate_file(path, tmp_path / "out", languages="en,ja").filled == 1


def test_a_file_is_replaced_only_by_force(model, tmp_path):
    path, other = saved(tmp_path, OPEN), saved(tmp_path, "corrections", "other")
    (tmp_path / "link").symlink_to(path)
    for out, cause in ((tmp_path / "link", "this is the input"), (other, "it exists")):
        with pytest.raises(TtsError, match=cause):
            model.translate_file(path, out)
    assert (path.read_text(), other.read_text()) == (OPEN, "corrections")
    path.chmod(0o640)
    assert model.translate_file(path, path, force=True).filled == 1
    assert "fuzzy" in path.read_text("utf-8") and path.stat().st_mode & 0o777 == 0o640


def test_a_file_that_is_saved_meanwhile_is_not_replaced(model, tmp_path):
    path = saved(tmp_path, OPEN)

    def terms():
        path.write_text("corrections")
        yield "car\t车"

    with pytest.raises(TtsError, match="saved during the translation"):
        model.translate_file(path, path, force=True, glossary=terms())
    assert path.read_text() == "corrections"


def test_a_model_of_trees_is_refused(cli, tmp_path):
    cli("translate-file", MODEL.with_name("default"), saved(tmp_path, OPEN), "--out", "-", fails="a model of raw text")


def test_the_command_goes_on_after_a_bad_file_in_a_folder(cli, tmp_path):
    for name, text in {"a.po": 'msgid "a"\n', "b/c.po": OPEN, "d.po": po('msgid "a"\nmsgstr ""', "de")}.items():
        saved(tmp_path, text, name)
    for flags in ([], ["--force"]):  # The second run finds the first's output inside the input.
        job = "translate-file", MODEL, tmp_path, "--out", tmp_path / "out", "--format", "json", *flags
        summary = json.loads(cli(*job, fails="a.po:1: expected msgstr").out)
        assert (summary["files"], summary["filled"], len(summary["errors"])) == (1, 1, 1)
    assert list((tmp_path / "out").rglob("*.po")) == [tmp_path / "out/b/c.po"]


def test_the_command_works_in_a_pipe(cli, model):
    outcome = cli("translate-file", MODEL, "-", "--out", "-", stdin=OPEN)
    assert outcome.out.endswith(f'msgstr "{model.translate(KNOWN)[0]}"\n')
    assert "filled 1 (0 doubtful), skipped 0" in outcome.err


def catalogue_of(corpus, flags=""):
    return po("".join(f'{flags}msgid "{source}"\nmsgstr "{target}"\n\n' for source, target in corpus), "zh")


def test_training_reads_files_and_folders_but_no_drafts(cli, tmp_path):
    corpus = raw_toy_corpus("train")
    units = "".join(unit1(source, f"<target>{target}</target>") for source, target in corpus[:20])
    saved(tmp_path, catalogue_of(corpus[20:50]), "in/a.po")
    saved(tmp_path, catalogue_of(corpus[50:60], "#, fuzzy\n"), "in/b.po")
    saved(tmp_path, "msgid", "in/bad.po")
    job = "train", "--corpus", tmp_path / "in", saved(tmp_path, xliff1(units, "zh")), "--parser", "none", "--no-tune"
    assert "read 50 pairs" in cli(*job, "--out", tmp_path / "model", fails="bad.po:1: msgid has no string").err
    assert tts_torch.load(tmp_path / "model", "cpu").languages == ("en", "zh")


def test_a_change_inside_a_folder_makes_another_job(tmp_path):
    def fingerprint(text):
        return agreed_fingerprint(Files(corpus=saved(tmp_path, text, "a.po").parent), None, {}, ALONE)

    assert fingerprint(OPEN) == fingerprint(OPEN) != fingerprint(OPEN + "#")
