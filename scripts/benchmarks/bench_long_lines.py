"""How the time to translate one line grows with its length, for each kind of protected piece and for unspaced text.

python scripts/benchmarks/bench_long_lines.py
"""

import argparse
import logging
import time
from collections.abc import Callable
from functools import cache

import tts_torch
from measuring import print_machine, print_table
from tts_torch.apps.demo import raw_toy_corpus


def repeated(text: str) -> Callable[[int], str]:
    return lambda size: text * (size // len(text))


# The source's language, and a line of about some number of characters. All the texts are model-written.
LINES: dict[str, tuple[str, Callable[[int], str]]] = {
    "plain sentences": ("en", repeated("Tom bought the car. ")),
    "pairs of tags": ("en", repeated("the <b>car</b> ")),
    "pairs of tags, inside one pair": ("en", lambda size: f"<i>{repeated('the <b>car</b> ')(size)}</i>"),
    "nested tags": ("en", lambda size: "<b>car " * (size // 11) + "</b>" * (size // 11)),
    "tags with no partner": ("en", repeated("the <img> car <b> ")),
    "quotes": ("en", repeated('the "car" ')),
    "emphasis and links": ("en", repeated("the *car* [book](a) ")),
    "placeholders": ("en", repeated("Tom bought %s {0} ")),
    "inline code": ("en", repeated("Tom bought `a b` ")),
    "names": ("en", repeated("Tom bought os.path ")),
    "URLs": ("en", repeated("Tom saw https://example.org/a ")),
    "numbers": ("en", repeated("Tom bought 1,000.5 ")),
    "breaks": ("en", repeated("Tom bought<br>the car\\n")),
    "Chinese": ("zh", repeated("汤姆买了车。")),
    "Japanese": ("ja", repeated("トムは車を買いました。")),
    "Japanese with no stops": ("ja", repeated("トムは車を買いました")),
    "Thai": ("th", repeated("ทอมซื้อรถ")),
    "Khmer, by characters": ("km", repeated("ថមទិញឡាន")),
}


@cache
def model_from(language: str) -> tts_torch.Model:
    """Train a toy model. It knows few words of most languages, which changes neither tokenising nor finishing."""
    pairs = [pair if language == "en" else pair[::-1] for pair in raw_toy_corpus("train")]
    languages = (language, "zh" if language == "en" else "en")
    return tts_torch.train(corpus=pairs, languages=languages, parser="none", tune=False, device="cpu", threads=1)


def cpu_seconds(model: tts_torch.Model, line: str, repeats: int) -> float:
    times = []
    for _ in range(repeats):
        start = time.process_time()
        model.translate([line], threads=1)
        times.append(time.process_time() - start)
    return min(times)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--characters", type=int, default=10_000, help="in the shorter line")
    parser.add_argument("--repeats", type=int, default=2, help="of which the quickest counts")
    arguments = parser.parse_args()
    logging.getLogger("tts_torch").setLevel(logging.ERROR)
    sizes = arguments.characters, 10 * arguments.characters

    def row(name: str) -> list[str]:
        language, line_of = LINES[name]
        model = model_from(language)
        model.translate([line_of(100)], threads=1)
        short, long = (cpu_seconds(model, line_of(size), arguments.repeats) for size in sizes)
        return [name, f"{short:.2f}", f"{long:.2f}", f"{long / short:.1f}"]

    print_machine()
    print_table(["line", *(f"CPU s for {size:,} characters" for size in sizes), "ratio"], map(row, LINES))


if __name__ == "__main__":
    main()
