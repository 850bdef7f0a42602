"""Every option of training and of translating, defined once for the flags, the keywords and the manual.

A recipe is a named, frozen set of training options. Each paper's system is one.
"""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import Field, dataclass, field, fields, replace
from difflib import get_close_matches
from typing import Any

from tts_torch.runtime.argument_types import Source
from tts_torch.runtime.errors import TtsError

SEARCHES = ("fast", "normal", "wide")
GLOSSARY_MODES = ("forced", "offered")
METRICS = ("bleu", "chrf")
TOKENIZERS = ("auto", "none", "char", "13a", "intl", "zh", "ja-mecab", "ko-mecab")  # for BLEU
NORMALIZATIONS = ("tree", "root", "cfg")
PRIORS = ("flat", "lexical")
TOLERANCE = 0.01
USUAL_THRESHOLD = 1e-6  # of EM
ATTACHMENTS = ("high", "left", "right", "none")
TUNERS = ("mert", "risk", "grid", "length-ratio")
TUNING_METRICS = ("bleu", "char-bleu", "chrf", "bleu-chrf")
ALIGNMENTS = ("grow-diag-final-and", "many-to-one", "one-to-many", "union", "intersection")

# Every feature that training can give a template. Those in one group share its weight before tuning, beside
# a language model's weight of 1. The weights are rounded from tuning on three corpora's development sets.
FEATURE_GROUPS = {
    ("direct", "tree", "cfg", "smooth", "string"): 0.32,
    ("inverse", "smooth_inverse", "string_inverse"): 0.22,
    ("lex",): 0.04,
    ("lex_inverse",): 0.13,
    ("root",): -0.05,
    ("words", "length_penalty"): 0.8,
    ("singleton",): -0.55,
    ("doubleton",): -0.3,
    ("inserted",): -0.15,
    ("omitted",): -0.25,
    ("templates", "phrase", "agreement", "deleted", "reordered"): 0.0,
}
_PROTECT = "in raw text, keep what this regular expression matches as it is"
LEARNED = "learned"  # the feature that holds the weights of templates which a script has learned
TEMPLATE_FEATURES = tuple(name for group in FEATURE_GROUPS for name in group)


def _option(
    default: Any, about: str, choices: Any = None, *, low: float = 0, high: float = 1e6, metavar: str | None = None
) -> Any:
    facts = {"about": about, "choices": choices, "low": low, "high": high, "metavar": metavar}
    return field(default=default, metadata=facts)


@dataclass(frozen=True, kw_only=True)
class Recipe:
    """The defaults here are the plainest system: minimal GHKM templates and a trigram."""

    name: str = "custom"

    parser: str = _option(
        "", "the spaCy pipeline that parses raw source text, or `none` to build trees without a grammar"
    )
    case: str = _option(
        "auto",
        "lower-case the source or keep it; auto lower-cases if the training text has no capitals",
        ("auto", "lower", "keep"),
    )
    function_tags: bool = _option(False, "keep a label such as NP-SBJ whole, and do not shorten it to NP")
    binarize: str = _option(
        "none",
        "split wide nodes in two, from the left or from the right; `both` tries the two ways at once",
        ("none", "left", "right", "both"),
    )
    alignment: tuple[str, ...] = _option(
        ALIGNMENTS[:1], "how to combine the two directions of word alignment; each way named is used", ALIGNMENTS
    )

    realign: bool = _option(False, "align the words even if links are given, and use both; it needs 1,000 pairs")
    stem: int = _option(0, "when aligning, cut each source word to this many letters; 0 keeps whole words")

    attach: str = _option(
        "high",
        "which template gets an unaligned target word: the highest, a neighbour's, or none at its edge",
        ATTACHMENTS,
    )
    compose: int = _option(1, "join up to this many minimal templates into a larger one; 0 for no limit")
    max_variables: int = _option(0, "the most variables in a joined template; 0 for no limit")
    max_words: int = _option(0, "the most words on each side of a joined template; 0 for no limit")
    max_height: int = _option(0, "the most levels in a template's source pattern; 0 for no limit")
    max_children: int = _option(0, "the most children of any node in a source pattern; 0 for no limit")
    distinct_links: bool = _option(False, "count two templates separately if only their word links differ")
    long_depth: int = _option(0, "at each node, also extract a template that reaches this many levels down; 0 for none")
    deletions: bool = _option(False, "let a source word translate as nothing, if training saw it without a link")
    phrases: int = _option(
        0, "also learn phrases of up to this many source words, whatever their tree; 0 for none", high=20
    )
    per_pattern: int = _option(
        0, "keep only this many translations of each source pattern, the commonest; 0 for no limit"
    )
    max_inserted: int = _option(0, "drop a template that has more unaligned target words than this; 0 for no limit")
    prune: float = _option(
        0.0, "in a large table, drop templates expected fewer times than this in as much new text", high=100
    )
    max_templates: int = _option(
        0, "keep at most this many templates, those likeliest to be needed again; 0 for no limit", high=1e9
    )
    table_threshold: float = _option(
        0.0, "drop templates whose probability (the feature `direct`) is below this", high=1
    )

    normalize: str = _option(
        "tree",
        "`direct` sums to one over templates with the same pattern (tree), root, or top level (cfg)",
        NORMALIZATIONS,
    )
    features: tuple[str, ...] = _option(
        ("direct", "length_penalty"), "the features that score each template", TEMPLATE_FEATURES
    )
    anonymous_variables: bool = _option(
        False, "for `inverse`, treat targets as the same if only their variables' order differs"
    )
    count_copies: bool = _option(False, "count copied words and glossary terms in the feature `words`")
    lm_order: int = _option(3, "the longest n-gram of the language model that training makes; 0 makes none", high=12)
    prune_ngrams: int = _option(
        0, "drop rare n-grams until the language model has about this many; 0 for no limit", high=1e9
    )

    syntactic_alignment: bool = _option(
        False, "align again with EM over templates, and keep those of each pair's best derivation"
    )
    em_iterations: int = _option(5, "how many iterations of EM to run", high=1000)
    em_normalize: str = _option(
        "root", "what EM's weights sum to one over, with the same choices as `normalize`", NORMALIZATIONS
    )
    em_prior: str = _option(
        "flat", "how EM weighs its extra templates: all alike, as the paper does, or by word translations", PRIORS
    )
    em_smoothing: float = _option(
        50.0, "with the lexical prior, the counts that a word's certain translation gains after EM", high=1e4
    )
    em_threshold: float = _option(
        0.0, "save memory by ignoring a template in a pair where its expected count is below this", high=0.1
    )
    em_leave_one_out: bool = _option(
        False, "in each pair, weigh templates by the other pairs' counts only, against overfitting"
    )
    em_tolerance: float = _option(
        TOLERANCE, "stop leave-one-out EM when it gains less log-likelihood a pair than this; 0 for never"
    )
    subtree_bigram: bool = _option(False, "add a feature that scores each source pattern given the one above it")

    role_labels: str = _option(
        "none",
        "put roles in the trees' labels: in their place (general), or added to them (refined)",
        ("none", "general", "refined"),
    )
    role_threshold: float = _option(
        0.0, "ignore a role to which the labeller gives a lower probability than this", high=1
    )
    thematic: bool = _option(False, "replace numbered roles such as ARG0 by named ones such as Agent")
    skeletons: bool = _option(False, "also extract a template that holds each verb with all its roles")
    role_backoff: bool = _option(
        True, "mix refined labels' probabilities with the plain labels', and fall back on those"
    )
    theta: float = _option(1.0, "in that mix, the starting weight of the refined labels")

    rescore: int = _option(0, "search without the language model, then apply it to this many translations; 0 for off")
    rerank: int = _option(
        0, "sort this many best translations again, by source context and word classes; 0 for off", high=1000
    )
    rerank_margin: float = _option(
        0.0, "skip translations that trail the best by more than this, in log10 units; 0 skips none"
    )
    neural_epochs: int = _option(
        0, "also rerank with small neural networks, trained for up to this many epochs; 0 for off", high=1000
    )
    neural_minutes: float = _option(45.0, "stop training those networks after this many minutes", low=0.01)
    pretrained: str = _option("", "also rerank by this Hugging Face model, given by its name or its folder")
    pretrained_prompt: str = _option(
        "", "that model's prompt, with {source} in it, or its two language codes", metavar="TEXT"
    )
    pretrained_revision: str = _option(
        "", "that model's branch, tag or commit; by default, the latest", metavar="REVISION"
    )
    search_width: int = _option(1, "search this many times as widely as `search` says", low=1, high=100)
    lean_search: bool = _option(False, "search more narrowly, to save time, when only the best translation is wanted")
    table_limit: int = _option(0, "the most templates to try at a node; 0 leaves it to `search`")
    stack_limit: int = _option(0, "the most partial translations to keep at a node; 0 leaves it to `search`")
    stack_threshold: float = _option(
        0.0, "drop a partial translation whose probability is below this share of the best one's", high=1
    )
    copy_numbers: bool = _option(False, "copy every number to the output, and never translate it")
    protect_numbers: bool = _option(True, "in raw text, never drop, change or add a number")
    protect: tuple[str, ...] = _option((), _PROTECT, metavar="PATTERN")
    keep_negators: bool = _option(False, "drop templates that lose a word such as `not`, or add one")
    negators: tuple[str, ...] = _option((), "source words that negate, beside the known ones; * stands for any letters")
    target_negators: tuple[str, ...] = _option((), "target words that negate, beside the known ones")
    keep_content: bool = _option(False, "drop templates that leave out a word which is usually translated")
    tuner: str = _option("mert", "the method that chooses the features' weights", TUNERS)
    tune_metric: str = _option("bleu", "the score that tuning maximises", TUNING_METRICS)
    tune_rounds: int = _option(
        8, "the most times that tuning translates the development set and moves the weights", low=1, high=1000
    )

    def __post_init__(self) -> None:
        for option in fields(self)[1:]:
            object.__setattr__(self, option.name, _checked(option, getattr(self, option.name)))
        if (self.table_threshold or self.backs_off) and "direct" not in self.features:
            raise TtsError("table_threshold and refined role labels need the feature `direct`")

    @property
    def single_binarization(self) -> str:
        """The binarisation for EM and Travatar, which take one tree and not a packed forest."""
        return "right" if self.binarize == "both" else self.binarize

    @property
    def backs_off(self) -> bool:
        return self.role_labels == "refined" and self.role_backoff

    @property
    def uses_em(self) -> bool:
        return self.syntactic_alignment or self.subtree_bigram

    @property
    def uses_roles(self) -> bool:
        return self.role_labels != "none" or self.skeletons


RECIPE_OPTIONS = fields(Recipe)[1:]
# Those that decide which templates are extracted, and how they start.
_EXTRACTING = {
    *("parser", "case", "function_tags", "binarize", "alignment", "realign", "stem", "attach", "compose"),
    *("max_variables", "max_words", "max_height", "max_children", "distinct_links", "long_depth", "deletions"),
    *("skeletons", "prune", "max_templates", "normalize", "em_normalize", "em_prior", "em_threshold"),
}
EXTRACTION_OPTIONS = [option for option in RECIPE_OPTIONS if option.name in _EXTRACTING]


def checked_patterns(patterns: Any) -> tuple[str, ...]:
    """Check the option `protect`, which takes one regular expression or a list."""
    patterns = [patterns] if isinstance(patterns, str) else patterns
    if not isinstance(patterns, list | tuple) or not all(isinstance(pattern, str) for pattern in patterns):
        raise TtsError(
            f"the option protect takes a regular expression as a string, or a list of them, not {patterns!r}"
        )
    for pattern in patterns:
        import regex  # A model of trees never waits for it.

        try:
            regex.compile(pattern)
        except regex.error as error:
            raise TtsError(f"the option protect takes a regular expression, but {pattern!r} is none: {error}") from None
    return tuple(patterns)


def _checked(option: Any, value: Any) -> Any:
    if option.name == "protect":
        return checked_patterns(value)
    kind, choices = type(option.default), option.metadata["choices"]
    if hasattr(value, "tolist"):  # NumPy's and torch's numbers and arrays, without importing either
        value = value.tolist()
    if kind is tuple and isinstance(value, str | list):
        parts = map(str, value.split(",") if isinstance(value, str) else value)
        value = tuple(dict.fromkeys(parts if choices else filter(None, map(str.strip, parts))))
    if kind is str and isinstance(value, os.PathLike):
        value = os.fspath(value)
    if kind is float and type(value) is int:
        value = float(value)
    if type(value) is not kind or (value == () and option.default):
        raise TtsError(f"the option {option.name} takes a value like {option.default!r}, not {value!r}")
    for part in value if kind is tuple else [value]:
        if kind is tuple and not choices and (type(part) is not str or len(part.split()) != 1 or not part.strip("*")):
            raise TtsError(f"the option {option.name} takes single words, not {part!r}")
        if choices and part not in choices:
            raise TtsError(f"the option {option.name} takes {', '.join(choices)}, not {part!r}")
    if kind in (int, float) and not option.metadata["low"] <= value <= option.metadata["high"]:
        limits = f"{option.metadata['low']:g} to {option.metadata['high']:,.0f}"
        raise TtsError(f"the option {option.name} takes a number from {limits}, not {value}")
    return value


_STANDARD = ("direct", "inverse", "lex", "lex_inverse", "templates", "words")
_SMOOTHED = ("smooth", "smooth_inverse", "string", "string_inverse", "root")
_COUNTED = ("singleton", "doubleton", "agreement", "deleted", "inserted", "reordered", "omitted")
_COMPOSED = Recipe(binarize="right", compose=4, max_variables=2, max_words=10, features=_STANDARD)
_BASELINE = Recipe(normalize="cfg", alignment=("many-to-one",), lm_order=2, tuner="grid")
_DEFAULT = replace(
    _COMPOSED,
    binarize="both",
    alignment=("grow-diag-final-and", "many-to-one"),
    realign=True,
    stem=5,
    deletions=True,
    phrases=5,
    max_inserted=3,
    features=_STANDARD + _SMOOTHED + _COUNTED,
    prune=0.15,
    max_templates=8_000_000,
    lm_order=5,
    prune_ngrams=1_200_000,
    rerank=50,
    rerank_margin=4.5,
    lean_search=True,
    keep_negators=True,
    keep_content=True,
    tuner="risk",
    tune_metric="bleu-chrf",
    tune_rounds=10,
)

RECIPES: Mapping[str, Recipe] = {
    name: replace(recipe, name=name)
    for name, recipe in {
        "default": _DEFAULT,
        "neural": replace(_DEFAULT, neural_epochs=20, rerank_margin=0.0, search_width=4, lean_search=False),
        "travatar": replace(_COMPOSED, per_pattern=20),
        "ghkm": _BASELINE,
        "liu-gildea-2008": replace(
            _BASELINE, syntactic_alignment=True, em_prior="lexical", em_threshold=USUAL_THRESHOLD, subtree_bigram=True
        ),
        "huang-2006": Recipe(
            function_tags=True,
            normalize="root",
            features=("direct", "words"),
            count_copies=True,
            rescore=5000,
            tuner="length-ratio",
            tune_metric="char-bleu",
        ),
        "liu-2006": Recipe(
            attach="none",
            compose=0,
            max_height=3,
            max_children=5,
            distinct_links=True,
            features=_STANDARD,
            anonymous_variables=True,
            count_copies=True,
            table_limit=20,
            stack_limit=100,
            stack_threshold=1e-5,
        ),
        "roles-general": replace(_BASELINE, role_labels="general"),
        "roles-refined": replace(_BASELINE, role_labels="refined"),
        "roles-thematic": replace(_BASELINE, role_labels="refined", thematic=True),
        "roles-skeleton": replace(_BASELINE, skeletons=True),
        "long-templates": replace(_BASELINE, long_depth=6),
    }.items()
}


def check_normalization(normalize: str) -> None:
    if normalize not in NORMALIZATIONS:
        raise TtsError(f"unknown normalisation {normalize!r}: use one of {', '.join(NORMALIZATIONS)}")


def make_recipe(name: str, options: Mapping[str, Any]) -> Recipe:
    if not isinstance(name, str) or name not in RECIPES:
        raise TtsError(f"unknown recipe {name!r}: use one of {', '.join(RECIPES)}")
    known = [option.name for option in RECIPE_OPTIONS]
    for option in sorted(options.keys() - known):
        close = get_close_matches(option, known, 1)
        advice = f"did you mean {close[0]}?" if close else f"a recipe's are {', '.join(known)}"
        raise TtsError(f"unknown option {option!r}: {advice}")
    return replace(RECIPES[name], **options)


ScoringFunction = Callable[[list[str], list[list[str]]], Mapping[str, Any]]


@dataclass(frozen=True, kw_only=True)
class DecodingOptions:
    """What a job of translating asks for. Only `batch_size` and `threads` can never change a result."""

    nbest: int = 1  # Each function and command has its own name for this.
    search: str = _option(
        "normal", "how widely to search; a wider search is slower, and may find better translations", choices=SEARCHES
    )
    candidates: int | None = _option(
        None, "how many combinations to score at each step; by default, as `search` says", metavar="P"
    )
    beam: int | None = _option(
        None, "how many partial translations to keep at a node; by default, as `search` says", metavar="B"
    )
    rescore: int | None = _option(
        None, "how many translations the model's second pass sorts again, if it has one", metavar="K"
    )
    without_pretrained: bool = _option(False, "do not rerank by the Hugging Face model that this model was tuned with")
    glossary: Source | Mapping[str, str] | None = _option(
        None, "your terms: source phrases, each with the translation that it should get", metavar="FILE"
    )
    glossary_mode: str = _option(
        "forced",
        "always use a term (forced), or let the model choose (offered), unless its row says",
        choices=GLOSSARY_MODES,
    )
    copy_numbers: bool | None = _option(None, "copy numbers through unchanged; by default, as the recipe says")
    protect: str | Sequence[str] | None = _option(
        None, f"{_PROTECT}, beside what the recipe protects", metavar="PATTERN"
    )
    roles: Source | None = _option(None, "the trees' semantic roles, in CoNLL-2005 or 2012 columns", metavar="FILE")
    parser: str | None = _option(None, "a spaCy pipeline, or none; by default, the model's", metavar="NAME")
    encoding: str | None = _option(
        None, "the encoding of input files that are not Unicode, such as gbk", metavar="NAME"
    )
    threads: int | None = _option(None, "how many threads to use; by default, one for each core", metavar="N")
    batch_size: int | None = _option(None, "the most sentences in a batch", metavar="N")
    scorer: ScoringFunction | Sequence[ScoringFunction] | None = _option(
        None, "a function or torch module, or a list of them, whose features rerank the best translations"
    )
    scorer_weights: Mapping[str, float] | None = _option(
        None, "the weights of a scorer's features; by default, those that tuning found"
    )


DECODING_OPTIONS = fields(DecodingOptions)[1:]
# Each subject runs from the option that is named here up to the next subject's, so a new option joins its neighbours'.
_SUBJECTS = {
    Recipe: {
        "parser": "source trees",
        "alignment": "word alignment",
        "attach": "which templates are learned",
        "per_pattern": "which templates are kept",
        "normalize": "features and the language model",
        "syntactic_alignment": "EM over templates",
        "role_labels": "semantic roles",
        "rescore": "reranking",
        "search_width": "the search",
        "copy_numbers": "what a translation must keep",
        "tuner": "tuning",
    },
    DecodingOptions: {
        "search": "the search and reranking",
        "glossary": "what a translation must keep",
        "roles": "reading the input",
        "threads": "running",
        "scorer": "scorers of your own",
    },
}
USUAL = "what most people need"
_USUAL_OPTIONS = {Recipe: ("parser", "protect"), DecodingOptions: ("glossary", "protect", "search")}


def by_subject(kind: type) -> dict[str, list[Field[Any]]]:
    """Group the options of `Recipe` or `DecodingOptions` for help and the manual, with the usual ones first."""
    options = {option.name: option for option in fields(kind)[1:]}
    groups, subject = {USUAL: [options[name] for name in _USUAL_OPTIONS[kind]]}, USUAL
    for name, option in options.items():
        subject = _SUBJECTS[kind].get(name, subject)
        if name not in _USUAL_OPTIONS[kind]:
            groups.setdefault(subject, []).append(option)
    return groups
