"""The command `serve`, and the demo's page."""

import tempfile
from argparse import Namespace
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import tts_torch
from tts_torch.apps.cli.common import backend_for, pick
from tts_torch.apps.demo import raw_toy_corpus
from tts_torch.runtime.errors import TtsError

_TOY_EXAMPLES = (
    "Where did the doctor find the book that John likes?",
    "Tom bought the <b>car</b> for Mary.",
    "The teacher did not wash the kite.",
)


def _check_extra() -> None:
    for package in ("fastapi", "python_multipart", "uvicorn"):
        if find_spec(package) is None:
            advice = 'install the extra serve, as with pip install ".[serve]" in the clone'
            raise TtsError(f"the server needs the package {package}: {advice}")


def serve(arguments: Namespace) -> None:
    _check_extra()
    from tts_torch.apps.server import running

    backend_for(arguments)
    key, learns = running.read_key(arguments.key_file), arguments.learn
    with running.bound_socket(arguments.host, arguments.port, learns=learns, key=key) as bound:
        models = {name: tts_torch.load(name, arguments.device, backend=arguments.backend) for name in arguments.models}
        host_names = [arguments.host, *arguments.allow_host]
        running.serve(models, bound, key=key, learns=learns, host_names=host_names, threads=arguments.threads)


def serve_toy(arguments: Namespace) -> None:
    """Train on the toy corpus, and serve that model. Without --out, what it learns is gone when it stops."""
    _check_extra()
    from tts_torch.apps.server import running

    backend_for(arguments)
    with (
        running.bound_socket("127.0.0.1", arguments.port, learns=True, key="") as bound,
        tempfile.TemporaryDirectory() as scratch,
    ):
        print("Training a toy English-Chinese model. The first run also compiles, for a minute or two.", flush=True)
        out, pairs = (
            arguments.out or Path(scratch, "toy"),
            {"corpus": raw_toy_corpus("train"), "dev_corpus": raw_toy_corpus("dev")},
        )
        settings: dict[str, Any] = pairs | pick(arguments, "force device backend threads")
        with running.logging_no_text():
            tts_torch.train(**settings, languages="en,zh", parser="none", out=out)
        model = tts_torch.load(out, arguments.device, backend=arguments.backend)
        running.serve({"toy": model}, bound, learns=True, threads=arguments.threads, examples=_TOY_EXAMPLES)
