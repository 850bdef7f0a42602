"""The syntactic alignment of Liu and Gildea (2008), Figure 4, and the derivations behind the subtree bigram."""

from typing import NamedTuple

from tts_kernels.jit import Array
from tts_kernels.layout import Derivations
from tts_torch.em.extras import with_extras
from tts_torch.em.iteration import Iterations
from tts_torch.em.pairs import MAX_EM_WORDS, compile_pairs
from tts_torch.em.program import Compiler
from tts_torch.em.run import Run
from tts_torch.em.viterbi import best_derivations
from tts_torch.errors import TtsError
from tts_torch.progress import log
from tts_torch.templates.normalize import groups, relative_frequency
from tts_torch.templates.table import TemplateTable
from tts_torch.training.corpus import Corpus


class Derived(NamedTuple):
    table: TemplateTable  # what the derivations' template numbers refer to
    derivations: Derivations


def _derive(table: TemplateTable, start: Array, group: Array, iterations: int, corpus: Corpus, binarize: str, run: Run) -> Derived:
    share = slice(run.processes.rank, None, run.processes.size)
    pairs = compile_pairs(Compiler(table, binarize), corpus.trees[share], corpus.targets[share], run.threads)
    derivations = best_derivations(pairs, Iterations(pairs, start, group, iterations, run).finish(), run)
    if len(derivations.steps) == 0:
        raise TtsError("no training pair has a derivation under the templates of this recipe")
    missing = int((derivations.splits[1:] == derivations.splits[:-1]).sum())
    log.info("Viterbi: %d of %d pairs have no derivation", missing, len(corpus.trees))
    return Derived(table, derivations)


def realigned(table: TemplateTable, corpus: Corpus, binarize: str, normalize: str, iterations: int, run: Run) -> Derived:
    """Steps 2 to 4: add the extra templates to a counted table, run EM, and find the Viterbi derivations."""
    short = [pair for pair in zip(corpus.trees, corpus.targets) if max(len(pair[0].words), len(pair[1])) <= MAX_EM_WORDS]
    table, start = with_extras(table, normalize, [tree for tree, _ in short], [target for _, target in short], binarize)
    log.info("EM over %s templates", f"{len(table):,}")
    return _derive(table, start, groups(table, normalize), iterations, corpus, binarize, run)


def derived(table: TemplateTable, corpus: Corpus, binarize: str, normalize: str, run: Run) -> Derived:
    """The Viterbi derivations under a counted table as it stands."""
    group = groups(table, normalize)
    return _derive(table, relative_frequency(table.count, group), group, 0, corpus, binarize, run._replace(checkpoint=None))
