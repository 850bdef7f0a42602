"""Travatar's and Moses's files, in and out."""

import gzip
import shutil
from pathlib import Path

import pytest

import tts_torch
from tests.system.test_language_models import CLEAN as ARPA
from tts_torch.decoding.results.nbest import format_list
from tts_torch.system.travatar import read_configuration

RULES = 'TOP ( x0:S ) ||| x0 "!" ||| p=1\nS ( NN ( "rain" ) ) ||| "a" ||| p=1\n'
INI = "[tm_file]\ntrain/model/rule-table\n\n[lm_file]\nlm/lm.arpa\n\n[weight_vals]\np=1\nlm=0.5\n"


@pytest.fixture
def ini(tmp_path, monkeypatch):
    """A model as Travatar's training leaves it, seen from the folder in which that ran."""
    monkeypatch.chdir(tmp_path)
    for name, text in {"train/model/rule-table": RULES, "lm/lm.arpa": ARPA, "train/model/travatar.ini": INI}.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text)
    return tmp_path / "train/model/travatar.ini"


def files_of(ini):
    configuration = read_configuration(ini)
    return [path.resolve() for path in (configuration.rules, *configuration.language_models)]


def test_paths_resolve_as_travatars_do(ini, tmp_path, monkeypatch, caplog):
    expected = [ini.with_name("rule-table"), tmp_path / "lm/lm.arpa"]
    assert files_of(ini) == expected
    monkeypatch.chdir(tmp_path / "lm")
    assert files_of(ini) == expected
    expected[0] = expected[0].rename(ini.with_name("rule-table.gz"))
    assert files_of(ini) == expected and not caplog.text
    ini.write_text(INI.replace("train/", "/moved/"))
    assert files_of(ini) == expected and "there is no /moved/model/rule-table, so" in caplog.text
    ini.write_text(INI.replace("lm.arpa", "absent"))
    with pytest.raises(tts_torch.TtsError, match=r"travatar.ini:5: there is no lm/absent, nor lm/absent.gz"):
        files_of(ini)


def test_a_name_that_could_be_two_files_gets_a_warning(ini, caplog):
    shutil.copytree("lm", ini.with_name("lm"))
    assert files_of(ini)[1] == ini.parent / "lm/lm.arpa" and "Travatar would read lm/lm.arpa" in caplog.text


def test_the_last_of_a_repeated_section_counts(ini):
    ini.write_text(f"[binarize]\ncky\n\n[weight_vals]\nunk=9\n\n{INI}\n{INI}\n[binarize]\nleft\n")
    configuration = read_configuration(ini)
    assert (len(configuration.language_models), configuration.binarize) == (1, "left")
    assert configuration.weights == {"p": 1, "lm": 0.5, "lmunk": 0}


def test_a_kenlm_binary_is_named_with_the_way_out(cli, ini):
    Path("lm/lm.arpa").write_bytes(b"mmap lm http://kheafield.com/code format version 5\n\0\x80\x3f\xff")
    cli("import", ini, "--out", "model", fails="a KenLM binary model, which cannot guide the search: give the ARPA")


@pytest.mark.parametrize("root", ["TOP", "S1"])
def test_export_keeps_the_root_label_and_the_lower_casing(cli, ini, root):
    Path("train/model/rule-table").write_text(RULES.replace("TOP", root))
    cli("import", ini, "--out", "model")
    log = cli("export", "model", "--out", "exported").err
    assert gzip.decompress(Path("exported/rule-table.gz").read_bytes()).decode() == RULES.replace("TOP", root)
    assert "warning: Travatar does not lower-case" in log and f"the root label {root}," in log
    cli("import", "exported/travatar.ini", "--out", "back")
    trees = "(ROOT (S (NN Rain)))\n(TOP (S (NN rain)))\n(S1 (S (NN RAIN)))\n"
    assert [cli("translate", name, stdin=trees).out for name in ("model", "back")] == ["a !\n" * 3] * 2


def test_lists_for_mert_have_only_dense_features_and_all_of_them():
    names = ["lex_inverse", "lm"]
    lists = [tts_torch.Translation("a |", -1.0, {"lex_inverse": -2.0, "lm": -3.0}), tts_torch.Translation("", 0.0, {})]
    assert format_list("mert", 4, lists, (), names).splitlines() == [
        "4 ||| a &#124; ||| lex-inverse= -2 lm= -3 ||| -1",
        "4 |||  ||| lex-inverse= 0 lm= 0 ||| 0",
    ]
    assert "lex_inverse= -2 " in format_list("moses", 4, lists, (), names)


def test_a_wrong_phrase_table_is_refused_before_any_work(cli, toy_files, tmp_path):
    (tmp_path / "table").write_text("a ||| u ||| 0.2 0.3 0.5 0.1 0.1 0.8\n")
    cli(
        "train",
        *toy_files,
        "--phrase-table",
        tmp_path / "table",
        "--out",
        tmp_path / "model",
        fails="a reordering table",
    )
    assert [path.name for path in tmp_path.iterdir()] == ["table"]


@pytest.mark.parametrize("in_corpus", ["'s", "&apos;s"])
@pytest.mark.parametrize("in_table", ["'s", "&apos;s"])
def test_phrases_match_a_corpus_whichever_has_moses_s_escapes(in_corpus, in_table):
    corpus = [f"(S (T it) (T {in_corpus}))"], [f"c {in_corpus}"], ["0-0 1-1"]
    table = [f"{in_table} it ||| v {in_table} ||| 1 1 1 1"]
    model = tts_torch.train(*corpus, recipe="liu-2006", phrase_table=table, tune=False, device="cpu")
    assert model.translate(f"(B (U {in_corpus}) (U it))")[0].text == f"v {in_corpus}"
