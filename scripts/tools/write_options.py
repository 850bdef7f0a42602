"""Write the files that repeat the options' definitions: the keywords' types, and the manual's tables.

Run it after changing an option in tts_torch/options.py. A test fails until you do.
"""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import Field
from pathlib import Path
from typing import Any

from tts_torch.options import (
    DECODING_OPTIONS,
    EXTRACTION_OPTIONS,
    RECIPE_OPTIONS,
    RECIPES,
    DecodingOptions,
    Recipe,
    by_subject,
)
from tts_torch.runtime.api import described

ROOT = Path(__file__).resolve().parents[2]
MODULE_HEAD = '''"""The types of the API's `**options`, which scripts/tools/write_options.py writes."""

from collections.abc import Mapping, Sequence
from typing import TypedDict

from tts_torch.options import ScoringFunction
from tts_torch.runtime.argument_types import Source
'''
PAGE_HEAD = """# Options

<!-- scripts/tools/write_options.py writes this page from tts_torch/options.py. -->

Each option is a flag on the command line and a keyword in Python, so `--lm-order 3` is `lm_order=3`. A switch such as
`--deletions` is turned off by `--no-deletions`.
[Concepts](concepts.md) explains words such as *template* and *variable*.
"""


def declared_types() -> dict[str, str]:
    """The decoding options' annotations as their source has them, with its names for types."""
    source = (ROOT / "tts_torch/options.py").read_text("utf-8").partition("class DecodingOptions")[2]
    return dict(re.findall(r"^    (\w+): (.+) = _option", source, re.MULTILINE))


def recipe_types() -> dict[str, str]:
    kinds = {option.name: type(option.default) for option in RECIPE_OPTIONS}
    return {
        name: "str | list[str] | tuple[str, ...]" if kind is tuple else kind.__name__ for name, kind in kinds.items()
    }


def typed_dict(name: str, base: str, options: Iterable[Field[Any]], types: dict[str, str]) -> str:
    entries = (f'    {one.name}: {types[one.name]}\n    """{one.metadata["about"]}"""\n' for one in options)
    return f"\n\nclass {name}({base}, total=False):\n{''.join(entries)}"


def module() -> str:
    others = [option for option in RECIPE_OPTIONS if option not in EXTRACTION_OPTIONS]
    return (
        MODULE_HEAD
        + typed_dict("ExtractionKeywords", "TypedDict", EXTRACTION_OPTIONS, recipe_types())
        + typed_dict("RecipeKeywords", "ExtractionKeywords", others, recipe_types())
        + typed_dict("DecodingKeywords", "TypedDict", DECODING_OPTIONS, declared_types())
    )


def table(heading: str, options: Sequence[Field[Any]], values: object) -> str:
    rows = [f"| keyword | {heading} | meaning |", "|---|---|---|"]
    for option in options:
        value = getattr(values, option.name)
        shown = ", ".join(value) if isinstance(value, tuple) else "" if value is None else value
        rows.append(f"| `{option.name}` | {shown} | {described(option)} |")
    return "\n".join(rows) + "\n"


def tables(heading: str, kind: type, values: object) -> Iterator[str]:
    for subject, options in by_subject(kind).items():
        yield f"### {subject[0].upper()}{subject[1:]}\n\n{table(heading, options, values)}"


def page() -> str:
    paragraphs = [
        PAGE_HEAD,
        "## Translating\n",
        "These are for `translate`, `explain`, `nbest` and `stream`. A scorer can be given only in Python.\n",
        *tables("default", DecodingOptions, DecodingOptions()),
        "## Training\n",
        "These override the [recipe](recipes.md). `tts-torch recipes NAME` prints any recipe's values.\n",
        *tables("in `default`", Recipe, RECIPES["default"]),
    ]
    return "\n".join(paragraphs)


def contents() -> dict[Path, str]:
    return {ROOT / "tts_torch/keywords.py": module(), ROOT / "docs/options.md": page()}


if __name__ == "__main__":
    for path, text in contents().items():
        path.write_text(text, "utf-8")
