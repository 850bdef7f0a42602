"""A set of templates with starting weights, for EM or for learning by gradient in a training script."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, Unpack, overload

import numpy as np
import torch
from torch import Tensor

from tts_kernels.jit import Array
from tts_kernels.torch_backend.spans import add_rows
from tts_torch.em.likelihood import result_dtype
from tts_torch.em.links import with_all_links
from tts_torch.em.pairs import PairBatch, checked_index, checked_vector, checked_weights, compile_pairs, script_threads
from tts_torch.em.posterior import Posterior
from tts_torch.em.program import Compiler, table_checksum
from tts_torch.em.rule_tables import binarization_for, warn_of_case
from tts_torch.em.saving import load_templates, save_templates
from tts_torch.em.start import Start, with_extras
from tts_torch.em.template_ids import TemplateIds, template_ids
from tts_torch.formats.corpus import read_parallel
from tts_torch.formats.lines import name_of, writing
from tts_torch.keywords import ExtractionKeywords
from tts_torch.options import EXTRACTION_OPTIONS, RECIPES, Recipe, check_normalization, make_recipe
from tts_torch.runtime.api import check_seed, public, with_options
from tts_torch.runtime.argument_types import PathLike, Source
from tts_torch.runtime.devices import choose_backend
from tts_torch.runtime.errors import TtsError
from tts_torch.runtime.execution import Execution
from tts_torch.runtime.vocabulary import Vocabulary
from tts_torch.system.travatar import has_function_tags
from tts_torch.templates.features import groups
from tts_torch.templates.fitting import Fitter
from tts_torch.templates.rules import read_rules, write_rules
from tts_torch.templates.template_table import TemplateTable
from tts_torch.training.em_memory import check_em_memory, check_room_for_extras
from tts_torch.training.inputs.corpus import Files, shards_of_trees
from tts_torch.training.pipeline import annotate
from tts_torch.training.stages.extraction import counted_fragments
from tts_torch.training.stages.refinement import with_recipe_extras
from tts_torch.training.work.workspace import open_job
from tts_torch.trees.tree import Tree

_FOR_THE_TRAINER = ("em_iterations", "em_leave_one_out", "em_tolerance")


def _extraction_recipe(options: Mapping[str, Any], extras: bool) -> Recipe:
    """The recipe of `Templates.extract`. An option that would have no effect is refused."""
    recipe, plain = make_recipe("ghkm", options), RECIPES["ghkm"]
    for name in sorted(options.keys() - {option.name for option in EXTRACTION_OPTIONS}):
        if getattr(recipe, name) != getattr(plain, name):
            place = f"EMTrainer, as {name.removeprefix('em_')}=" if name in _FOR_THE_TRAINER else "tts_torch.train"
            raise TtsError(f"Templates.extract has no use for {name}=: give it to {place}")
    if recipe.em_prior != "flat" and not extras:
        raise TtsError("em_prior= is a prior on the extra templates, so it needs extras=True")
    if recipe.em_threshold and not extras:
        raise TtsError("em_threshold= chooses among the extra templates, so it needs extras=True")
    if "normalize" not in options:
        return recipe
    if "em_normalize" in options and recipe.em_normalize != recipe.normalize:
        raise TtsError("normalize= and em_normalize= both normalise the starting weights here: give one of them")
    return replace(recipe, em_normalize=recipe.normalize)


class Templates:
    """Templates with starting weights. `Templates.extract`, `Templates.read` and `Templates.load` make one.

    `len(templates)` is their number, T, and `templates[i]` is the text of the one that weight i belongs to.
    """

    def __init__(self, start: Start, recipe: Recipe) -> None:
        self._start, self._table, self._weights, self._recipe = start, start.table, start.weights, recipe
        self._groups: dict[str, Array] = {}

    @staticmethod
    @public
    def read(
        path: Source, start: str | None = None, *, binarize: str = "none", encoding: str | None = None
    ) -> "Templates":
        """Read a rule table in Travatar's format.

        Args:
            path: The table, as a path or a list of lines.
            start: The feature that holds the starting weights. Without it, they are all 1.
            binarize: How to binarise the trees that the templates are to match: `none`, `left`, `right` or `both`.
                With `none`, a table that only binarised trees can match gets the binarisation that its labels show.
            encoding: The encoding of input files that are not Unicode.

        Returns:
            The templates, in the table's order.

        Raises:
            TtsError: If the table is malformed, or `start` is missing or negative.
        """
        table = read_rules(path, encoding, np.float64)
        if start is not None and start not in table.feature_names:
            raise TtsError(
                f"{name_of(path, 'rules')}: no rule has the feature {start!r}; "
                f"they have {', '.join(table.feature_names) or 'none'}"
            )
        weights = np.ones(len(table)) if start is None else table.feature(start).copy()
        for row in np.flatnonzero(weights < 0)[:1]:
            cause = f"{start} is {weights[row]:g}, but EM starts from weights, and not from their logarithms"
            raise TtsError(f"{name_of(path, 'rules')}:{row + 1}: {cause}")
        binarize = binarization_for(table, binarize, name_of(path, "rules"))
        recipe = Recipe(case="keep", binarize=binarize, function_tags=has_function_tags(table))
        return Templates(Start(table, weights), recipe)

    @staticmethod
    @public
    @with_options(EXTRACTION_OPTIONS, from_recipe=True)
    def extract(
        trees: Source,
        target: Source,
        align: Source | None = None,
        *,
        extras: bool = True,
        encoding: str | None = None,
        seed: int = 0,
        threads: int | None = None,
        memory: int | str | None = None,
        **options: Unpack[ExtractionKeywords],
    ) -> "Templates":
        """Extract minimal GHKM templates, whose starting weights are their frequencies under each root label.

        With `em_prior="lexical"`, the extra templates start from the lexical prior, and `EMTrainer` applies that in
        every iteration. With `em_threshold`, such as 1e-6, the only extra templates are those that some pair is
        expected to use so often under the starting weights, and those that the prior vouches for.

        Args:
            trees: The parsed source sentences, as a path or a list.
            target: Their tokenised translations, as a path or a list.
            align: Their word links, as a path or a list. Without it, the words are aligned first.
            extras: Whether to add Liu and Gildea's extra templates.
            encoding: The encoding of input files that are not Unicode.
            seed: The seed of the aligner. The same seed gives the same templates.
            threads: How many threads to use. The default follows `torch.get_num_threads`.
            memory: The budget for aligning and extracting, in bytes or as a size such as `"4G"`. It never changes the
                templates, and does not bound the extra ones, as `em_threshold` does.
            **options: Any of the following, which override the recipe `ghkm`.

        Returns:
            The templates, with any extra ones last.

        Raises:
            TtsError: If an input is bad, an option is bad or would have no effect, or the machine cannot hold the extra
                templates.
        """
        recipe = _extraction_recipe(options, extras)
        check_seed(seed)
        with open_job(Execution(choose_backend("cpu"), script_threads(threads)), seed=seed, memory=memory) as job:
            shards = shards_of_trees(Files(trees, target, align, encoding=encoding), recipe, job)
            if extras:
                check_em_memory(shards, job)
            shards = annotate(shards, None, job)
            recipe = shards.recipe
            start = Start.counted(counted_fragments(shards, job), recipe.em_normalize)
            if extras:
                start = with_recipe_extras(start, shards, job)
        return Templates(start, recipe)

    def __len__(self) -> int:
        return len(self._table)

    @overload
    def __getitem__(self, index: int) -> str: ...

    @overload
    def __getitem__(self, index: slice | Sequence[int] | Tensor) -> list[str]: ...

    def __getitem__(self, index: int | slice | Sequence[int] | Tensor) -> str | list[str]:
        rows = checked_index(index, len(self), "templates")
        return self._table.format(rows) if isinstance(rows, int) else list(map(self._table.format, rows))

    @property
    def weights(self) -> Tensor:
        """A copy of the starting weights: float64 [templates]."""
        return torch.from_numpy(self._weights.copy())

    @property
    def prior(self) -> Tensor:
        """The factor by which EM and `train` multiply learned weights, or 1 with a flat prior: float64 [templates]."""
        return torch.from_numpy(np.ones(len(self)) if self._start.prior is None else self._start.prior.copy())

    def _group(self, normalize: str) -> Array:
        check_normalization(normalize)
        if normalize not in self._groups:
            self._groups[normalize] = groups(self._table, normalize)
        return self._groups[normalize]

    @public
    def log_softmax(self, logits: Tensor, normalize: str = "root") -> Tensor:
        """Normalise scores within each group of templates, as a differentiable function.

        Args:
            logits: A score for each template: floating point, [T], on any device.
            normalize: The groups, which share a `root` label, a whole pattern (`tree`) or a first level (`cfg`).

        Returns:
            Log-weights, [T], on the same device, whose exponentials sum to one in each group. They have the same dtype,
            or at least float32 under autocast. A logit that is NaN or +inf gives NaN, as in torch.

        Raises:
            TtsError: If the shape or the normalisation is wrong.
        """
        host, logits = self._group(normalize), checked_vector(logits, len(self), "logits")
        # In a group of a million, even float32 would lose the small weights. Apple's GPUs have nothing wider.
        dtype, logits = result_dtype(logits), logits.to(torch.float32 if logits.is_mps else torch.float64)
        group, size = torch.as_tensor(host, dtype=torch.int64, device=logits.device), int(host.max()) + 1
        peak = logits.new_full((size,), torch.finfo(logits.dtype).min).scatter_reduce(0, group, logits.detach(), "amax")
        shifted, totals = logits - peak[group], logits.new_zeros(size)
        add_rows(totals, group, shifted.exp())
        return (shifted - totals.clamp(min=1).log()[group]).to(dtype)

    @public
    def ids(self, index: Tensor | None = None) -> TemplateIds:
        """Give the templates' labels and words as ids, with their vocabularies, so that a network can embed them.

        Args:
            index: The numbers of some templates, such as `pairs.uses.template`. The default is all of them.

        Returns:
            Their ids, in that order, on the device of `index`.

        Raises:
            TtsError: If the index is not of whole numbers.
        """
        rows = (
            np.arange(len(self)) if index is None else np.array(checked_index(index, len(self), "templates"), np.int64)
        )
        return template_ids(
            self._table, rows.ravel(), index.device if isinstance(index, Tensor) else torch.device("cpu")
        )

    @cached_property
    def _checksum(self) -> int:
        return table_checksum(self._table)

    @cached_property
    def _linked_table(self) -> TemplateTable:
        return with_all_links(self._table)

    @public
    def posterior(
        self,
        pairs: PairBatch,
        log_weights: Tensor | None = None,
        *,
        scores: Tensor | None = None,
        backend: str = "auto",
        threads: int | None = None,
    ) -> Posterior:
        """Weigh the derivations of some pairs, for their marginals, word links, entropy and best derivations.

        A rule table has no word links, so a template from one links each of its source words to each target word.

        Args:
            pairs: Pairs that these templates compiled.
            log_weights: Each template's log-weight: floating point, [T]. With `scores`, it may be left out.
            scores: A score for each of `pairs.uses`, which is added to its template's: floating point, [uses].
            backend: `numba`, `warp`, `torch`, or `auto` for `numba` on a CPU and `warp` on a GPU.
            threads: How many threads to use. The default follows `torch.get_num_threads`.

        Returns:
            The distribution over each pair's derivations.

        Raises:
            TtsError: If the pairs are from other templates, or as `PairBatch.log_likelihood` does.
        """
        if not isinstance(pairs, PairBatch) or (pairs._templates, pairs._checksum) != (len(self), self._checksum):
            raise TtsError("posterior takes a PairBatch that was compiled against these templates")
        return Posterior(pairs, self._linked_table, pairs._inside_outside(log_weights, scores, backend, threads))

    @cached_property
    def _compiler(self) -> Compiler:
        return Compiler(self._table, self._recipe.binarize)

    @public
    def compile(
        self, trees: Source, target: Source, *, encoding: str | None = None, threads: int | None = None
    ) -> PairBatch:
        """Compile pairs once, for any number of likelihoods and iterations.

        Args:
            trees: The parsed source sentences, as a path or a list.
            target: Their tokenised translations, as a path or a list.
            encoding: The encoding of input files that are not Unicode.
            threads: How many threads to use. The default follows `torch.get_num_threads`.

        Returns:
            One pair for each line, on the CPU. A failed parse, or a pair that is too long, has no derivation.

        Raises:
            TtsError: If an input is malformed, or the two differ in length.
        """
        parsed, targets = self._read_pairs(trees, target, encoding)
        return compile_pairs(self._compiler, parsed, targets, script_threads(threads), checksum=self._checksum)

    def _read_pairs(
        self, trees: Source, target: Source, encoding: str | None
    ) -> tuple[list[Tree | None], list[list[str]]]:
        """Read trees and targets in the form that the templates expect."""
        parallel = read_parallel(trees, target, self._recipe, encoding)
        if self._recipe.case == "keep":
            warn_of_case(self._table, parallel.trees)
        fitted = Fitter(self._table, lowercase=self._recipe.case == "lower")
        return [tree and fitted(tree) for tree in parallel.trees], parallel.targets

    def _with_extras(self, trees: Sequence[Tree | None], targets: Sequence[list[str]], prior: str) -> "Templates":
        pairs = [(tree, target) for tree, target in zip(trees, targets) if tree]
        check_room_for_extras(pairs, prior)
        symbols, words = Vocabulary(self._table.symbols.strings), Vocabulary(self._table.words.strings)  # They grow.
        start = self._start._replace(table=replace(self._table, symbols=symbols, words=words))
        return Templates(with_extras(start, pairs, self._recipe.single_binarization, prior), self._recipe)

    @public
    def with_extras(self, trees: Source, target: Source, *, encoding: str | None = None) -> "Templates":
        """Add the extra templates of more pairs, such as held-out ones, few of which have a derivation otherwise.

        Args:
            trees: The parsed source sentences, as a path or a list.
            target: Their tokenised translations, as a path or a list.
            encoding: The encoding of input files that are not Unicode.

        Returns:
            New templates, which start with these. Pairs have to be compiled against them afresh.

        Raises:
            TtsError: If an input is malformed, the two differ in length, or the machine cannot hold the templates.
        """
        return self._with_extras(*self._read_pairs(trees, target, encoding), self._recipe.em_prior)

    @public
    def save(self, path: PathLike, *, force: bool = False) -> None:
        """Save the templates to a folder, with no pickle in it. Unlike a rule table, it loses nothing.

        Args:
            path: The folder.
            force: Whether to replace templates that are there.

        Raises:
            TtsError: If the folder is taken or cannot be written.
        """
        save_templates(path, self._start, self._recipe, force)

    @staticmethod
    @public
    def load(path: PathLike) -> "Templates":
        """Open templates that `save` wrote.

        Args:
            path: The folder.

        Returns:
            The templates, with their starting weights, word links, prior and options.

        Raises:
            TtsError: If the folder is missing or damaged.
        """
        return Templates(*load_templates(path))

    @public
    def write(self, path: PathLike, weights: Tensor) -> None:
        """Write a rule table in Travatar's format, with the one feature `prob`.

        Args:
            path: The file, which is compressed if its name ends in `.gz`, `.bz2` or `.xz`.
            weights: Each template's weight, and not its logarithm: floating point, [T].

        Raises:
            TtsError: If a weight is negative or not finite, the shape is wrong, or the file cannot be written.
        """
        column = checked_weights(weights, len(self))[:, None]
        with writing(path) as out:
            write_rules(replace(self._table, feature_names=("prob",), features=column), out, keep_zeros=True)


def share_of_process(
    templates: Templates, trees: Source, target: Source, encoding: str | None, prior: str | None, execution: Execution
) -> tuple[Start, PairBatch, Templates]:
    """What this process of `tts-torch em` works on. With a `prior`, the templates gain the extra ones."""
    parsed, targets = templates._read_pairs(trees, target, encoding)
    if prior:
        templates = templates._with_extras(parsed, targets, prior)
    share = slice(execution.processes.rank, None, execution.processes.size)
    pairs = compile_pairs(templates._compiler, parsed[share], targets[share], execution.threads)
    return templates._start, pairs, templates
