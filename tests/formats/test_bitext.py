"""Every layout of the same pairs reads as the same pairs, and what is ambiguous or broken is refused."""

import csv
import gzip
import io
import json
import lzma
from itertools import islice
from xml.sax.saxutils import escape

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tts_torch import TtsError
from tts_torch.formats.pairs.bitext import read_corpus, read_two_files
from tts_torch.text.raw_corpus import wanted_sides

PAIRS = [
    ("Open the file.", "Ouvrez le fichier."),
    ('"Stop," he said', "« Arrête », dit-il"),
    ("Yes, please; now", "Oui, s'il vous plaît ; là"),
    ("{0} <b>big</b> & more", "{0} <b>grand</b> et plus"),
]


def table(rows, **dialect):
    csv.writer(out := io.StringIO(), **dialect).writerows(rows)
    return out.getvalue()


def plain(rows, delimiter="\t"):
    return "".join(delimiter.join(row) + "\n" for row in rows)


def jsonl(records):
    return "".join(json.dumps(record) + "\n" for record in records)


def tmx(units, head=""):
    tuv = '<tuv xml:lang="{}"><seg>{}</seg></tuv>'.format
    body = "".join(f"<tu>{''.join(tuv(*side) for side in unit.items())}</tu>" for unit in units)
    return f'{head}<tmx version="1.4"><header srclang="en-US"/><body>{body}</body></tmx>'


MEMORY = [{"fr-FR": escape(b), "de": "Nein", "en-US": escape(a)} for a, b in PAIRS]
NUMBERED = [(str(at), b, a) for at, (a, b) in enumerate(PAIRS)]
LAYOUTS = {
    "tsv": plain(PAIRS),
    "tsv with codes": plain([("id", "fr_FR", "EN-us"), *NUMBERED]),
    "tsv from a spreadsheet": table([("English", "French"), *PAIRS], delimiter="\t"),
    "a name that we do not know": plain([("Français", "English"), *(pair[::-1] for pair in PAIRS)]),
    "codes inside names": plain([("key", "text_fra", "English (US)"), *NUMBERED]),
    "fast_align": plain(PAIRS, " ||| "),
    "csv": table(PAIRS),
    "csv with roles": table([("#", "Translation", "Source text"), *NUMBERED], quoting=csv.QUOTE_ALL),
    "semicolons, a title, blank rows": table([("Memory", ""), (), ("en", "fr"), *PAIRS, ("", "")], delimiter=";"),
    "two tables joined": table([("en", "fr"), *PAIRS[:2], ("en", "fr"), *PAIRS[2:]]),
    "flat jsonl": jsonl({"id": 1, "fr": b, "en": a} for a, b in PAIRS),
    "hugging face": jsonl({"id": "1", "translation": {"fra_Latn": b, "eng_Latn": a}} for a, b in PAIRS),
    "tmx": tmx(MEMORY),
    "tmx with a dtd": tmx(MEMORY, '<?xml version="1.0" encoding="UTF-16"?>\n<!DOCTYPE tmx SYSTEM "tmx14.dtd">\n'),
}
FORMS = {
    "utf-8": str.encode,
    "utf-16, crlf, gzip": lambda text: gzip.compress(text.replace("\r", "").replace("\n", "\r\n").encode("utf-16")),
    "bom, xz": lambda text: lzma.compress(text.encode("utf-8-sig")),
}


def opened(folder, data, languages="en,fr", columns=None):
    (folder / "file").write_bytes(data.encode() if isinstance(data, str) else data)
    return read_corpus(folder / "file", wanted_sides(languages, columns), None)


def read(*arguments, **options):
    return [(source.strip(), target.strip()) for source, target, _ in opened(*arguments, **options).pairs]


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts(tmp_path, layout, form):
    assert read(tmp_path, FORMS[form](LAYOUTS[layout])) == PAIRS


@pytest.mark.parametrize("corpus", [PAIRS, [{"en": a, "fr": b} for a, b in PAIRS], plain(PAIRS).splitlines()])
def test_lists(corpus):
    assert [pair[:2] for pair in read_corpus(corpus, wanted_sides("en,fr", None), None).pairs] == PAIRS


def test_columns_by_name_or_number(tmp_path):
    assert read(tmp_path, plain([("n", "Ziel", "Quelle"), *NUMBERED]), columns="quelle,ziel") == PAIRS
    assert read(tmp_path, plain(NUMBERED), columns=(3, 2)) == PAIRS
    assert read(tmp_path, plain([("id", "fr", "en"), *NUMBERED]), columns="3,2") == PAIRS


def test_the_exact_code_settles_a_choice(tmp_path):
    assert read(tmp_path, "en\tpt-PT\tpt-BR\nbus\tautocarro\tônibus\n", "en,pt_br") == [("bus", "ônibus")]
    assert read(tmp_path, tmx([{"en": "a", "zh-TW": "車", "zh-CN": "车"}]), "en,zh-Hans") == [("a", "车")]


def test_languages_come_from_the_file_if_they_are_not_given(tmp_path):
    assert opened(tmp_path, LAYOUTS["tsv from a spreadsheet"], None).languages == ("en", "fr")
    assert opened(tmp_path, tmx([{"sw": "a", "en-US": "b"}]), None).languages == ("en-US", "sw")
    assert read_two_files("train.de.gz", "train.txt", None, None).languages == ("de", "und")


def test_quotes_are_text_unless_a_spreadsheet_wrote_them(tmp_path):
    pairs = [('"Hello"', '"Salut"'), ('"Open', "Ouvrir"), ("It", 'Ça"')]
    assert read(tmp_path, plain(pairs)) == pairs
    pairs = [('"Hello"', "two\nlines"), ("a\tb", "c")]
    assert read(tmp_path, table(pairs, delimiter="\t")) == read(tmp_path, table(pairs)) == pairs


def test_inline_codes_are_placeholders_that_agree_between_the_sides(tmp_path):
    bold = '<bpt i="{0}" x="7">{{\\b </bpt>{1}<ept i="{0}">}}</ept>'.format
    image = '<ph x="2">&lt;img alt="<sub>a cat</sub>"/&gt;</ph>'
    unit = {"en": f"{bold(1, 'Big')} <hi>cat</hi>&#x1F;{image}", "fr": f"{image} chat {bold(4, 'gros')}"}
    assert read(tmp_path, tmx([unit])) == [("<g1>Big</g1> cat {2}", "{2} chat <g1>gros</g1>")]


@pytest.mark.parametrize(
    ("source", "target", "expected"),
    [
        ("<ph>%1$s</ph> of <ph>%2$s</ph>", "<ph>%2$s</ph>の<ph>%1$s</ph>", ("{1} of {2}", "{2}の{1}")),
        ("<ph>a</ph><ph>b</ph><ph>a</ph>", "<ph>c</ph><ph>a</ph><ph>a</ph><ph/>", ("{1}{2}{3}", "{2}{1}{3}{4}")),
        ('<ph x="5">a</ph><ph x="6">a</ph>', '<ph x="6">a</ph><ph x="7">a</ph>', ("{1}{2}", "{2}{3}")),
        ('<ph x="1">a</ph><ph x="2">b</ph>', "<ph>b</ph><ph>a</ph>", ("{1}{2}", "{2}{1}")),
        (
            '<bpt i="1">b</bpt>x<ept i="1"/><bpt i="2">i</bpt>y<ept i="2"/>',
            '<bpt i="1">i</bpt>Y<ept i="1"/><bpt i="2">b</bpt>X<ept i="2"/>',
            ("<g1>x</g1><g2>y</g2>", "<g2>Y</g2><g1>X</g1>"),
        ),
        ('the<x id="1"/>big<x id="2"/>box', 'la<x id="2"/>boîte<x id="1"/>', ("the{1}big{2}box", "la{2}boîte{1}")),
        ('<g id="1">a<br/>b</g><mrk>c</mrk>', '<g id="1">d</g><br/>', ("<g1>a{2}b</g1>c", "<g1>d</g1>{2}")),
    ],
)
def test_codes_are_matched_by_x_then_content_then_order_and_none_vanishes(tmp_path, source, target, expected):
    assert read(tmp_path, tmx([{"en": source, "fr": target}])) == [expected]


@pytest.mark.parametrize("spelling", ["&#{};", "&#{:06};", "&#x{:X};", "{:c}"])
def test_a_control_character_is_a_space_however_it_is_written(tmp_path, spelling):
    units = [{"en": f"a{spelling.format(code)}b", "fr": "c"} for code in range(1, 33) if chr(code) not in "\t\n\r"]
    assert read(tmp_path, tmx(units)) == [("a b", "c")] * 29


def test_a_memory_that_mixes_scripts_or_repeats_a_language_gets_a_warning(tmp_path, caplog):
    read(tmp_path, tmx([{"en-US": "car", "zh-CN": "车"}, {"en-GB": "car", "zh-Hans": "车"}]), "en,zh")
    assert not caplog.text
    read(tmp_path, tmx([{"en": "car", "zh-CN": "车"}, {"en": "car", "zh-TW": "車", "EN": "auto"}]), "en,zh")
    assert "zh mixes the scripts of zh-CN and zh-TW" in caplog.text and "a unit has en twice" in caplog.text


@pytest.mark.parametrize(
    ("language", "text", "encoding"), [("ru", "Откройте файл PDF.", "cp1252"), ("pl", "Błąd pliku", "latin-1")]
)
def test_letters_that_became_question_marks_get_a_warning(tmp_path, caplog, language, text, encoding):
    rows = [("en", language), ("What??? See https://example.org/a?b=c", text), ("Why?", text)]
    read(tmp_path, table(rows), f"en,{language}")
    assert not caplog.text
    read(tmp_path, table(rows).encode(encoding, "replace"), f"en,{language}")
    assert "2 of 2 targets have question marks in the place of letters (first at line 2)" in caplog.text
    caplog.clear()
    list(read_two_files([text.encode(encoding, "replace").decode()], ["Open it."], None, None).pairs)
    assert "sources have question marks" in caplog.text and "CSV UTF-8" in caplog.text


def test_a_side_with_columns_gets_a_warning(caplog):
    list(read_two_files(["Open it.\t", "Yes"], ["Ouvrez-le.", "Oui"], None, None).pairs)
    assert not caplog.text
    list(read_two_files(["Open it."], ["Ouvrez-le.\tOuvre ça."], None, None).pairs)
    assert "<target>: most lines have columns" in caplog.text


def test_a_memory_s_declared_encoding_is_used(tmp_path):
    text = tmx([{"en": "car", "ja": "車です"}], '<?xml version="1.0" encoding="Shift_JIS"?>')
    assert read(tmp_path, text.encode("shift_jis"), "en,ja") == [("car", "車です")]


def test_no_dtd_is_read(tmp_path):
    (tmp_path / "own.dtd").write_text('<!ENTITY word "expanded">')
    with pytest.raises(TtsError, match="file:1: the entity 'word' is not expanded"):
        read(tmp_path, tmx([{"en": "&word;", "fr": "b"}], f'<!DOCTYPE tmx SYSTEM "{tmp_path}/own.dtd">'))


def test_a_memory_s_pairs_come_before_it_is_read_to_its_end(tmp_path):
    text = tmx(MEMORY * 3000)  # It is one long line.
    pairs = opened(tmp_path, text.encode() + b"\xff").pairs
    assert [pair[:2] for pair in islice(pairs, 4)] == PAIRS
    with pytest.raises(TtsError, match="not UTF-8"):
        list(pairs)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (plain(NUMBERED), "file:1: cannot tell which of '0', .* --columns"),
        ("en-US\ten-GB\tfr\ncolor\tcolour\tcouleur\n", "file:1: cannot tell which"),
        ("en\tde\nyes\tja\n", "file:1: cannot tell which of 'en', 'de' are en and fr"),
        ("id\tfr\n1\toui\n", "file:1: column 1 holds ids, numbers or dates"),
        ("just a line\nand another\n", "file:1: expected a source and its translation"),
        ("en,fr\nyes,oui\nno,non\nyes, please,oui\n", "file:4: the row has 3 cells, but the table has 2"),
        ('en,fr\nyes,oui\n"no,non\nso,donc\n', "file:3: the quotes of this row are broken"),
        ('{"en": "a", "fr": "b"}\n{"en": "a"\n', "file:2: expected one whole JSON object"),
        ('{"en": "a", "fr": ["b", "c"]}\n', "file:1: the field 'fr' holds a list"),
        ('{"en": "a\\ud800", "fr": "b"}\n', "file:1: .* half of a surrogate pair"),
        ('{"a": "x", "b": "y"}\n', "file:1: cannot tell which of 'a', 'b'"),
        (tmx(MEMORY)[:-20], "file:1: the XML is broken or cut short"),
        (tmx(MEMORY, '<!DOCTYPE tmx [\n<!ENTITY a "b">]>'), "file:2: the entity 'a' is not expanded"),
        (tmx([{"en": "a", "de": "b"}]), "no unit has both en and fr: it has en, de"),
        (tmx([{"en": "a", "fr-FR": "b", "fr-CA": "c"}]), "file:1: fr matches both fr-FR and fr-CA"),
        ('<?xml version="1.0"?><xliff/>', "file:1: this <xliff> has no <file>"),
        ("<dataset id='news'><doc/></dataset>", "file:1: .*<dataset>: write each side's segments to a text file"),
        ('<?xml version="1.0"?><resources/>', "file:1: .*<resources>: convert it to TMX"),
        ("\n\n", "there is no text in it"),
    ],
)
def test_refusals(tmp_path, text, message):
    with pytest.raises(TtsError, match=message):
        read(tmp_path, text)


def test_empty_cells_of_a_data_frame():
    pairs = read_two_files(["a", None, 7], [float("nan"), "b", "c"], None, None).pairs
    assert [pair[:2] for pair in pairs] == [("a", ""), ("", "b"), ("7", "c")]


def test_two_files_must_be_as_long_as_each_other():
    assert len(list(read_two_files(["a", "b", ""], ["c", "d"], None, None).pairs)) == 2
    with pytest.raises(TtsError, match="<target>:3: this line has no partner: <source> has 2 lines"):
        list(read_two_files(["a", "b"], ["c", "d", "e"], None, None).pairs)


@settings(max_examples=300)
@given(st.sampled_from(list(LAYOUTS.values())), st.data())
def test_a_damaged_file_gives_pairs_or_a_message(tmp_path, text, data):
    start = data.draw(st.integers(0, len(text)))
    damage = data.draw(st.text('<>/"\t\n\r,;|&{}[]: a1', max_size=4))
    try:
        pairs = read(tmp_path, text[:start] + damage + text[start + data.draw(st.integers(0, 300)) :])
    except TtsError as error:
        assert str(error).startswith(str(tmp_path / "file"))
    else:
        assert len(pairs) <= 15
