"""ARPA language models."""

import math
import re
from array import array
from collections.abc import Iterator
from typing import TextIO

import numpy as np

from tts_kernels.jit import Array
from tts_kernels.layout import BEGIN, END, UNKNOWN
from tts_torch.formats.text import SPACE, Lines, Source, split_words
from tts_torch.lm.model import LanguageModel
from tts_torch.lm.ngrams import SPECIAL_WORDS, from_entries
from tts_torch.progress import log
from tts_torch.vocabulary import Vocabulary

MAX_ORDER = 12
_MISSING_LOGPROB = -100.0  # KenLM's value for a model with no <unk>.
_COUNT = re.compile(r"ngram\s+(\d{1,2})\s*=\s*(\d{1,12})", re.ASCII)


def _header(lines: Lines, numbered: Iterator[tuple[int, str]]) -> list[int]:
    """Read up to the unigrams, and return how many n-grams each order should have."""
    counts: list[int] = []
    number, started = 1, False
    for number, line in numbered:
        line = line.strip(SPACE)
        declared = _COUNT.fullmatch(line)
        if not started or not line:
            started |= line == "\\data\\"
        elif line == "\\1-grams:" and counts:
            return counts
        elif declared and int(declared[1]) == len(counts) + 1 <= MAX_ORDER:
            counts.append(int(declared[2]))
        else:
            expected = f"'ngram {len(counts) + 1}=COUNT' (up to order {MAX_ORDER}) or '\\1-grams:'"
            raise lines.error(number, f"expected {expected}, but found {line[:30]!r}")
    raise lines.error(number, "the file ends in the header" if started else "no \\data\\ line: not an ARPA file")


def _section(
    lines: Lines, numbered: Iterator[tuple[int, str]], order: int, counts: list[int], ids: dict[str, int]
) -> tuple[Array, Array, Array]:
    words, weights, number = array("i"), array("d"), 0
    closing = "\\end\\" if order == len(counts) else f"\\{order + 1}-grams:"
    for number, line in numbered:
        fields = split_words(line)
        if not fields:
            continue
        if fields == [closing]:
            break
        try:
            if not order < len(fields) <= order + 2:
                raise ValueError
            logprob, backoff = float(fields[0]), float(fields[-1]) if len(fields) > order + 1 else 0.0
            if not logprob + backoff < math.inf:
                raise ValueError
            if order == 1:
                ids.setdefault(fields[1], len(ids) + 1)
            words.extend([ids[word] for word in fields[1 : order + 1]])
        except ValueError:
            cause = f"expected {closing} or a log probability, {order} words and perhaps a back-off weight"
            raise lines.error(number, cause) from None
        except KeyError as error:
            raise lines.error(number, f"the word {error} is not among the unigrams") from None
        weights.extend((logprob, backoff))
    else:
        raise lines.error(number, f"the file is cut short: it ends before {closing}")
    spelt, values = np.array(words, np.int32).reshape(-1, order), np.clip(weights, -999, 999).reshape(-1, 2)
    if len(spelt) != counts[order - 1]:
        raise lines.error(number, f"the header promises {counts[order - 1]} {order}-grams, but {len(spelt)} came")
    usable = ~((spelt[:, 1:] == BEGIN).any(axis=1) | (spelt[:, :-1] == END).any(axis=1))
    return spelt[usable], values[usable, 0], values[usable, 1]


def read_arpa(source: Source, encoding: str | None = None) -> LanguageModel:
    lines = Lines(source, encoding, "ARPA")
    numbered = iter(lines)
    counts = _header(lines, numbered)
    ids = {word: index for index, word in enumerate(SPECIAL_WORDS, 1)}
    entries = [_section(lines, numbered, order + 1, counts, ids) for order in range(len(counts))]
    ngrams = from_entries(len(ids), entries)
    for special in (UNKNOWN, END):
        if special not in entries[0][0]:
            word = SPECIAL_WORDS[special - 1]
            log.warning("%s has no %s, which gets the log probability %g", lines.name, word, _MISSING_LOGPROB)
            ngrams.logprob[special] = _MISSING_LOGPROB
    return LanguageModel.of(Vocabulary(ids), ngrams)


def write_arpa(model: LanguageModel, out: TextIO) -> None:
    ngrams, spelling = model.ngrams, np.array(["", *model.vocabulary.strings], object)
    out.write("\\data\\\n")
    out.writelines(f"ngram {order}={count}\n" for order, count in enumerate(np.diff(ngrams.splits)) if order)
    for order in range(1, ngrams.order + 1):
        out.write(f"\n\\{order}-grams:\n")
        span = ngrams.of_order(order)
        rows = zip(ngrams.logprob[span].tolist(), spelling[ngrams.words(order)], ngrams.backoff[span].tolist())
        layout = "{:.9g}\t{}\t{:.9g}\n" if order < ngrams.order else "{:.9g}\t{}\n"
        out.writelines(layout.format(logprob, " ".join(words), backoff) for logprob, words, backoff in rows)
    out.write("\n\\end\\\n")
