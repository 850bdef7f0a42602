"""The checks and the messages that every public function shares."""

from pathlib import Path

import numpy as np
import pytest

from tts_torch import TtsError, load
from tts_torch.runtime.api import public
from tts_torch.runtime.argument_types import PathLike, Source
from tts_torch.runtime.errors import Spelling, spelt


@public
def echo(lines: Source = (), k: int = 1, *, force: bool = False, name: str | None = None, out: PathLike | None = None):
    return lines, k, force, name, out


@pytest.mark.parametrize(
    ("option", "flag", "keyword"),
    [
        (("encoding", "shift_jis"), "--encoding shift_jis", 'encoding="shift_jis"'),
        (("dev_roles",), "--dev-roles", "dev_roles="),
        (("force", True), "--force", "force=True"),
        (("max_templates", 5000), "--max-templates 5000", "max_templates=5000"),
    ],
)
def test_an_option_is_spelt_as_its_user_would_type_it(monkeypatch, option, flag, keyword):
    assert spelt(*option) == keyword
    monkeypatch.setattr(Spelling, "as_flags", True)
    assert spelt(*option) == flag


def test_one_fault_names_a_flag_in_a_shell_and_a_keyword_in_a_script(cli, toy_files, toy_model):
    cli("train", *toy_files, "--out", toy_model, fails="give --force to replace it")
    with pytest.raises(TtsError, match="give force=True to replace it"):
        load(toy_model).save(toy_model)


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
