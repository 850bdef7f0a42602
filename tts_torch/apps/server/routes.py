"""The routes: LibreTranslate's, Apertium's, and those of our page."""

import asyncio
from collections.abc import Awaitable, Callable, Sequence
from importlib.resources import files
from typing import Any

from fastapi import FastAPI, Request
from fastapi.responses import JSONResponse, Response
from pydantic import BaseModel
from starlette.exceptions import HTTPException

from tts_torch.apps.server import protocol
from tts_torch.apps.server.guard import Guard, refuse_other_sites
from tts_torch.apps.server.protocol import Refusal
from tts_torch.apps.server.service import Service
from tts_torch.runtime.errors import TtsError
from tts_torch.runtime.version import __version__

_PAGE = {
    "/": ("index.html", "text/html"),
    "/page.css": ("page.css", "text/css"),
    "/page.js": ("page.js", "text/javascript"),
    "/icon.svg": ("icon.svg", "image/svg+xml"),
}
_Handler = Callable[[Any], Awaitable[Any]]


def _description(method: str, kind: type[BaseModel]) -> dict[str, Any]:
    """Describe a route's fields for OpenAPI. The framework cannot, as they may come in three ways."""
    schema = kind.model_json_schema()
    if method == "POST":
        types = "application/json", "application/x-www-form-urlencoded"
        return {"requestBody": {"content": {name: {"schema": schema} for name in types}}}
    fields, required = schema["properties"].items(), schema.get("required", ())
    return {
        "parameters": [
            {"name": name, "in": "query", "required": name in required, "schema": one} for name, one in fields
        ]
    }


def _add_page(app: FastAPI) -> None:
    def add(path: str, content: bytes, media_type: str) -> None:
        async def send() -> Response:
            return Response(content, media_type=media_type)

        app.get(path, include_in_schema=False)(send)

    for path, (name, media_type) in _PAGE.items():
        add(path, files(__package__).joinpath("page", name).read_bytes(), media_type)


def _add_facts(app: FastAPI, service: Service, examples: Sequence[str]) -> None:
    """Add the routes that take no fields, and so need no key."""
    languages, pairs = service.pairs.languages(), list(service.pairs.models)

    @app.get("/health")
    async def health() -> dict[str, str]:
        """Say that the server is ready. It does not listen before its models are warm."""
        return {"status": "ok"}

    @app.get("/languages")
    @app.post("/languages")
    async def list_languages() -> list[dict[str, Any]]:
        """List each language's `code`, `name` and `targets`."""
        return languages

    @app.get("/listPairs")
    async def list_pairs() -> dict[str, Any]:
        """List the language pairs, as Apertium does."""
        return _for_apertium([{"sourceLanguage": source, "targetLanguage": target} for source, target in pairs])

    @app.get("/frontend/settings")
    async def settings() -> dict[str, Any]:
        """Say what the server takes."""
        named = {one["code"]: {"code": one["code"], "name": one["name"]} for one in languages}
        return {
            "apiKeys": service.has_key,
            "keyRequired": service.has_key,
            "charLimit": protocol.MOST_CHARACTERS,
            "frontendTimeout": 100,
            "suggestions": service.learns,
            "filesTranslation": False,
            "supportedFilesFormat": [],
            "language": {"source": named[pairs[0][0]], "target": named[pairs[0][1]]},
            "examples": list(examples),
        }


def _for_apertium(data: object) -> dict[str, Any]:
    return {"responseData": data, "responseStatus": 200, "responseDetails": None}


def _add_work(app: FastAPI, service: Service) -> None:
    def route(
        method: str, path: str, kind: type[BaseModel], reply: Any = None, *, is_private: bool = False
    ) -> Callable[[_Handler], None]:
        def add(handle: _Handler) -> None:
            async def serve(request: Request) -> JSONResponse:
                if is_private:
                    refuse_other_sites(request)
                fields = await protocol.given_fields(request)
                service.check_key(fields["api_key"])
                try:
                    return JSONResponse(await handle(protocol.checked(kind, fields)))
                except TtsError as error:  # Such as a full disk, or a pretrained model that is gone.
                    raise Refusal(500, str(error)) from None

            responses: Any = {"4XX": {"model": protocol.ErrorReply}} | ({200: {"model": reply}} if reply else {})
            about: Any = {"name": handle.__name__, "description": handle.__doc__, "responses": responses}
            app.add_api_route(path, serve, methods=[method], openapi_extra=_description(method, kind), **about)

        return add

    @route("POST", "/translate", protocol.TranslateFields, protocol.TranslateReply)
    async def translate(fields: protocol.TranslateFields) -> Any:
        """Translate a text or a list of texts, as LibreTranslate does."""
        return await service.translate(fields)

    @route("GET", "/translate", protocol.ApertiumFields)
    async def translate_for_apertium(fields: protocol.ApertiumFields) -> Any:
        """Translate a text, as Apertium does. The key may also be given as `key`."""
        return _for_apertium({"translatedText": await service.translate_for_apertium(fields)})

    @route("POST", "/detect", protocol.DetectFields, list[protocol.Detected])
    async def detect(fields: protocol.DetectFields) -> Any:
        """Rank the server's own languages by the share of the text's words that their models know."""
        return await asyncio.to_thread(service.pairs.detect, fields.q)

    @route("POST", "/explain", protocol.ExplainFields)
    async def explain(fields: protocol.ExplainFields) -> Any:
        """Give each sentence's derivation, as `svg` and as a list of `templates`."""
        return {"sentences": await service.explain(fields)}

    @route("POST", "/suggest", protocol.SuggestFields, is_private=True)
    async def suggest(fields: protocol.SuggestFields) -> Any:
        """Learn a correction at once. It is on the disk before the reply is sent."""
        await service.learn(fields)
        return {"success": True}

    @route("POST", "/learned", protocol.Pair, is_private=True)
    async def learned(fields: protocol.Pair) -> Any:
        """List the learned `pairs` as `q` and `s`, oldest first."""
        return {"pairs": [{"q": source, "s": target} for source, target in service.learner_for(fields).learned]}

    @route("POST", "/forget", protocol.SuggestFields, is_private=True)
    async def forget(fields: protocol.SuggestFields) -> Any:
        """Undo a correction, and say how many pairs were `forgotten`."""
        return {"forgotten": await service.forget(fields)}


def application(service: Service, host_names: Sequence[str] = (), examples: Sequence[str] = ()) -> FastAPI:
    """Make the ASGI application. The page offers `examples` to try."""
    about = "Tree-to-string translation. A POST's fields may come as JSON, as a form or in the query."
    app = FastAPI(
        title="tts-torch",
        version=__version__,
        description=about,
        openapi_url="/spec",
        docs_url=None,
        redoc_url=None,
        redirect_slashes=False,
    )
    app.add_middleware(Guard, host_names=host_names)

    @app.exception_handler(HTTPException)
    async def no_route(_: Request, error: HTTPException) -> JSONResponse:
        return JSONResponse({"error": error.detail}, error.status_code, error.headers)

    _add_work(app, service)
    _add_facts(app, service, examples)
    _add_page(app)
    return app
