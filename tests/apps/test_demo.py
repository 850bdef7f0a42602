"""What the demo shows."""

import logging
import re

from tts_kernels.jit import jit
from tts_torch.apps.cli import compiling

SHOWN = """\
Training on a toy: 400 model-written English-Chinese pairs from a small grammar.

Sentences that it has not seen:
  Can my child borrow the cup that the child needs with Tom?
  → 我的孩子能和汤姆借孩子需要的杯子吗？
  The driver did not sell your watch.
  → 司机没有卖你的手表。
  The watch that his driver wants was stolen by our student.
  → 他的司机想要的手表被我们的学生偷了。

How one came out. Each row is a template that it learned, with its parts in brackets:
  The bicycle of the doctor was broken by Mary.
  → 医生的自行车被玛丽弄坏了。
TREE
Its score on 50 such sentences, out of 100. Real text is far harder.
SCORE
Next, try a sentence, or train on your translations (TSV, CSV, TMX, PO or XLIFF):
  echo 'Tom bought the car for Mary.' | tts-torch explain 'my toy'
  tts-torch train --corpus pairs.tsv --languages en,de --out model
If you have none, docs/tutorial.md trains a real model on public data.
"""


def test_the_demo_fits_one_screen(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    _, out, err = cli("demo", "--raw", "--out", "my toy")
    tree, score = r"(?:  [ │]*[├└]─ [^=|'\d\n]+ → .+\n){2,8}", r"  BLEU = (?:9\d|100)\.\d\d .*\n  nrefs:.*tok:zh.*\n"
    assert re.fullmatch(re.escape(SHOWN).replace("TREE", tree).replace("SCORE", score), out), out
    assert len((out + err).splitlines()) <= 40 and all("compiling" in line for line in err.splitlines())
    assert "Mary" in cli("explain", "my toy", "--no-full", stdin="Tom bought the car for Mary.").out


def test_the_bar_counts_our_kernels_as_they_compile_and_is_never_full(monkeypatch, caplog):
    bars, progress = [], compiling.progress

    def counting(*arguments, **keywords):
        bars.append(bar := progress(*arguments, **keywords))
        bar.update = lambda: setattr(bar, "n", bar.n + 1)  # A bar that is not on a terminal would count nothing.
        return bar

    monkeypatch.setattr(compiling, "progress", counting)
    caplog.set_level(logging.INFO, "tts_torch")
    names = {"__name__": "tts_torch.trial"}
    exec("def same(number): return number", names)  # With no file, it is in no cache.
    kernel = jit(names["same"])
    for _ in range(2):
        with compiling.compilation_shown(1):
            kernel(1)
    assert [(bar.n, bar.total) for bar in bars] == [(1, 2)] and caplog.text.count("compiling the kernels") == 1
