"""Starting the server and stopping it."""

import ipaddress
import logging
import os
import signal
import socket
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager

import uvicorn

from tts_torch.apps.server.guard import log
from tts_torch.apps.server.pairs import Pairs
from tts_torch.apps.server.routes import application
from tts_torch.apps.server.service import Service
from tts_torch.formats.lines import Lines
from tts_torch.model import Model
from tts_torch.runtime.errors import TtsError

KEY_VARIABLE = "TTS_TORCH_KEY"
_LONGEST_HEAD = 1 << 19  # bytes. Apertium's clients put the text into the address.
_QUOTING_LOGS = ("tts_torch", "python_multipart.multipart")


def read_key(file: str | None) -> str:
    """Read the key from a file, or else from the environment. It is empty if there is none."""
    if file is None:
        return os.environ.get(KEY_VARIABLE, "").strip()
    keys = [line.strip() for _, line in Lines(file) if line.strip()]
    if len(keys) != 1:
        raise TtsError(f"{file}: it must have one line, which is the key, but it has {len(keys)}")
    return keys[0]


def bound_socket(host: str, port: int, *, learns: bool, key: str) -> socket.socket:
    """Take the port before any long work. Nobody can connect until the server listens."""
    try:
        family, kind, protocol, _, address = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)[0]
        if learns and not key and not ipaddress.ip_address(address[0]).is_loopback:
            raise TtsError(f"on {host}, anyone could teach the model: give a key in {KEY_VARIABLE} or by --key-file")
        bound = socket.socket(family, kind, protocol)
        bound.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, os.name == "posix")
        bound.bind(address)
    except (OSError, UnicodeError) as error:
        cause = getattr(error, "strerror", None) or "that is no host's name"
        raise TtsError(f"cannot listen on {host}, port {port}: {cause}; choose another --host or --port") from None
    return bound


@contextmanager
def logging_no_text() -> Iterator[None]:
    """Silence the logs whose messages may quote a user's text. The server has a log of its own."""

    def never(_: logging.LogRecord) -> bool:
        return False

    for name in _QUOTING_LOGS:
        logging.getLogger(name).addFilter(never)
    try:
        yield
    finally:
        for name in _QUOTING_LOGS:
            logging.getLogger(name).removeFilter(never)


def serve(
    models: Mapping[str, Model],
    bound: socket.socket,
    *,
    key: str = "",
    learns: bool = False,
    host_names: Sequence[str] = (),
    threads: int | None = None,
    examples: Sequence[str] = (),
) -> None:
    """Serve until SIGTERM or Ctrl-C, and then finish the requests that were accepted."""
    service = Service(Pairs(models), key=key, learns=learns, threads=threads)
    log.info("warming up; the first run compiles the kernels, which takes a minute or two")
    with logging_no_text():
        service.warm()
        config = uvicorn.Config(
            application(service, host_names, examples),
            http="h11",
            ws="none",
            lifespan="off",
            log_config=None,
            log_level="critical",
            access_log=False,
            proxy_headers=False,
            h11_max_incomplete_event_size=_LONGEST_HEAD,
        )
        server = uvicorn.Server(config)
        # Uvicorn raises the signal again once it has stopped, and an orderly stop is no failure.
        signal.signal(signal.SIGTERM, lambda *_: setattr(server, "should_exit", True))
        bound.listen(config.backlog)
        host, port, *_ = bound.getsockname()
        pairs = ", ".join(map(" to ".join, service.pairs.models))
        print(f"Serving {pairs} at http://{f'[{host}]' if ':' in host else host}:{port}/", flush=True)
        server.run([bound])
