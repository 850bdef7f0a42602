"""What every request must pass before it reaches a route: its host's name, its size, and room in the queue."""

import asyncio
import ipaddress
import logging
import traceback
from collections.abc import Iterable
from urllib.parse import urlsplit

from starlette.datastructures import Headers
from starlette.requests import Request
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from tts_torch.apps.server.protocol import MOST_BYTES, Refusal

MOST_WAITING = 256  # requests
_PATIENCE = 20  # seconds, for a request's body
_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self';"
    " base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
)
_HEADERS = [
    (b"content-security-policy", _POLICY.encode()),
    (b"x-content-type-options", b"nosniff"),
    (b"referrer-policy", b"same-origin"),
    (b"cache-control", b"no-store"),
]
log = logging.getLogger("tts_torch.server")


def _host_in(address: str) -> str:
    try:
        return (urlsplit(f"//{address}").hostname or "").rstrip(".")
    except ValueError:
        return ""


def _is_address(host: str) -> bool:
    try:
        return ipaddress.ip_address(host) is not None
    except ValueError:
        return False


def refuse_other_sites(request: Request) -> None:
    """Refuse a request that a browser makes for any page but ours. Other clients send neither header."""
    origin, host = request.headers.get("origin"), request.headers.get("host", "")
    is_ours = origin is None or origin.lower() in (f"http://{host.lower()}", f"https://{host.lower()}")
    if not is_ours or request.headers.get("sec-fetch-site", "none") not in ("none", "same-origin"):
        raise Refusal(403, "another site's page may not teach the model, or read what it has learned")


async def _body_of(headers: Headers, receive: Receive) -> bytes:
    too_large = Refusal(413, f"the request is larger than the limit of {MOST_BYTES:,} bytes")
    if int(headers.get("content-length", 0)) > MOST_BYTES:
        raise too_large
    body, has_more = bytearray(), True
    try:
        async with asyncio.timeout(_PATIENCE):
            while has_more:
                message = await receive()
                if message["type"] != "http.request":
                    raise Refusal(400, "the request was cut short")
                body += message.get("body", b"")
                has_more = message.get("more_body", False)
                if len(body) > MOST_BYTES:
                    raise too_large
    except TimeoutError:
        raise Refusal(408, f"the request took more than {_PATIENCE} seconds to arrive") from None
    return bytes(body)


class Guard:
    """ASGI middleware, which also turns every failure into a reply, and logs nothing that a request held."""

    def __init__(self, app: ASGIApp, host_names: Iterable[str]) -> None:
        self._app, self._waiting = app, 0
        self._host_names = {"localhost", *map(_host_in, host_names)} - {""}

    def _check_host(self, headers: Headers) -> None:
        """Refuse an unknown name, as another site can point its own at this machine. It cannot own an address."""
        host = _host_in(headers.get("host", ""))
        if host not in self._host_names and not _is_address(host):
            raise Refusal(403, "the server does not answer to that host name, unless --allow-host gives it")

    async def _serve(self, scope: Scope, receive: Receive, send: Send) -> None:
        headers = Headers(scope=scope)
        self._check_host(headers)
        messages: list[Message] = [{"type": "http.request", "body": await _body_of(headers, receive)}]

        async def receive_again() -> Message:
            return messages.pop() if messages else await receive()

        if self._waiting >= MOST_WAITING:
            raise Refusal(429, f"{MOST_WAITING} requests are waiting, which is the limit: try again soon")
        self._waiting += 1
        try:
            await self._app(scope, receive_again, send)
        finally:
            self._waiting -= 1

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                message["headers"] = [*message["headers"], *_HEADERS]
            await send(message)

        try:
            return await self._serve(scope, receive, send_with_headers)
        except Refusal as refusal:
            status, cause = refusal.status, refusal.cause
        except Exception as error:
            place = traceback.extract_tb(error.__traceback__)[-1]  # The error's message may quote a user's text.
            log.warning("a request failed with %s at %s:%s", type(error).__name__, place.filename, place.lineno)
            status, cause = 500, "the server failed on this request"
        reply: dict[str, object] = {"error": cause}
        if b"langpair" in scope["query_string"]:  # Apertium's clients look for these.
            reply |= {"responseData": None, "responseStatus": status, "responseDetails": cause}
        await JSONResponse(reply, status)(scope, receive, send_with_headers)
