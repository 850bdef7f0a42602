"""Looking a line up among known ones, and putting its placeholders and numbers into the translation that is found."""

import unicodedata
from collections import Counter
from collections.abc import Callable

import regex
import xxhash

from tts_torch.text.protected import (
    BREAK,
    NUMBER,
    PLACEHOLDER,
    TAG,
    ProtectedPiece,
    find_pieces,
    mask_of,
    unindexed_placeholders,
)

NumberWriter = Callable[[str, str], tuple[str, bool]]  # as `AmountWriter.write`
_PRINTF = regex.compile(r"%(?:(\d+)\$)?[-+#0']*[\d*]*(?:\.[\d*]*)?((?:hh?|ll?|[Lzjt])?[A-Za-z@])")
_BRACED = regex.compile(r"[%$#]?\{++\s*+(\$?[\w.-]*+)")
_ELEMENT = regex.compile(r"</?[\w:.-]+")
_PRICE = regex.compile(r"[$#](\d.*)")


def key_of(text: str) -> str:
    """Give the form in which a line is looked up."""
    return unicodedata.normalize("NFC", text.strip())


def _movable(text: str) -> list[ProtectedPiece]:
    return [piece for piece in find_pieces(text) if piece.kind != BREAK]


def _frame(key: str, pieces: list[ProtectedPiece]) -> list[str]:
    """Cut a key into the text between its pieces, and their masks. A tag's mask says whether it opens or closes."""
    parts, done = list[str](), 0
    for start, end, kind in pieces:
        piece = key[start:end]
        parts += key[done:start], mask_of(kind, piece) + "/" * (piece.startswith("</") + 2 * piece.endswith("/>"))
        done = end
    return [*parts, key[done:]]


def shape_of(key: str) -> int:
    """Hash what stays of a key when its pieces are masked. A key with none gets 0."""
    if not (pieces := _movable(key)):
        return 0
    return 1 + (xxhash.xxh3_64_intdigest("".join(_frame(key, pieces)).encode("utf-8", "surrogatepass")) >> 12)


def _arguments(text: str, other: str) -> dict[str, str]:
    """Name the placeholders and tags that a program reads, each with how it is typed. `other` is the pair's other side.

    `%s` and `{}` are named by their place among their kind, so that `%2$s` and `{1}` can stand for them.
    """
    found, places = {}, Counter[str]()
    for start, end, kind in find_pieces(text):
        name = piece = text[start:end]
        if kind == TAG:
            name = element[0].lower() if (element := _ELEMENT.match(piece)) else ""
        elif kind != PLACEHOLDER or piece == "%%" or piece[0] not in "%${#":
            name = ""
        elif printf := _PRINTF.fullmatch(piece):
            places["%"] += not printf[1]
            name = f"%{printf[1] or places['%']}${printf[2]}"
        elif braced := _BRACED.match(piece):
            name = "{" + (braced[1] or str(places["{"]))
            places["{"] += not braced[1]
        elif (price := _PRICE.fullmatch(piece)) and (len(price[1]) > 1 or price[1] in other):
            name = ""  # It may be a price or a rank, which a translation writes in its own way.
        if name:
            found[name] = piece
    return found


def placeholder_fault(source: str, target: str) -> str:
    """Say why a program that can use the source could not use the target, or else give an empty text."""
    wanted, given = _arguments(source, target), _arguments(target, source)
    lacks, adds = (
        [side[name] for name in side if name not in other] for side, other in ((wanted, given), (given, wanted))
    )
    if lacks and sorted(lacks) == sorted(adds):
        return f"the target has {' and '.join(adds)} in another order than a program fills them in"
    parts = [f"{verb} {', '.join(pieces)}" for verb, pieces in (("lacks", lacks), ("adds", adds)) if pieces]
    return f"the placeholders differ: the target {' and '.join(parts)}" if parts else ""


def _value(text: str, piece: ProtectedPiece) -> str:
    """Give what a piece shares with its copy. That of a number is its digits, which are the same in 1,000 and 1 000."""
    typed = text[piece.start : piece.end]
    return "".join(str(unicodedata.decimal(digit, "")) for digit in typed) if piece.kind == NUMBER else typed


def _with_pieces_of(key: str, known: str, target: str, write: NumberWriter) -> str | None:
    """Change the translation of the key `known` into that of `key`, if it is certain where each new piece goes."""
    pieces, old_pieces = _movable(key), _movable(known)
    if _frame(key, pieces) != _frame(known, old_pieces):
        return None
    in_target = [(_value(target, piece), piece) for piece in _movable(target)]
    old_counts, counts = Counter(_value(known, old) for old in old_pieces), Counter(value for value, _ in in_target)
    changes: dict[str, str | None] = {}
    for new, old in zip(pieces, old_pieces):
        value, typed = _value(known, old), key[new.start : new.end]
        change = None if typed == known[old.start : old.end] else typed
        if change and new.kind == NUMBER:
            change, is_sure = write(typed, "".join(key[max(new.start - 40, 0) : new.start].split()[-1:]))
            if not is_sure:
                return None
        # A number that the target has more often, as March 3 has in 3月3日, stands for something else too.
        is_placed = counts[value] == old_counts[value] if old.kind == NUMBER else counts[value] > 0
        if changes.setdefault(value, change) != change or (change and not is_placed):
            return None
    places = {value: at for at, (value, _) in enumerate(in_target)}
    values = (
        _value(known, old) for new, old in zip(pieces, old_pieces) if unindexed_placeholders(key[new.start : new.end])
    )
    order = [places[value] for value in values if changes[value]]
    if order != sorted(order):  # A program fills these in the order in which they come.
        return None
    for value, (start, end, _) in reversed(in_target):
        target = target[:start] + (changes.get(value) or target[start:end]) + target[end:]
    return target


def known_translation(line: str, source: str, target: str, write: NumberWriter) -> str | None:
    """Translate a line by a known pair, if its source is the same but for pieces and for the spaces around it."""
    key, known = key_of(line), key_of(source)
    text = target.strip() if key == known else _with_pieces_of(key, known, target.strip(), write)
    if text is None or placeholder_fault(key, text):
        return None
    if line == source:
        return target
    return line[: len(line) - len(line.lstrip())] + text + line[len(line.rstrip()) :]
