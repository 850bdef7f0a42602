"""The public `train`, which checks its arguments, runs the `pipeline` as one job, and saves the model."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import TYPE_CHECKING, Any, Unpack

from tts_torch.em.checkpoint import resumed_options
from tts_torch.formats.lines import check_writable
from tts_torch.keywords import RecipeKeywords
from tts_torch.model import Model
from tts_torch.options import RECIPE_OPTIONS, make_recipe
from tts_torch.runtime.api import check_options, check_seed, public, with_options
from tts_torch.runtime.argument_types import PathLike, Source
from tts_torch.runtime.devices import choose_backend
from tts_torch.runtime.errors import TtsError, spelt
from tts_torch.runtime.execution import Execution
from tts_torch.runtime.parallel import Processes, thread_count
from tts_torch.runtime.progress import log
from tts_torch.system.memory.journal import count_learned
from tts_torch.system.storage import load_system
from tts_torch.training.inputs.corpus import Files, check_inputs
from tts_torch.training.inputs.given_models import read_given
from tts_torch.training.inputs.identity import agreed_fingerprint, with_streams_read
from tts_torch.training.pipeline import train_system
from tts_torch.training.work.destination import destination
from tts_torch.training.work.workspace import newer_options, open_job

if TYPE_CHECKING:
    from torch import Tensor

    from tts_torch.training.em_templates import Templates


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
    remember: bool = False,
    lm: Source | None = None,
    dev_trees: Source | None = None,
    dev_target: Source | None = None,
    recipe: str = "default",
    seed: int = 0,
    out: PathLike | None = None,
    force: bool = False,
    phrase_table: Source | None = None,
    templates: "Templates | Source | None" = None,
    weights: "Tensor | None" = None,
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
    group: Any = None,
    **options: Unpack[RecipeKeywords],
) -> Model:
    """Learn a model from parallel text, tune it, and save it to `out`. Each input is a path or a list of lines.

    Args:
        trees: Parsed source sentences. `target` is then tokenised, and so are the model's translations.
        target: The translations of `trees` or of `source`, one a line.
        align: Word links for `trees`, or a list of paths for several alignments. Without it, the words are aligned.
        source: Raw source text. The model then takes raw text and gives finished text.
        corpus: Raw text, in the place of `source` and `target`: a TSV, CSV, JSONL, TMX, PO or XLIFF file, a folder of
            PO and XLIFF files, a list of such paths, or a list of pairs.
        languages: The codes of raw text's two languages, as `("en", "de")` or `"en,de"`.
        columns: The names, or the numbers from 1, of the corpus's source and target columns.
        dev_source: Raw text to tune on, beside `dev_target`.
        dev_corpus: Both sides of raw text to tune on, in a form that `corpus` takes.
        tune: Whether to tune. With no development set, one is held out from the training pairs.
        remember: Whether to keep the training pairs in the model, so that their sources get their known translations.
        lm: An ARPA language model, or a list of paths for several. Without it, one is estimated from `target`.
            A KenLM binary model rescores in the second pass.
        dev_trees: Trees to tune on, beside `dev_target`.
        dev_target: The development set's references, or a list of paths for several sets.
        recipe: The name of the recipe, which gives every option that you leave out.
        seed: The seed of the aligner and the tuner. The same seed gives the same model.
        out: The folder in which to save the model. Without it, nothing is saved.
        force: Whether to replace a model that is already there.
        phrase_table: Moses phrase pairs, to use as further templates.
        templates: `Templates`, or the table that `tts-torch em` wrote, in the place of those that the recipe extracts.
        weights: Their learned weights, and not their logarithms: [T]. The default is the table's, or the starting ones.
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
        group: A `torch.distributed` process group, whose ranks all make this call and share its work. Each gets the
            model, and the first saves it. Without one, the call works alone, whatever groups there are.
        **options: Any of the following, which override the recipe.

    Returns:
        The model, ready to translate on `device`.

    Raises:
        TtsError: If an input or an option is bad, the disk has no room for the work, another job is writing to the
            same folder, or another rank of `group` differs or fails.
    """
    arguments = locals()
    files, processes = Files(**{name: arguments[name] for name in Files._fields}), Processes.of(group)
    with processes.together():
        check_options(train, options)
        check_inputs(files)
        check_seed(seed)
        if resume and out is None and scratch is None and checkpoint is None and processes.leads:
            raise TtsError(
                f"there is nothing to resume: {spelt('resume', True)} needs"
                f" the {spelt('out')}, {spelt('scratch')} or {spelt('checkpoint')} of the first run"
            )
        imposed = processes.from_first(
            lambda: newer_options(scratch, out) | resumed_options(checkpoint) if resume else {}
        )
        chosen, kernels = make_recipe(recipe, {**imposed, **options}), choose_backend(device, backend)
        execution = Execution(kernels, thread_count(threads), processes.with_device(kernels.device), checkpoint, resume)
        if write_links is not None and processes.leads:
            check_writable(write_links)
        learned, fingerprint = None, None
        if templates is not None:
            from tts_torch.training.given_templates import read_learned, recipe_for  # Imports torch.

            learned, made_for = read_learned(templates, weights, encoding)
            chosen = recipe_for(made_for, chosen, options)
        if processes.size > 1 or out is not None:
            files = with_streams_read(files) if processes.size > 1 or processes.has_siblings else files
            settings = {"recipe": recipe, **asdict(chosen), "tune": tune, "seed": seed}
            fingerprint = agreed_fingerprint(files, learned, settings, processes)

        with destination(out, force=force, job=fingerprint, processes=processes) as place:
            if finished := processes.from_first(lambda: place.out.absolute() if place and place.has_model else None):
                return Model(load_system(finished), kernels)
            if place and (count := count_learned(place.out)):
                log.warning(
                    "%s: its %d learned pairs go when it is replaced: `tts-torch learned` exports them", out, count
                )
            given = read_given(files, chosen)._replace(templates=learned)
            with open_job(execution, seed=seed, memory=memory, scratch=scratch, out=out) as job:
                model = Model(train_system(files, chosen, given, job, tune=tune), kernels)
                if place:
                    with job.timer.stage("saving"):
                        model.save(place.out, force=force)
                    log.info("saved the model in %s", out)
            if place:
                place.leave_receipt()
    job.timer.report()
    return model
