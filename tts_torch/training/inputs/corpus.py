"""Which of `train`'s inputs go together, and reading a corpus of trees into shards."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from tts_torch.formats.corpus import DevelopmentSet, Parallel, read_development, read_shards
from tts_torch.formats.lines import name_of
from tts_torch.formats.path_lists import several
from tts_torch.options import Recipe
from tts_torch.runtime.argument_types import PathLike, Source
from tts_torch.runtime.errors import TtsError, spelt
from tts_torch.system.memory.remembered import Remembered
from tts_torch.training.inputs.checks import check_given_words
from tts_torch.training.inputs.remembering import remembered_trees
from tts_torch.training.work import names
from tts_torch.training.work.job import Job
from tts_torch.training.work.shards import Shards, packed
from tts_torch.training.work.workspace import claim_work, write_input

SHARD_WORDS = 100_000  # a multiple of the extractor's chunks


class Files(NamedTuple):
    """What a job reads and writes besides its model, and how, under the names of `train`'s arguments."""

    trees: Any = None
    target: Any = None
    align: Any = None
    roles: Source | None = None
    source: Source | None = None
    corpus: Source | None = None
    dev_trees: Source | None = None
    dev_source: Source | None = None
    dev_corpus: Source | None = None
    dev_target: Source | None = None
    dev_roles: Source | None = None
    lm: Any = None
    phrase_table: Source | None = None
    labeller: PathLike | None = None
    templates: Any = None
    weights: Any = None
    write_links: PathLike | None = None
    languages: str | Sequence[str] | None = None
    columns: str | Sequence[str | int] | None = None
    encoding: str | None = None
    reverse_links: bool = False
    remember: bool = False


class Inputs(NamedTuple):
    shards: Shards  # whose recipe has all that depends on the data settled
    development: DevelopmentSet | None
    conventions: dict[str, Any] | None = None  # of raw text
    remembered: Remembered | None = None


def check_inputs(files: Files) -> None:
    """Refuse inputs that do not go together."""
    flags = {name: spelt(name) for name, value in files._asdict().items() if value is not None}
    kinds = [name for name in ("corpus", "source", "trees") if name in flags]
    corpus, source, trees, target = map(spelt, ("corpus", "source", "trees", "target"))
    if len(kinds) != 1 or ("target" in flags) == ("corpus" in flags):
        raise TtsError(f"training needs {corpus} alone, or {source} with {target}, or {trees} with {target}")
    for_trees = ("align", "write_links", "roles", "dev_trees", "dev_roles", "templates")
    for_text = ("languages", "columns", "dev_source", "dev_corpus")
    for name in flags.keys() & (for_text if "trees" in flags else for_trees):
        needs = f"raw text, from {corpus} or {source}" if "trees" in flags else f"{trees}, whose words are given"
        raise TtsError(f"{flags[name]} is for {needs}")
    if "weights" in flags and "templates" not in flags:
        raise TtsError(f"{flags['weights']} needs {spelt('templates')}, the templates that they are the weights of")
    if "templates" in flags and "phrase_table" in flags:
        raise TtsError(f"{flags['templates']} and {flags['phrase_table']} each give a table: use one of them")
    partner = "dev_trees" if "trees" in flags else "dev_source"
    if (partner in flags) != ("dev_target" in flags) or {"dev_corpus", "dev_source"} <= flags.keys():
        either = "" if "trees" in flags else f", or else {spelt('dev_corpus')} alone"
        raise TtsError(f"tuning needs both {spelt(partner)} and {spelt('dev_target')}{either}")


def store_shards(parts: Iterable[Parallel], recipe: Recipe, job: Job, **facts: Any) -> Shards:
    """Write each part of a corpus as a shard, and claim the work on them. `facts` are as in `claim_work`."""
    with job.timer.stage("reading"):
        source, count, checksum = write_input(job, names.PAIRS, map(packed, parts))
        shards = Shards.open(source, count, recipe, job.pieces)
        claim_work(job, shards.recipe, checksum=checksum, words=shards.words, facts=facts)
    return shards


def shards_of_trees(files: Files, recipe: Recipe, job: Job, **facts: Any) -> Shards:
    beside: dict[str, Any] = {"align": several(files.align), "reverse_links": files.reverse_links, "roles": files.roles}
    parts = read_shards(files.trees, files.target, recipe, encoding=files.encoding, size=SHARD_WORDS, **beside)
    return store_shards(parts, recipe, job, **facts)


def read_tree_inputs(files: Files, recipe: Recipe, job: Job, **facts: Any) -> Inputs:
    """Read and check a corpus of trees, and read its development set."""
    shards = shards_of_trees(files, recipe, job, **facts)
    with job.timer.stage("checking"):
        if job.leads:
            check_given_words(shards, name_of(files.trees, "trees"), name_of(files.target, "target"))
    remembered = remembered_trees(shards) if files.remember else None
    if files.dev_trees is None:
        return Inputs(shards, None, None, remembered)
    development = read_development(files.dev_trees, files.dev_target, shards.recipe, files.encoding, files.dev_roles)
    return Inputs(shards, development, None, remembered)
