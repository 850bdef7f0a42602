"""The syntactic alignment of Liu and Gildea (2008), Figure 4, and the derivations behind the subtree bigram."""

from tts_kernels.jit import Array
from tts_torch.em.derivations import Derived
from tts_torch.em.extras import with_extras
from tts_torch.em.iteration import Iterations
from tts_torch.em.pairs import compile_pairs
from tts_torch.em.program import Compiler
from tts_torch.em.run import Run
from tts_torch.em.viterbi import best_derivations
from tts_torch.errors import TtsError
from tts_torch.progress import log
from tts_torch.recipe import Recipe
from tts_torch.templates.normalize import groups, relative_frequency
from tts_torch.templates.table import TemplateTable
from tts_torch.training.corpus import Corpus


def _derive(
    table: TemplateTable, start: Array, group: Array, iterations: int, corpus: Corpus, binarize: str, run: Run
) -> Derived:
    share = slice(run.processes.rank, None, run.processes.size)
    pairs = compile_pairs(Compiler(table, binarize), corpus.trees[share], corpus.targets[share], run.threads)
    em = Iterations(pairs, start, group, iterations, run)
    derivations = best_derivations(em.pairs, em.finish(), run)
    if len(derivations.steps) == 0:
        raise TtsError("no training pair has a derivation under the templates of this recipe")
    missing = int((derivations.splits[1:] == derivations.splits[:-1]).sum())
    log.info("Viterbi: %d of %d pairs have no derivation", missing, len(corpus.trees))
    return Derived(table, derivations)


def realigned(table: TemplateTable, corpus: Corpus, recipe: Recipe, run: Run) -> Derived:
    """Steps 2 to 4: add the extra templates to a counted table, run EM, and find the Viterbi derivations."""
    table, start = with_extras(table, recipe.em_normalize, corpus.trees, corpus.targets, recipe.binarize)
    log.info("EM over %s templates", f"{len(table):,}")
    group = groups(table, recipe.em_normalize)
    return _derive(table, start, group, recipe.em_iterations, corpus, recipe.binarize, run)


def derived(table: TemplateTable, corpus: Corpus, recipe: Recipe, run: Run) -> Derived:
    """The Viterbi derivations under a counted table as it stands."""
    group = groups(table, recipe.em_normalize)
    start = relative_frequency(table.count, group)
    return _derive(table, start, group, 0, corpus, recipe.binarize, run._replace(checkpoint=None))
