import bz2
import gzip
import lzma

import pytest

from tts_torch import TtsError
from tts_torch.formats.lines import MAX_LINE, Lines, split_words, writing

TEXT = "今天 天气 很 好\n\n3\xa01/4 a\u2028b\x85c\n"
FORMS = {
    "plain": TEXT.encode(),
    "no-final-newline": TEXT[:-1].encode(),
    "crlf": TEXT.replace("\n", "\r\n").encode(),
    "cr": TEXT.replace("\n", "\r").encode(),
    "joined-files-with-marks": b"".join(line.encode("utf-8-sig") for line in (TEXT[:10], TEXT[10:])),
    **{name: TEXT.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    **{module.__name__: module.compress(TEXT.encode("utf-16")) for module in (gzip, bz2, lzma)},
}


def read(tmp_path, data, encoding=None):
    (tmp_path / "file").write_bytes(data)
    return [line for _, line in Lines(tmp_path / "file", encoding)]


@pytest.mark.parametrize("form", FORMS)
def test_every_ordinary_form_gives_the_clean_lines(tmp_path, form):
    assert read(tmp_path, FORMS[form]) == TEXT.split("\n")[:-1]


@pytest.mark.parametrize("text", ["", "a", "BZh\n"])
def test_short_files(tmp_path, text):
    assert read(tmp_path, text.encode()) == text.split()


def test_characters_and_line_ends_may_straddle_reads(tmp_path):
    lines = ["好" * (number % 7) for number in range(60_000)]
    assert read(tmp_path, "\r\n".join(lines).encode()) == lines


@pytest.mark.parametrize(
    ("encoding", "text"),
    [
        ("gbk", "今天 天气 很 好"),
        ("gbk", "-1.5 车"),
        ("euc_jp", "今日 は いい 天気 です"),
        ("shift_jis", "今日 は いい 天気 です"),
        ("cp1252", "café au lait"),
        ("cp1251", "Сегодня очень хорошая погода, и мы идём гулять в парк. " * 6),
    ],
)
def test_a_legacy_encoding_is_named_and_never_guessed(tmp_path, encoding, text):
    data = f"first\n{text}\n".encode(encoding)
    assert read(tmp_path, data, encoding) == ["first", text]
    with pytest.raises(TtsError, match=f"file:2: .* try --encoding {encoding}"):
        read(tmp_path, data)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        *((FORMS[name][:-12], "cut short or corrupt") for name in ("gzip", "bz2", "lzma")),
        (b"ok\n" + b"x" * (2 * MAX_LINE), "file:2: the line is longer"),
        (b"some text\n" * 9 + b"\0", "file:10: this is not text"),
    ],
    ids=["gzip", "bz2", "xz", "long", "binary"],
)
def test_bad_files_are_refused(tmp_path, data, message):
    with pytest.raises(TtsError, match=message):
        read(tmp_path, data)


def test_only_plain_spaces_separate_words():
    assert split_words("  a  b\tc\xa0d \u3000 ") == ["a", "b", "c\xa0d", "\u3000"]


@pytest.mark.parametrize("name", ["out", "out.gz", "out.bz2", "out.xz"])
def test_a_file_is_replaced_only_once_it_is_whole(tmp_path, name):
    with writing(tmp_path / name) as out:
        out.write("旧\n")
    with pytest.raises(KeyboardInterrupt), writing(tmp_path / name) as out:
        out.write("新\n")
        raise KeyboardInterrupt
    assert list(Lines(tmp_path / name)) == [(1, "旧")]
    assert [path.name for path in tmp_path.iterdir()] == [name]
