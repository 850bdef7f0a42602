"""translate and explain."""

import sys
from argparse import Namespace
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import fields
from functools import partial
from itertools import count, islice
from pathlib import Path
from typing import Any

from tts_torch.apps.cli.common import backend_for
from tts_torch.decoding.results.explain.html import page
from tts_torch.decoding.results.translation import Translation, html_sections
from tts_torch.decoding.search.settings import Settings
from tts_torch.decoding.translator import Translator, terms_of
from tts_torch.formats.lines import Lines, check_writable, writing
from tts_torch.formats.nbest import EXTRAS, format_list
from tts_torch.formats.trees import read_trees
from tts_torch.options import DecodingOptions
from tts_torch.runtime.argument_types import Source
from tts_torch.runtime.errors import TtsError
from tts_torch.runtime.parallel import Processes
from tts_torch.runtime.progress import progress
from tts_torch.system.storage import load_system

_SHARED_BLOCK = 4096  # sentences for each process, between one gathering of results and the next


def _open(arguments: Namespace) -> Translator:
    backend = backend_for(arguments)
    translator = Translator(load_system(arguments.model), backend)
    recipe = translator.system.recipe
    if arguments.trees != "-" and Path(arguments.trees).is_file() and not (arguments.parser or recipe.parser):
        deque(read_trees(arguments.trees, arguments.encoding), maxlen=0)  # A bad line stops the job now.
    if arguments.trees == "-" and sys.stdin.isatty():
        arguments.batch_size = 1  # Answer each line as it is typed.
    return translator


def _input(translator: Translator, arguments: Namespace) -> str | Path:
    """A Path is never taken for the text itself."""
    return Path(arguments.trees) if translator.languages and arguments.trees != "-" else arguments.trees


def _options(arguments: Namespace) -> DecodingOptions:
    names = (option.name for option in fields(DecodingOptions) if option.name in arguments)
    return DecodingOptions(**{name: getattr(arguments, name) for name in names})


def _lists(translator: Translator, arguments: Namespace, source: Source) -> Iterator[list[Translation]]:
    return translator.stream(source, arguments.nbest, _options(arguments))


def _shared(
    translator: Translator, arguments: Namespace, processes: Processes, show: Callable[[int, list[Translation]], str]
) -> Iterator[str]:
    """The first process reads and prints, and every process translates a share of each block."""
    rank, size, options = processes.rank, processes.size, _options(arguments)
    settings = Settings.of(options, arguments.nbest)
    settings.check(bool(translator.system.second_pass_length))
    inputs: Iterator[Any]
    search: Callable[[list[Any]], Iterator[list[Translation]]]
    if translator.languages:
        inputs, search = (
            (line for _, line in Lines(arguments.trees, arguments.encoding)),
            partial(_lists, translator, arguments),
        )
    else:
        glossary = translator.glossary(terms_of(options), options.copy_numbers)
        inputs = iter(()) if rank else translator.read(arguments.trees, glossary, options)
        search = partial(translator.search, settings=settings, glossary=glossary)
    for start in count(0, _SHARED_BLOCK * size):
        block = processes.gather([] if rank else list(islice(inputs, _SHARED_BLOCK * size)))[0]
        if not block:
            return
        shares = processes.gather(list(map(show, count(start + rank, size), search(block[rank::size]))))
        yield from () if rank else (shares[at % size][at // size] for at in range(len(block)))


def translate(arguments: Namespace) -> None:
    extras = [name for name in EXTRAS if getattr(arguments, name)]
    style = arguments.format or ("jsonl" if extras else "moses" if arguments.nbest > 1 else "text")
    if extras and style != "jsonl":
        raise TtsError(f"--{extras[0]} needs --format jsonl")
    translator = _open(arguments)
    processes = Processes.join(translator.backend.device)

    def show(sentence: int, translations: list[Translation]) -> str:
        return format_list(style, sentence, translations, extras, translator.system.feature_names)

    texts = (
        map(show, count(), _lists(translator, arguments, _input(translator, arguments)))
        if processes.size == 1
        else _shared(translator, arguments, processes, show)
    )
    for text in texts if sys.stdout.isatty() else progress(texts, "translating", unit="lines"):
        sys.stdout.write(text)
        if arguments.batch_size == 1:
            sys.stdout.flush()


def explain(arguments: Namespace) -> None:
    if arguments.html:
        check_writable(arguments.html)
    translator, sections = _open(arguments), []
    for translations in _lists(translator, arguments, _input(translator, arguments)):
        for one in translations:
            print(one.explain(), flush=True)
            if arguments.html:
                sections += html_sections(one)
    if arguments.html:
        with writing(arguments.html) as out:
            out.write(page(sections))
