"""Which of `train`'s inputs go together, and reading them, whether they are trees or raw text."""

from collections.abc import Iterable, Mapping
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, NamedTuple

from tts_torch.formats.corpus import DevelopmentSet, Parallel, read_development, read_shards
from tts_torch.formats.lines import name_of
from tts_torch.formats.path_lists import several
from tts_torch.options import Recipe
from tts_torch.runtime.argument_types import PathLike
from tts_torch.runtime.errors import TtsError, spelt
from tts_torch.runtime.resources import check_free_disk
from tts_torch.training.inputs.checks import check_given_words, check_made_words
from tts_torch.training.inputs.reading import SHARD_WORDS, open_shards, write_parallel
from tts_torch.training.work.pieces import Scratch
from tts_torch.training.work.shards import Shards
from tts_torch.training.work.workspace import claim_work

_SCRATCH_BYTES = 800  # for each source word, under the default recipe
_MODEL_BYTES, _LARGEST_MODEL = 1500, 2 << 30


class Inputs(NamedTuple):
    shards: Shards  # whose recipe has all that depends on the data settled
    development: DevelopmentSet | None
    scratch: Scratch  # for the work on them
    text: dict[str, Any] | None = None


class Job(NamedTuple):
    """What reading the inputs needs to know of the whole job."""

    recipe: Recipe
    encoding: str | None
    identity: Mapping[str, Any]  # all else that can change the model
    out: PathLike | None


def check_inputs(given: Mapping[str, Any]) -> None:
    """`given` has each of `train`'s inputs by name."""
    flags = {name: spelt(name) for name, value in given.items() if value is not None}
    kinds = [name for name in ("corpus", "source", "trees") if name in flags]
    if len(kinds) != 1 or ("target" in flags) == ("corpus" in flags):
        raise TtsError(
            f"training needs {spelt('corpus')} alone, or {spelt('source')} with {spelt('target')},"
            f" or {spelt('trees')} with {spelt('target')}"
        )
    for_trees = ("align", "write_links", "roles", "dev_trees", "dev_roles")
    for_text = ("languages", "columns", "dev_source", "dev_corpus")
    for name in flags.keys() & (for_text if "trees" in flags else for_trees):
        needs = (
            f"raw text, from {spelt('corpus')} or {spelt('source')}"
            if "trees" in flags
            else f"{spelt('trees')}, whose words are given"
        )
        raise TtsError(f"{flags[name]} is for {needs}")
    partner = "dev_trees" if "trees" in flags else "dev_source"
    if (partner in flags) != ("dev_target" in flags) or {"dev_corpus", "dev_source"} <= flags.keys():
        either = "" if "trees" in flags else f", or else {spelt('dev_corpus')} alone"
        raise TtsError(f"tuning needs both {spelt(partner)} and {spelt('dev_target')}{either}")


def _begin_work(job: Job, recipe: Recipe, checksum: str, words: int, scratch: Scratch) -> Scratch:
    model = min(words * _MODEL_BYTES, _LARGEST_MODEL)
    done = (
        sum(file.stat().st_size for file in scratch.pieces.folder.rglob("*") if file.is_file()) if scratch.leads else 0
    )
    needs = [(scratch.pieces.folder, max(words * _SCRATCH_BYTES + model - done, 0))]
    if scratch.leads:
        check_free_disk(needs + ([] if job.out is None else [(Path(job.out), model)]))
    return claim_work(scratch, {"the training pairs": checksum, **asdict(recipe), **job.identity})


def read_text_inputs(given: Mapping[str, Any], job: Job, scratch: Scratch) -> Inputs:
    from tts_torch.text import raw_corpus as raw_text  # A corpus of trees never waits for the libraries of raw text.
    from tts_torch.training.inputs import raw_text as raw_shards

    with scratch.stages.stage("reading"):
        request = raw_text.wanted_sides(given["languages"], given["columns"])
        bitext, *others = raw_text.open_bitexts(
            given["source"], given["target"], given["corpus"], request, job.encoding
        )
        if others:
            raise TtsError("training takes one target file")
        request = request._replace(languages=request.languages or (bitext.languages if bitext.has_languages else None))
        dev = given["dev_source"], given["dev_target"], given["dev_corpus"]
        texts = raw_text.development_texts(raw_text.open_bitexts(*dev, request, job.encoding), given["dev_target"])
        text, recipe = raw_shards.write_text(bitext, scratch), raw_shards.raw_recipe(job.recipe, bitext)
        job = job._replace(identity={**job.identity, "languages": tuple(bitext.languages)})
        work = _begin_work(job, recipe, text.checksum, text.words(), scratch)
    with scratch.stages.stage("checking"):
        if scratch.leads:
            text.check_parallel(bitext.name if given["corpus"] is not None else name_of(given["target"], "target"))
    with scratch.stages.stage("conventions"):
        conventions = raw_shards.conventions_of(text, bitext.languages, recipe, work)
    with scratch.stages.stage("parsing"):
        development = raw_text.raw_development(conventions, texts, recipe.parser) if texts.versions else None
        shards = raw_shards.parse_text(text, recipe, work)
    with scratch.stages.stage("checking"):
        check_made_words(shards, bitext.name, bitext.languages)
    return Inputs(shards, development, work, conventions.as_record())


def tree_inputs(parts: Iterable[Parallel], job: Job, scratch: Scratch) -> Inputs:
    """With no development set."""
    with scratch.stages.stage("reading"):
        source, count, checksum = write_parallel(scratch, parts)
        shards = open_shards(source, count, job.recipe, source)
        work = _begin_work(job, shards.recipe, checksum, shards.words, scratch)
        return Inputs(replace(shards, work=work.pieces), None, work)


def read_tree_inputs(given: Mapping[str, Any], job: Job, scratch: Scratch, reverse_links: bool) -> Inputs:
    options = {"align": several(given["align"]), "reverse_links": reverse_links, "roles": given["roles"]}
    parts = read_shards(given["trees"], given["target"], job.recipe, job.encoding, SHARD_WORDS, **options)
    inputs = tree_inputs(parts, job, scratch)
    with scratch.stages.stage("checking"):
        if scratch.leads:
            check_given_words(inputs.shards, name_of(given["trees"], "trees"), name_of(given["target"], "target"))
    if given["dev_trees"] is None:
        return inputs
    dev = given["dev_trees"], given["dev_target"], inputs.shards.recipe, job.encoding, given["dev_roles"]
    return inputs._replace(development=read_development(*dev))
