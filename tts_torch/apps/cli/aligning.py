"""align."""

import json
import sys
from argparse import Namespace
from dataclasses import asdict

import numpy as np

from tts_torch.alignment.link_scores import read_gold_links, score_links
from tts_torch.apps.cli.common import backend_for, check_same_job, paths, pick, recipe_options
from tts_torch.formats.lines import check_writable
from tts_torch.options import Recipe, make_recipe
from tts_torch.runtime.errors import TtsError
from tts_torch.runtime.execution import Execution
from tts_torch.training.inputs.corpus import Files, shards_of_trees
from tts_torch.training.pipeline import align_words
from tts_torch.training.stages.alignment import line_links, write_line_links
from tts_torch.training.work.workspace import open_job


def _recipe(arguments: Namespace) -> Recipe:
    options = recipe_options(arguments)
    recipe = make_recipe(arguments.recipe, options)
    for name in options:
        if name.startswith("em_") and not recipe.syntactic_alignment:
            advice = "give --recipe liu-gildea-2008, or --syntactic-alignment"
            raise TtsError(f"--{name.replace('_', '-')} is for EM, which this recipe does not run: {advice}")
    return recipe


def align(arguments: Namespace) -> None:
    """Write the links, or score them. With gold links, standard output is for the scores unless it takes the links."""
    recipe, encoding, reverse = _recipe(arguments), arguments.encoding, arguments.reverse_links
    out = arguments.out or (None if arguments.gold else "-")
    if out and arguments.processes.leads:
        check_writable(out)
    backend = backend_for(arguments)
    execution = Execution(backend, arguments.threads, arguments.processes.with_device(backend.device))
    files = Files(arguments.trees, arguments.target, paths(arguments.align), encoding=encoding, reverse_links=reverse)
    texts = {"--trees": files.trees, "--target": files.target, "--align": files.align, "--gold": arguments.gold}
    check_same_job(execution.processes, texts, asdict(recipe) | pick(arguments, "seed encoding reverse_links"))
    with open_job(execution, **pick(arguments, "seed memory scratch")) as job:
        shards, gold = shards_of_trees(files, recipe, job), None
        if arguments.gold:
            sizes = np.hstack([[side.rows.lengths for side in shards.lines(shard)] for shard in shards]).T
            gold = read_gold_links(arguments.gold, sizes, reverse=reverse, encoding=encoding)
        shards = align_words(shards, job)
        if out:
            write_line_links(out, shards, job)
        if gold and job.leads:
            scores = score_links(line_links(shards, job), gold)
            text = json.dumps(scores._asdict()) if arguments.format == "json" else str(scores)
            print(text, file=sys.stderr if out == "-" else sys.stdout)
