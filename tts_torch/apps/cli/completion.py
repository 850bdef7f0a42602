"""The command `completion`, which writes a shell's completion script."""

from argparse import ArgumentParser, Namespace

import shtab

from tts_torch.apps.cli.arguments import make_parser

_PATHS = dict.fromkeys(["FILE", "TREES", "TEXT", "ARPA", "INI", "PATH", "HYP", "REF", "BASELINE", "SYSTEM"], shtab.FILE)
_PATHS |= dict.fromkeys(["MODEL", "DIR"], shtab.DIRECTORY)


def _mark_paths(parser: ArgumentParser) -> None:
    """Complete an argument as a path if its placeholder in the help is one."""
    for action in parser._actions:  # argparse has no public way to list them.
        if action.metavar in _PATHS:
            action.complete = _PATHS[action.metavar]  # type: ignore[attr-defined]
        for command in action.choices.values() if isinstance(action.choices, dict) else ():
            if isinstance(command, ArgumentParser):
                _mark_paths(command)


def completion(arguments: Namespace) -> None:
    parser = make_parser()
    _mark_paths(parser)
    print(shtab.complete(parser, arguments.shell))
