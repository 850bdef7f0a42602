import shutil
import subprocess

import pytest


@pytest.mark.skipif(not shutil.which("bash"), reason="bash is not installed")
@pytest.mark.parametrize(
    ("typed", "expected"),
    [
        ("tra", {"train", "translate", "translate-file"}),
        ("train --lm-o", {"--lm-order"}),
        ("train --recipe liu", {"liu-2006", "liu-gildea-2008"}),
        ("train --corpus pa", {"pairs.tsv"}),
        ("translate mo", {"model"}),
    ],
)
def test_bash_completes_commands_flags_choices_and_paths(cli, tmp_path, typed, expected):
    (tmp_path / "script").write_text(cli("completion", "bash").out)
    (tmp_path / "pairs.tsv").touch()
    (tmp_path / "model").mkdir()
    session = (
        f"source ./script; COMP_WORDS=(tts-torch {typed}); COMP_CWORD={len(typed.split())};"
        "$(complete -p tts-torch | sed 's/.*-F \\([^ ]*\\).*/\\1/'); echo ${COMPREPLY[@]}"
    )
    assert set(subprocess.check_output(["bash", "-c", session], cwd=tmp_path, text=True).split()) == expected


@pytest.mark.parametrize("shell", ["zsh", "tcsh"])
def test_other_shells_get_the_flags(cli, shell):
    assert "lm-order" in cli("completion", shell).out
