"""Parse and align the first raw Kyoto pairs as `liu-gildea-2008` does, into a folder like a parsed corpus's."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import islice
from pathlib import Path

from measuring import argument_parser, corpus_folder
from tts_torch.formats.corpus import Parallel
from tts_torch.formats.lines import Lines, writing
from tts_torch.options import RECIPES, Recipe
from tts_torch.runtime.devices import choose_backend
from tts_torch.runtime.execution import Execution
from tts_torch.system.tree_preparation import cased
from tts_torch.text.conventions import Conventions
from tts_torch.text.raw_corpus import read_raw_development
from tts_torch.training.inputs.corpus import Files
from tts_torch.training.inputs.raw_text import read_text_inputs
from tts_torch.training.pipeline import annotate
from tts_torch.training.stages.alignment import write_line_links
from tts_torch.training.work.workspace import open_job


def write_pairs(parts: Iterable[Parallel], recipe: Recipe, trees: Path, targets: Path) -> None:
    with writing(trees) as tree_file, writing(targets) as target_file:
        for part in parts:
            for tree, target in zip(part.trees, part.targets):
                print(cased(tree, recipe) if tree else "", file=tree_file)
                print(*(word.replace(" ", "\xa0") for word in target), file=target_file)


def main() -> None:
    parser = argument_parser(__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--pairs", type=int, default=73_597, help="the default is as many as Liu and Gildea had")
    arguments = parser.parse_args()
    data, folder = corpus_folder(arguments.shared, "kyoto-enja"), arguments.folder
    folder.mkdir(parents=True, exist_ok=True)
    source, target = (
        [line for _, line in islice(Lines(data / f"train.{language}.xz"), arguments.pairs)] for language in ("en", "ja")
    )
    with open_job(Execution(choose_backend("cpu"))) as job:
        files = Files(source=source, target=target, languages="en,ja")
        inputs = read_text_inputs(files, RECIPES["liu-gildea-2008"], job)
        shards, record = inputs.shards, inputs.conventions
        recipe = replace(shards.recipe, syntactic_alignment=False)
        write_pairs(map(shards.parallel, shards), recipe, folder / "train.trees.gz", folder / "train.target.gz")
        shards = annotate(replace(shards, recipe=recipe), None, job)
        write_line_links(folder / "train.many-to-one.align.gz", shards, job)
    assert record is not None
    for split in ("dev", "test"):
        sides = data / f"{split}.en", data / f"{split}.ja"
        found = read_raw_development(Conventions.from_record(record), *sides, parser=recipe.parser, encoding=None)
        write_pairs(found.versions, recipe, folder / f"{split}.trees", folder / f"{split}.target")


if __name__ == "__main__":
    main()
