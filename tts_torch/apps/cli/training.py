"""train, tune, em and lm."""

from argparse import Namespace
from contextlib import ExitStack, nullcontext
from pathlib import Path

import tts_torch
from tts_torch.apps.cli.common import (
    backend_for,
    check_same_job,
    checkpoint_for,
    one_or_paths,
    paths,
    pick,
    recipe_options,
)
from tts_torch.formats.folders.folder import check_destination
from tts_torch.formats.kinds import read_sentences
from tts_torch.formats.lines import Lines, check_writable, writing
from tts_torch.runtime.errors import TtsError
from tts_torch.runtime.execution import Execution
from tts_torch.runtime.locks import claimed
from tts_torch.runtime.progress import log
from tts_torch.system.lm.arpa import write_arpa
from tts_torch.system.lm.kneser_ney import estimate


def train(arguments: Namespace) -> None:
    backend_for(arguments)
    inputs = pick(arguments, "trees target dev_trees phrase_table labeller roles dev_roles reverse_links encoding")
    inputs |= pick(arguments, "remember templates source languages columns dev_source")
    inputs |= {name: one_or_paths(getattr(arguments, name)) for name in ("corpus", "dev_corpus")}
    inputs |= {name: paths(getattr(arguments, name)) for name in ("align", "lm", "dev_target")}
    settings = pick(arguments, "recipe tune seed out force write_links resume memory scratch device backend threads")
    with checkpoint_for(arguments) as checkpoint:
        tts_torch.train(
            **inputs, **settings, **recipe_options(arguments), checkpoint=checkpoint, group=arguments.processes
        )


def tune(arguments: Namespace) -> None:
    from tts_torch.tuning.rounds import METRIC_NAMES

    backend_for(arguments)
    out, force = arguments.out or arguments.model, arguments.force or not arguments.out
    # Under torchrun each process tunes alone, and all save the same model.
    with nullcontext() if arguments.processes.has_siblings else claimed(out):
        model = tts_torch.load(arguments.model, arguments.device, backend=arguments.backend)
        check_destination(out, "model.json", force)
        settings = pick(arguments, "tuner metric rounds seed roles encoding threads")
        settings |= pick(arguments, "pretrained pretrained_prompt pretrained_revision")
        score = model.tune(arguments.trees, list(map(Path, arguments.target)), **settings)
        model.save(out, force=force)
    print(f"dev {METRIC_NAMES[arguments.metric or model.recipe['tune_metric']]} = {score:.2f}")


def em(arguments: Namespace) -> None:
    from tts_torch.em.iteration import Estimator, Iterations
    from tts_torch.training.em_templates import share_of_process

    if arguments.prior != "flat" and not arguments.extras:
        raise TtsError("--prior is a prior on the extra templates, so it needs --extras")
    backend = backend_for(arguments)
    processes = arguments.processes.with_device(backend.device)
    estimation = pick(arguments, "normalize iterations leave_one_out tolerance")
    texts = {"--templates": arguments.templates, "--trees": arguments.trees, "--target": arguments.target}
    check_same_job(processes, texts, estimation | pick(arguments, "start binarize encoding extras prior"))
    if processes.leads:
        check_writable(arguments.out)
    with checkpoint_for(arguments) as checkpoint, ExitStack() as stack:
        execution = Execution(backend, arguments.threads, processes, checkpoint, arguments.resume).led_by_first()
        if execution.resume and execution.checkpoint is None:
            raise TtsError("--resume needs --checkpoint DIR when --out is not a file")
        if checkpoint and processes.leads:
            stack.enter_context(claimed(checkpoint, waits=processes.has_siblings))
        reading = pick(arguments, "binarize encoding")
        templates = tts_torch.Templates.read(arguments.templates, arguments.start, **reading)
        prior = arguments.prior if arguments.extras else None
        inputs = arguments.trees, arguments.target, arguments.encoding
        start, pairs, templates = share_of_process(templates, *inputs, prior, execution)
        weights = Iterations(pairs, start, Estimator(**estimation), execution).finish()
        if processes.leads:
            templates.write(arguments.out, weights)


def lm(arguments: Namespace) -> None:
    check_writable(arguments.out)
    lines = Lines(arguments.text, arguments.encoding)
    sentences = [words for _, words in read_sentences(lines) if words]
    if not sentences:
        raise TtsError(f"{lines.name}: there is no text in it")
    model = estimate(sentences, arguments.order)
    with writing(arguments.out) as out:
        write_arpa(model, out)
    log.info("%s n-grams from %s sentences", f"{len(model.ngrams.first) - 1:,}", f"{len(sentences):,}")
