"""The whole job: read and check the files, build a system, and tune it."""

import os
import zlib
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Unpack

import numpy as np

from tts_kernels.jit import Array
from tts_torch.decoding.search.decoder import Decoder
from tts_torch.em.checkpoint import resumed_options
from tts_torch.formats.folders.folder import check_destination
from tts_torch.formats.lines import Lines, check_writable, name_of, writing
from tts_torch.formats.links import format_links
from tts_torch.keywords import RecipeKeywords
from tts_torch.model import Model
from tts_torch.options import RECIPE_OPTIONS, Recipe, make_recipe
from tts_torch.runtime.api import check_options, check_seed, public, with_options
from tts_torch.runtime.argument_types import PathLike, Source
from tts_torch.runtime.devices import choose_backend
from tts_torch.runtime.errors import TtsError, spelt
from tts_torch.runtime.execution import Execution
from tts_torch.runtime.parallel import Processes, thread_count
from tts_torch.runtime.progress import log
from tts_torch.runtime.version import __version__
from tts_torch.system.lm.arpa import read_arpa
from tts_torch.system.lm.external import KenlmModel, is_kenlm_binary
from tts_torch.system.roles.labeller import Labeller
from tts_torch.templates.phrase_table import read_phrase_pairs, read_phrase_table
from tts_torch.training.inputs.checks import seen_pairs
from tts_torch.training.inputs.corpus import Job, check_inputs, read_text_inputs, read_tree_inputs
from tts_torch.training.inputs.lm_checks import check_language_model
from tts_torch.training.pipeline import GivenModels, learn_system, link_lines, prepared_shards
from tts_torch.training.self_tuning import self_tuned_system, tuned
from tts_torch.training.work.pieces import Scratch
from tts_torch.training.work.shards import Shards
from tts_torch.training.work.workspace import check_unchanged, workspace
from tts_torch.tuning.development_checks import fit_for_tuning


def _language_model_sources(lm: Any) -> list[Source]:
    """A list is one model's lines if it has the line with which ARPA text starts."""
    if isinstance(lm, list | tuple) and not any(isinstance(line, str) and line.strip() == "\\data\\" for line in lm):
        return list(lm)
    return [] if lm is None else [lm]


def read_given(
    recipe: Recipe, lm: Any, phrase_table: Source | None, labeller: PathLike | None, encoding: str | None
) -> GivenModels:
    sources: list[Any] = _language_model_sources(lm)
    binary = [source for source in sources if is_kenlm_binary(source)]
    if binary and (len(sources) > 1 or not recipe.rescore):
        raise TtsError(
            f"{binary[0]}: a KenLM binary model can only rescore, and alone, as in huang-2006: give ARPA text"
        )
    phrases = None
    if phrase_table is not None:
        phrases = read_phrase_table(phrase_table, encoding, lowercase=recipe.case == "lower")
    return GivenModels(
        [] if binary else [read_arpa(source, encoding) for source in sources],
        KenlmModel(Path(binary[0])) if binary else None,
        None if labeller is None else Labeller.load(labeller),
        phrases,
    )


def _check_language_models(given: GivenModels, lm: Any, shards: Shards, work: Scratch) -> None:
    models: Sequence[Any] = [given.kenlm] if given.kenlm else given.language_models
    with work.stages.stage("checking"):
        for source, model in zip(_language_model_sources(lm), models):
            check_language_model(model, name_of(source, "lm"), shards)


def _checksums(arrays: Iterable[Array]) -> list[int]:
    return [zlib.crc32(np.ascontiguousarray(array).data) for array in arrays]


def _identity(given: GivenModels, seed: int) -> dict[str, Any]:
    """What can change a model besides its pairs, its recipe and its phrases."""
    models = _checksums(array for model in given.language_models for array in model.ngrams)
    labeller = given.labeller and _checksums(given.labeller.saved().values())
    return {"lm": (models, bool(given.kenlm)), "labeller": labeller, "seed": seed, "version": __version__}


@public
@with_options(RECIPE_OPTIONS, from_recipe=True)
def train(
    trees: Source | None = None,
    target: Source | None = None,
    align: Source | None = None,
    *,
    source: Source | None = None,
    corpus: Source | None = None,
    languages: str | Sequence[str] | None = None,
    columns: str | Sequence[str | int] | None = None,
    dev_source: Source | None = None,
    dev_corpus: Source | None = None,
    tune: bool = True,
    lm: Source | None = None,
    dev_trees: Source | None = None,
    dev_target: Source | None = None,
    recipe: str = "default",
    seed: int = 0,
    out: PathLike | None = None,
    force: bool = False,
    phrase_table: Source | None = None,
    labeller: PathLike | None = None,
    roles: Source | None = None,
    dev_roles: Source | None = None,
    reverse_links: bool = False,
    write_links: PathLike | None = None,
    checkpoint: PathLike | None = None,
    resume: bool = False,
    memory: int | str | None = None,
    scratch: PathLike | None = None,
    encoding: str | None = None,
    device: Any = "auto",
    backend: str = "auto",
    threads: int | None = None,
    **options: Unpack[RecipeKeywords],
) -> Model:
    """Learn a model from parallel text, tune it, and save it to `out`. Each input is a path or a list of lines.

    Args:
        trees: Parsed source sentences. `target` is then tokenised, and so are the model's translations.
        target: The translations of `trees` or of `source`, one a line.
        align: Word links for `trees`, or a list of paths for several alignments. Without it, the words are aligned.
        source: Raw source text. The model then takes raw text and gives finished text.
        corpus: Raw text in a TSV, CSV, JSONL or TMX file, or a list of pairs, in the place of `source` and `target`.
        languages: The codes of raw text's two languages, as `("en", "de")` or `"en,de"`.
        columns: The names, or the numbers from 1, of the corpus's source and target columns.
        dev_source: Raw text to tune on, beside `dev_target`.
        dev_corpus: Both sides of raw text to tune on, in a form that `corpus` takes.
        tune: Whether to tune. With no development set, one is held out from the training pairs.
        lm: An ARPA language model, or a list of paths for several. Without it, one is estimated from `target`.
        dev_trees: Trees to tune on, beside `dev_target`.
        dev_target: The development set's references, or a list of paths for several sets.
        recipe: The name of the recipe, which gives every option that you leave out.
        seed: The seed of the aligner and the tuner. The same seed gives the same model.
        out: The folder in which to save the model. Without it, nothing is saved.
        force: Whether to replace a model that is already there.
        phrase_table: Moses phrase pairs, to use as further templates.
        labeller: The folder of a semantic role labeller, for the recipes that use roles.
        roles: The semantic roles of `trees`, in CoNLL-2005 or 2012 columns.
        dev_roles: The same for `dev_trees`.
        reverse_links: Whether the links in `align` are target-source.
        write_links: A file that gets the word alignment, which is EM's if the recipe has EM.
        checkpoint: A folder that gets EM's checkpoint after each iteration.
        resume: Whether to go on from the work that a stopped run with the same `out` and `scratch` finished.
        memory: The budget, in bytes or as a size such as `"4G"`. It never changes the model.
        scratch: The folder in which to keep the work in progress. The default is beside `out`.
        encoding: The encoding of input files that are not Unicode.
        device: `cpu`, `cuda`, `cuda:N`, a `torch.device`, or `auto` for a GPU if there is one that works.
        backend: `numba`, `warp`, `torch`, or `auto` for `numba` on a CPU and `warp` on a GPU.
        threads: How many threads to use. The default is one for each core.
        **options: Any of the following, which override the recipe.

    Returns:
        The model, ready to translate on `device`.

    Raises:
        TtsError: If an input or an option is bad, or the disk has no room for the work.
    """
    check_options(train, options)
    chosen = make_recipe(recipe, {**resumed_options(checkpoint if resume else None), **options})
    kernels = choose_backend(device, backend)
    files: dict[str, Any] = {"trees": trees, "source": source, "corpus": corpus, "target": target, "align": align}
    files |= {"dev_trees": dev_trees, "dev_source": dev_source, "dev_corpus": dev_corpus, "dev_target": dev_target}
    files |= {"roles": roles, "dev_roles": dev_roles, "languages": languages, "columns": columns}
    check_inputs(files | {"write_links": write_links})
    check_seed(seed)
    if resume and out is None and scratch is None and checkpoint is None:
        raise TtsError(
            f"there is nothing to resume: {spelt('resume', True)} needs"
            f" the {spelt('out')}, {spelt('scratch')} or {spelt('checkpoint')} of the first run"
        )
    execution = Execution(kernels, thread_count(threads), Processes.join(kernels.device), checkpoint, resume)
    leads = execution.processes.rank == 0
    if out is not None and leads:
        check_destination(out, "model.json", force)
    if write_links is not None:
        check_writable(write_links)
    given = read_given(chosen, lm, None, labeller, encoding)
    if isinstance(phrase_table, str | os.PathLike) and os.path.isfile(phrase_table):
        next(read_phrase_pairs(Lines(phrase_table, encoding)), None)  # Another kind of file is refused before any work.
    job = Job(chosen, encoding, _identity(given, seed), out)
    with workspace(execution, memory, scratch, out) as folder:
        shards, development, work, text = (
            read_text_inputs(files, job, folder)
            if trees is None
            else read_tree_inputs(files, job, folder, reverse_links)
        )
        _check_language_models(given, lm, shards, work)
        # The phrases follow the corpus's case, so they are read after it.
        phrases = read_given(shards.recipe, None, phrase_table, None, encoding).phrases
        given = given._replace(phrases=phrases)
        texts = phrases and _checksums([*phrases.patterns, *phrases.targets, phrases.features])
        check_unchanged(work, "phrases", {"the phrase table": texts})
        unlabelled = development and any(tree and tree.frames is None for tree in development.versions[0].trees)
        if unlabelled and chosen.role_labels != "none" and given.labeller is None:
            raise TtsError(
                f"the development trees have no semantic roles: give {spelt('dev_roles')} or {spelt('labeller')}"
            )

        shards = prepared_shards(shards, given.labeller, seed, work)
        if tune and not development:
            system = self_tuned_system(shards, given, seed, work, execution, whole=write_links is not None)
        else:
            system = learn_system(shards, given, seed, work, execution)
        if write_links is not None and leads:
            with writing(write_links) as stream:
                stream.writelines(format_links(zip(row[0::2], row[1::2])) + "\n" for row in link_lines(shards, work))
        with work.stages.stage("checking"):
            system = replace(system, text=text, seen_pairs=seen_pairs(shards))
            sound = (
                fit_for_tuning(Decoder(system, kernels), development, execution.threads) if tune and development else []
            )
        if sound:
            system, _ = tuned(system, sound, seed, work, execution)
        model = Model(system, kernels)
        if out is not None and leads:
            with work.stages.stage("saving"):
                model.save(out, force=force)
            log.info("saved the model in %s", out)
    work.stages.report()
    return model
