"""Redraw the manual's pictures. The product draws the derivations, and the plots come from docs/results.md."""

import argparse
import re
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.figure import Figure

import tts_torch
from tts_torch.decoding.results.explain.drawing import drawing

DOCS = Path(__file__).resolve().parents[2] / "docs"
# The model-written pairs that docs/concepts.md follows.
TREES = [
    "(S (NP (NNP tom)) (VP (VBD bought) (NP (DT the) (NN car)) (PP (IN for) (NP (NNP mary)))))",
    "(S (NP (NNP mary)) (VP (VBD sold) (NP (DT the) (NN book))))",
]
TARGETS = ["汤姆 给 玛丽 买 了 车", "玛丽 卖 了 书"]
LINKS = ["0-0 1-3 1-4 3-5 4-1 5-2", "0-0 1-1 1-2 3-3"]
NEW_TREE = "(S (NP (NNP mary)) (VP (VBD bought) (NP (DT the) (NN book)) (PP (IN for) (NP (NNP tom)))))"


def derivation_picture(tree: str) -> str:
    (best,) = tts_torch.train(TREES, TARGETS, LINKS, recipe="ghkm", tune=False, device="cpu").translate(tree)
    assert best._traced is not None
    return drawing(best._traced, best.text.split()) + "\n"


def table_under(heading: str, place: int = 0) -> list[dict[str, str]]:
    """The rows of a table in a section of the results."""
    section = (DOCS / "results.md").read_text("utf-8").split(f"\n## {heading}\n")[1]
    lines = re.findall(r"(?:^\|.*\n)+", section, re.MULTILINE)[place].splitlines()
    header, _, *rows = ([cell.strip(" *") for cell in line.split("|")[1:-1]] for line in lines)
    return [dict(zip(header, row)) for row in rows]


def number(cell: str) -> float:
    return float(cell.replace(",", ""))


def empty_plot(title: str, across: str) -> Any:
    axes = Figure((6.4, 3.8), layout="constrained").subplots()
    axes.set(title=title, xlabel=across, ylabel="test BLEU", xscale="log")
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.3)
    axes.margins(0.12, 0.15)
    return axes


def add_line(axes: Any, points: dict[str, tuple[float, float]], label: str | None = None) -> None:
    axes.plot(*zip(*points.values()), marker="o", label=label)
    for name, point in points.items():
        axes.annotate(name, point, (0, 7), textcoords="offset points", ha="center", fontsize=9)


def speed_plot() -> Figure:
    axes = empty_plot("Tatoeba, English to Chinese", "sentences a second, on one CPU thread")
    for label, table, column, decoder in (
        ("tts-torch, default model", 2, "checkout", r"this, (\w+)"),
        ("tts-torch, Travatar's model", 0, "decoder", r"numba on cpu, (\w+)"),
        ("Travatar", 0, "decoder", r"Travatar, (.*)"),
    ):
        rows = (row for row in table_under("Decoding", table) if row["corpus"] == "tatoeba-enzh")
        named = ((re.fullmatch(decoder, row[column]), row) for row in rows)
        add_line(
            axes,
            {name[1]: (number(row["sentences/s"]), number(row["test BLEU"])) for name, row in named if name},
            label,
        )
    axes.legend(loc="upper left", frameon=False)
    return axes.figure


def size_plot() -> Figure:
    axes = empty_plot("Kyoto, English to Japanese, from raw text", "training pairs")
    rows = table_under("A large corpus")
    add_line(axes, {row["test BLEU"]: (number(row["pairs"]), number(row["test BLEU"])) for row in rows})
    axes.set_xticks([number(row["pairs"]) for row in rows], [row["pairs"] for row in rows])
    axes.minorticks_off()
    return axes.figure


def learning_plot() -> Figure:
    axes = empty_plot("Learning each line after translating it", "lines so far")
    axes.set(xscale="linear", ylabel="BLEU gained so far, exact matches aside")
    for totals, row in zip(table_under("Learning"), table_under("Learning", 1)):
        name, *gains = row.values()
        lines = [number(totals["lines"]) * part // len(gains) for part in range(1, len(gains) + 1)]
        axes.plot(lines, list(map(number, gains)), marker="o", label=name)
    axes.set_ylim(bottom=0)
    axes.set_xlim(left=0)
    axes.legend(frameon=False)
    return axes.figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=DOCS / "pictures", help="the folder to write")
    folder = parser.parse_args().out
    folder.mkdir(exist_ok=True)
    (folder / "templates.svg").write_text(derivation_picture(TREES[0]), "utf-8")
    (folder / "derivation.svg").write_text(derivation_picture(NEW_TREE), "utf-8")
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "tts-torch"}):  # The same bytes each time.
        for name, figure in (("speed", speed_plot()), ("corpus-size", size_plot()), ("learning", learning_plot())):
            figure.savefig(folder / f"{name}.svg", metadata={"Date": None, "Creator": None})


if __name__ == "__main__":
    main()
