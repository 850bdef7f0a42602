"""Fill real catalogues, and check each output with tools that share no code with ours.

Each file is filled as it is, and again with every third translation taken out. Needs gettext's `msgfmt` and libxml2's
`xmllint`. Any model of raw text will do, as the files' languages are not compared with its own.
"""

import argparse
import logging
import re
import subprocess
import tempfile
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from itertools import count
from pathlib import Path

import tts_torch

_STRINGS = rb'(?:[ \t]*"(?:[^"\\\n]|\\.)*"\s*?\n?)+'
_PO_TRANSLATION = re.compile(rb"(?m)^(?<!msgid \"\"\n)(?:msgstr(?:\[\d+\])?" + _STRINGS + rb")+")
_PO_MARKS = re.compile(rb"(?m)^# tts-torch: .*\n|^#, fuzzy\r?\n|(?<=^#,) fuzzy,")
_UNIT = re.compile(rb"(?s)(<(?:\w+:)?(?:trans-)?unit\b.*?</(?:\w+:)?(?:trans-)?unit>)")
_TARGET = re.compile(rb"(?s)\s*<((?:\w+:)?target)\b[^>]*?(?:/>|>.*?</\1\s*>)")
_OUR_NOTE = re.compile(rb'(?s)\s*<(?:\w+:)?note \w+="tts-torch">.*?</(?:\w+:)?note>')
_XLIFF_MARKS = re.compile(rb'<(?:\w+:)?notes>\s*</(?:\w+:)?notes>\s*| (?:state|subState)="[^"]*"')


def thinned(data: bytes, is_po: bool) -> bytes:
    turns = count()

    def emptied(found: re.Match[bytes]) -> bytes:
        if next(turns) % 3:
            return found[0]
        return re.sub(_STRINGS, b' ""\n', found[0]) if is_po else _XLIFF_MARKS.sub(b"", _TARGET.sub(b"", found[0]))

    return (_PO_TRANSLATION if is_po else _UNIT).sub(emptied, data)


def only_drafts_differ(before: bytes, after: bytes, is_po: bool, filled: int) -> bool:
    """Whether just `filled` entries differ, and those only in their translations and marks."""
    if is_po:
        old, new = (re.split(rb"(\n\r?\n)", data) for data in (before, after))
    else:
        after = after if b"trgLang" in before else after.replace(b' trgLang="und"', b"", 1)
        old, new = _UNIT.split(before), _UNIT.split(after)

    def bare(entry: bytes) -> bytes:
        if is_po:
            return _PO_TRANSLATION.sub(b"", _PO_MARKS.sub(b"", entry))
        return _XLIFF_MARKS.sub(b"", _OUR_NOTE.sub(b"", _TARGET.sub(b"", entry)))

    changed = [(left, right) for left, right in zip(old, new) if left != right]
    marks = sum(len(re.findall(rb"# tts-torch: Machine|mt-suggestion|tts-torch:machine", one)) for _, one in changed)
    is_whole = len(old) == len(new) and len(changed) <= filled == marks
    return is_whole and all(bare(left) == bare(right) for left, right in changed)


def checkers(is_po: bool, schemas: Sequence[Path]) -> dict[str, Callable[[Path], bool]]:
    def passes(*command: str | Path) -> Callable[[Path], bool]:
        return lambda file: not subprocess.run([*command, file], capture_output=True, check=False).returncode

    if is_po:  # The first takes no notice of fuzzy entries, so the second is the harder check.
        return {f"msgfmt {flags}": passes("msgfmt", "-o", "-", *flags.split()) for flags in ("-c", "-c --use-fuzzy")}
    return {schema.name: passes("xmllint", "--nonet", "--noout", "--schema", schema) for schema in schemas}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model")
    parser.add_argument("files", nargs="+", type=Path)
    parser.add_argument("--schema", action="append", default=[], type=Path, help="an XSD whose imports are local")
    arguments = parser.parse_args()
    model, totals = tts_torch.load(arguments.model), defaultdict[str, Counter[str]](Counter)
    logging.basicConfig(format="%(message)s")
    with tempfile.TemporaryDirectory() as folder:
        for file in arguments.files:
            is_po, data = file.suffix in (".po", ".pot"), file.read_bytes()
            source, out = (Path(folder, name + file.suffix) for name in ("in", "out"))
            total = totals["PO" if is_po else "XLIFF 2" if b"srcLang" in data else "XLIFF 1.2"]
            filled = 0
            for version in dict.fromkeys([data, thinned(data, is_po)]):
                source.write_bytes(version)
                try:
                    summary = model.translate_file(source, out, languages="und,und", force=True)
                except tts_torch.TtsError as error:
                    print(f"{file}: refused: {error}")
                    total["refused"] += 1
                    break
                filled += summary.filled
                total.update(outputs=1, filled=summary.filled, doubtful=summary.doubtful, failed=summary.failed)
                results = {"only drafts differ": only_drafts_differ(version, out.read_bytes(), is_po, summary.filled)}
                results |= {name: ok(out) for name, ok in checkers(is_po, arguments.schema).items() if ok(source)}
                for name, has_passed in results.items():
                    total[f"{name}: {'yes' if has_passed else 'NO'}"] += 1
                    if not has_passed:
                        print(f"{file}: {name}: NO")
            total.update({"files": 1, "files with drafts": int(filled > 0)})
    for name, total in totals.items():
        print(name, *(f"  {key}: {value:,}" for key, value in sorted(total.items())), sep="\n")


if __name__ == "__main__":
    main()
