"""translate and explain."""

import sys
from argparse import Namespace
from collections import deque
from collections.abc import Callable, Iterator
from itertools import count, islice
from pathlib import Path

from tts_torch.cli.common import backend_for, pick
from tts_torch.errors import TtsError
from tts_torch.explain.html import page, section
from tts_torch.formats.nbest import format_list
from tts_torch.formats.text import check_writable, writing
from tts_torch.formats.trees import read_trees
from tts_torch.model import Model
from tts_torch.parallel import Processes
from tts_torch.progress import progress
from tts_torch.search.settings import Settings
from tts_torch.storage import load_system
from tts_torch.translation import Translation

_SHARED_BLOCK = 4096  # sentences for each process, between one gathering of results and the next
_SETTINGS = " ".join(Settings._fields)


def _open(arguments: Namespace) -> Model:
    backend = backend_for(arguments)
    model = Model(load_system(arguments.model), backend)
    recipe = model._system.recipe
    if arguments.trees != "-" and Path(arguments.trees).is_file() and not (arguments.parser or recipe.parser):
        deque(read_trees(arguments.trees, arguments.encoding), maxlen=0)  # A bad line stops the job now.
    if arguments.trees == "-" and sys.stdin.isatty():
        arguments.batch_size = 1  # Answer each line as it is typed.
    return model


def _lists(model: Model, arguments: Namespace) -> Iterator[list[Translation]]:
    options = pick(arguments, _SETTINGS + " glossary glossary_mode copy_numbers roles parser encoding")
    return model.stream(arguments.trees, **options)


def _shared(
    model: Model, arguments: Namespace, processes: Processes, show: Callable[[int, list[Translation]], str]
) -> Iterator[str]:
    """The first process reads and prints, and every process translates a share of each block."""
    rank, size, settings = processes.rank, processes.size, Settings(**pick(arguments, _SETTINGS))
    settings.check(model._system.recipe)
    glossary = model._glossary(arguments.glossary, arguments.glossary_mode, arguments.copy_numbers, arguments.encoding)
    trees = (
        iter(())
        if rank
        else model._read(arguments.trees, glossary, arguments.roles, arguments.parser, arguments.encoding)
    )
    for start in count(0, _SHARED_BLOCK * size):
        block = processes.gather(list(islice(trees, _SHARED_BLOCK * size)))[0]
        if not block:
            return
        own = map(show, count(start + rank, size), model._search(block[rank::size], settings, glossary))
        shares = processes.gather(list(own))
        yield from () if rank else (shares[at % size][at // size] for at in range(len(block)))


def translate(arguments: Namespace) -> None:
    style = arguments.format or ("jsonl" if arguments.derivation else "moses" if arguments.nbest > 1 else "text")
    if arguments.derivation and style != "jsonl":
        raise TtsError("--derivation needs --format jsonl")
    model = _open(arguments)
    processes = Processes.join(model._backend.device)

    def show(sentence: int, translations: list[Translation]) -> str:
        return format_list(style, sentence, translations, arguments.derivation)

    texts = (
        map(show, count(), _lists(model, arguments))
        if processes.size == 1
        else _shared(model, arguments, processes, show)
    )
    for text in texts if sys.stdout.isatty() else progress(texts, "translating", unit="trees"):
        sys.stdout.write(text)
        if arguments.batch_size == 1:
            sys.stdout.flush()


def explain(arguments: Namespace) -> None:
    if arguments.html:
        check_writable(arguments.html)
    sections = []
    for translations in _lists(_open(arguments), arguments):
        for one in translations:
            print(one.explain(), flush=True)
            if arguments.html:
                sections.append(section(one.text, one.score, one.features, one._traced))
    if arguments.html:
        with writing(arguments.html) as out:
            out.write(page(sections))
