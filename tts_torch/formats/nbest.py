"""The ways of printing translations."""

import json
from collections.abc import Collection, Mapping, Sequence
from dataclasses import asdict
from typing import Any, Protocol

from tts_torch.formats.rules import escape_moses

EXTRAS = ("derivation", "links", "confidence")  # what a jsonl record has only if it is asked for


class Hypothesis(Protocol):
    text: str
    score: float
    features: dict[str, float]

    @property
    def derivation(self) -> Sequence[Any]: ...

    @property
    def source(self) -> str: ...

    @property
    def links(self) -> Sequence[Any]: ...

    @property
    def words(self) -> Sequence[Any]: ...

    @property
    def confidence(self) -> float: ...


def _record(hypothesis: Hypothesis, extras: Collection[str]) -> Mapping[str, Any]:
    record = {"text": hypothesis.text, "score": hypothesis.score, "features": hypothesis.features}
    if "derivation" in extras:
        record["derivation"] = list(map(asdict, hypothesis.derivation))
    if "links" in extras:
        record |= {"source": hypothesis.source, "links": list(map(asdict, hypothesis.links))}
    if "confidence" in extras:
        record |= {"confidence": hypothesis.confidence, "words": list(map(asdict, hypothesis.words))}
    return record


def format_list(style: str, sentence: int, hypotheses: Sequence[Hypothesis], extras: Collection[str] = ()) -> str:
    """One line for each hypothesis. `sentence` counts from 0."""
    if style == "text":
        lines = [hypothesis.text for hypothesis in hypotheses]
    elif style == "jsonl":
        records = ({"id": sentence, "rank": rank, **_record(one, extras)} for rank, one in enumerate(hypotheses))
        lines = [json.dumps(record, ensure_ascii=False) for record in records]
        # Some readers take these for line ends, though JSON allows them bare.
        lines = [
            line.replace("\x85", "\\u0085").replace("\u2028", "\\u2028").replace("\u2029", "\\u2029") for line in lines
        ]
    else:
        lines = [
            f"{sentence} ||| {escape_moses(one.text)} ||| "
            + " ".join(f"{name}= {value:.7g}" for name, value in one.features.items())
            + f" ||| {one.score:.7g}"
            for one in hypotheses
        ]
    return "\n".join(lines) + "\n"
