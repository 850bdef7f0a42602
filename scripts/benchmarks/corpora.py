"""How each corpus is cut from its repository. Every function gives the text of each file, by the file's name."""

import bz2
import hashlib
import html
import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from functools import cache
from typing import NamedTuple
from xml.etree import ElementTree

from repositories import Repository

Files = dict[str, str]
Opener = Callable[[str], Repository]  # from a corpus's name
SPLITS = ("train", "dev", "test")
_HELD_OUT = 1000
_PENN_ESCAPES = str.maketrans({"(": "-LRB-", ")": "-RRB-", "[": "-LSB-", "]": "-RSB-", "{": "-LCB-", "}": "-RCB-"})
_has_email_address = re.compile(r"\w@[\w-]+\.\w").search


def _hash(text: str) -> str:
    """Give a key that shuffles texts in the same way everywhere."""
    return hashlib.sha1(text.encode()).hexdigest()


def _lines(data: bytes) -> list[str]:
    return data.decode().replace("\r\n", "\n").removesuffix("\n").split("\n")


def as_text(lines: Iterable[str]) -> str:
    return "".join(f"{line}\n" for line in lines)


def _columns(rows: Iterable[Sequence[str]], *names: str) -> Files:
    return {name: as_text(column) for name, column in zip(names, zip(*rows))}


def _has_words(text: str, least: int, most: float) -> bool:
    return least <= len(text.split()) <= most


def mozilla(repository_of: Opener) -> Files:
    """Take 500 sources out of the TMX file for testing, with all their repeats. The rest keeps its bytes."""
    memory = repository_of("mozilla-ensw").read("sw/sw_pontoon.tmx").decode()
    parts = re.split(r"([ \t]*<tu\b.*?</tu>\r?\n?)", memory, flags=re.DOTALL)  # Every second part is a unit.
    units = {
        at: ["".join(segment.itertext()) for segment in ElementTree.fromstring(parts[at]).iter("seg")]
        for at in range(1, len(parts), 2)
        if not _has_email_address(parts[at])
    }
    latest = {sides[0]: sides[1] for sides in units.values()}
    fit = [source for source in latest if len(source.split()) >= 4 and not {"\r", "\n"} & set(source + latest[source])]
    test = {source: latest[source] for source in sorted(fit, key=_hash)[:500]}
    kept = (part for at, part in enumerate(parts) if at % 2 == 0 or (at in units and units[at][0] not in test))
    return {"train.tmx.gz": "".join(kept), **_columns(test.items(), "test.en", "test.sw")}


def python_docs(repository_of: Opener) -> Files:
    """Take each distinct paragraph of one line that was translated, and hold out some of 5 to 40 words."""
    import polib

    french: dict[str, str] = {}
    for _, catalogue in repository_of("pydocs-enfr").texts(".po"):
        for entry in polib.pofile(catalogue).translated_entries():
            both = entry.msgid + entry.msgstr
            if entry.msgid != entry.msgstr and not set("\t\r\n") & set(both) and not _has_email_address(both):
                french.setdefault(entry.msgid, entry.msgstr)
    pairs = sorted(french.items(), key=lambda pair: _hash(pair[0]))
    held = [pair for pair in pairs if _has_words(pair[0], 5, 40)][: 2 * _HELD_OUT]
    is_held = set(held).__contains__
    files = _columns(held[:_HELD_OUT], "dev.en", "dev.fr") | _columns(held[_HELD_OUT:], "test.en", "test.fr")
    return files | {"train.tsv.xz": as_text("\t".join(pair) for pair in pairs if not is_held(pair))}


def _kftt_lines(repository_of: Opener, name: str) -> list[str]:
    is_packed = name.startswith("train")
    data = repository_of("kftt-enja").read(f"samples/kftt.30k/data/{name}{'.bz2' * is_packed}")
    return _lines(bz2.decompress(data) if is_packed else data)


def _bare(japanese: str) -> str:
    return "".join(unicodedata.normalize("NFKC", japanese).split())


def _pairs_of_article(xml: str) -> list[tuple[str, str]]:
    """Pair each sentence's checked English with its Japanese. A pattern finds them, as it needs no well-formed XML."""

    def tidy(text: str) -> str:
        return re.sub(r"[ \t\r\n]+", " ", html.unescape(text)).strip()

    found = re.finditer(r'<sen id="\d+">\s*<j>(?P<ja>.*?)</j>.*?<e type="check"[^>]*>(?P<en>.*?)</e>', xml, re.DOTALL)
    return [(english, japanese) for one in found if (english := tidy(one["en"])) and (japanese := tidy(one["ja"]))]


def kyoto(repository_of: Opener) -> Files:
    """Split by article, and leave out the articles that hold KFTT's dev and test sentences."""
    kftt_lines = map(_bare, _kftt_lines(repository_of, "dev.ja") + _kftt_lines(repository_of, "tune.ja"))
    in_kftt = {line for line in kftt_lines if len(line) > 25}
    by_hash = sorted(
        (_hash(path.rpartition("/")[2]), _pairs_of_article(xml))
        for path, xml in repository_of("kyoto-enja").texts(".xml")
    )
    articles = [pairs for _, pairs in by_hash if in_kftt.isdisjoint(_bare(japanese) for _, japanese in pairs)]

    def held_out() -> list[tuple[str, str]]:
        taken: list[tuple[str, str]] = []
        while len(taken) < _HELD_OUT:
            taken += [pair for pair in articles.pop() if _has_words(pair[0], 5, 40)][:10]
        return taken[:_HELD_OUT]

    dev, test, reserve = held_out(), held_out(), held_out()
    held = {english for english, _ in dev + test + reserve}
    training = (pair for pairs in articles for pair in pairs if pair[0] not in held)
    files = _columns(dev, "dev.en", "dev.ja") | _columns(test, "test.en", "test.ja")
    return files | _columns(training, "train.en.xz", "train.ja.xz")


def _for_the_parser(split: str, rows: Iterable[Sequence[str]]) -> Files:
    """Name the files of rows that have the English tokens, the target's, and perhaps a credit."""
    escaped = ((english.translate(_PENN_ESCAPES), *rest) for english, *rest in rows)
    return _columns(escaped, f"{split}.source", f"{split}.target{'.gz' * (split == 'train')}", f"{split}.credits.gz")


class _TatoebaRow(NamedTuple):
    english: str  # tokenised
    chinese: str
    credit: str


@cache
def _tatoeba_groups(repository_of: Opener) -> dict[str, list[_TatoebaRow]]:
    """Group the rows by their English in lower case."""
    from nltk.tokenize import TreebankWordTokenizer

    groups, tokenize = defaultdict(list), TreebankWordTokenizer().tokenize
    for english, chinese, credit in (
        row.split("\t") for row in _lines(repository_of("tatoeba-enzh").read("TRANSLATE/cmn.txt"))
    ):
        tokens = " ".join(tokenize(english.replace("’", "'"))).translate(_PENN_ESCAPES)
        groups[tokens.lower()].append(_TatoebaRow(tokens, chinese, credit))
    return groups


def tatoeba(repository_of: Opener) -> Files:
    """Split by the English, so that none is in two splits, and simplify and segment the Chinese."""
    import jieba
    import opencc

    jieba.setLogLevel("WARNING")
    simplify, groups = opencc.OpenCC("t2s").convert, _tatoeba_groups(repository_of)
    shuffled = [groups[english] for english in sorted(groups, key=_hash)]
    splits = {
        "dev": [group[0] for group in shuffled[:_HELD_OUT]],
        "test": [group[0] for group in shuffled[_HELD_OUT : 2 * _HELD_OUT]],
        "train": [row for group in shuffled[3 * _HELD_OUT :] for row in group],  # A third thousand is in reserve.
    }

    def segmented(row: _TatoebaRow) -> _TatoebaRow:
        return row._replace(chinese=" ".join(filter(str.strip, jieba.cut(simplify(row.chinese), HMM=False))))

    return {
        name: text for split in SPLITS for name, text in _for_the_parser(split, map(segmented, splits[split])).items()
    }


def tanaka(repository_of: Opener) -> Files:
    """Give the English back what the parser expects: Penn's clitics, and each word's usual case in Tatoeba."""
    counts = Counter(
        word for first, *_ in _tatoeba_groups(repository_of).values() for word in first.english.split()[1:]
    )
    usual = {word.lower(): word for word, _ in reversed(counts.most_common())}

    def restored(english: str) -> str:
        words = re.sub(r"n 't\b", " n't", english).replace("o 'clock", "o'clock").split()
        text = " ".join(usual.get(word, word) for word in words).translate(_PENN_ESCAPES)
        return text[0].upper() + text[1:]

    files: Files = {}
    for split in SPLITS:
        english, japanese = (_lines(repository_of("tanaka-enja").read(f"{split}.{side}")) for side in ("en", "ja"))
        files |= _for_the_parser(split, zip(map(restored, english), japanese))
    return files


def kftt(repository_of: Opener) -> Files:
    """Take the first sentences of 10 words or more, which leaves out titles and the entries of lists."""
    files: Files = {}
    for split, name, size, longest in (
        ("train", "train", 10_000, 30),
        ("dev", "tune", 400, 40),
        ("test", "dev", 400, 40),
    ):
        sides = (
            [" ".join(line.split()) for line in _kftt_lines(repository_of, f"{name}.{side}")] for side in ("en", "ja")
        )
        files |= _for_the_parser(
            split, [pair for pair in zip(*sides) if pair[1] and _has_words(pair[0], 10, longest)][:size]
        )
    return files


RAW = {"mozilla-ensw": mozilla, "pydocs-enfr": python_docs, "kyoto-enja": kyoto}
PARSED = {"tatoeba-enzh": tatoeba, "tanaka-enja": tanaka, "kftt-enja": kftt}
