"""Reading and filling PO files."""

import gettext
import io
import shutil
import subprocess

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.formats.catalogues.samples import PO_BODY, entries, filled, pairs, po, saved
from tts_torch import TtsError
from tts_torch.formats.catalogues.entries import Status, UnwritableError

MARK = "# tts-torch: Machine translation.\n"
RUSSIAN = "nplurals=3; plural=n%10==1 && n%100!=11 ? 0 : n%10>=2 && n%10<=4 && (n%100<10 || n%100>=20) ? 1 : 2;"
PLURAL = 'msgid "{}"\nmsgid_plural "%d files"\nmsgstr[0] ""\nmsgstr[1] ""\n'
PIECES = [*'"\\\n\r\t #%\x07\x1b\x7f\x85\u2028\ufeffé表😀n17', "\\n", 'msgid "', "#, fuzzy", "word " * 9]
AWKWARD = st.lists(st.sampled_from(PIECES), max_size=12).map("".join)


def test_only_finished_entries_are_pairs(tmp_path):
    assert pairs(saved(tmp_path, po(PO_BODY))) == [
        ("The café", "Le café"),
        ('Open "it"\n', "Ouvrez « ça »\n"),
        ("%d file", "%d fichier"),
        ("%d files", "%d fichiers"),
    ]


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ('msgid "a"\nmsgstr ""', f'{MARK}#, fuzzy\nmsgid "a"\nmsgstr "A"'),
        ('# b\n#: c\nmsgid "a"\nmsgstr ""\n""\n', f'# b\n{MARK}#: c\n#, fuzzy\nmsgid "a"\nmsgstr "A"\n'),
        ('#, c-format\nmsgid "a"\nmsgstr ""\n', f'{MARK}#, fuzzy, c-format\nmsgid "a"\nmsgstr "A"\n'),
        (f'{MARK}#, fuzzy\nmsgid "a"\nmsgstr ""\n', f'{MARK}#, fuzzy\nmsgid "a"\nmsgstr "A"\n'),
        ('#| msgid "b"\nmsgid "a"\nmsgstr ""\n', f'{MARK}#, fuzzy\n#| msgid "b"\nmsgid "a"\nmsgstr "A"\n'),
        ('msgctxt "c"\nmsgid "a"\nmsgstr ""\n', f'{MARK}#, fuzzy\nmsgctxt "c"\nmsgid "a"\nmsgstr "A"\n'),
        ('msgid "b" msgstr "c" msgid "a" msgstr ""', f'msgid "b" msgstr "c" \n{MARK}\n#, fuzzy\nmsgid "a" msgstr "A"'),
        ('msgid "a\\nb"\nmsgstr ""', f'{MARK}#, fuzzy\nmsgid "a\\nb"\nmsgstr ""\n"A\\n"\n"B"'),
        ('msgid "translator-credits"\nmsgstr ""\n',) * 2,
        ('msgid "a"\nmsgid_plural "b"\nmsgstr[0] "c"\nmsgstr[1] ""\n',) * 2,
    ],
)
def test_a_draft_is_spliced_in(tmp_path, before, after):
    assert filled(saved(tmp_path, po(before)), str.upper).decode() == po(after)


def test_long_drafts_are_wrapped_unless_a_flag_forbids_it(tmp_path):
    for flag, rows in (("c-format", 4), ("no-wrap", 1)):
        text = filled(saved(tmp_path, f'#, {flag}\nmsgid "a"\nmsgstr ""'), lambda _: "word " * 40).decode()
        assert len(text[text.index("msgstr") :].splitlines()) == rows


@pytest.mark.parametrize(
    ("rule", "singular", "forms"),
    [
        ("nplurals=1; plural=0;", "%d file", ["%d files"]),
        ("nplurals=2; plural=n != 1;", "One file", ["One file", "%d files"]),
        ("nplurals=2; plural=n > 1;", "One file", ["%d files", "%d files"]),
        ("nplurals=3; plural=n==0 ? 0 : n==1 ? 1 : 2;", "One file", ["%d files", "One file", "%d files"]),
        (RUSSIAN, "%d file", ["%d file", "%d files", "%d files"]),
        (RUSSIAN, "One file", ["%d files"] * 3),
    ],
)
def test_each_of_the_target_s_plural_forms_is_filled(tmp_path, rule, singular, forms):
    text = filled(saved(tmp_path, po(PLURAL.format(singular), plurals=rule))).decode()
    assert text[text.index("msgstr[0]") :] == "".join(f'msgstr[{at}] "{form}"\n' for at, form in enumerate(forms))


def test_the_plural_is_paired_with_the_commonest_form(tmp_path):
    body = 'msgid "%d a"\nmsgid_plural "%d as"\nmsgstr[0] "%d one"\nmsgstr[1] "%d few"\nmsgstr[2] "%d many"\n'
    assert pairs(saved(tmp_path, po(body, plurals=RUSSIAN))) == [("%d a", "%d one"), ("%d as", "%d many")]


@pytest.mark.parametrize(
    "rule", ["nplurals=INTEGER; plural=EXPRESSION;", "nplurals=2; plural=n;", "nplurals=2; plural=1/n"]
)
def test_plurals_need_a_rule(tmp_path, rule):
    with pytest.raises(UnwritableError, match="Plural-Forms"):
        filled(saved(tmp_path, po(PLURAL.format("a"), plurals=rule)))


@pytest.mark.parametrize(("charset", "text"), [("ISO-8859-1", "œ"), ("Shift_JIS", "¥"), ("UTF-8", "a\x04")])
def test_what_a_file_cannot_hold_is_not_written(tmp_path, charset, text):
    with pytest.raises(UnwritableError):
        filled(saved(tmp_path, po('msgid "a"\nmsgstr ""\n', charset=charset)), lambda _: text)


@pytest.mark.parametrize(
    ("source", "good", "bad"),
    [("% d a", "b % d", "b % a"), ("%s %d", "%s: %d 5%%", "%d %s"), ("%1$s %2$d", "%2$d %1$s", "%2$d %1$s 5%")],
)
def test_a_format_string_keeps_its_directives(tmp_path, source, good, bad):
    path = saved(tmp_path, f'#, c-format\nmsgid "{source}"\nmsgstr ""\n')
    assert good in filled(path, lambda _: good).decode()
    with pytest.raises(UnwritableError, match="directives"):
        filled(path, lambda _: bad)


def test_an_empty_file_is_refused(tmp_path):
    with pytest.raises(TtsError, match="there is no text in it"):
        entries(saved(tmp_path, "", "a.po"))


def test_a_character_with_two_spellings_keeps_its_bytes(tmp_path):
    """In CP932 the first has another code, which Python would write, and the second ends in a backslash's byte."""
    data = po('msgid "a"\nmsgstr "@表"\n\nmsgid "b"\nmsgstr ""\n', charset="CP932").encode("cp932")
    data = data.replace(b'"@', b'"\x87\x90')
    assert pairs(saved(tmp_path, data)) == [("a", "≒表")]
    assert filled(tmp_path / "file").startswith(data[: data.index(b'msgid "b"')])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('msgid "a"\nmsgstr "b\n', "2: this string has no closing quote"),
        ('msgid "a"\nmsgstr "b "c" d"\n', "2: expected a keyword, a string or a comment, but found 'c"),
        ('msgid "a"\n\nmsgid "b"\nmsgstr ""', "3: expected msgstr, but found msgid"),
        ('msgid "a"\nmsgstr ""\n\nmsgid "b"\n', "4: expected msgstr, but found the end"),
        ('msgid "a"\nmsgstr\n', "2: msgstr has no string"),
        ('msgid "a"\nmsgstr "b"\nmsgstr "c"', "3: expected the next msgid, but found msgstr"),
        ('msgid "a"\nmsgid_plural "b"\nmsgstr[1] ""', r"3: expected msgstr\[0\]"),
        ('msgid "a"\nmsgstr "C:\\docs"', "2: the escape .* means nothing"),
        ('msgid "a"\nmsgstr "b"\n<<<<<<< HEAD\n', "3: expected a keyword"),
        ('msgid "a"\nmsgstr "b"\n# c\n"d"\n', "4: this string follows no keyword"),
        (b'msgid "a"\nmsgstr "caf\xe9"\n', "2: the text is not UTF-8"),
        (b"\xde\x12\x04\x95\0\0\0\0", "1: this is a compiled catalogue"),
    ],
)
def test_refusals(tmp_path, text, message):
    with pytest.raises(TtsError, match=f"file:{message}"):
        pairs(saved(tmp_path, text))


@settings(max_examples=150, derandomize=True, deadline=None)
@given(AWKWARD.filter(bool), AWKWARD, st.sampled_from(["\n", "\r\n", "\r"]))
def test_awkward_text_stays_text(tmp_path_factory, text, note, newline):
    folder, original = tmp_path_factory.getbasetemp(), po(PO_BODY + '\nmsgid "z"\nmsgstr "y"\n')
    original = original.replace("c-format", "no-c-format").replace("\n", newline)
    data = filled(saved(folder, original), lambda _: text, [note])
    *others, draft, last = entries(saved(folder, data))
    assert (draft.status, draft.pairs(), len(others)) == (Status.DRAFT, [("new %s", text)], 4)
    assert (last.status, last.pairs()) == (Status.TRANSLATED, [("z", "y")])
    assert data.decode().startswith(original[: original.index("#. The")])


@pytest.mark.skipif(not shutil.which("msgfmt"), reason="gettext's msgfmt is not installed")
@settings(max_examples=5, derandomize=True, deadline=None)
@given(st.lists(st.tuples(AWKWARD, AWKWARD), min_size=30, max_size=30))
def test_gettext_reads_awkward_drafts_as_they_were_meant(tmp_path_factory, cases):
    body, folder = b"", tmp_path_factory.getbasetemp()
    for at, (text, note) in enumerate(cases):
        body += filled(saved(folder, f'msgid "{at}"\nmsgstr ""\n\n'), lambda _, text=text: f"<{text}>", [note])
    for flags in ([], ["--use-fuzzy"]):
        command = ["msgfmt", "-c", *flags, "-o", "-", saved(folder, po('msgid "a"\nmsgstr "b"\n').encode() + body)]
        compiled = gettext.GNUTranslations(io.BytesIO(subprocess.run(command, capture_output=True, check=True).stdout))
        for at, (text, _) in enumerate(cases):
            assert compiled.gettext(str(at)) == (f"<{text}>" if flags else str(at))
