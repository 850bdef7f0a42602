"""The whole job: read and check the files, build a system, and tune it."""

from pathlib import Path
from typing import Any

from tts_torch.devices import choose_backend
from tts_torch.em.run import Run
from tts_torch.errors import TtsError
from tts_torch.formats.arpa import read_arpa
from tts_torch.formats.folder import check_destination
from tts_torch.formats.links import format_links
from tts_torch.formats.rules import read_phrase_table
from tts_torch.formats.text import PathLike, Source, check_writable, writing
from tts_torch.lm.external import KenlmModel, is_kenlm_binary
from tts_torch.model import Model
from tts_torch.parallel import Processes, thread_count
from tts_torch.progress import log
from tts_torch.recipe import Recipe, make_recipe
from tts_torch.semantics.labeller import Labeller
from tts_torch.training.corpus import read_development, read_parallel, several
from tts_torch.training.pipeline import Given, build_system, with_case_settled
from tts_torch.vocabulary import Vocabulary


def read_given(
    recipe: Recipe, lm: Any, phrase_table: Source | None, labeller: PathLike | None, encoding: str | None
) -> Given:
    sources: list[Any] = list(lm) if isinstance(lm, list | tuple) else several(lm)
    binary = [source for source in sources if is_kenlm_binary(source)]
    if binary and (len(sources) > 1 or not recipe.rescore):
        raise TtsError(
            f"{binary[0]}: a KenLM binary model can only rescore, and alone, as in huang-2006: give ARPA text"
        )
    phrases = None
    if phrase_table is not None:
        phrases = read_phrase_table(phrase_table, encoding, Vocabulary(), Vocabulary(), recipe.case == "lower")
    return Given(
        [] if binary else [read_arpa(source, encoding) for source in sources],
        KenlmModel(Path(binary[0])) if binary else None,
        None if labeller is None else Labeller.load(labeller),
        phrases,
    )


def train(
    trees: Source,
    target: Source,
    align: Source | None = None,
    *,
    lm: PathLike | list[PathLike] | None = None,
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
    encoding: str | None = None,
    device: Any = "auto",
    backend: str = "auto",
    threads: int | None = None,
    **options: Any,
) -> Model:
    """Learn a model from parsed parallel text, tune it if there is a development set, and save it to `out`.

    Each input is a path or a list of lines. `options` override those of the recipe.
    """
    chosen, kernels = make_recipe(recipe, options), choose_backend(device, backend)
    if (dev_trees is None) != (dev_target is None):
        raise TtsError("tuning needs both --dev-trees and --dev-target")
    if seed < 0:
        raise TtsError(f"the seed must not be negative, but it is {seed}")
    run = Run(kernels, thread_count(threads), Processes.join(kernels.device), checkpoint, resume)
    leads = run.processes.rank == 0
    if out is not None and leads:
        check_destination(out, "model.json", force)
    if write_links is not None:
        check_writable(write_links)
    parallel = read_parallel(
        trees, target, chosen, encoding, align=several(align), reverse_links=reverse_links, roles=roles
    )
    chosen = with_case_settled(chosen, parallel)
    development = [] if dev_trees is None else read_development(dev_trees, dev_target, chosen, encoding, dev_roles)
    given = read_given(chosen, lm, phrase_table, labeller, encoding)
    unlabelled = any(tree and tree.frames is None for part in development[:1] for tree in part.trees)
    if unlabelled and chosen.role_labels != "none" and given.labeller is None:
        raise TtsError("the development trees have no semantic roles: give --dev-roles FILE or --labeller DIR")

    system, links = build_system(parallel, chosen, given, seed, run)
    del parallel
    if write_links is not None and leads:
        with writing(write_links) as stream:
            stream.writelines(
                format_links(zip(row[0::2], row[1::2])) + "\n" for row in map(links.row, range(links.rows))
            )
    model = Model(system, kernels)
    if development:
        model._tune(development, chosen.tuner, chosen.tune_rounds, seed, threads)
    if out is not None and leads:
        model.save(out, force=force)
        log.info("saved the model in %s", out)
    return model
