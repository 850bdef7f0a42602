"""The ways of printing translations."""

import json
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import asdict
from typing import Any

from tts_torch.decoding.results.translation import Translation

EXTRAS = ("derivation", "links", "confidence")  # what a jsonl record has only if it is asked for
# Some readers take these for line ends, though JSON allows them bare.
_LINE_ENDS = {code: f"\\u{code:04x}" for code in (0x85, 0x2028, 0x2029)}


def _record(hypothesis: Translation, extras: Collection[str]) -> Mapping[str, Any]:
    record = {"text": hypothesis.text, "score": hypothesis.score, "features": hypothesis.features}
    record["notes"] = list(map(asdict, hypothesis.notes))
    if "derivation" in extras:
        record["derivation"] = list(map(asdict, hypothesis.derivation))
    if "links" in extras:
        record |= {"source": hypothesis.source, "links": list(map(asdict, hypothesis.links))}
    if "confidence" in extras:
        record |= {"confidence": hypothesis.confidence, "words": list(map(asdict, hypothesis.words))}
    return record


def _escaped(text: str) -> str:
    """Escape a text, so that no part can be taken for a field separator."""
    return re.sub(r"&(?=#124;|amp;)", "&amp;", text).replace("|", "&#124;")


def _dense(features: Mapping[str, float], names: Sequence[str]) -> Mapping[str, float]:
    """List every feature, and with no `_`, which Moses's MERT takes for the mark of a sparse one."""
    return {name.replace("_", "-"): features.get(name, 0.0) for name in names or features}


def format_list(
    style: str,
    sentence: int,
    hypotheses: Sequence[Translation],
    extras: Collection[str] = (),
    names: Sequence[str] = (),
) -> str:
    """Write a line for each hypothesis. `sentence` counts from 0, and `names` are the model's features'."""
    if style == "text":
        lines = [hypothesis.text for hypothesis in hypotheses]
    elif style == "jsonl":
        records = ({"id": sentence, "rank": rank, **_record(one, extras)} for rank, one in enumerate(hypotheses))
        lines = [json.dumps(record, ensure_ascii=False).translate(_LINE_ENDS) for record in records]
    else:
        lines = []
        for one in hypotheses:
            features = _dense(one.features, names) if style == "mert" else one.features
            values = " ".join(f"{name}= {value:.7g}" for name, value in features.items())
            lines.append(f"{sentence} ||| {_escaped(one.text)} ||| {values} ||| {one.score:.7g}")
    return "\n".join(lines) + "\n"
