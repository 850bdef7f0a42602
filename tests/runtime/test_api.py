"""The checks and the rewording that every public function shares."""

from pathlib import Path

import numpy as np
import pytest

from tts_torch import TtsError
from tts_torch.runtime.api import public, with_keywords
from tts_torch.runtime.argument_types import PathLike, Source
from tts_torch.runtime.progress import log


@public
def echo(lines: Source = (), k: int = 1, *, force: bool = False, name: str | None = None, out: PathLike | None = None):
    return lines, k, force, name, out


@pytest.mark.parametrize(
    ("flags", "keywords"),
    [
        ("it may be gbk: try --encoding shift_jis", 'it may be gbk: try encoding="shift_jis"'),
        ("(for UTF-16, use --encoding)", "(for UTF-16, use encoding=)"),
        ("give --force to replace it", "give force=True to replace it"),
        ("which --resume would continue", "which resume=True would continue"),
        ("give --dev-roles FILE or --labeller DIR", "give dev_roles= or labeller="),
        ("--max-templates 5000 would fit", "max_templates=5000 would fit"),
        ("as in --columns 1,2", 'as in columns="1,2"'),
        ("--languages names them, or use --no-tune.", "languages= names them, or use tune=False."),
        ("--corpus alone, or --source with --target", "corpus= alone, or source= with target="),
        ("the tree's 'ls --all' needs --parser", "the tree's 'ls --all' needs parser="),
        ("a--b/--old --new.txt: see `tts-torch train --help`", "a--b/--old --new.txt: see `tts-torch train --help`"),
    ],
)
def test_flags_become_keywords_and_the_user_s_text_stays(flags, keywords):
    assert with_keywords(flags) == keywords


def test_errors_and_logs_are_reworded_even_in_a_generator(caplog):
    @public
    def lazy():
        log.warning("see %s", "--columns")
        yield 1
        raise TtsError("try --reverse-links")

    items = lazy()
    assert next(items) == 1
    log.warning("--outside")
    with pytest.raises(TtsError, match=r"^try reverse_links=True$"):
        next(items)
    assert caplog.messages == ["see columns=", "--outside"]


def test_numpy_s_scalars_become_python_s():
    found = echo(["a"], np.int8(3), force=np.True_, name=np.str_("x"), out=Path("m"))
    assert found == (["a"], 3, True, "x", Path("m")) and list(map(type, found[1:4])) == [int, bool, str]
    assert repr(echo(k=5.0, force=1)[1:3]) == "(5, True)"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"k": 2.5}, "k takes a whole number, not 2.5"),
        ({"k": "5"}, "k takes a whole number, not '5'"),
        ({"k": None}, "k takes a whole number, not None"),
        ({"k": float("nan")}, "k takes a whole number, not nan"),
        ({"force": "no"}, "force takes True or False, not 'no'"),
        ({"name": 3}, "name takes a string, not 3"),
        ({"out": ["m"]}, "out takes a path, not"),
        ({"lines": 7}, "lines takes a path or a list, not 7"),
        ({"lines": {"a"}}, "lines takes a path or a list"),
        ({"lines": b"a"}, "lines takes a path or a list"),
        ({"froce": True}, "echo has no keyword 'froce': did you mean force"),
        ({"zzz": True}, "it takes lines, k, force, name, out"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(TtsError, match=message):
        echo(**arguments)
