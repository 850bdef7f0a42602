"""The types of the API's `**options`, which scripts/tools/write_options.py writes."""

from collections.abc import Mapping, Sequence
from typing import TypedDict

from tts_torch.options import ScoringFunction
from tts_torch.runtime.argument_types import Source


class ExtractionKeywords(TypedDict, total=False):
    parser: str
    """a spaCy pipeline that parses plain source text, or none for trees with no grammar"""
    case: str
    """source case; auto is lower if training has no capitals"""
    function_tags: bool
    """keep labels such as NP-SBJ whole"""
    binarize: str
    """both packs left and right into a forest"""
    alignment: str | list[str] | tuple[str, ...]
    """word alignments to make if none is given"""
    realign: bool
    """on 1,000 pairs or more, make those alignments beside any that are given"""
    stem: int
    """align source words by this many first letters; 0 for whole words"""
    attach: str
    """where unaligned target words go; none keeps a template's ends aligned"""
    compose: int
    """minimal templates in one template; 0 for no limit"""
    max_variables: int
    """variables in a composed template; 0 for no limit"""
    max_words: int
    """words on each side of a composed template; 0 for no limit"""
    max_height: int
    """height of a pattern; 0 for no limit"""
    max_children: int
    """children of a pattern's node; 0 for no limit"""
    distinct_links: bool
    """count templates with different links inside apart"""
    long_depth: int
    """also extract one straight template down to this depth"""
    deletions: bool
    """let a word that was seen unaligned translate as nothing"""
    prune: float
    """in a large table, drop templates that would recur less often than this"""
    max_templates: int
    """drop those least likely to recur, to keep no more; 0 for no limit"""
    normalize: str
    """the group over which the feature `direct` sums to one"""
    em_normalize: str
    """normalisation during EM"""
    em_prior: str
    """on EM's extra templates; flat is the paper's"""
    em_threshold: float
    """least expected use that keeps a template in a pair for EM; 0 for all"""
    skeletons: bool
    """also extract a template for each verb with its roles"""


class RecipeKeywords(ExtractionKeywords, total=False):
    phrases: int
    """also extract bilingual phrases of up to this many source words"""
    per_pattern: int
    """keep only a pattern's commonest templates; 0 for all"""
    max_inserted: int
    """drop templates with more unaligned target words; 0 for no limit"""
    table_threshold: float
    """drop templates with a lower direct probability"""
    features: str | list[str] | tuple[str, ...]
    """template features"""
    anonymous_variables: bool
    """let `inverse` pool targets that differ only in their variables' order"""
    count_copies: bool
    """let `words` count copied words and forced terms too"""
    lm_order: int
    """order of the language model if none is given; 0 for none"""
    prune_ngrams: int
    """drop rare n-grams from a language model with more; 0 for no limit"""
    syntactic_alignment: bool
    """replace the templates by those of EM's Viterbi derivations"""
    em_iterations: int
    """iterations of EM for the syntactic alignment"""
    em_smoothing: float
    """counts that the lexical prior adds to a word's sure translation"""
    em_leave_one_out: bool
    """weigh templates in each pair by the other pairs' counts"""
    em_tolerance: float
    """leave-one-out stops on gaining less log-likelihood a pair; 0 for never"""
    subtree_bigram: bool
    """score each pattern given the one above it"""
    role_labels: str
    """how semantic roles enter tree labels"""
    role_threshold: float
    """ignore roles that the labeller finds less likely"""
    thematic: bool
    """map numbered arguments to thematic roles"""
    role_backoff: bool
    """smooth refined labels by the syntactic ones, and fall back on those"""
    theta: float
    """weight of refined against syntactic probabilities before tuning"""
    rescore: int
    """search without the language model, then rescore this many translations"""
    rerank: int
    """rerank this many translations by source context and word classes"""
    rerank_margin: float
    """rerank only what is this close to the best, in log10 units; 0 for all"""
    neural_epochs: int
    """rerank by neural models too, trained for up to this many epochs"""
    neural_minutes: float
    """the most time that training those may take"""
    pretrained: str
    """also rerank by this Hugging Face model, given by its name or its folder"""
    pretrained_prompt: str
    """its prompt, with {source} in it, or its two language codes"""
    pretrained_revision: str
    """its branch, tag or commit; by default, the latest"""
    search_width: int
    """multiply each search setting's candidates and beam by this"""
    lean_search: bool
    """for a best translation alone, try fewer templates and keep fewer items"""
    table_limit: int
    """templates tried at a node; 0 leaves it to the search setting"""
    stack_limit: int
    """items kept at a node; 0 leaves it to the search setting"""
    stack_threshold: float
    """drop items less likely than this share of the best"""
    copy_numbers: bool
    """always copy numbers through unchanged"""
    protect_numbers: bool
    """in raw text, never drop, change or add a number"""
    protect: str | list[str] | tuple[str, ...]
    """in raw text, keep what this regular expression matches as it is"""
    keep_negators: bool
    """keep no template that drops a negator, or adds one"""
    negators: str | list[str] | tuple[str, ...]
    """more source words that negate; * stands for any letters"""
    target_negators: str | list[str] | tuple[str, ...]
    """more target words that negate"""
    keep_content: bool
    """keep no template that leaves out a word which is usually translated"""
    tuner: str
    """how weights are tuned"""
    tune_metric: str
    """what tuning maximises"""
    tune_rounds: int
    """rounds of decoding while tuning"""


class DecodingKeywords(TypedDict, total=False):
    search: str
    """how widely to search"""
    candidates: int | None
    """combinations scored for each variable at a node"""
    beam: int | None
    """items kept at a node"""
    rescore: int | None
    """translations in the model's second pass, if it has one"""
    without_pretrained: bool
    """translate without the model's pretrained model"""
    glossary: Source | Mapping[str, str] | None
    """source phrases and their translations"""
    glossary_mode: str
    """how to treat terms that name no mode"""
    copy_numbers: bool | None
    """copy numbers through unchanged; by default, as the recipe says"""
    protect: str | Sequence[str] | None
    """in raw text, keep what this regular expression matches as it is, beside what the recipe protects"""
    roles: Source | None
    """the trees' semantic roles, in CoNLL-2005 or 2012 columns"""
    parser: str | None
    """a spaCy pipeline, or none; by default, the model's"""
    encoding: str | None
    """the encoding of input files that are not Unicode, such as gbk"""
    threads: int | None
    """how many threads to use; by default, one for each core"""
    batch_size: int | None
    """the most sentences in a batch"""
    scorer: ScoringFunction | Sequence[ScoringFunction] | None
    """a function or torch module, or a list of them, whose features rerank the best translations"""
    scorer_weights: Mapping[str, float] | None
    """the weights of a scorer's features; by default, those that tuning found"""
