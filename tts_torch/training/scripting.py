"""EM for training scripts: a set of templates, and a trainer that yields after each iteration."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import torch
from torch import Tensor

from tts_kernels.jit import Array
from tts_kernels.torch_backend.spans import add_rows
from tts_torch.devices import choose_backend
from tts_torch.em.extras import with_extras
from tts_torch.em.iteration import EMStep, Iterations
from tts_torch.em.pairs import PairBatch, compile_pairs
from tts_torch.em.program import Compiler
from tts_torch.em.run import Run
from tts_torch.errors import TtsError
from tts_torch.formats.rules import read_rules, write_rules
from tts_torch.formats.text import PathLike, Source, name_of, writing
from tts_torch.parallel import Processes
from tts_torch.recipe import NORMALIZATIONS, Recipe, make_recipe
from tts_torch.search.source import cased, has_root
from tts_torch.templates.normalize import groups, relative_frequency
from tts_torch.templates.table import TemplateTable
from tts_torch.training.corpus import read_parallel, read_shards, several
from tts_torch.training.inputs import Job, tree_inputs
from tts_torch.training.pipeline import prepared_shards
from tts_torch.training.reading import SHARD_WORDS
from tts_torch.training.table import counted_fragments
from tts_torch.training.workspace import workspace
from tts_torch.travatar import has_function_tags
from tts_torch.trees.transforms import without_root


class Templates:
    """Templates with starting weights. `templates[i]` is the text of the one that weight i belongs to."""

    def __init__(self, table: TemplateTable, weights: Array, recipe: Recipe) -> None:
        self._table, self._weights, self._recipe = table, weights, recipe
        self._groups: dict[str, Array] = {}

    @staticmethod
    def read(
        path: Source, start: str | None = None, *, binarize: str = "none", encoding: str | None = None
    ) -> "Templates":
        """Read a rule table in Travatar's format. The feature `start` holds the weights, which are else all 1."""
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
        return Templates(table, weights, Recipe(case="keep", binarize=binarize, function_tags=has_function_tags(table)))

    @staticmethod
    def extract(
        trees: Source,
        target: Source,
        align: Source | None = None,
        *,
        extras: bool = True,
        encoding: str | None = None,
        **options: Any,
    ) -> "Templates":
        """Minimal GHKM templates with ROOT weights, and Liu and Gildea's extra ones. `options` are a recipe's."""
        recipe = make_recipe("ghkm", options)
        with workspace(Run(choose_backend("cpu"))) as folder:
            parts = read_shards(trees, target, recipe, encoding, SHARD_WORDS, align=several(align))
            shards, _, work, _ = tree_inputs(parts, Job(recipe, encoding, {}, None), folder)
            shards, recipe = prepared_shards(shards, None, 0, work), shards.recipe
            table = counted_fragments(shards, work)
            if extras:
                pairs = (pair for corpus in shards for pair in zip(corpus.trees, corpus.targets))
                return Templates(*with_extras(table, recipe.em_normalize, pairs, recipe.single_binarization), recipe)
        return Templates(table, relative_frequency(table.count, groups(table, recipe.em_normalize)), recipe)

    def __len__(self) -> int:
        return len(self._table)

    def __getitem__(self, index: int) -> str:
        return self._table.format(index)

    @property
    def weights(self) -> Tensor:
        """A copy of the starting weights: float64 [templates]."""
        return torch.from_numpy(self._weights.copy())

    def _group(self, normalize: str) -> Array:
        if normalize not in NORMALIZATIONS:
            raise TtsError(f"unknown normalisation {normalize!r}: use one of {', '.join(NORMALIZATIONS)}")
        if normalize not in self._groups:
            self._groups[normalize] = groups(self._table, normalize)
        return self._groups[normalize]

    def log_softmax(self, logits: Tensor, normalize: str = "root") -> Tensor:
        """Log-weights [templates] that sum to one within each group, as a differentiable function."""
        host = self._group(normalize)
        group, size = torch.as_tensor(host, dtype=torch.int64, device=logits.device), int(host.max()) + 1
        peak = logits.new_full((size,), torch.finfo(logits.dtype).min).scatter_reduce(0, group, logits.detach(), "amax")
        shifted, totals = logits - peak[group], logits.new_zeros(size)
        add_rows(totals, group, shifted.exp())
        return shifted - totals.clamp(min=1).log()[group]

    @cached_property
    def _compiler(self) -> Compiler:
        return Compiler(self._table, self._recipe.binarize)

    def compile(self, trees: Source, target: Source, *, encoding: str | None = None) -> PairBatch:
        """Compile pairs once, for any number of likelihoods and iterations."""
        return self._compile_share(trees, target, encoding, Processes(), None)

    def _compile_share(
        self, trees: Source, target: Source, encoding: str | None, processes: Processes, threads: int | None
    ) -> PairBatch:
        parallel, rooted = read_parallel(trees, target, self._recipe, encoding), has_root(self._table)
        share = slice(processes.rank, None, processes.size)
        own = [tree and cased(tree if rooted else without_root(tree), self._recipe) for tree in parallel.trees[share]]
        return compile_pairs(self._compiler, own, parallel.targets[share], threads)

    def write(self, path: PathLike, weights: Tensor) -> None:
        """Write a rule table in Travatar's format, with `weights` [templates] as the feature `prob`."""
        if weights.shape != (len(self),):
            raise TtsError(f"weights needs the shape ({len(self)},), not {tuple(weights.shape)}")
        column = weights.detach().double().cpu().numpy()[:, None]
        with writing(path) as out:
            write_rules(replace(self._table, feature_names=("prob",), features=column), out, keep_zeros=True)


class EMTrainer:
    """Iterate over it to run EM: it yields an EMStep after each iteration."""

    def __init__(
        self,
        templates: Templates,
        pairs: PairBatch,
        *,
        normalize: str = "root",
        iterations: int = 5,
        checkpoint: PathLike | None = None,
        resume: bool = False,
        device: Any = "auto",
        backend: str = "auto",
        threads: int | None = None,
    ) -> None:
        if pairs._templates != len(templates):
            raise TtsError("the pairs were compiled against other templates")
        run = Run(choose_backend(device, backend), threads, checkpoint=checkpoint, resume=resume)
        self._iterations = Iterations(pairs, templates._weights, templates._group(normalize), iterations, run)

    def __iter__(self) -> Iterator[EMStep]:
        return iter(self._iterations)

    @property
    def weights(self) -> Tensor:
        """The latest weights: float64 [templates]."""
        return self._iterations.weights
