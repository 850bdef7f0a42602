"""The package works away from the checkout."""

import os
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement

from tests.apps.servers import running

ROOT = Path(__file__).resolve().parents[1]


def run(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def installs(tmp_path_factory):
    """The package installed from a wheel, and from a git URL, into two folders."""
    if not shutil.which("git"):
        pytest.skip("git is not installed")
    folder = tmp_path_factory.mktemp("installs")
    source = folder / "source"
    for name in ("tts_torch", "kernels"):
        shutil.copytree(ROOT / name, source / name, ignore=shutil.ignore_patterns("__pycache__", "*.egg-info"))
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, source)
    git = "git", "-C", source, "-c", "user.name=test", "-c", "user.email=test@example.org", "-c", "commit.gpgsign=false"
    for step in (["init"], ["add", "."], ["commit", "-m", "Test"]):
        run(*git, *step)
    run(sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", folder, source)
    install = sys.executable, "-m", "pip", "install", "--no-deps", "--no-index", "--no-build-isolation", "--target"
    run(*install, folder / "wheel", *folder.glob("*.whl"))
    run(*install, folder / "git", f"git+{source.as_uri()}")
    return folder


def contents(folder):
    files = (
        path for path in folder.glob("tts_*/**/*.*") if "__pycache__" not in path.parts and "-info" not in str(path)
    )
    return {path.relative_to(folder): path.read_bytes() for path in files}


def test_a_wheel_and_a_git_url_install_the_same_files(installs):
    assert contents(installs / "wheel") == contents(installs / "git")
    assert Path("tts_torch/apps/demo/corpus.txt") in contents(installs / "git")


@pytest.mark.extended
@pytest.mark.parametrize("kind", ["wheel", "git"])
def test_the_server_runs_from_an_install(installs, tmp_path, kind):
    """Both installs are served from one folder, so that the second finds the kernels that the first compiled."""
    place = shutil.copytree(installs / kind, installs / "served", dirs_exist_ok=True, copy_function=_copy_if_new)
    environment = os.environ | {"PYTHONPATH": str(place)}
    model = ROOT / "tests/fixtures/format-2/raw"
    with running("serve", model, program=[place / "bin/tts-torch"], env=environment, cwd=tmp_path) as server:
        assert server.get("/page.js").text == (ROOT / "tts_torch/apps/server/page/page.js").read_text("utf-8")
        assert "汤姆" in server.translate("Tom bought the car.")


def _copy_if_new(source, target):
    if not os.path.exists(target) or Path(source).read_bytes() != Path(target).read_bytes():
        shutil.copy2(source, target)


def test_the_demo_runs_where_nothing_can_be_written(installs, tmp_path):
    # Permissions do not stop root, so a file stands where each cache folder would go.
    for package in [path.parent for path in (installs / "wheel").glob("tts_*/**/__init__.py")]:
        shutil.rmtree(package / "__pycache__", ignore_errors=True)
        (package / "__pycache__").touch()
    (tmp_path / "home").touch()
    environment = {
        name: value for name, value in os.environ.items() if name not in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME")
    }
    options = {
        "env": environment | {"PYTHONPATH": str(installs / "wheel"), "HOME": str(tmp_path / "home")},
        "cwd": tmp_path,
    }
    where = run(
        sys.executable,
        "-c",
        "import tts_torch, tts_kernels; print(tts_torch.__file__, tts_kernels.__file__)",
        **options,
    )
    assert where.count(str(installs / "wheel")) == 2
    assert "BLEU = " in run(installs / "wheel/bin/tts-torch", "demo", **options)


@pytest.mark.parametrize(
    ("platform", "machine", "python", "absent"),
    [
        ("linux", "x86_64", "3.11", set()),
        ("win32", "AMD64", "3.13", {"kenlm"}),
        ("linux", "aarch64", "3.12", {"sil-thot"}),
        ("darwin", "arm64", "3.13", {"sil-thot", "kenlm"}),
    ],
)
def test_a_platform_is_not_asked_for_what_it_cannot_install(platform, machine, python, absent):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    wanted = list(map(Requirement, project["dependencies"] + project["optional-dependencies"]["kenlm"]))
    place = {"sys_platform": platform, "platform_machine": machine, "python_version": python}
    installed = {one.name for one in wanted if one.marker is None or one.marker.evaluate(place)}
    assert {one.name for one in wanted} - installed == absent
