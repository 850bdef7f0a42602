"""Cross-validation of a recipe."""

from collections.abc import Iterator

import numpy as np

from tts_torch.decoding.search.settings import Settings
from tts_torch.decoding.translator import Translator
from tts_torch.formats.corpus import Parallel
from tts_torch.options import Recipe
from tts_torch.runtime.errors import TtsError
from tts_torch.runtime.execution import Execution
from tts_torch.runtime.progress import log
from tts_torch.runtime.sentences import Sentences
from tts_torch.system.tree_preparation import prepared
from tts_torch.training.inputs import Job, tree_inputs
from tts_torch.training.pair_checks import check_parallel
from tts_torch.training.pipeline import GivenModels, learn_system, prepared_shards
from tts_torch.training.reading import SHARD_WORDS
from tts_torch.training.workspace import workspace

_MOST_DEVELOPMENT = 500


def split(pairs: int, folds: int, seed: int) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Each fold's training, development and test lines. Development takes a tenth of what is not test."""
    if not 2 <= folds <= pairs // 2:
        raise TtsError(f"{pairs} pairs cannot make {folds} folds: there must be 2 or more, of 2 or more pairs")
    parts = np.array_split(np.random.default_rng(seed).permutation(pairs), folds)
    for fold in range(folds):
        rest = np.concatenate(parts[fold + 1 :] + parts[:fold])
        held = min(len(rest) // 10, _MOST_DEVELOPMENT)
        yield np.sort(rest[held:]), np.sort(rest[:held]), np.sort(parts[fold])


def cross_validate(
    parallel: Parallel, recipe: Recipe, given: GivenModels, folds: int, tune: bool, seed: int, execution: Execution
) -> Iterator[tuple[list[str], list[str]]]:
    """Each fold's translations and references."""
    sides = [tree.words if tree else [] for tree in parallel.trees], parallel.targets
    check_parallel("<target>", [(Sentences.of(sides[0]).rows, Sentences.of(sides[1]).rows)])
    for fold, (training, development, test) in enumerate(split(len(parallel.trees), folds, seed), 1):
        log.info("fold %d of %d", fold, folds)
        tuned = tune and any(parallel.trees[line] for line in development)
        lines = training if tuned else np.union1d(training, development)
        with workspace(execution) as folder:
            shards, _, work, _ = tree_inputs(
                parallel.take(lines).parts(SHARD_WORDS), Job(recipe, None, {}, None), folder
            )
            shards = prepared_shards(shards, given.labeller, seed, work)
            translator = Translator(learn_system(shards, given, seed, work, execution), execution.backend)
        if tuned:
            translator.tune(
                [parallel.take(development)], recipe.tuner, recipe.tune_rounds, seed=seed, threads=execution.threads
            )
        held, glossary = parallel.take(test), translator.glossary()
        lists = translator.search(
            prepared(held.trees, translator.system, glossary), Settings(threads=execution.threads), glossary
        )
        yield [best.text for best, *_ in lists], [" ".join(target) for target in held.targets]
