"""The server on loopback: one line's latency, throughput with 32 clients beside the command's, and memory."""

import asyncio
import json
import subprocess
import tempfile
import time
from collections.abc import Iterator
from itertools import cycle, islice
from pathlib import Path

import numpy as np
import psutil

import tts_torch
from measuring import PROGRAM, argument_parser, lines_of, print_machine, print_table, run_measured

_CLIENTS, _SHORT = 32, 12  # words in a short line


class Load:
    """Clients that each keep one connection, and cost little, as they share the machine with the server."""

    def __init__(self, port: int, languages: tuple[str, str]) -> None:
        self._port, self._pair, self.errors = port, dict(zip(("source", "target"), languages)), 0

    async def _client(self, lines: Iterator[str], waits: list[float]) -> None:
        reader, writer = await asyncio.open_connection("127.0.0.1", self._port)
        for line in lines:
            body, start = json.dumps({"q": line, **self._pair}).encode(), time.perf_counter()
            writer.write(
                b"POST /translate HTTP/1.1\r\nHost: localhost\r\nContent-Length: %d\r\n\r\n%b" % (len(body), body)
            )
            head = await reader.readuntil(b"\r\n\r\n")
            reply = await reader.readexactly(int(head.lower().partition(b"content-length:")[2].split()[0]))
            waits.append(time.perf_counter() - start)
            self.errors += head.split()[1] != b"200" or b"translatedText" not in reply
        writer.close()

    def run(self, lines: Iterator[str], clients: int) -> tuple[list[float], float]:
        """Send each line once. Give the seconds that each waited, and those that all took."""

        async def together() -> None:
            await asyncio.gather(*(self._client(lines, waits) for _ in range(clients)))

        waits, start = list[float](), time.perf_counter()
        asyncio.run(together())
        return waits, time.perf_counter() - start


def command_rate(model: Path, lines: list[str]) -> float:
    """The command's lines a second, without the time that it takes to start."""
    with tempfile.TemporaryDirectory() as folder:
        seconds = []
        for part in (lines[:1], lines[:1], lines):
            Path(folder, "input").write_text("".join(line + "\n" for line in part), "utf-8")
            seconds.append(run_measured([*PROGRAM, "translate", model, Path(folder, "input")]).seconds)
    return len(lines) / (seconds[2] - seconds[1])


def rows(server: psutil.Process, load: Load, model: Path, lines: list[str], requests: int) -> Iterator[list[str]]:
    waits, _ = load.run(islice((line for line in lines if len(line.split()) <= _SHORT), 500), 1)
    yield [
        "one short line: median and 99th percentile, ms",
        "{:.1f}, {:.1f}".format(*np.percentile(waits, [50, 99]) * 1e3),
    ]
    ours, theirs = len(lines) / load.run(iter(lines), _CLIENTS)[1], command_rate(model, lines)
    yield [
        f"lines a second with {_CLIENTS} clients, the command's, and the ratio",
        f"{ours:.0f}, {theirs:.0f}, {ours / theirs:.2f}",
    ]
    if requests:
        endless, sizes = (f"{line} {number}" for number, line in enumerate(cycle(lines))), []
        for _ in range(5):
            load.run(islice(endless, requests // 5), _CLIENTS)
            sizes.append(f"{server.memory_info().rss / 2**20:.0f}")
        yield [f"resident MB after each {requests // 5:,} requests, which all differ", ", ".join(sizes)]
    yield ["errors", str(load.errors)]


def main() -> None:
    parser = argument_parser(__doc__)
    parser.add_argument("model", type=Path, help="of raw text")
    parser.add_argument("text", type=Path, help="some thousands of lines in its source language")
    parser.add_argument("--requests", type=int, default=100_000, help="over which memory is watched")
    arguments = parser.parse_args()
    print_machine()
    languages = tts_torch.load(arguments.model).languages or parser.error("the model is not of raw text")
    command = [*PROGRAM, "serve", str(arguments.model), "--port", "0", "--device", arguments.device, "--quiet"]
    with subprocess.Popen(list(map(str, command)), stdout=subprocess.PIPE, text=True) as server:
        try:
            assert server.stdout is not None
            load = Load(int(server.stdout.readline().rpartition(":")[2].strip("/\n")), languages)
            found = rows(
                psutil.Process(server.pid), load, arguments.model, lines_of(arguments.text), arguments.requests
            )
            print_table(["", "measured"], found)
        finally:
            server.terminate()


if __name__ == "__main__":
    main()
