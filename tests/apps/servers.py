"""The real server in a process of its own, on loopback, and a small client for it."""

import re
import subprocess
import sys
import tempfile
from contextlib import contextmanager

import requests

import tts_torch
from tts_torch.apps.demo import raw_toy_corpus

PAIR = {"source": "en", "target": "zh"}


def train_toy(folder, is_reversed=False):
    pairs = [pair[::-1] if is_reversed else pair for pair in raw_toy_corpus("train")]
    languages = "zh,en" if is_reversed else "en,zh"
    tts_torch.train(corpus=pairs, languages=languages, parser="none", tune=False, device="cpu", out=folder)
    return folder


class Server:
    def __init__(self, process, log, key):
        self.process, self._log, self.key = process, log, key
        for line in process.stdout:
            if found := re.search(r"http://127\.0\.0\.1:(\d+)", line):
                self.url, self.port = found[0], int(found[1])
                return
        raise AssertionError(f"the server did not start: {self.log()}")

    def log(self):
        self._log.seek(0)
        return self._log.read()

    def request(self, method, route, **options):
        with requests.Session() as session:
            session.trust_env = False  # No proxy.
            return session.request(method, self.url + route, timeout=300, **options)

    def get(self, route, **query):
        return self.request("GET", route, params=query)

    def post(self, route, headers=None, **fields):
        return self.request("POST", route, json={"api_key": self.key, **PAIR, **fields}, headers=headers)

    def translate(self, text, **fields):
        reply = self.post("/translate", q=text, **fields)
        assert reply.status_code == 200, reply.text
        return reply.json()["translatedText"]


@contextmanager
def running(*arguments, program=("-m", "tts_torch"), key=None, **options):
    command = list(map(str, [sys.executable, *program, *arguments, "--port", 0, "--device", "cpu"]))
    with (
        tempfile.TemporaryFile("a+") as log,
        subprocess.Popen(command, stdout=subprocess.PIPE, stderr=log, text=True, **options) as process,
    ):
        try:
            yield Server(process, log, key)
        finally:
            process.terminate()
            try:
                process.wait(60)
            finally:
                process.kill()
