"""Model-written catalogues, and a way to fill them without a model."""

from tts_torch.formats.catalogues.entries import Status
from tts_torch.formats.catalogues.opening import open_catalogue
from tts_torch.formats.pairs.bitext import read_corpus
from tts_torch.text.raw_corpus import wanted_sides

TWO_FORMS = "nplurals=2; plural=n != 1;"


def po(body, language="fr", plurals=TWO_FORMS, charset="UTF-8"):
    fields = ["Project-Id-Version: toy 1", "PO-Revision-Date: 2020-01-01 00:00+0000", "Last-Translator: A <a@b.c>"]
    fields += ["Language-Team: none", f"Language: {language}", "MIME-Version: 1.0", "Content-Transfer-Encoding: 8bit"]
    fields += [f"Content-Type: text/plain; charset={charset}", f"Plural-Forms: {plurals}"]
    return 'msgid ""\nmsgstr ""\n' + "".join(f'"{field}\\n"\n' for field in fields) + f"\n{body}"


def xliff1(body, language="fr", charset="UTF-8"):
    return (
        f'<?xml version="1.0" encoding="{charset}"?>\n'
        '<xliff version="1.2" xmlns="urn:oasis:names:tc:xliff:document:1.2">'
        f'\n<file original="a" datatype="html" source-language="en" target-language="{language}"><body>\n{body}\n'
        "</body></file></xliff>\n"
    )


def xliff2(body, language="fr", charset="UTF-8"):
    return (
        f'<?xml version="1.0" encoding="{charset}"?>\n'
        '<xliff version="2.0" xmlns="urn:oasis:names:tc:xliff:document:2.0"'
        f' srcLang="en" trgLang="{language}">\n<file id="f">\n{body}\n</file></xliff>\n'
    )


def unit1(source, target="", attributes=""):
    return f'<trans-unit id="u"{attributes}><source>{source}</source>{target}</trans-unit>'


def unit2(source, target="", attributes="", of_unit=""):
    return f'<unit id="u"{of_unit}><segment{attributes}><source>{source}</source>{target}</segment></unit>'


PO_BODY = r"""# The translator's.
#: a.c:1
msgid "The café"
msgstr "Le "
"caf\303\251"

#, fuzzy
msgid "old"
msgstr "vieux"

#, fuzzy
#~ msgid "gone"
#~ msgstr "parti"

msgctxt "verb"
msgid "Open \"it\"\n"
msgstr "Ouvrez « ça »\n"

#, c-format
msgid "%d file"
msgid_plural "%d files"
msgstr[0] "%d fichier"
msgstr[1] "%d fichiers"

#. The programmer's.
#, c-format
#| msgid "older"
msgid "new %s"
msgstr ""
"""
BODY_1 = "\n".join(
    [
        unit1('The <g id="1">café</g><x id="2"/>', '<target><x id="2"/>Le <g id="1">café</g></target>'),
        unit1("old", '<target state="needs-review-translation">vieux</target>'),
        unit1('new <bpt id="1">&lt;b></bpt><![CDATA[<&]]><ept id="1">&lt;/b></ept>'),
    ]
)
BODY_2 = "\n".join(
    [
        unit2('The <pc id="1">café</pc><ph id="2"/>', '<target><ph id="2"/>Le <pc id="1">café</pc></target>'),
        unit2("old", "<target>vieux</target>", ' state="initial"'),
        unit2('new <sc id="1"/>one<ec startRef="1"/>'),
    ]
)
SAMPLES = {"po": (po, PO_BODY), "1.2": (xliff1, BODY_1), "2": (xliff2, BODY_2)}


def saved(folder, data, name="file"):
    path = folder / name
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(data.encode() if isinstance(data, str) else data)
    return path


def pairs(corpus, languages=None, encoding=None):
    return [pair[:2] for pair in read_corpus(corpus, wanted_sides(languages, None), encoding).pairs]


def entries(path):
    return open_catalogue(path, None).entries


def filled(path, translate=lambda text: text, notes=(), encoding=None):
    document, found = open_catalogue(path, encoding)
    wanted = [entry for entry in found if entry.status is Status.UNTRANSLATED]
    return document.edited(edit for one in wanted for edit in one.filled(list(map(translate, one.sources())), notes))
