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
from tts_torch.em.pairs import PairBatch, checked_index, checked_vector, compile_pairs
from tts_torch.em.program import Compiler
from tts_torch.em.start import Start, with_extras
from tts_torch.formats.corpus import read_parallel
from tts_torch.formats.lines import name_of, writing
from tts_torch.keywords import ExtractionKeywords
from tts_torch.options import EXTRACTION_OPTIONS, RECIPES, Recipe, check_normalization, make_recipe
from tts_torch.runtime.api import public, with_options
from tts_torch.runtime.argument_types import PathLike, Source
from tts_torch.runtime.devices import choose_backend
from tts_torch.runtime.errors import TtsError
from tts_torch.runtime.execution import Execution
from tts_torch.system.travatar import has_function_tags
from tts_torch.templates.features import groups
from tts_torch.templates.fitting import Fitter
from tts_torch.templates.rules import read_rules, write_rules
from tts_torch.training.inputs.corpus import Files, shards_of_trees
from tts_torch.training.pipeline import annotate
from tts_torch.training.stages.extraction import counted_fragments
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
    if "normalize" not in options:
        return recipe
    if "em_normalize" in options and recipe.em_normalize != recipe.normalize:
        raise TtsError("normalize= and em_normalize= both normalise the starting weights here: give one of them")
    return replace(recipe, em_normalize=recipe.normalize)


class Templates:
    """Templates with starting weights. `Templates.extract` and `Templates.read` make one.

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
        **options: Unpack[ExtractionKeywords],
    ) -> "Templates":
        """Extract minimal GHKM templates, whose starting weights are their frequencies under each root label.

        With `em_prior="lexical"`, the extra templates start from the lexical prior, and `EMTrainer` applies that in
        every iteration.

        Args:
            trees: The parsed source sentences, as a path or a list.
            target: Their tokenised translations, as a path or a list.
            align: Their word links, as a path or a list. Without it, the words are aligned first.
            extras: Whether to add Liu and Gildea's extra templates.
            encoding: The encoding of input files that are not Unicode.
            **options: Any of the following, which override the recipe `ghkm`.

        Returns:
            The templates, with any extra ones last.

        Raises:
            TtsError: If an input is bad, or an option is bad or would have no effect.
        """
        recipe = _extraction_recipe(options, extras)
        with open_job(Execution(choose_backend("cpu"))) as job:
            shards = annotate(shards_of_trees(Files(trees, target, align, encoding=encoding), recipe, job), None, job)
            recipe = shards.recipe
            start = Start.counted(counted_fragments(shards, job), recipe.em_normalize)
            if extras:
                start = with_extras(start, shards.pairs(), recipe.single_binarization, recipe.em_prior)
        return Templates(start, recipe)

    def __len__(self) -> int:
        return len(self._table)

    @overload
    def __getitem__(self, index: int) -> str: ...

    @overload
    def __getitem__(self, index: slice) -> list[str]: ...

    def __getitem__(self, index: int | slice) -> str | list[str]:
        rows = range(len(self))[checked_index(index, len(self), "templates")]
        return self._table.format(rows) if isinstance(rows, int) else list(map(self._table.format, rows))

    @property
    def weights(self) -> Tensor:
        """A copy of the starting weights: float64 [templates]."""
        return torch.from_numpy(self._weights.copy())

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
            Log-weights, [T], of the same dtype and on the same device, whose exponentials sum to one in each group.

        Raises:
            TtsError: If the shape or the normalisation is wrong.
        """
        host, logits = self._group(normalize), checked_vector(logits, len(self), "logits")
        group, size = torch.as_tensor(host, dtype=torch.int64, device=logits.device), int(host.max()) + 1
        peak = logits.new_full((size,), torch.finfo(logits.dtype).min).scatter_reduce(0, group, logits.detach(), "amax")
        shifted, totals = logits - peak[group], logits.new_zeros(size)
        add_rows(totals, group, shifted.exp())
        return shifted - totals.clamp(min=1).log()[group]

    @cached_property
    def _compiler(self) -> Compiler:
        return Compiler(self._table, self._recipe.binarize)

    @public
    def compile(self, trees: Source, target: Source, *, encoding: str | None = None) -> PairBatch:
        """Compile pairs once, for any number of likelihoods and iterations.

        Args:
            trees: The parsed source sentences, as a path or a list.
            target: Their tokenised translations, as a path or a list.
            encoding: The encoding of input files that are not Unicode.

        Returns:
            One pair for each line, on the CPU. A failed parse, or a pair that is too long, has no derivation.

        Raises:
            TtsError: If an input is malformed, or the two differ in length.
        """
        return compile_pairs(self._compiler, *self._read_pairs(trees, target, encoding))

    def _read_pairs(
        self, trees: Source, target: Source, encoding: str | None
    ) -> tuple[list[Tree | None], list[list[str]]]:
        """Read trees and targets in the form that the templates expect."""
        parallel = read_parallel(trees, target, self._recipe, encoding)
        fitted = Fitter(self._table, lowercase=self._recipe.case == "lower")
        return [tree and fitted(tree) for tree in parallel.trees], parallel.targets

    def _with_extras(self, trees: Sequence[Tree | None], targets: Sequence[list[str]], prior: str) -> "Templates":
        pairs = ((tree, target) for tree, target in zip(trees, targets) if tree)
        return Templates(with_extras(self._start, pairs, self._recipe.single_binarization, prior), self._recipe)

    @public
    def write(self, path: PathLike, weights: Tensor) -> None:
        """Write a rule table in Travatar's format, with the one feature `prob`.

        Args:
            path: The file, which is compressed if its name ends in `.gz`, `.bz2` or `.xz`.
            weights: Each template's weight, and not its logarithm: floating point, [T].

        Raises:
            TtsError: If a weight is negative or not finite, the shape is wrong, or the file cannot be written.
        """
        column = checked_vector(weights, len(self), "weights").detach().double().cpu().numpy()[:, None]
        for row in np.flatnonzero(~(np.isfinite(column) & (column >= 0)))[:1]:
            advice = ": for log-weights, give their exp()" if column[row, 0] < 0 else ""
            raise TtsError(f"weights[{row}] is {column[row, 0]:g}, but a weight is finite and not negative{advice}")
        with writing(path) as out:
            write_rules(replace(self._table, feature_names=("prob",), features=column), out, keep_zeros=True)


def own_share(
    templates: Templates, trees: Source, target: Source, encoding: str | None, prior: str | None, execution: Execution
) -> tuple[Start, PairBatch, Templates]:
    """What this process of `tts-torch em` works on. With a `prior`, the templates gain the extra ones."""
    parsed, targets = templates._read_pairs(trees, target, encoding)
    if prior:
        templates = templates._with_extras(parsed, targets, prior)
    share = slice(execution.processes.rank, None, execution.processes.size)
    pairs = compile_pairs(templates._compiler, parsed[share], targets[share], execution.threads)
    return templates._start, pairs, templates
