"""Cross-validation of a recipe."""

from collections.abc import Iterator

import numpy as np

from tts_torch.decoding.search.decoder import Decoder
from tts_torch.decoding.translating import best_texts
from tts_torch.formats.corpus import Parallel
from tts_torch.options import DecodingOptions, Recipe
from tts_torch.runtime.errors import TtsError
from tts_torch.runtime.execution import Execution
from tts_torch.runtime.progress import log
from tts_torch.runtime.vocabulary import Sentences
from tts_torch.training.inputs.checks import check_parallel
from tts_torch.training.inputs.corpus import SHARD_WORDS, store_shards
from tts_torch.training.inputs.given_models import GivenModels
from tts_torch.training.pipeline import annotate, learn_system, tuned
from tts_torch.training.work.workspace import open_job

_MOST_DEVELOPMENT = 500


def split(pairs: int, folds: int, seed: int) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Give each fold's training, development and test lines. Development takes a tenth of what is not test."""
    if not 2 <= folds <= pairs // 2:
        raise TtsError(f"{pairs} pairs cannot make {folds} folds: there must be 2 or more, of 2 or more pairs")
    parts = np.array_split(np.random.default_rng(seed).permutation(pairs), folds)
    for fold in range(folds):
        rest = np.concatenate(parts[fold + 1 :] + parts[:fold])
        held = min(len(rest) // 10, _MOST_DEVELOPMENT)
        yield np.sort(rest[held:]), np.sort(rest[:held]), np.sort(parts[fold])


def cross_validate(
    parallel: Parallel, recipe: Recipe, given: GivenModels, execution: Execution, *, folds: int, tune: bool, seed: int
) -> Iterator[tuple[list[str], list[str]]]:
    """Train on each fold, and give its translations and its references."""
    sides = [tree.words if tree else [] for tree in parallel.trees], parallel.targets
    check_parallel("<target>", [(Sentences.of(sides[0]).rows, Sentences.of(sides[1]).rows)])
    for fold, (training, development, test) in enumerate(split(len(parallel.trees), folds, seed), 1):
        log.info("fold %d of %d", fold, folds)
        can_tune = tune and any(parallel.trees[line] for line in development)
        lines = training if can_tune else np.union1d(training, development)
        with open_job(execution, seed=seed) as job:
            shards = store_shards(parallel.take(lines).parts(SHARD_WORDS), recipe, job)
            system = learn_system(annotate(shards, given.labeller, job), given, job)
        decoder = tuned(system, [parallel.take(development)], job)[0] if can_tune else Decoder(system, job.backend)
        held = parallel.take(test)
        found = best_texts(decoder, held.trees, DecodingOptions(threads=execution.threads))
        yield found, [" ".join(target) for target in held.targets]
