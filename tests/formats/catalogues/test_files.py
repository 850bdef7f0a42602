"""Catalogues in other encodings and layouts, and several files as one corpus."""

import gzip

import pytest

from tests.formats.catalogues.samples import SAMPLES, filled, pairs, po, saved, unit1, xliff1
from tts_torch import TtsError
from tts_torch.formats.catalogues import opening
from tts_torch.formats.pairs.bitext import read_corpus
from tts_torch.formats.pairs.sides import WantedSides
from tts_torch.text.raw_corpus import wanted_sides

LAYOUTS = {  # Each has the declared encoding, the real one, what starts the file, and the line end.
    "windows": ("UTF-8", "utf-8", "\ufeff", "\r\n"),
    "mac": ("UTF-8", "utf-8", "", "\r"),
    "blank lines first": ("UTF-8", "utf-8", "\n\n", "\n"),
    "utf-16": ("UTF-8", "utf-16-le", "\ufeff", "\r\n"),
    "utf-16 with no mark": ("UTF-16", "utf-16-be", "", "\n"),
    "utf-32": ("UTF-32", "utf-32-be", "\ufeff", "\n"),
    "latin-1": ("ISO-8859-1", "latin-1", "", "\n"),
    "saved again as utf-8": ("ISO-8859-1", "utf-8", "", "\n"),
    "utf-16 saved again as utf-8": ("UTF-16", "utf-8", "", "\n"),
}


def entry(source, target):
    return f'msgid "{source}"\nmsgstr "{target}"\n'


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("kind", SAMPLES)
def test_other_encodings_and_layouts_give_the_same_pairs_and_drafts(tmp_path, kind, layout):
    (make, body), (declared, encoding, start, newline) = SAMPLES[kind], LAYOUTS[layout]
    body = body.replace("\\303\\251", "é")
    clean = saved(tmp_path, make(body), "clean")

    def laid_out(text):
        return (start + text.replace("UTF-8", declared).replace("\n", newline)).encode(encoding)

    path = saved(tmp_path, laid_out(make(body)))
    assert pairs(path) == pairs(clean) != []
    drafts = (filled(one, lambda text: text + "\né", ["à"]) for one in (path, clean))
    assert next(drafts) == laid_out(next(drafts).decode())


def test_a_given_encoding_counts_for_more_than_the_header(tmp_path):
    path = saved(tmp_path, gzip.compress(po(entry("yes", "да")).encode("cp1251")))
    assert pairs(path, encoding="cp1251") == [("yes", "да")]
    with pytest.raises(TtsError, match="file:14: the text is not UTF-8"):
        pairs(path)


def test_a_catalogue_past_the_limit_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(opening, "LARGEST", 100)
    with pytest.raises(TtsError, match="over the limit of 100 bytes"):
        pairs(saved(tmp_path, po("")))


def test_a_table_with_gettext_s_names_is_still_a_table(tmp_path):
    assert pairs(saved(tmp_path, "msgid\tmsgstr\nyes\toui\n")) == [("yes", "oui")]


@pytest.mark.parametrize(("locale", "code"), [("pt_BR", "pt-BR"), ("sr_RS.UTF-8@latin", "sr-Latn-RS"), ("", "de")])
def test_the_languages_come_from_the_header_or_the_path(tmp_path, locale, code):
    path = saved(tmp_path, po(entry("a", "b"), locale), "de/LC_MESSAGES/app.po")
    assert read_corpus(path, WantedSides(), None).languages == ("en", code)


def test_languages_choose_the_direction(tmp_path):
    path = saved(tmp_path, po(entry("yes", "oui")))
    assert pairs(path, "fr,en") == [("oui", "yes")]
    with pytest.raises(TtsError, match="it is not in en and de, but in fr"):
        pairs(path, "en,de")
    with pytest.raises(TtsError, match="it is not in en and fr, but in en-GB"):
        pairs(saved(tmp_path, po(entry("color", "colour"), "en_GB")), "en,fr")


@pytest.fixture
def folder(tmp_path):
    saved(tmp_path, po(entry("one", "un")), "in/a.po")
    saved(tmp_path, xliff1(unit1("two", "<target>deux</target>")), "in/deep/b.XLF")
    for name in ("in/.git/c.po", "in/d.pot", "in/e.txt"):
        saved(tmp_path, po(entry("not", "read")), name)
    return tmp_path / "in"


def test_files_and_folders_are_one_corpus_whose_pairs_know_their_places(folder):
    table = saved(folder.parent, "fr\ten\ntrois\tthree\n", "c.tsv")
    bitext = read_corpus([str(folder), table, folder / "a.po"], wanted_sides(None, None), None)
    assert [(*pair[:2], bitext.place(pair.line)) for pair in bitext.pairs] == [
        ("one", "un", f"{folder / 'a.po'}:13"),
        ("two", "deux", f"{folder / 'deep/b.XLF'}:4"),
        ("three", "trois", f"{table}:2"),
    ]
    assert bitext.languages == ("en", "fr")


def test_a_folder_of_several_languages_needs_a_choice(folder):
    saved(folder, po(entry("one", "eins"), "de"), "de.po")
    assert pairs(folder, "en,de") == [("one", "eins")]
    with pytest.raises(TtsError, match=r"de\.po: .* choose the source and the target"):
        pairs(folder)
    with pytest.raises(TtsError, match="no file can be read as pairs in en and ja"):
        pairs(folder, "en,ja")


def test_a_bad_file_stops_the_reading_only_if_it_was_named(folder, caplog):
    bad = saved(folder, 'msgid "a', "b.po")
    assert len(pairs(folder)) == 2
    assert [record.levelname for record in caplog.records if f"{bad}:1:" in record.message] == ["ERROR"]
    with pytest.raises(TtsError, match=r"b\.po:1:"):
        pairs([folder / "a.po", bad])
    with pytest.raises(TtsError, match=r"mistyped\.po: cannot read it"):
        pairs([str(folder / "a.po"), "mistyped.po"])
