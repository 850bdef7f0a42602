"""ARPA language models."""

import math
import re
from array import array
from collections.abc import Iterator
from typing import TextIO

import numpy as np

from tts_kernels.jit import Array
from tts_kernels.layout import BEGIN, END, UNKNOWN
from tts_torch.formats.kinds import kind_of
from tts_torch.formats.lines import SPACE, Lines, split_words
from tts_torch.runtime.argument_types import Source
from tts_torch.runtime.errors import TtsError
from tts_torch.runtime.progress import log
from tts_torch.runtime.vocabulary import Vocabulary
from tts_torch.system.lm.language_model import LanguageModel
from tts_torch.system.lm.ngrams import SPECIAL_WORDS, from_entries

MAX_ORDER = 12
_MISSING_LOGPROB = -100.0  # KenLM's value for a model with no <unk>.
_COUNT = re.compile(r"ngram\s+(\d{1,2})\s*=\s*(\d{1,12})", re.ASCII)
_INTERMEDIATE = re.compile(r"[iq]ARPA\b")  # IRSTLM's own layouts, whose numbers mean something else.
_OTHER_NAMES = {  # in SRILM's, CMU's, HTK's, Kaldi's and tokenisers' models
    UNKNOWN: ("<UNK>", "<Unk>", "!!UNK", "[UNK]", "[unk]", "<oov>", "<OOV>", "<unknown>"),
    BEGIN: ("<S>", "!ENTER", "!SENT_START", "<bos>"),
    END: ("</S>", "!EXIT", "!SENT_END", "<eos>"),
}
_Entries = tuple[Array, Array, Array]  # an order's words, int32 [N, order], log probabilities and back-off weights


def _header(lines: Lines, numbered: Iterator[tuple[int, str]]) -> list[int]:
    """Read up to the unigrams, and return how many n-grams each order should have."""
    counts: list[int] = []
    number, started, preamble = 1, False, list[str]()
    for number, line in numbered:
        line = line.strip(SPACE)
        declared = _COUNT.fullmatch(line)
        if not started and _INTERMEDIATE.match(line):
            raise lines.error(number, f"this is IRSTLM's {line[:5]}, not ARPA: convert it with compile-lm --text=yes")
        if not started or not line or line.startswith("#"):
            started |= line.lower() == "\\data\\"
            preamble += [line] * (len(preamble) < 20)
        elif line == "\\1-grams:" and counts:
            return counts
        elif declared and int(declared[1]) == len(counts) + 1 <= MAX_ORDER:
            counts.append(int(declared[2]))
        else:
            expected = f"'ngram {len(counts) + 1}=COUNT' (up to order {MAX_ORDER}) or '\\1-grams:'"
            raise lines.error(number, f"expected {expected}, but found {line[:30]!r}")
    if started:
        raise lines.error(number, "the file ends in the header")
    kind = kind_of(preamble)
    looks = f"it looks like {kind}" if kind else "to make one from text, run `tts-torch lm`"
    raise lines.error(1, f"no \\data\\ line: not an ARPA file; {looks}")


def _bad_entry(lines: Lines, number: int, fields: list[str], order: int, closing: str) -> TtsError:
    if order < len(fields) <= order + 2:
        for field, what in zip([fields[0], *fields[order + 1 :]], ["log probability", "back-off weight"]):
            if not re.fullmatch(r"-inf(inity)?|[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d{1,2})?", field, re.IGNORECASE):
                hint = ", with a point and no comma" if re.fullmatch(r"-?\d+,\d\S*", field) else ""
                return lines.error(number, f"expected a number as the {what}{hint}, but found {field[:30]!r}")
    expected = f"{closing} or a log probability, {order} word{'s' * (order > 1)} and perhaps a back-off weight"
    return lines.error(number, f"expected {expected}, but found {' '.join(fields)[:60]!r}")


def _section(
    lines: Lines, numbered: Iterator[tuple[int, str]], order: int, counts: list[int], ids: dict[str, int]
) -> _Entries:
    words, weights, number = array("i"), array("d"), 0
    closing = f"\\{order + 1}-grams:" if any(counts[order:]) else "\\end\\"
    for number, line in numbered:
        fields = split_words(line)
        if not fields:
            continue
        if len(fields) == 1 and fields[0].lower() in (closing, f"\\{order + 1}-grams:" * (order < len(counts))):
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
            raise _bad_entry(lines, number, fields, order, closing) from None
        except KeyError as error:
            raise lines.error(number, f"the word {error} is not among the unigrams") from None
        weights.extend((logprob, backoff))
    else:
        raise lines.error(number, f"the file is cut short: it ends before {closing}")
    word_rows, values = np.array(words, np.int32).reshape(-1, order), np.clip(weights, -999, 999).reshape(-1, 2)
    if len(word_rows) != counts[order - 1]:
        raise lines.error(number, f"the header promises {counts[order - 1]} {order}-grams, but {len(word_rows)} came")
    return word_rows, values[:, 0], values[:, 1]


def _with_usual_names(ids: dict[str, int], entries: list[_Entries]) -> tuple[list[str], list[_Entries]]:
    """Rename another toolkit's special words to ours, where the unigrams lack ours."""
    renumbered, is_kept = np.arange(len(ids) + 1, dtype=np.int32), np.ones(len(ids) + 1, np.bool_)
    for special, names in _OTHER_NAMES.items():
        others = [ids[name] for name in names if name in ids]
        if others and special not in entries[0][0]:
            renumbered[others[0]], is_kept[others[0]] = special, False
    renumbered = (np.cumsum(is_kept, dtype=np.int32) - 1)[renumbered]
    words = [word for word, number in ids.items() if is_kept[number]]
    return words, [(renumbered[word_rows], logprob, backoff) for word_rows, logprob, backoff in entries]


def _within_sentences(entries: _Entries) -> _Entries:
    word_rows, logprob, backoff = entries
    usable = ~((word_rows[:, 1:] == BEGIN).any(axis=1) | (word_rows[:, :-1] == END).any(axis=1))
    return word_rows[usable], logprob[usable], backoff[usable]


def _check_logarithms(lines: Lines, entries: list[_Entries]) -> None:
    logprobs = [logprob for _, logprob, _ in entries]
    if any((values > 0).any() for values in logprobs) and not any((values < 0).any() for values in logprobs):
        raise TtsError(
            f"{lines.name}: no number is negative, so these are probabilities or costs, not log probabilities"
        )


def read_arpa(source: Source, encoding: str | None = None) -> LanguageModel:
    lines = Lines(source, encoding, "ARPA")
    numbered = iter(lines)
    counts = _header(lines, numbered)
    ids = {word: index for index, word in enumerate(SPECIAL_WORDS, 1)}
    entries: list[_Entries] = []
    for order in range(1, len(counts) + 1):
        is_left_out = order > 1 and not any(counts[order - 1 :])  # Pruning may empty an order, and drop its section.
        nothing = np.empty((0, order), np.int32), np.empty(0), np.empty(0)
        entries.append(nothing if is_left_out else _section(lines, numbered, order, counts, ids))
    words, entries = _with_usual_names(ids, entries)
    _check_logarithms(lines, entries)
    entries = list(map(_within_sentences, entries))
    ngrams = from_entries(len(words), entries)
    for special in (UNKNOWN, END):
        if special not in entries[0][0]:
            word = SPECIAL_WORDS[special - 1]
            log.warning("%s has no %s, which gets the log probability %g", lines.name, word, _MISSING_LOGPROB)
            ngrams.logprob[special] = _MISSING_LOGPROB
    return LanguageModel.of(Vocabulary(words), ngrams)


def write_arpa(model: LanguageModel, out: TextIO) -> None:
    ngrams, spelling = model.ngrams, np.array(["", *model.vocabulary.strings], object)
    out.write("\\data\\\n")
    out.writelines(f"ngram {order}={count}\n" for order, count in enumerate(np.diff(ngrams.splits)) if order)
    for order in range(1, ngrams.order + 1):
        out.write(f"\n\\{order}-grams:\n")
        span = ngrams.of_order(order)
        texts = map(" ".join, zip(*spelling[ngrams.words(order).T]))
        layout = "{:.9g}\t{}\t{:.9g}\n" if order < ngrams.order else "{:.9g}\t{}\n"
        out.writelines(map(layout.format, ngrams.logprob[span].tolist(), texts, ngrams.backoff[span].tolist()))
    out.write("\n\\end\\\n")
