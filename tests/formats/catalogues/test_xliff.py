"""Reading and filling XLIFF 1.2 and 2."""

from xml.etree import ElementTree

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.formats.catalogues.samples import entries, filled, pairs, saved, unit1, unit2, xliff1, xliff2
from tts_torch import TtsError
from tts_torch.formats.catalogues.entries import Status, UnwritableError

DRAFT_1 = 'state="needs-review-translation" state-qualifier="mt-suggestion"'
DRAFT_2 = 'state="initial" subState="tts-torch:machine-translation"'
PIECES = [*"<>&\"'\n\r\t é表😀\x85\u2028", "]]>", "&amp;", "</target>", "<!--", "<?a", '<x id="1"/>', "{7}", "<g7>"]
AWKWARD = st.lists(st.sampled_from(PIECES), max_size=8).map("".join)


def target(attributes, text="b"):
    return f"<target {attributes}>{text}</target>"


@pytest.mark.parametrize(
    ("text", "status"),
    [
        (xliff1(unit1("a")), "UNTRANSLATED"),
        (xliff1(unit1("a", "<target/>")), "UNTRANSLATED"),
        (xliff1(unit1("a", target('state="needs-translation"', "a"))), "UNTRANSLATED"),
        (xliff1(unit1("a", target('state="new"'))), "DRAFT"),
        (xliff1(unit1("a", target(DRAFT_1))), "DRAFT"),
        (xliff1(unit1("a", target('state-qualifier="leveraged-mt"'))), "DRAFT"),
        (xliff1(unit1("a", target(""), ' approved="no"')), "DRAFT"),
        (xliff1(unit1("a", target("", "a"))), "TRANSLATED"),
        (xliff1(unit1("a", target(DRAFT_1), ' approved="yes"')), "TRANSLATED"),
        (xliff1(unit1("a", target('state="translated" state-qualifier="mt-suggestion"'))), "TRANSLATED"),
        (xliff1(unit1("a", "", ' approved="yes"')), "LOCKED"),
        (xliff1(unit1("a", target('state="final"', ""))), "LOCKED"),
        (xliff1(unit1(" ")), "LOCKED"),
        (xliff1(f'<group translate="no">{unit1("a")}</group>'), "LOCKED"),
        (xliff1('<group translate="no">' + unit1("a", "", ' translate="yes"') + "</group>"), "UNTRANSLATED"),
        (xliff1(unit1("a", "<alt-trans><target>b</target></alt-trans>")), "UNTRANSLATED"),
        (xliff1(unit1("a", '<my:target xmlns:my="mine">b</my:target>')), "UNTRANSLATED"),
        (xliff2(unit2("a", target("", "a"), ' state="initial"')), "UNTRANSLATED"),
        (xliff2(unit2("a", target(""))), "TRANSLATED"),
        (xliff2(unit2("a", target("", "a"), f" {DRAFT_2}")), "DRAFT"),
        (xliff2(unit2("a", target(""), ' state="initial"')), "DRAFT"),
        (xliff2(unit2("a", target(""), ' subState="tts-torch:machine-translation"')), "DRAFT"),
        (xliff2(unit2("a", target(""), f" {DRAFT_2}".replace("initial", "reviewed"))), "TRANSLATED"),
        (xliff2(unit2("a", "", ' state="final"')), "LOCKED"),
        (xliff2(unit2("a", of_unit=' translate="no"')), "LOCKED"),
        (xliff2(unit2('<sm id="1" translate="no"/>a<em startRef="1"/>')), "LOCKED"),
    ],
)
def test_statuses(tmp_path, text, status):
    path = saved(tmp_path, text)
    assert [entry.status for entry in entries(path)] == [Status[status]]
    assert bool(pairs(path)) == (status == "TRANSLATED")
    assert (filled(path).decode() != text) == (status == "UNTRANSLATED")


def test_a_span_that_forbids_translation_covers_the_segments_inside_it(tmp_path):
    texts = ["a", '<sm id="1" translate="no"/>b', "c", 'd<em startRef="1"/>', "e"]
    unit = "".join(f"<segment><source>{text}</source></segment>" for text in texts)
    found = entries(saved(tmp_path, xliff2(f"<unit>{unit}</unit>")))
    assert [entry.status is Status.LOCKED for entry in found] == [False, True, True, True, False]


@pytest.mark.parametrize(
    ("xml", "text"),
    [
        ('a <g id="5">b <x id="6"/></g>', "a <g1>b {2}</g1>"),
        ('<bpt id="1">&lt;b></bpt>a<ept id="1">&lt;/b></ept><ph id="2">%s<sub>b</sub></ph>', "<g1>a</g1>{2}"),
        ('<bx id="1" rid="r"/>a<bx id="2"/>b<ex id="3" rid="r"/>c<ex id="2"/>', "<g1>a<g2>b</g1>c</g2>"),
        ('<ec id="9" isolated="yes"/>a<cp hex="0001"/><sc id="1"/>b', "</g1>a{2}<g3>b"),
        ('a <mrk mtype="protected">b</mrk> <mrk id="m" translate="no">c</mrk>', "a {1} {2}"),
        ('{1} and {2} <x id="1"/>', "{1} and {2} {3}"),
        ('<x id="N"/> of <x id="N"/>', "{1} of {1}"),
    ],
)
def test_codes_are_hidden_from_the_model_and_come_back(tmp_path, xml, text):
    path = saved(tmp_path, xliff1(unit1(xml)))
    assert entries(path)[0].sources() == [text]
    assert filled(path).decode() == xliff1(unit1(xml, target(DRAFT_1, xml)))


def test_codes_are_matched_by_id_and_may_move(tmp_path):
    source, turned = '<x id="a"/> of <x id="b"/>', '<x id="b"/>的<x id="a"/>'
    assert pairs(saved(tmp_path, xliff1(unit1(source, target("", turned))))) == [("{1} of {2}", "{2}的{1}")]
    assert turned in filled(saved(tmp_path, xliff1(unit1(source))), lambda _: "{2}的{1}").decode()


@pytest.mark.parametrize(
    ("xml", "translation", "cause"),
    [
        ('a<ph id="1"/>', "b", "lacks"),
        ('a<ph id="1"/>', "{1}{1}", "repeats"),
        ('<pc id="1">a</pc><pc id="2">b</pc>', "<g1><g2></g1></g2>", "nested"),
        ('<pc id="1">a</pc>', "</g1><g1>", "nested"),
        ('<sc id="1"/>a<ec startRef="1"/>', "</g1><g1>", "closes"),
        ('<ph id="1" canReorder="firstNo"/><ph id="2" canReorder="no"/>', "{2}{1}", "reordered"),
        ("a", "\x01", "forbids"),
    ],
)
def test_a_translation_that_would_spoil_the_file_is_not_written(tmp_path, xml, translation, cause):
    with pytest.raises(UnwritableError, match=cause):
        filled(saved(tmp_path, xliff2(unit2(xml))), lambda _: translation)


def test_a_draft_of_version_1_follows_the_file_s_layout(tmp_path):
    unit = '<trans-unit id="u">\n\t<source xml:space="preserve">a\n b</source>{}\n\t<note>c</note>\n</trans-unit>'
    added = f'\n\t<target xml:space="preserve" {DRAFT_1}>A\n B</target>\n\t<note from="tts-torch">d &lt;</note>'
    assert filled(saved(tmp_path, xliff1(unit.format(""))), str.upper, ["d <"]).decode() == xliff1(unit.format(added))
    path = saved(tmp_path, xliff1(unit1("a\n  b", "<target xml:lang='fr' state='new' x='a>b' />")))
    kept = (
        "<target xml:lang='fr' state='needs-review-translation' x='a>b' state-qualifier=\"mt-suggestion\" >a b</target>"
    )
    assert filled(path).decode() == xliff1(unit1("a\n  b", kept))


def test_segments_of_version_1_are_translated_and_paired_one_by_one(tmp_path):
    marks = '<mrk mtype="seg" mid="1">{}</mrk> <mrk mtype="seg" mid="2">{}</mrk>'
    segmented = f"<seg-source>{marks.format('a', 'b')}</seg-source>"
    text = filled(saved(tmp_path, xliff1(unit1("a b", segmented))), str.upper).decode()
    assert text == xliff1(unit1("a b", segmented + target(DRAFT_1, marks.format("A", "B"))))
    assert pairs(saved(tmp_path, text.replace(DRAFT_1, ""))) == [("a", "A"), ("b", "B")]


def test_the_segments_of_a_unit_share_its_notes(tmp_path):
    unit = '<unit id="u">\n  {0}<originalData/>\n  <segment{1}><source>a</source>{2}</segment>'
    unit += "<segment{1}><source>a</source>{2}</segment>\n</unit>"
    note, drafts = '<note category="tts-torch">n</note>', (f" {DRAFT_2}", "<target>a</target>")
    for before, after in [
        ("", f"<notes>\n    {note}\n  </notes>\n  "),
        ("<notes><note>m</note></notes>", f"<notes><note>m</note>{note}</notes>"),
        (f"<notes>{note}</notes>",) * 2,
    ]:
        path = saved(tmp_path, xliff2(unit.format(before, "", "")))
        assert filled(path, notes=["n"]).decode() == xliff2(unit.format(after, *drafts))


def test_a_prefix_is_kept(tmp_path):
    text = (
        '<x:xliff xmlns:x="n"><x:file><x:body><x:trans-unit><x:source>a</x:source>{}</x:trans-unit></x:body></x:file>'
    )
    added = f'<x:target {DRAFT_1}>a</x:target><x:note from="tts-torch">n</x:note>'
    path = saved(tmp_path, text.format("") + "</x:xliff>")
    assert filled(path, notes=["n"]).decode() == text.format(added) + "</x:xliff>"


def test_control_characters_are_read_as_spaces_and_stay(tmp_path):
    done = unit1("a\x0bb&#x1F;c", "<target>d</target>")
    assert pairs(saved(tmp_path, xliff1(done + unit1("e")))) == [("a b c", "d")]
    assert filled(tmp_path / "file").decode() == xliff1(done + unit1("e", target(DRAFT_1, "e")))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (xliff1(unit1("a & b")), "4: the XML is broken"),
        (xliff1(unit1("a"))[:-12], "5: the XML is broken or cut short"),
        ('<!DOCTYPE xliff [\n<!ENTITY a "b">]><xliff/>', "2: the entity 'a' is not expanded"),
        ('<!DOCTYPE xliff SYSTEM "none.dtd">\n<xliff>&a;</xliff>', "2: the entity 'a' is not expanded"),
        (xliff1("<trans-unit/>"), "4: this <trans-unit> has no <source>"),
        (xliff2(unit2("a", "<target/>\n<target/>")), "5: this <segment> has a second <target>"),
        (xliff1("<group>" * 300), "4: elements are nested over"),
    ],
)
def test_refusals(tmp_path, text, message):
    with pytest.raises(TtsError, match=f"file:{message}"):
        pairs(saved(tmp_path, text))


@settings(max_examples=200, derandomize=True, deadline=None)
@given(AWKWARD, AWKWARD, AWKWARD, st.booleans(), st.sampled_from(["\n", "\r\n"]), st.sampled_from(["UTF-8", "ASCII"]))
def test_awkward_text_stays_text(tmp_path_factory, left, right, note, is_first, newline, charset):
    file, unit = (xliff1, unit1) if is_first else (xliff2, unit2)
    original = file(unit('a<ph id="1"/>'), charset=charset).replace("\n", newline)
    data = filled(saved(tmp_path_factory.getbasetemp(), original), lambda _: f"{left}{{1}}{right}", [note])
    root = ElementTree.fromstring(data)
    (written,), (code,) = root.findall(".//{*}target"), root.find(".//{*}target")
    assert (written.text or "", code.attrib, code.tail or "") == (left, {"id": "1"}, right)
    assert [one.text or "" for one in root.findall(".//{*}note")] == [note]
    assert data.startswith(original[: original.index("<segment" if not is_first else "</trans-unit")].encode())
