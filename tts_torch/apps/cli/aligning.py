"""align."""

import json
import sys
from argparse import Namespace
from pathlib import Path

from tts_torch.alignment.link_scores import score_links
from tts_torch.apps.cli.common import backend_for, recipe_options
from tts_torch.formats.corpus import read_shards
from tts_torch.formats.lines import check_writable, writing
from tts_torch.formats.links import format_links
from tts_torch.options import Recipe, make_recipe
from tts_torch.runtime.errors import TtsError
from tts_torch.runtime.execution import Execution
from tts_torch.runtime.parallel import Processes, thread_count
from tts_torch.training.inputs.corpus import Job, tree_inputs
from tts_torch.training.inputs.reading import SHARD_WORDS
from tts_torch.training.word_alignment import aligning_recipe, as_pairs, line_links, read_gold_links
from tts_torch.training.work.workspace import workspace


def _recipe(arguments: Namespace) -> Recipe:
    options = recipe_options(arguments)
    recipe = make_recipe(arguments.recipe, options)
    for name in options:
        if name.startswith("em_") and not recipe.syntactic_alignment:
            advice = "give --recipe liu-gildea-2008, or --syntactic-alignment"
            raise TtsError(f"--{name.replace('_', '-')} is for EM, which this recipe does not run: {advice}")
    return aligning_recipe(recipe)


def align(arguments: Namespace) -> None:
    """With gold links, standard output is for the scores, unless it is asked to take the links."""
    recipe, encoding, reverse = _recipe(arguments), arguments.encoding, arguments.reverse_links
    out = arguments.out or (None if arguments.gold else "-")
    if out:
        check_writable(out)
    backend = backend_for(arguments)
    execution = Execution(backend, thread_count(arguments.threads), Processes.join(backend.device))
    with workspace(execution, arguments.memory, arguments.scratch) as folder:
        given = list(map(Path, arguments.align or ()))
        parts = read_shards(
            arguments.trees, arguments.target, recipe, encoding, SHARD_WORDS, align=given, reverse_links=reverse
        )
        inputs = tree_inputs(parts, Job(recipe, encoding, {"seed": arguments.seed}, None), folder)
        gold = read_gold_links(arguments.gold, inputs.shards, reverse, encoding) if arguments.gold else None
        links = line_links(inputs.shards, arguments.seed, inputs.scratch, execution)
    if execution.processes.rank > 0:
        return
    if out:
        with writing(out) as stream:
            stream.writelines(format_links(row) + "\n" for row in as_pairs(links))
    if gold:
        scores = score_links(as_pairs(links), gold)
        text = json.dumps(scores._asdict()) if arguments.format == "json" else str(scores)
        print(text, file=sys.stderr if out == "-" else sys.stdout)
