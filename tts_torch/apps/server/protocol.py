"""What a request may hold and what a reply holds. These classes check the one, and describe both in OpenAPI."""

import json
import re
from typing import Annotated, Any, Literal, TypeVar

from pydantic import AfterValidator, BaseModel, Field, ValidationError
from starlette.exceptions import HTTPException
from starlette.requests import Request

MOST_BYTES, MOST_CHARACTERS, MOST_TEXTS, MOST_ALTERNATIVES = 1_000_000, 50_000, 200, 10
MOST_EXPLAINED = 2000  # characters, also of a side of a pair to learn
_FORMS = ("application/x-www-form-urlencoded", "multipart/form-data")
_is_not_text = re.compile(r"[\x00\ud800-\udfff]").search
_Fields = TypeVar("_Fields", bound=BaseModel)


class Refusal(Exception):
    """A request that is not served, with its HTTP status and the cause."""

    def __init__(self, status: int, cause: str) -> None:
        super().__init__(cause)
        self.status, self.cause = status, cause


def _within_limits(given: str | list[str]) -> str | list[str]:
    texts = [given] if isinstance(given, str) else given
    if len(texts) > MOST_TEXTS:
        raise ValueError(f"it has {len(texts):,} texts, and the limit is {MOST_TEXTS}")
    if (size := sum(map(len, texts))) > MOST_CHARACTERS:
        raise ValueError(f"it has {size:,} characters, and the limit is {MOST_CHARACTERS:,}")
    if any(map(_is_not_text, texts)):
        raise ValueError("it has a null or half of a surrogate pair, so it is not text")
    return given


Text = Annotated[str, AfterValidator(_within_limits)]
ShortText = Annotated[str, Field(max_length=MOST_EXPLAINED), AfterValidator(_within_limits)]
Code = Annotated[str, Field(pattern=r"^[A-Za-z0-9_-]{2,35}$", description="a language's code, as /languages has it")]
Span = tuple[int, int]


class Keyed(BaseModel):
    api_key: str = Field("", description="the server's key, if it has one")


class Pair(Keyed):
    source: Code
    target: Code


class TranslateFields(Pair):
    source: Code = Field("auto", description="a language's code, or auto")
    q: Annotated[str | list[str], AfterValidator(_within_limits)] = Field(description="a text, or a list of texts")
    format: Literal["text", "html"] = "text"
    alternatives: int = Field(0, ge=0, le=MOST_ALTERNATIVES, description="how many other translations to give")
    details: bool = Field(False, description="whether to give links, confidences and notes too")


class ApertiumFields(Keyed):
    q: Text
    langpair: str = Field(pattern=r"^[A-Za-z0-9_-]{2,35}\|[A-Za-z0-9_-]{2,35}$", description="such as en|sw")
    format: str = Field("txt", description="html, or anything else for plain text")
    markUnknown: bool = Field(False, description="whether to put * before each word that was copied as unknown")


class DetectFields(Keyed):
    q: Text


class ExplainFields(Pair):
    q: ShortText


class SuggestFields(ExplainFields):
    s: ShortText = Field(description="the right translation of q")


class LinkReply(BaseModel):
    source_span: Span
    target_span: Span


class WordReply(BaseModel):
    span: Span
    confidence: float


class NoteReply(BaseModel):
    kind: str
    span: Span
    message: str


class Details(BaseModel):
    """Spans count code points from 0 and leave out their end. A note's is in `source`, and a word's in the reply."""

    source: str
    confidence: float
    links: list[LinkReply]
    words: list[WordReply]
    notes: list[NoteReply]


class Detected(BaseModel):
    language: str
    confidence: float = Field(description="from 0 to 100")


class TranslateReply(BaseModel):
    """For a list of texts, each field is a list with an entry for each text."""

    translatedText: str | list[str]
    detectedLanguage: Detected | list[Detected] | None = None
    alternatives: list[str] | list[list[str]] | None = None
    details: Details | list[Details] | None = None


class ErrorReply(BaseModel):
    error: str


async def given_fields(request: Request) -> dict[str, Any]:
    """Gather the fields of the query and of the body, which is JSON or a form. A null is a field left out."""
    entries: list[tuple[str, Any]] = list(request.query_params.multi_items())
    found: Any = {}
    if request.headers.get("content-type", "").lower().startswith(_FORMS):
        try:
            entries += (await request.form(max_files=0, max_fields=2 * MOST_TEXTS)).multi_items()
        except (HTTPException, ValueError):
            raise Refusal(400, "the form cannot be read: it may have only fields of text, and no files") from None
    elif body := await request.body():
        try:
            found = json.loads(body)
        except (ValueError, RecursionError):
            raise Refusal(400, "the body is neither JSON nor a form") from None
        if not isinstance(found, dict):
            raise Refusal(400, "the body must be a JSON object")
    texts = [value for name, value in entries if name == "q"]
    fields = dict(entries) | ({"q": texts} if len(texts) > 1 else {})
    fields |= {name: value for name, value in found.items() if value is not None}
    return {"api_key": fields.get("key", fields.get("apiKey", ""))} | fields


def checked(kind: type[_Fields], fields: dict[str, Any]) -> _Fields:
    """Check a request's fields, and pass over those that are not known."""
    try:
        return kind.model_validate(fields)
    except ValidationError as error:
        fault = error.errors()[0]
        cause = "it is missing" if fault["type"] == "missing" else fault["msg"].removeprefix("Value error, ")
        raise Refusal(400, f"the field {fault['loc'][0]} is wrong: {cause[0].lower()}{cause[1:]}") from None
