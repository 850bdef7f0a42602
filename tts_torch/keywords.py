"""The types of the API's `**options`, which scripts/tools/write_options.py writes."""

from collections.abc import Mapping, Sequence
from typing import TypedDict

from tts_torch.options import ScoringFunction
from tts_torch.runtime.argument_types import Source


class ExtractionKeywords(TypedDict, total=False):
    parser: str
    """the spaCy pipeline that parses raw source text, or `none` to build trees without a grammar"""
    case: str
    """lower-case the source or keep it; auto lower-cases if the training text has no capitals"""
    function_tags: bool
    """keep a label such as NP-SBJ whole, and do not shorten it to NP"""
    binarize: str
    """split wide nodes in two, from the left or from the right; `both` tries the two ways at once"""
    alignment: str | list[str] | tuple[str, ...]
    """how to combine the two directions of word alignment; each way named is used"""
    realign: bool
    """align the words even if links are given, and use both; it needs 1,000 pairs"""
    stem: int
    """when aligning, cut each source word to this many letters; 0 keeps whole words"""
    attach: str
    """which template gets an unaligned target word: the highest, a neighbour's, or none at its edge"""
    compose: int
    """join up to this many minimal templates into a larger one; 0 for no limit"""
    max_variables: int
    """the most variables in a joined template; 0 for no limit"""
    max_words: int
    """the most words on each side of a joined template; 0 for no limit"""
    max_height: int
    """the most levels in a template's source pattern; 0 for no limit"""
    max_children: int
    """the most children of any node in a source pattern; 0 for no limit"""
    distinct_links: bool
    """count two templates separately if only their word links differ"""
    long_depth: int
    """at each node, also extract a template that reaches this many levels down; 0 for none"""
    deletions: bool
    """let a source word translate as nothing, if training saw it without a link"""
    prune: float
    """in a large table, drop templates expected fewer times than this in as much new text"""
    max_templates: int
    """keep at most this many templates, those likeliest to be needed again; 0 for no limit"""
    normalize: str
    """`direct` sums to one over templates with the same pattern (tree), root, or top level (cfg)"""
    em_normalize: str
    """what EM's weights sum to one over, with the same choices as `normalize`"""
    em_prior: str
    """how EM weighs its extra templates: all alike, as the paper does, or by word translations"""
    em_threshold: float
    """save memory by ignoring a template in a pair where its expected count is below this"""
    skeletons: bool
    """also extract a template that holds each verb with all its roles"""


class RecipeKeywords(ExtractionKeywords, total=False):
    phrases: int
    """also learn phrases of up to this many source words, whatever their tree; 0 for none"""
    per_pattern: int
    """keep only this many translations of each source pattern, the commonest; 0 for no limit"""
    max_inserted: int
    """drop a template that has more unaligned target words than this; 0 for no limit"""
    table_threshold: float
    """drop templates whose probability (the feature `direct`) is below this"""
    features: str | list[str] | tuple[str, ...]
    """the features that score each template"""
    anonymous_variables: bool
    """for `inverse`, treat targets as the same if only their variables' order differs"""
    count_copies: bool
    """count copied words and glossary terms in the feature `words`"""
    lm_order: int
    """the longest n-gram of the language model that training makes; 0 makes none"""
    prune_ngrams: int
    """drop rare n-grams until the language model has about this many; 0 for no limit"""
    syntactic_alignment: bool
    """align again with EM over templates, and keep those of each pair's best derivation"""
    em_iterations: int
    """how many iterations of EM to run"""
    em_smoothing: float
    """with the lexical prior, the counts that a word's certain translation gains after EM"""
    em_leave_one_out: bool
    """in each pair, weigh templates by the other pairs' counts only, against overfitting"""
    em_tolerance: float
    """stop leave-one-out EM when it gains less log-likelihood a pair than this; 0 for never"""
    subtree_bigram: bool
    """add a feature that scores each source pattern given the one above it"""
    role_labels: str
    """put roles in the trees' labels: in their place (general), or added to them (refined)"""
    role_threshold: float
    """ignore a role to which the labeller gives a lower probability than this"""
    thematic: bool
    """replace numbered roles such as ARG0 by named ones such as Agent"""
    role_backoff: bool
    """mix refined labels' probabilities with the plain labels', and fall back on those"""
    theta: float
    """in that mix, the starting weight of the refined labels"""
    rescore: int
    """search without the language model, then apply it to this many translations; 0 for off"""
    rerank: int
    """sort this many best translations again, by source context and word classes; 0 for off"""
    rerank_margin: float
    """skip translations that trail the best by more than this, in log10 units; 0 skips none"""
    neural_epochs: int
    """also rerank with small neural networks, trained for up to this many epochs; 0 for off"""
    neural_minutes: float
    """stop training those networks after this many minutes"""
    pretrained: str
    """also rerank by this Hugging Face model, given by its name or its folder"""
    pretrained_prompt: str
    """that model's prompt, with {source} in it, or its two language codes"""
    pretrained_revision: str
    """that model's branch, tag or commit; by default, the latest"""
    search_width: int
    """search this many times as widely as `search` says"""
    lean_search: bool
    """search more narrowly, to save time, when only the best translation is wanted"""
    table_limit: int
    """the most templates to try at a node; 0 leaves it to `search`"""
    stack_limit: int
    """the most partial translations to keep at a node; 0 leaves it to `search`"""
    stack_threshold: float
    """drop a partial translation whose probability is below this share of the best one's"""
    copy_numbers: bool
    """copy every number to the output, and never translate it"""
    protect_numbers: bool
    """in raw text, never drop, change or add a number"""
    protect: str | list[str] | tuple[str, ...]
    """in raw text, keep what this regular expression matches as it is"""
    keep_negators: bool
    """drop templates that lose a word such as `not`, or add one"""
    negators: str | list[str] | tuple[str, ...]
    """source words that negate, beside the known ones; * stands for any letters"""
    target_negators: str | list[str] | tuple[str, ...]
    """target words that negate, beside the known ones"""
    keep_content: bool
    """drop templates that leave out a word which is usually translated"""
    tuner: str
    """the method that chooses the features' weights"""
    tune_metric: str
    """the score that tuning maximises"""
    tune_rounds: int
    """the most times that tuning translates the development set and moves the weights"""


class DecodingKeywords(TypedDict, total=False):
    search: str
    """how widely to search; a wider search is slower, and may find better translations"""
    candidates: int | None
    """how many combinations to score at each step; by default, as `search` says"""
    beam: int | None
    """how many partial translations to keep at a node; by default, as `search` says"""
    rescore: int | None
    """how many translations the model's second pass sorts again, if it has one"""
    without_pretrained: bool
    """do not rerank by the Hugging Face model that this model was tuned with"""
    glossary: Source | Mapping[str, str] | None
    """your terms: source phrases, each with the translation that it should get"""
    glossary_mode: str
    """always use a term (forced), or let the model choose (offered), unless its row says"""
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
