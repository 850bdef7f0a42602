"""The command `translate-file`."""

from argparse import Namespace
from dataclasses import asdict

from tts_torch.apps.cli.common import backend_for, decoding_options, pick, report
from tts_torch.model import load
from tts_torch.runtime.progress import log


def translate_file(arguments: Namespace) -> None:
    backend_for(arguments)
    model = load(arguments.model, arguments.device, backend=arguments.backend)
    summary = model.translate_file(**pick(arguments, "path out languages force"), **decoding_options(arguments))
    if arguments.out == "-":
        log.info("%s", summary)
    else:
        report(arguments, asdict(summary), str(summary))
