"""A file of one kind, given in the place of another."""

import gzip
import io
import zipfile

import pytest

from tests.formats.test_trees import CLEAN, SENTENCE
from tests.system.test_language_models import CLEAN as ARPA
from tts_torch import TtsError
from tts_torch.decoding.raw_lines import raw_lines
from tts_torch.formats import kinds
from tts_torch.formats.glossary import read_glossary
from tts_torch.formats.kinds import read_sentences
from tts_torch.formats.lines import Lines
from tts_torch.formats.links import link_lines, read_links
from tts_torch.formats.pairs.bitext import read_corpus, read_two_files
from tts_torch.formats.pairs.sides import WantedSides
from tts_torch.formats.trees import read_trees
from tts_torch.system.lm.arpa import read_arpa
from tts_torch.system.travatar import read_configuration
from tts_torch.templates.phrase_table import read_phrase_table
from tts_torch.templates.rules import read_rules


def phrases(source):
    return read_phrase_table(source)


FILES = [
    (kinds.TREES, f"{CLEAN}\n{CLEAN}\n"),
    (kinds.TREES, CLEAN.replace(" (", "\n  (")),
    (kinds.COLUMNS, SENTENCE),
    (kinds.LINKS, "0-0 1-2\n0-1 1-0 2-2\n0-1\n1-0 2-2\n"),
    (kinds.LINKS, "# Sentence pair (1)\nu\nNULL ({ }) a ({ 1 })\n"),
    (kinds.ARPA, "\n" + ARPA),
    (kinds.RULES, 'NP ( NN ( "rain" ) ) ||| "雨" ||| p=1\nS ( x0:NP x1:VP ) ||| x1 x0 ||| p=0.5\n'),
    (kinds.HIERO, "rain [X][X] [X] ||| [X][X] 雨 [X] ||| 1 1 1 1 ||| 1-0\n"),
    (kinds.HIERO, "rain [NN] ||| 雨 [X] ||| 1 1 1 1\n"),
    (kinds.HIERO, "[X] ||| rain [X,1] ||| [X,1] 雨 ||| 1 1 1 1\n"),
    (kinds.HIERO, '"rain" x0:X @ X ||| x0:X "雨" @ X ||| p=1\n'),
    (kinds.PHRASES, "rain ||| 雨 ||| 0.5 1e-3 1 1 ||| 0-0 ||| 2 1 1\n"),
    (kinds.NBEST, "0 ||| 雨 ||| lm= -3.5 words= 1 ||| -2.5\n"),
    (kinds.TRAVATAR_INI, "[tm_file]\nrules.gz\n"),
    (kinds.MOSES_INI, "[input-factors]\n0\n"),
]
READERS = {  # with the kinds that each one takes
    "trees": (lambda path: list(read_trees(path)), kinds.TREES, kinds.COLUMNS),
    "plain": (lambda path: list(read_trees(path, parser="none")), kinds.TREES, kinds.COLUMNS),
    "target": (lambda path: list(read_sentences(Lines(path))),),
    "raw": (lambda path: list(raw_lines(path, None)),),
    "source": (lambda path: list(read_two_files(path, path, None, None).pairs),),
    "corpus": (lambda path: list(read_corpus(path, WantedSides(), None).pairs),),
    "links": (lambda path: list(read_links(link_lines(path))), kinds.LINKS),
    "arpa": (read_arpa, kinds.ARPA),
    "rules": (read_rules, kinds.RULES),
    "phrases": (phrases, kinds.PHRASES),
    "glossary": (lambda path: list(read_glossary(path, None, "forced")),),
    "roles": (lambda path: list(read_trees([CLEAN], roles=path)), kinds.COLUMNS),
    "ini": (read_configuration, kinds.TRAVATAR_INI),
}


@pytest.mark.parametrize("name", READERS)
def test_every_reader_names_every_other_kind_of_file(tmp_path, name):
    reader, *own = READERS[name]
    for kind, text in FILES:
        (tmp_path / "file").write_text(text, "utf-8")
        if kind not in own:
            with pytest.raises(TtsError, match=rf"file:\d: .*looks like {kind}"):
                reader(tmp_path / "file")


def zipped():
    with zipfile.ZipFile(data := io.BytesIO(), "w") as archive:
        archive.writestr("a.txt", "rain")
    return data.getvalue()


KENLM = b"mmap lm http://kheafield.com/code format version 5\n\0\0\0\0\x80\x3f\xff"


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (KENLM, "a KenLM binary model.*give the ARPA text"),
        (gzip.compress(KENLM), "a KenLM binary model"),
        (zipped(), "a zip archive"),
        (b"\x28\xb5\x2f\xfd\x04\x58", "compressed with zstd"),
        (b"some header \xff\xfe\x01 and \0 more, and more", "this is not text"),
    ],
    ids=["kenlm", "kenlm.gz", "zip", "zstd", "other"],
)
@pytest.mark.parametrize("encoding", [None, "cp1252"])
def test_a_binary_file_is_not_taken_for_another_encoding(tmp_path, data, message, encoding):
    (tmp_path / "file").write_bytes(data)
    with pytest.raises(TtsError, match=f"file:1: .*{message}"):
        read_arpa(tmp_path / "file", encoding)


@pytest.mark.parametrize("first", ["2-1 3-0", CLEAN, "a ||| b", '{"a": 1}'])
def test_one_odd_sentence_is_a_sentence(first):
    texts = [first, "rain falls", "snow melts"]
    assert [" ".join(words) for _, words in read_sentences(Lines(texts))] == texts


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (["a ||| u ||| 0.6 0.2 0.2 0.1 0.3 0.6"], "a reordering table"),
        (["a ||| u ||| 0.4 0.2 0.2 0.2 0.1 0.3 0.3 0.3"], "a reordering table"),
        ([f"a ||| u ||| 0.{at} 0.{10 - at} 0.25 0.75" for at in range(1, 9)], "a reordering table"),
        (["a|DT b|NN ||| u ||| 1 1 1 1"], "a factored phrase table"),
        (["a ||| u ||| -0.5 -1 0 0"], "no logarithms, but found -0.5"),
        (["a ||| u ||| 0,5 1 1 1"], "but found '0,5'"),
    ],
)
def test_other_tables_are_no_phrase_tables(rows, message):
    with pytest.raises(TtsError, match=f"<phrases>:1: .*{message}"):
        phrases(rows)


@pytest.mark.parametrize(
    "rest", ["0.5 0.5 0.25 0.75", "(0) ||| (0) ||| 0.5 0.5 0.25 0.75 2.718", "0.5 0.5 0.25 0.75 x=1"]
)
def test_ordinary_phrase_tables(rest):
    table = phrases([f"[note] ||| [note] ||| {rest}"])
    assert 2.718281828 ** table.features[0] == pytest.approx([0.5, 0.5, 0.25, 0.75])


@pytest.mark.parametrize("texts", [["<s> a b </s>", "c", "<s> d </s>"], ["a b </s>", "c </s>", "d </s>"]])
def test_sentence_marks_are_no_words(texts):
    assert [words for _, words in read_sentences(Lines(texts))] == [["a", "b"], ["c"], ["d"]]
    assert [words for _, words in read_sentences(Lines(["a", "<s> b"]))] == [["a"], ["<s>", "b"]]
