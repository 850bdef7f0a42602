"""The grammar of gettext's PO files: messages with their places in the text, and quoted strings."""

import codecs
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from typing import NamedTuple

from tts_torch.formats.catalogues.document import Document

_TOKEN = re.compile(
    r"[\s\ufeff\x1a]*+(?:(?P<comment>#[^\n]*+)"
    r"|(?P<keyword>msgctxt|msgid_plural|msgid|domain|msgstr(?:\s*+\[\s*+[0-9]{1,3}\s*+\])?)"
    r'|(?P<string>"(?:[^"\\\n]++|\\\r\n|\\.)*+")|(?P<end>\Z)|(?P<other>[^\n]{1,30}))',
    re.DOTALL,
)
_BYTE = r"\\(?:([0-7]{1,3})|x([0-9A-Fa-f]++))"
_ESCAPE = re.compile(rf"(?P<bytes>(?:{_BYTE})++)|\\(?P<letter>\r\n|.)", re.DOTALL)
_ESCAPED = dict(zip('\\"ntrabfv', '\\"\n\t\r\a\b\f\v'))
_READ = _ESCAPED | {"'": "'", "?": "?", "\n": "", "\r\n": ""}
_WRITTEN = {code: f"\\{code:03o}" for code in range(32)} | {ord(text): f"\\{key}" for key, text in _ESCAPED.items()}
_HEADER = re.compile(rb'msgid\s*+""\s*+msgstr((?:\s*+"(?:[^"\\\n]|\\[^\n])*+")++)')
_WIDTH = 79  # columns, as gettext's tools wrap


class Comment(NamedTuple):
    start: int
    text: str


@dataclass
class Field:
    """A keyword and its strings."""

    line: int
    start: int
    end: int
    strings: list[str] = field(default_factory=list)  # as they are written, without their quotes
    text: str = ""


class Message(NamedTuple):
    comments: list[Comment]
    fields: dict[str, Field]  # by keyword, in order


def declared_charset(data: bytes) -> str | None:
    """Find the header's encoding. A template names none, and one that can be read as ASCII is not UTF-16."""
    header = _HEADER.search(data)
    declared = header and re.search(rb"(?i)charset=([\w.:-]+)", re.sub(rb'"\s*"', b"", header[1]))
    with suppress(LookupError, UnicodeError):
        if declared and b'msgid "\\n"'.decode(name := declared[1].decode()) == 'msgid "\\n"':
            return codecs.lookup(name).name
    return None


def _unescaped(document: Document, one: Field) -> str:
    def bytes_of(escapes: str) -> bytes:
        return bytes(int(octal, 8) if octal else int(digits, 16) for octal, digits in re.findall(_BYTE, escapes))

    def replaced(escape: re.Match[str]) -> str:
        encoding = "utf-8" if document.encoding.startswith("utf") else document.encoding
        try:
            return bytes_of(escape["bytes"]).decode(encoding) if escape["bytes"] else _READ[escape["letter"]]
        except (KeyError, ValueError):
            advice = "write the character itself, or two backslashes for one"
            raise document.lines.error(one.line, f"the escape {escape[0]!r:.40} means nothing: {advice}") from None

    return "".join(_ESCAPE.sub(replaced, string) for string in one.strings)


def _expected(fields: dict[str, Field]) -> list[str]:
    """List the keywords that may come next. An empty one stands for the end of the message."""
    match next(reversed(fields), ""):
        case "":
            return ["msgid", "msgctxt", "domain", ""]
        case "msgctxt":
            return ["msgid"]
        case "msgid":
            return ["msgstr", "msgid_plural"]
        case "msgid_plural":
            return ["msgstr[0]"]
        case "msgstr" | "domain":
            return [""]
        case last:
            return [f"msgstr[{int(last[7:-1]) + 1}]", ""]


def _tokens(document: Document) -> Iterator[tuple[int, str, int, str]]:
    """Give each token's line, kind, start and text. The last is of the kind `end`."""
    text = document.text if "\n" in document.text else document.text.replace("\r", "\n")
    line, counted = 1, 0
    for token in _TOKEN.finditer(text):
        kind = token.lastgroup or ""
        start = token.start(kind)
        if kind == "end":
            yield line, kind, start, ""
            return
        line, counted = line + text.count("\n", counted, start), start
        if kind == "other" and token[kind].startswith('"'):
            raise document.lines.error(line, "this string has no closing quote on its line")
        if kind == "other":
            cause = f"expected a keyword, a string or a comment, but found {token[kind].rstrip()!r}"
            raise document.lines.error(line, f'{cause}: a quote inside a string is written \\"')
        yield line, kind, start, token[kind]


def read_messages(document: Document) -> Iterator[Message]:
    """Read all but the obsolete messages."""
    message, error = Message([], {}), document.lines.error
    for line, kind, start, text in _tokens(document):
        last = next(reversed(message.fields.values()), None)
        if kind == "string":
            if last is None:
                raise error(line, "this string follows no keyword, such as msgid or msgstr")
            last.strings.append(text[1:-1])
            last.end = start + len(text)
            continue
        if last and not last.strings:
            raise error(last.line, f"{next(reversed(message.fields))} has no string after it")
        keyword = "".join(text.split()) if kind == "keyword" else ""
        if last and keyword in _expected({}) and "" in _expected(message.fields):
            for one in message.fields.values():
                one.text = _unescaped(document, one)
            if "msgid" in message.fields:
                yield message
            message = Message([], {})
        if keyword not in (expected := _expected(message.fields)):
            found = keyword or ("a comment" if text else "the end of the file")
            raise error(line, f"expected {expected[0] or 'the next msgid'}, but found {found}")
        if keyword:
            message.fields[keyword] = Field(line, start, start)
        elif text.startswith("#~"):  # The comments so far were an obsolete message's.
            message.comments.clear()
        elif text:
            message.comments.append(Comment(start, text.rstrip()))


def field_lines(keyword: str, text: str, wraps: bool) -> list[str]:
    """Write a field as gettext's tools do: on one line, or else broken after each line end and at spaces."""
    rows: list[str] = []
    for line in re.findall(r"[^\n]*\n|[^\n]+", text):
        rows.append("")
        for word in re.findall(r"[^ ]* +|[^ ]+", line.translate(_WRITTEN)):
            if wraps and rows[-1] and len(rows[-1]) + len(word) + 2 > _WIDTH:
                rows.append("")
            rows[-1] += word
    whole = f'{keyword} "{"".join(rows)}"'
    if len(rows) <= 1 and not (wraps and len(whole) > _WIDTH):
        return [whole]
    return [f'{keyword} ""', *(f'"{row}"' for row in rows)]
