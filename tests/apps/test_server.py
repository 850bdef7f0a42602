"""The server, as its clients meet it."""

import asyncio
import http.client
import json
import os
import shutil
import socket
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from itertools import count
from xml.etree import ElementTree

import pytest
import requests
from deep_translator import LibreTranslator
from libretranslatepy import LibreTranslateAPI

import tts_torch
from tests.apps.servers import PAIR, running, train_toy
from tts_torch import TtsError
from tts_torch.apps.demo import raw_toy_corpus
from tts_torch.apps.server import guard
from tts_torch.apps.server.lanes import Lanes, Setting
from tts_torch.apps.server.running import bound_socket
from tts_torch.apps.server.texts import Html

KEY = "open-sesame-ü"
LINES = [source for source, _ in raw_toy_corpus("test")]


@pytest.fixture(scope="module")
def folders(tmp_path_factory):
    root = tmp_path_factory.mktemp("served")
    return train_toy(root / "en-zh"), train_toy(root / "zh-en", is_reversed=True)


@pytest.fixture(scope="module")
def model(folders):
    return tts_torch.load(folders[0], "cpu")


@pytest.fixture(scope="module")
def server(folders, tmp_path_factory):
    learner = shutil.copytree(folders[0], tmp_path_factory.mktemp("learner") / "model")
    options = "--learn", "--allow-host", "translate.test"
    with running("serve", learner, folders[1], *options, key=KEY, env=os.environ | {"TTS_TORCH_KEY": KEY}) as server:
        yield server


@pytest.fixture(autouse=True)
def no_proxy(monkeypatch):
    monkeypatch.setenv("no_proxy", "*")


def texts(model, lines):
    return [one.text for one in model.translate(lines)]


def refusal(reply, status):
    assert reply.status_code == status, reply.text
    return reply.json()["error"]


def test_requests_that_come_together_get_the_command_s_translations(server, folders, cli):
    expected = cli("translate", folders[0], stdin="\n".join(LINES)).out.splitlines()
    with ThreadPoolExecutor(16) as pool:
        assert list(pool.map(server.translate, LINES)) == expected
    assert server.translate(LINES) == expected and server.translate([]) == []
    assert server.translate(f"{LINES[0]}\r\n\n{LINES[1]}\n") == f"{expected[0]}\r\n\n{expected[1]}\n"


def test_fields_come_as_json_a_form_or_the_query(server, model):
    fields, expected = {"q": LINES[0], "api_key": KEY, **PAIR}, {"translatedText": texts(model, LINES[:1])[0]}
    multipart = {name: (None, value) for name, value in fields.items()}
    unusual = fields | {"api_key": None, "apiKey": KEY, "source": "EN", "target": "zh-hans", "format": None, "other": 1}
    for way in ({"json": fields}, {"data": fields}, {"params": fields}, {"files": multipart}, {"json": unusual}):
        assert server.request("POST", "/translate", **way).json() == expected
    assert server.request("POST", "/translate", data=fields | {"q": LINES[:2]}).json()["translatedText"] == texts(
        model, LINES[:2]
    )


def test_real_clients_work_unchanged(server, model):
    (expected,), client = texts(model, LINES[:1]), LibreTranslateAPI(server.url, KEY)
    assert client.translate(LINES[0], "en", "zh") == expected
    assert [client.detect(text)[0]["language"] for text in (LINES[0], expected)] == ["en", "zh"]
    assert client.languages() == [
        {"code": "en", "name": "English", "targets": ["zh"]},
        {"code": "zh", "name": "Chinese", "targets": ["en"]},
    ]
    for source in ("en", "auto"):
        assert (
            LibreTranslator(api_key=KEY, source=source, target="zh", custom_url=server.url + "/").translate(LINES[0])
            == expected
        )


def test_apertium_s_routes(server, model):
    assert {"sourceLanguage": "en", "targetLanguage": "zh"} in server.get("/listPairs").json()["responseData"]
    with closing(http.client.HTTPConnection("127.0.0.1", server.port)) as connection:  # As OmegaT, with a bare |.
        connection.request(
            "GET", f"/translate?q=Tom+bought+the+zorb.&markUnknown=no&langpair=eng|zho&key={requests.utils.quote(KEY)}"
        )
        (expected,) = texts(model, ["Tom bought the zorb."])
        assert json.load(connection.getresponse()) == {
            "responseData": {"translatedText": expected},
            "responseStatus": 200,
            "responseDetails": None,
        }
    marked = server.get("/translate", q="Tom bought the zorb.", langpair="en|zh", markUnknown="yes", key=KEY).json()
    assert marked["responseData"]["translatedText"] == expected.replace("zorb", "*zorb") != expected
    assert server.get("/translate", q="a", langpair="en|de", key=KEY).json()["responseStatus"] == 400


def test_a_pair_that_the_server_lacks_is_never_claimed(server):
    for source, target in [("en", "de"), ("de", "zh"), ("en", "zt"), ("en", "zh-TW"), ("en", "en"), ("auto", "de")]:
        assert "the server has en to zh, zh to en" in refusal(
            server.post("/translate", q="Tom", source=source, target=target), 400
        )
    assert "name its source" in refusal(
        server.post("/translate", q="Der Hund schläft heute lange.", source="auto"), 400
    )


def test_auto_tells_each_text_s_language(server, model):
    reply = server.post("/translate", q=[LINES[0], "汤姆买了车。"], source="auto").json()
    assert reply["translatedText"] == [*texts(model, LINES[:1]), "汤姆买了车。"]
    assert reply["detectedLanguage"] == [{"language": code, "confidence": 100} for code in ("en", "zh")]


def test_alternatives_and_details(server, model):
    lines = ["😀 " + LINES[0], "Tom bought the zorb."]
    reply, found = server.post("/translate", q="\r\n".join(lines), details=True).json(), model.translate(lines)
    source, text, details = "\r\n".join(lines), reply["translatedText"], reply["details"]
    assert [(source[slice(*link["source_span"])], text[slice(*link["target_span"])]) for link in details["links"]] == [
        (one.source[slice(*link.source_span)], one.text[slice(*link.target_span)])
        for one in found
        for link in one.links
    ]
    assert [(text[slice(*word["span"])], word["confidence"]) for word in details["words"]] == [
        (word.text, word.confidence) for one in found for word in one.words
    ]
    assert ("unknown", "zorb") in [(note["kind"], source[slice(*note["span"])]) for note in details["notes"]]
    reply = server.post("/translate", q=LINES[:1], alternatives=2).json()
    assert reply["alternatives"] == [[one.text for one in model.nbest(LINES[:1], 3)[0][1:]]]


def test_markup_and_placeholders_come_through(server, model):
    page = "<p>Tom bought the <a href='?a=1&amp;b=2'>&#99;ar</a>.</p>\n<script>the < car</script>\n"
    text = server.translate(page, format="html")
    assert "<a href='?a=1&amp;b=2'>车</a>" in text and text.endswith("</p>\n<script>the < car</script>\n")
    assert all(mark in server.translate("[X0X] bought the car for[X27X].") for mark in ("[X0X]", "[X27X]"))
    assert Html("<b>a</b> &lt;").joined(["<b><i>&</b>&lt;"]) == "<b>&lt;i&gt;&amp;</b>&lt;"


def test_an_explanation_is_svg_in_which_text_stays_text(server):
    (sentence,) = server.post("/explain", q='Tom bought the a\x01b & "c.').json()["sentences"]
    picture = ElementTree.fromstring(sentence["svg"])
    assert len(picture) == len(sentence["templates"]) > 1 and "&" in picture.itertext()
    (sentence,) = server.post("/explain", q="Tom bought the car for Mary.").json()["sentences"]
    own_words = {
        side: [word for step in sentence["templates"] for word in step[side].split() if "[" not in word]
        for side in PAIR
    }
    assert sorted(own_words["source"]) == sorted("tom bought the car for mary .".split())
    assert sorted("".join(own_words["target"])) == sorted(server.translate("Tom bought the car for Mary."))


def test_a_correction_takes_effect_and_can_be_undone(server):
    pair, other = {"q": "Tom likes the kite.", "s": "汤姆喜欢风筝。"}, "Mary bought the kite."
    before = server.translate([pair["q"], other])
    assert server.post("/suggest", **pair).json() == {"success": True}
    assert server.translate(pair["q"]) == pair["s"] and "风筝" in server.translate(other)
    assert server.post("/learned").json() == {"pairs": [pair]}
    assert server.post("/forget", **pair).json() == {"forgotten": 1}
    assert server.translate([pair["q"], other]) == before
    assert "not learned: the placeholders differ" in refusal(server.post("/suggest", q="Open %s.", s="打开。"), 400)
    assert "same number of lines" in refusal(server.post("/suggest", q="Tom\nMary", s="汤姆"), 400)


@pytest.mark.parametrize("route", ["/translate", "/detect", "/explain", "/suggest", "/learned", "/forget"])
def test_the_key_guards_every_route_of_text(server, route):
    for key in (None, "", KEY[:-1], KEY + "x", 7, [KEY], "\ud800"):
        assert "key" in refusal(server.post(route, q="Tom", s="汤姆", api_key=key), 403)
    assert server.get("/translate", q="Tom", langpair="en|zh").status_code == 403


@pytest.mark.parametrize(
    "headers",
    [
        {"Origin": "http://other.test"},
        {"Origin": "null"},
        {"Origin": "http://127.0.0.1:1"},
        {"Sec-Fetch-Site": "cross-site"},
    ],
)
def test_another_site_s_page_cannot_teach(server, headers):
    for route in ("/suggest", "/forget", "/learned"):
        assert "another site" in refusal(server.post(route, headers, q="Tom", s="约翰"), 403)
    assert server.post("/learned", {"Origin": server.url}).json() == {"pairs": []}
    assert "access-control-allow-origin" not in server.post("/translate", headers, q="Tom").headers


def test_only_known_host_names_are_answered(server):
    for host, status in {
        "localhost:1": 200,
        "[::1]:1": 200,
        "Translate.test": 200,
        "other.test": 403,
        "127.0.0.1.other.test": 403,
        "[": 403,
    }.items():
        assert [server.request("GET", route, headers={"Host": host}).status_code for route in ("/", "/health")] == [
            status
        ] * 2


@pytest.mark.parametrize(
    ("options", "status", "cause"),
    [
        ({"json": {"q": "a" * 50_001}}, 400, "50,001 characters, and the limit is 50,000"),
        ({"json": {"q": ["a"] * 201}}, 400, "201 texts, and the limit is 200"),
        ({"json": {"q": "a", "alternatives": 11}}, 400, "alternatives"),
        ({"json": {"q": "\ud800"}}, 400, "the field q is wrong"),
        ({"json": {"q": "a\0"}}, 400, "not text"),
        ({"json": {"q": {"path": "a"}}}, 400, "the field q is wrong"),
        ({"json": {}}, 400, "the field q is wrong: it is missing"),
        ({"json": []}, 400, "must be a JSON object"),
        ({"data": b"[" * 100_000}, 400, "neither JSON nor a form"),
        ({"data": b"\xff"}, 400, "neither JSON nor a form"),
        ({"files": {"q": ("a.txt", b"Tom")}}, 400, "no files"),
        ({"data": iter([b" " * 500_001] * 2)}, 413, "larger than the limit"),
    ],
)
def test_a_bad_request_gets_a_clear_refusal(server, options, status, cause):
    assert cause in refusal(server.request("POST", "/translate", params={"api_key": KEY, **PAIR}, **options), status)


def test_a_text_never_names_a_file(server, tmp_path):
    (tmp_path / "secret.txt").write_text("Tom bought the car.")
    assert "汤姆" not in server.translate(str(tmp_path / "secret.txt")) + server.translate("-")


def test_neither_the_key_nor_any_text_is_logged(server):
    server.get("/translate", q="Confidential", langpair="en|zh", key=KEY)
    server.post("/suggest", q="Confidential %s", s="机密")
    server.request(
        "POST", "/translate", data=b"Confidential", headers={"Content-Type": "multipart/form-data; boundary=x"}
    )
    assert server.log().splitlines() == ["warming up; the first run compiles the kernels, which takes a minute or two"]


class Gate:
    """A model that notes its batches, and holds any line that begins with `wait`."""

    def __init__(self):
        self.batches, self.is_holding, self.opened = [], threading.Event(), threading.Event()

    def nbest(self, lines, length, **_):
        self.batches.append(lines)
        if lines[0].startswith("wait"):
            self.is_holding.set()
            assert self.opened.wait(60)
        if "bad" in lines:
            raise TtsError("bad")
        return [[line] for line in lines]


def test_waiting_requests_are_one_batch_and_one_s_error_is_its_own():
    async def play(gate, lanes):
        def ask(line):
            return asyncio.ensure_future(lanes.translate(Setting(gate), [line], list))

        first = ask("wait")
        await asyncio.to_thread(gate.is_holding.wait)
        rest = list(map(ask, ["a", "bad", "c"]))
        await asyncio.sleep(0)
        gate.opened.set()
        return await asyncio.gather(first, *rest, return_exceptions=True)

    replies = asyncio.run(play(gate := Gate(), Lanes(1)))
    assert gate.batches[:2] == [["wait"], ["a", "bad", "c"]]
    assert replies[1::2] == [[["a"]], [["c"]]] and isinstance(replies[2], TtsError)


def test_a_long_request_does_not_hold_up_a_short_one():
    async def play(gate, lanes):
        long = asyncio.ensure_future(lanes.translate(Setting(gate), ["wait"] * 1000, len))
        await asyncio.to_thread(gate.is_holding.wait)
        assert await lanes.translate(Setting(gate), ["a"], len) == 1 and not long.done()
        gate.opened.set()
        assert await long == 1000

    asyncio.run(play(Gate(), Lanes(1)))


def test_a_full_queue_refuses_at_once_and_a_failure_logs_no_text(monkeypatch, caplog):
    async def play():
        opened, statuses = asyncio.Event(), []

        async def app(scope, receive, send):
            await opened.wait()
            raise KeyError("Confidential")

        async def receive():
            return {"type": "http.request"}

        async def send(message):
            statuses.extend([message["status"]] if "status" in message else [])

        guarded, scope = (
            guard.Guard(app, ()),
            {"type": "http", "headers": [(b"host", b"localhost")], "query_string": b""},
        )
        calls = [asyncio.ensure_future(guarded(scope, receive, send)) for _ in range(3)]
        await calls[2]
        opened.set()
        await asyncio.gather(*calls)
        await guarded(scope, receive, send)
        return statuses

    monkeypatch.setattr(guard, "MOST_WAITING", 2)
    assert asyncio.run(play()) == [429, 500, 500, 500]
    assert "KeyError" in caplog.text and "Confidential" not in caplog.text


def test_what_cannot_be_served_is_refused(cli, folders, toy_model, tmp_path, monkeypatch):
    cli("serve", toy_model, "--port", 0, fails="takes only models of raw text")
    cli("serve", folders[0], shutil.copytree(folders[0], tmp_path / "twin"), "--port", 0, fails="is for en to zh too")
    (tmp_path / "key").write_text("\n")
    cli("serve", folders[0], "--key-file", tmp_path / "key", fails="must have one line")
    with socket.create_server(("127.0.0.1", 0)) as taken:
        cli("serve", folders[0], "--port", taken.getsockname()[1], fails="cannot listen on 127.0.0.1")
    monkeypatch.setattr("tts_torch.apps.cli.serving.find_spec", lambda package: None)
    cli("serve", folders[0], fails="install the extra serve")


def test_off_loopback_learning_needs_a_key(monkeypatch):
    monkeypatch.setattr(socket, "socket", lambda *_: pytest.fail("it must refuse before it makes a socket"))
    with pytest.raises(TtsError, match="anyone could teach the model"):
        bound_socket("0.0.0.0", 0, learns=True, key="")


def test_on_sigterm_it_finishes_what_it_has_accepted(folders, model, tmp_path):
    (tmp_path / "key").write_text("key\r\n", "utf-16")
    with running("serve", folders[0], "--key-file", tmp_path / "key", key="key") as server:
        assert "without --learn" in refusal(server.post("/suggest", q="Tom", s="汤姆"), 403)
        body = json.dumps({"q": LINES, "api_key": "key", **PAIR}).encode()
        with socket.create_connection(("127.0.0.1", server.port)) as client, client.makefile("rb") as replies:
            head = "POST /translate HTTP/1.1", "Host: localhost", f"Content-Length: {len(body)}", "Expect: 100-continue"
            client.sendall("\r\n".join([*head, "", ""]).encode())
            assert b" 100 " in replies.readline()  # So the request is accepted.
            server.process.terminate()
            with suppress(ConnectionError):
                while True:  # until it has stopped listening
                    socket.create_connection(("127.0.0.1", server.port)).close()
                    time.sleep(0.02)
            client.sendall(body)
            assert json.loads(replies.read().rpartition(b"\r\n\r\n")[2]) == {"translatedText": texts(model, LINES)}
        assert server.process.wait(60) == 0


def test_a_kill_loses_no_correction_that_was_acknowledged(folders, tmp_path):
    folder, acknowledged, numbers = shutil.copytree(folders[0], tmp_path / "model"), [], count()

    def teach(server):
        with suppress(requests.RequestException):
            for number in numbers:
                pair = f"Tom likes the kite{'s' * number}.", f"汤姆喜欢风筝{'们' * number}。"
                assert server.post("/suggest", q=pair[0], s=pair[1]).json() == {"success": True}
                acknowledged.append(pair)
                if len(acknowledged) >= 20:
                    server.process.kill()

    with running("serve", folder, "--learn") as server, ThreadPoolExecutor(4) as pool:
        list(pool.map(teach, [server] * 4))
    assert len(acknowledged) >= 20 and set(acknowledged) <= set(tts_torch.load(folder).learned)


@pytest.mark.extended
def test_schemathesis_finds_no_server_error(folders, tmp_path):
    (tmp_path / "hooks.py").write_text(
        "import schemathesis\n\n"
        "@schemathesis.hook\n"
        "def before_call(context, case, kwargs):\n"
        "    '''Give most requests a pair that the server has, so that they reach the model.'''\n"
        "    if isinstance(case.body, dict) and len(str(case.body)) % 4:\n"
        "        case.body |= {'source': 'en', 'target': 'zh'}\n"
        "    if case.query and 'langpair' in case.query:\n"
        "        case.query['langpair'] = 'en|zh'\n"
    )
    with running("serve", shutil.copytree(folders[0], tmp_path / "model"), "--learn") as server:
        options = (
            "--checks",
            "not_a_server_error,response_schema_conformance",
            "--phases",
            "coverage,fuzzing",
            "--max-examples",
            "25",
            "--seed",
            "0",
        )
        command = [sys.executable, "-m", "schemathesis.cli", "run", f"{server.url}/spec", *options]
        done = subprocess.run(
            command, cwd=tmp_path, capture_output=True, text=True, env=os.environ | {"SCHEMATHESIS_HOOKS": "hooks"}
        )
        assert done.returncode == 0 and "Tested: 12" in done.stdout, done.stdout + done.stderr
        assert "failed" not in server.log() and server.post("/learned").json()["pairs"]
