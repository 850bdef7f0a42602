"""The commands `translate` and `explain`."""

import logging
import sys
from argparse import Namespace
from collections import deque
from collections.abc import Callable, Iterator
from itertools import count, islice
from pathlib import Path
from typing import Any

from tts_torch.apps.cli.common import backend_for, check_same_job, decoding_options, shows_colours
from tts_torch.decoding.results.explain.html import page
from tts_torch.decoding.results.nbest import EXTRAS, format_list
from tts_torch.decoding.results.translation import Translation, html_sections, outline_of
from tts_torch.decoding.translating import ReadyTrees, given_trees, ready_for_search
from tts_torch.formats.kinds import read_input_texts
from tts_torch.formats.lines import Lines, check_writable, writing
from tts_torch.formats.parser_identity import parser_version
from tts_torch.formats.trees import read_trees
from tts_torch.model import Model, load
from tts_torch.options import DecodingOptions
from tts_torch.runtime.argument_types import Source
from tts_torch.runtime.errors import TtsError, spelt
from tts_torch.runtime.notes import NoteCount
from tts_torch.runtime.parallel import Processes
from tts_torch.runtime.progress import log, progress

_SHARED_BLOCK = 4096  # sentences for each process, between one gathering of results and the next
_Shown = tuple[str, list[str]]  # what is printed for a line, and the kinds of its best translation's notes


def _open(arguments: Namespace) -> Model:
    backend_for(arguments)
    model = load(arguments.model, arguments.device, backend=arguments.backend)
    if arguments.trees != "-" and Path(arguments.trees).is_file() and not (arguments.parser or model.recipe["parser"]):
        deque(read_trees(arguments.trees, arguments.encoding), maxlen=0)  # A bad line stops the job now.
    if arguments.trees == "-" and sys.stdin.isatty():
        arguments.batch_size = 1  # Answer each line as it is typed.
    return model


def _lists(model: Model, arguments: Namespace, source: Source | None = None) -> Iterator[list[Translation]]:
    """Translate `source`, or else the command's input."""
    if source is None:  # A Path is never taken for the text itself.
        source = Path(arguments.trees) if model.languages and arguments.trees != "-" else arguments.trees
    return model.stream(source, nbest=arguments.nbest, **decoding_options(arguments))


def _shared(
    model: Model, arguments: Namespace, processes: Processes, show: Callable[[int, list[Translation]], _Shown]
) -> Iterator[_Shown]:
    """The first process reads and prints, and every process translates a share of each block."""
    rank, size = processes.rank, processes.size
    inputs: Iterator[Any] = iter(())
    if rank == 0 and model.languages:
        inputs = (line for _, line in read_input_texts(Lines(arguments.trees, arguments.encoding)))
    elif rank == 0:
        system, options = model._system, DecodingOptions(**decoding_options(arguments))
        inputs = ready_for_search(given_trees(arguments.trees, system.recipe, options), system, options)
    for start in count(0, _SHARED_BLOCK * size):
        block = processes.gather(list(islice(inputs, _SHARED_BLOCK * size)))[0]
        if not block:
            return
        share = block[rank::size]
        lists = _lists(model, arguments, share if model.languages else ReadyTrees(share))
        shares = processes.gather(list(map(show, count(start + rank, size), lists)))
        yield from () if rank else (shares[at % size][at // size] for at in range(len(block)))


def translate(arguments: Namespace) -> None:
    extras = [name for name in EXTRAS if getattr(arguments, name)]
    style = arguments.format or ("jsonl" if extras else "moses" if arguments.nbest > 1 else "text")
    if extras and style != "jsonl":
        raise TtsError(f"--{extras[0]} needs --format jsonl")
    model = _open(arguments)
    processes, options = arguments.processes, decoding_options(arguments)
    inputs = {"the model": arguments.model, "the input": arguments.trees}
    inputs |= {spelt(name): options.pop(name) for name in ("glossary", "roles")}
    del options["batch_size"], options["threads"]  # Each process may have its own.
    check_same_job(processes, inputs, options | {"nbest": arguments.nbest, "format": [style, *extras]})
    if processes.size > 1:
        processes.agree({"the parser's version": parser_version(arguments.parser or model.recipe["parser"])})

    counts_notes, notes = processes.size > 1 or log.isEnabledFor(logging.INFO), NoteCount()

    def show(sentence: int, translations: list[Translation]) -> _Shown:
        text = format_list(style, sentence, translations, extras, model._system.feature_names)
        return text, [note.kind for note in translations[0].notes] if counts_notes else []

    texts = (
        map(show, count(), _lists(model, arguments))
        if processes.size == 1
        else _shared(model, arguments, processes, show)
    )
    for text, kinds in texts if sys.stdout.isatty() else progress(texts, "translating", unit="lines"):
        sys.stdout.write(text)
        if arguments.batch_size == 1:
            sys.stdout.flush()
        notes.add(kinds)
    sys.stdout.flush()  # The count comes last, also where both streams go to one place.
    log.info("%s", notes)


def explain(arguments: Namespace) -> None:
    if arguments.html:
        check_writable(arguments.html)
    model, sections = _open(arguments), []
    is_full = not sys.stdout.isatty() if arguments.full is None else arguments.full
    for translations in _lists(model, arguments):
        for one in translations:
            print(one.explain() if is_full else outline_of(one, shows_colours()), flush=True)
            if arguments.html:
                sections += html_sections(one)
    if arguments.html:
        with writing(arguments.html) as out:
            out.write(page(sections))
