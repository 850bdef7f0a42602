"""Build the benchmarks' corpora from their public repositories, and check each file against its checksum.

It needs git and the extra `bench`. For a corpus of trees it writes the parser's input, as train.source, dev.source and
test.source. Put the parser's output beside them, as train.parsed and so on, and run it again for the trees and links.
"""

import argparse
import gzip
import hashlib
import lzma
import re
import sys
import tempfile
from functools import cache
from pathlib import Path
from typing import Any

from corpora import PARSED, RAW, SPLITS, Files, as_text
from repositories import ORIGINS, Repository

CHECKSUMS = Path(__file__).with_name("data.sha256")  # of the texts, as compressors differ between versions
_LEAF = re.compile(r"[^()\s]+(?=\))")


def lower_cased(trees: str) -> str:
    """Put the words of Penn trees in lower case, except for the escapes of brackets."""
    return _LEAF.sub(lambda word: re.sub(r"-[lr][rsc]b-", lambda escape: escape[0].upper(), word[0].lower()), trees)


def word_links(trees: str, targets: str) -> Files:
    """Align with Thot's eflomal model: from source to target alone, and both ways joined by grow-diag-final-and."""
    import thot.alignment as thot

    sources = [_LEAF.findall(tree.lower()) for tree in trees.split("\n")[:-1]]
    pairs = list(zip(sources, (target.split() for target in targets.split("\n"))))

    def trained(is_reversed: bool) -> Any:
        model = thot.EflomalAlignmentModel()
        model.seed = 1
        model.deterministic = model.emit_training_alignments = True
        for pair in pairs:
            model.add_sentence_pair(*(pair[::-1] if is_reversed else pair))
        model.start_training()
        for _ in range(model.scheduled_iterations):
            model.train()
        model.end_training()
        return model

    def links_of(model: Any) -> str:
        matrices = (model.get_training_alignment(number)[1].to_numpy() for number in range(len(pairs)))
        return as_text(" ".join(map("{}-{}".format, *matrix.nonzero())) for matrix in matrices)

    forward, backward = trained(False), trained(True)
    joined = thot.SymmetrizedAlignmentModel(forward, backward)
    joined.heuristic = thot.SymmetrizationHeuristic.GROW_DIAG_FINAL_AND
    return {"train.many-to-one.align.gz": links_of(forward), "train.align.gz": links_of(joined)}


def from_the_parser(folder: Path, files: Files) -> Files:
    """Make the trees and the links, as far as the parser's output is in the folder."""
    made: Files = {}
    for split in SPLITS:
        parsed = folder / f"{split}.parsed"
        if not parsed.exists():
            print(f"{folder}: no trees for {split} yet: parse {split}.source into {parsed.name}, and run this again")
            continue
        trees = lower_cased(as_text(filter(None, map(str.strip, parsed.read_text("utf-8-sig").split("\n")))))
        if (found := trees.count("\n")) != (expected := files[f"{split}.source"].count("\n")):
            sys.exit(f"error: {parsed}: it has {found:,} lines, for the {expected:,} sentences of {split}.source")
        made[f"{split}.trees{'.gz' * (split == 'train')}"] = trees
    return made | word_links(made["train.trees.gz"], files["train.target.gz"]) if "train.trees.gz" in made else made


def write_checked(folder: Path, files: Files) -> bool:
    """Write the files, and say whether all have their checksums. One that has not gets the ending .differs."""
    expected = {name: digest for digest, name in map(str.split, CHECKSUMS.read_text().splitlines())}
    folder.mkdir(parents=True, exist_ok=True)
    differing = 0
    for name, text in files.items():
        path, data = folder / name, text.encode()
        if hashlib.sha256(data).hexdigest() != expected[f"{folder.name}/{name}"]:
            path, differing = folder / f"{name}.differs", differing + 1
            print(f"error: {path}: this is not the text that was measured", file=sys.stderr)
        elif path.suffix == ".gz":
            data = gzip.compress(data, mtime=0)
        elif path.suffix == ".xz":
            data = lzma.compress(data, preset=1)
        draft = folder / f"{name}.part"
        draft.write_bytes(data)
        draft.replace(path)
    print(f"{folder}: {len(files) - differing} of {len(files)} files match their checksums", flush=True)
    return not differing


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("corpora", nargs="*", metavar="CORPUS", help=f"any of {', '.join(ORIGINS)} (default: all)")
    default = Path(__file__).resolve().parents[3] / "shared"
    parser.add_argument("--shared", type=Path, default=default, help="the folder in which to make data/")
    parser.add_argument(
        "--repository",
        action="append",
        default=[],
        metavar="CORPUS=ADDRESS",
        help="a URL or a local clone to read in the place of GitHub's; may be repeated",
    )
    arguments = parser.parse_args()
    addresses = {name: f"https://github.com/{origin.name}" for name, origin in ORIGINS.items()}
    addresses |= {name: address for name, _, address in (given.partition("=") for given in arguments.repository)}
    for name in [*arguments.corpora, *addresses]:
        if name not in ORIGINS or not addresses[name]:
            parser.error(f"{name}: expected one of {', '.join(ORIGINS)}, and after --repository also =ADDRESS")
    all_match = True
    with tempfile.TemporaryDirectory() as scratch:
        repository_of = cache(lambda name: Repository(ORIGINS[name], addresses[name], Path(scratch)))
        for name in arguments.corpora or ORIGINS:
            folder = arguments.shared / "data" / name
            try:
                files = (RAW | PARSED)[name](repository_of)
                all_match &= write_checked(folder, files | from_the_parser(folder, files) if name in PARSED else files)
            except ModuleNotFoundError as error:
                sys.exit(
                    f'error: {name} needs the module {error.name}: pip install -c scripts/constraints.txt ".[bench]"'
                )
            except (OSError, UnicodeError) as error:
                sys.exit(f"error: {name}: {error}")
    sys.exit(0 if all_match else 1)


if __name__ == "__main__":
    main()
