"""A table's columns are judged by what they hold, over the whole file. All the texts are model-written."""

import csv
import json
import os
import re
import threading
import tracemalloc
from collections import deque
from functools import partial

import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from tests.formats.test_bitext import FORMS, jsonl, opened, plain, read, table
from tts_torch import TtsError, train
from tts_torch.apps.demo import raw_toy_corpus
from tts_torch.formats.pairs import rereading
from tts_torch.formats.pairs.bitext import read_corpus
from tts_torch.text.raw_corpus import wanted_sides

PAIRS = [("The rain falls.", "La pluie tombe."), ("The snow melts.", "La neige fond."), ("Wait here.", "Attends ici.")]
MANY = [(f"Line {number} is here.", f"La ligne {number} est là.") for number in range(2100)]


@pytest.mark.parametrize("place", [0, 2])
@pytest.mark.parametrize("pair", [("Write it in French.", "Écris-le en français."), ("In French", "en français")])
def test_a_pair_that_speaks_of_languages_is_no_header(tmp_path, pair, place):
    pairs = [*PAIRS[:place], pair, *PAIRS[place:]]
    assert read(tmp_path, plain(pairs)) == pairs


def test_the_name_of_a_language_is_no_header_below_other_pairs(tmp_path):
    pairs = [*PAIRS[:2], ("French", "Français"), PAIRS[2]]
    assert read(tmp_path, plain(pairs)) == pairs


@pytest.mark.parametrize(
    ("rows", "warning"),
    [
        ([("Français", "English"), *PAIRS], "file:1: this is taken for a header, and 'Français' for fr"),
        ([("Our memory", "Third draft"), ("en", "fr"), *PAIRS], "file:1: this row is left out"),
    ],
)
def test_no_row_is_taken_for_a_header_or_a_title_in_silence(tmp_path, caplog, rows, warning):
    assert len(read(tmp_path, plain(rows))) == len(PAIRS) and warning in caplog.text


@pytest.mark.parametrize("keys", [["menu.rain", "menu.snow"], ["17", "18"], ["rain", "snow"]])
def test_a_column_of_keys_is_not_indonesian(tmp_path, keys):
    pairs = [("rain", "hujan"), ("snow", "salju")]
    rows = [("id", "english", "indonesian"), *((key, *pair) for key, pair in zip(keys, pairs))]
    assert read(tmp_path, plain(rows), "en,id") == pairs
    assert read(tmp_path, jsonl(dict(zip(rows[0], row)) for row in rows[1:]), "en,id") == pairs
    assert read(tmp_path, plain([("en", "id"), *pairs]), "en,id") == pairs


@pytest.mark.parametrize(
    ("cells", "holds"),
    [
        (["2024-03-05T10:00:00Z", "5 Mar 2024", "2024-03-05 10:00 PM"], "ids, numbers or dates.*--columns"),
        (["a.b", "errorTitle", "s_1"], "ids, numbers or dates.*--columns"),
        (["fr-FR", "fr-CA", "fr-FR"], "language codes.*--columns"),
        (["?? ????.", "????", "???, ??"], "only question marks.*CSV UTF-8"),
    ],
)
def test_a_header_does_not_make_a_column_text(tmp_path, cells, holds):
    with pytest.raises(TtsError, match=f"file:1: column 2 holds {holds}"):
        read(tmp_path, plain([("en", "fr"), *((source, cell) for (source, _), cell in zip(PAIRS, cells))]))


def test_the_whole_column_counts_and_not_its_start(tmp_path):
    numbers = [(str(number), f"{number},0") for number in range(300)]
    assert read(tmp_path, plain([("en", "fr"), *numbers, *MANY[:300]])) == numbers + MANY[:300]
    records = [{"en": source} for source, _ in MANY[:300]] + [{"en": "Yes.", "fr": "Oui."}]
    assert read(tmp_path, jsonl(records))[-1] == ("Yes.", "Oui.")


CODED = {
    "codes first": lambda a, b, source, target: (a, b, source, target),
    "codes last": lambda a, b, source, target: (source, target, a, b),
    "wordfast": lambda a, b, source, target: ("20240101~120000", "AB", "0", a.upper(), source, b.upper(), target),
}


@pytest.mark.parametrize("layout", CODED)
def test_codes_tell_each_row_s_direction(tmp_path, caplog, layout):
    row = CODED[layout]
    rows = [row("eng", "fra", *pair) for pair in PAIRS] + [row("fra", "eng", *pair[::-1]) for pair in PAIRS]
    assert read(tmp_path, plain(rows), None) == PAIRS * 2
    assert opened(tmp_path, plain(rows), None).languages == ("en", "fr")
    assert "3 of 6 rows are turned round, as their codes say (first at line 4)" in caplog.text
    assert read(tmp_path, plain([*rows, row("eng", "deu", "Wait.", "Warte.")])) == PAIRS * 2
    assert "1 of 7 rows are left out, as their codes say eng to deu" in caplog.text.lower()
    with pytest.raises(TtsError, match=r"no row is in en and es: .*--languages"):
        read(tmp_path, plain(rows), "en,es")
    with pytest.raises(TtsError, match=r"the rows are in .*--languages"):
        read(tmp_path, plain([*rows, row("eng", "deu", "Wait.", "Warte.")]), None)


def test_a_first_row_of_codes_is_a_pair_and_a_header_above_codes_is_not(tmp_path):
    assert read(tmp_path, plain(("eng", "fra", *pair) for pair in PAIRS), columns="3,4") == PAIRS
    header = ("%20240101~110000", "%User ID", "%TU=3", "%EN-US", "%Wordfast TM", "%FR-CA", "%---1")
    assert read(tmp_path, plain([header, *(CODED["wordfast"]("en-us", "fr-ca", *pair) for pair in PAIRS)])) == PAIRS


def test_codes_are_followed_for_two_texts_that_were_chosen_from_three(tmp_path):
    rows = [("eng", "fra", *PAIRS[0], "Seen once"), ("fra", "eng", *PAIRS[1][::-1], "Not sure")]
    with pytest.raises(TtsError, match="--columns 3,4"):
        read(tmp_path, plain(rows))
    assert read(tmp_path, plain(rows), columns="3,4") == PAIRS[:2]


def test_records_that_name_their_languages(tmp_path, caplog):
    records = [{"tgt_lang": "en", "src_lang": "fr", "source": target, "target": source} for source, target in PAIRS]
    assert read(tmp_path, jsonl(records)) == PAIRS
    records = [{"source": "car", "target": text, "locale": code} for code, text in [("zh-CN", "车"), ("zh-TW", "車")]]
    assert read(tmp_path, jsonl(records), "en,zh-TW") == [("car", "車")]
    assert len(read(tmp_path, jsonl(records), "en,zh")) == 2 and "zh mixes the scripts" in caplog.text


def test_codes_that_may_be_of_either_text_are_refused_unless_the_header_names_the_languages(tmp_path):
    rows = [(*pair, code) for pair, code in zip(PAIRS, ["en", "fr", "en"])]
    with pytest.raises(TtsError, match=r"column 3 holds language codes, .*--columns 1,2"):
        read(tmp_path, plain([("source", "target", "lang"), *rows]))
    assert read(tmp_path, plain([("source", "target", "lang"), *rows]), columns="1,2") == PAIRS
    assert read(tmp_path, plain([("en", "fr", "source_lang"), *rows])) == PAIRS


def test_joined_tables_may_order_their_columns_differently(tmp_path):
    rows = [("en", "fr"), PAIRS[0], ("fr", "en"), PAIRS[1][::-1], ("en", "fr"), PAIRS[2]]
    assert read(tmp_path, plain(rows)) == PAIRS


@pytest.mark.parametrize("before", [0, len(MANY)], ids=["early", "late"])
@pytest.mark.parametrize(
    ("write", "odd"),
    [
        (lambda rows: table(rows, delimiter="\t"), [("One.\nTwo.", "Un.\nDeux.")]),
        (plain, [('"Run," she said.', "Cours, dit-elle.")]),
        (plain, [('"Come in.', "Entre."), ("Sit.", "Assieds-toi."), ('Now talk."', "Parle.")]),
        (table, [("rain " * 30_000 + "!", "pluie " * 30_000 + "!")]),
    ],
    ids=["lines in a cell", "quote in a cell", "stray quotes", "long cell"],
)
def test_quoting_is_settled_by_the_whole_file(tmp_path, write, odd, before):
    pairs = [*([('"No, thanks."', '"Non, merci."')] if write is plain else []), *MANY[:before], *odd, *PAIRS]
    assert read(tmp_path, write([("en", "fr"), *pairs])) == pairs


def test_stray_quotes_join_no_rows_in_silence(tmp_path, caplog):
    stray = [('"Come in.', "Entre."), ('Now talk."', "Parle.")]
    assert read(tmp_path, plain([*stray, *PAIRS, ("Alone.",)])) == [*stray, *PAIRS, ("Alone.", "")]
    with pytest.raises(TtsError, match=r"file:4: a quote here may be text, .* line 6: .*CSV"):
        read(tmp_path, plain([*PAIRS, *stray, ('"One.\nTwo."', "Un.")]))
    read(tmp_path, plain([*PAIRS, *stray], ","))
    assert "file:4: quotes join 2 lines into one row" in caplog.text


@pytest.mark.parametrize(
    ("pairs", "write"),
    [
        ([("Wait; it rains.", "Attends, il pleut."), ("Go; it is dry.", "Pars, il fait sec.")], table),
        ([("Wait; it rains.", "Attends."), ("Go; it is dry.", "Pars.")], table),
        ([("Wait, it rains.", "Attends."), ("Go, it is dry.", "Pars.")], partial(table, delimiter=";")),
        ([("Name:\tTom", "Nom, Tom"), ("Age:\tten", "Âge, dix")], table),
        ([("Name:\tTom", "Nom"), ("Age:\tten", "Âge"), PAIRS[0]], table),
        ([("It is 1.5 m.", "Il fait 1,5 m."), ("It is 2.5 m.", "Il fait 2,5 m.")], plain),
    ],
)
def test_a_mark_in_every_row_s_text_is_not_the_delimiter(tmp_path, pairs, write):
    assert read(tmp_path, write(pairs)) == pairs


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="there are no named pipes here")
def test_a_pipe_is_judged_as_a_file_is(tmp_path):
    pairs = [*MANY, ("One.\nTwo.", "Un.\nDeux.")]
    os.mkfifo(pipe := tmp_path / "pipe")
    threading.Thread(target=pipe.write_text, args=(table(pairs, delimiter="\t"), "utf-8"), daemon=True).start()
    assert [pair[:2] for pair in read_corpus(pipe, wanted_sides("en,fr", None), None).pairs] == pairs


def test_memory_does_not_grow_with_the_table(monkeypatch):
    monkeypatch.setattr(rereading, "_IN_MEMORY", 1000)

    def peak(count):
        rows = (f"Line {number} {'is here ' * 20}\tLigne {number}" for number in range(count))
        tracemalloc.start()
        try:
            deque(read_corpus(rows, wanted_sides("en,fr", None), None).pairs, maxlen=0)
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak(6000) < 1.5 * peak(2000)


WORDS = st.sampled_from(
    ["rain", "en", "fr", "French", "id", "no", "source", "été", "雨", "7", ",", ";", "|", '"', '"a"']
)
BREAKS = st.sampled_from([" "] * 6 + ["\n", "\t"])
EXTRAS = {
    "id": lambda at: str(at),
    "key": lambda at: f"menu.item_{at}",
    "changed": lambda at: f"2024-03-{at + 1:02} 10:00",
    "score": lambda at: f"0.{at}",
}
HEADERS = [None, ("en", "fr"), ("English", "French"), ("text_en", "text_fr"), ("source", "target")]


@st.composite
def sentences(draw, breaks):
    words = draw(st.lists(WORDS, min_size=1, max_size=3))
    return draw(breaks).join(words) + draw(breaks) + draw(st.sampled_from(["falls.", "tombe ?", 'said."']))


@st.composite
def tables(draw):
    """A table's text, its pairs, and whether its header or its codes leave only one reading."""
    style = draw(st.sampled_from(["plain", "jsonl", "\t", ",", ";"]))
    texts = sentences(st.just(" ") if style == "plain" else BREAKS)
    pairs = draw(st.lists(st.tuples(texts, texts), min_size=3, max_size=8, unique_by=(lambda p: p[0], lambda p: p[1])))
    # Other pairs would give the same file, as TSV in the first case, and from a spreadsheet in the second.
    assume(style not in ",;" or not all("\t" in "".join(pair) for pair in pairs))
    assume(style != "plain" or not any(re.fullmatch(r'"([^"]|"")*"', cell) for pair in pairs for cell in pair))
    header = draw(st.sampled_from(HEADERS[style == "jsonl" :]))
    has_codes = header in (None, ("source", "target")) and draw(st.booleans())
    turned = [has_codes and draw(st.booleans()) for _ in pairs]
    sides = zip(*(pair[::-1] if turn else pair for pair, turn in zip(pairs, turned)))
    columns = list(zip(header or ("a", "b"), sides))
    if has_codes:
        codes = zip(*(("fra", "eng") if turn else ("eng", "fra") for turn in turned))
        place = draw(st.sampled_from([0, 2]))
        columns[place:place] = zip(("source_lang", "target_lang"), codes)
    extras = draw(st.lists(st.sampled_from(list(EXTRAS)), unique=True))
    for name in extras:
        columns.insert(draw(st.integers(0, len(columns))), (name, list(map(EXTRAS[name], range(len(pairs))))))
    names, cells = zip(*(draw(st.permutations(columns)) if header else columns))
    rows = [names] * bool(header) + list(zip(*cells))
    if style == "jsonl":
        text = "".join(json.dumps(dict(zip(names, row))) + "\n" for row in rows[1:])
    elif style == "plain":
        text = plain(rows)
    else:
        quoting = draw(st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]))
        text = table(rows, delimiter=style, quoting=quoting, lineterminator="\n")
    return text, pairs, bool(header or has_codes), style


@settings(max_examples=200, phases=["generate"])
@given(tables(), st.sampled_from(list(FORMS.values())))
def test_a_random_table_gives_its_pairs_or_a_refusal(tmp_path, written, form):
    text, pairs, is_clear, style = written
    try:
        assert read(tmp_path, form(text)) == pairs
    except TtsError as error:
        assert not is_clear or style == "\t", error
        assert re.search("--columns|save the table as|put quotes around", str(error))


def test_training_starts_by_showing_what_it_read(caplog):
    pairs = [("Tom bought\tit. " * 10, "汤姆买了。" * 10), *raw_toy_corpus("train")[:19]]
    rows = [("key", "Chinese", "English"), *((at, zh, en) for at, (en, zh) in enumerate(pairs))]
    with caplog.at_level("INFO", "tts_torch"):
        train(corpus=table(rows).splitlines(), languages="en,zh", parser="none", tune=False, recipe="ghkm")
    start = caplog.messages.index("<corpus>: read 20 pairs from the columns 3 and 2, under 'English' and 'Chinese'")
    assert caplog.messages[start + 1] == f"  first source (en), line 2: {'Tom bought it. ' * 6}Tom bought…"
    assert caplog.messages[start + 2] == f"  first target (zh), line 2: {pairs[0][1]}"
