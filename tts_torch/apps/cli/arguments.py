"""The command line. Nothing here imports NumPy or torch, so help and usage errors are instant."""

from argparse import SUPPRESS, ArgumentParser, ArgumentTypeError, BooleanOptionalAction
from collections.abc import Callable, Iterable, Iterator
from dataclasses import Field
from typing import Any, NoReturn

from tts_torch.options import (
    DECODING_OPTIONS,
    METRICS,
    NORMALIZATIONS,
    PRIORS,
    RECIPE_OPTIONS,
    RECIPES,
    TOKENIZERS,
    TOLERANCE,
    TUNERS,
    TUNING_METRICS,
    USUAL,
    DecodingOptions,
    Recipe,
    by_subject,
)
from tts_torch.runtime.argument_types import BACKENDS
from tts_torch.runtime.version import __version__

_DATA, _READY_MADE, _RUNNING = "other ways to give the data", "parts made elsewhere", "running"


class _Parser(ArgumentParser):
    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        self._groups: dict[str, Any] = {}
        super().__init__(*arguments, **keywords)

    def group(self, title: str) -> Any:
        """Give the group of flags with this title. Help lists the groups in the order of their first use."""
        if title not in self._groups:
            self._groups[title] = self.add_argument_group(title)
        return self._groups[title]

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {message} (see {self.prog} --help)\n")


def _number(kind: type, low: float, high: float) -> Callable[[str], Any]:
    def parse(text: str) -> Any:
        try:
            if low <= kind(text) <= high:
                return kind(text)
        except ValueError:
            pass
        raise ArgumentTypeError(f"expected a number from {low:,} to {high:,}, not {text!r}")

    return parse


_POSITIVE, _SEED, _SHARE = _number(int, 1, 1_000_000), _number(int, 0, 2**63), _number(float, 0, 1)
_SHARED_FLAGS, _PYTHON_ONLY = ("encoding", "threads"), ("scorer", "scorer_weights")
_ALIGNING = (
    *("parser", "case", "binarize", "alignment", "stem", "syntactic_alignment"),
    *("em_iterations", "em_normalize", "em_prior", "em_threshold", "em_leave_one_out", "em_tolerance"),
)


def _flag(option: Field[Any]) -> str:
    return "--" + option.name.replace("_", "-")


def _about(name: str) -> str:
    """The help of a decoding option that other commands have too."""
    return DecodingOptions.__dataclass_fields__[name].metadata["about"]


def _running(parser: _Parser) -> None:
    group = parser.group(_RUNNING)
    group.add_argument("--device", default="auto", help="auto (a GPU if there is one), cpu, cuda or cuda:N")
    group.add_argument("--backend", default="auto", choices=BACKENDS, help="auto is numba on a CPU, warp on a GPU")
    group.add_argument("--threads", type=_number(int, 1, 1024), metavar="N", help=_about("threads"))


def _destination(parser: Any, metavar: str, required: bool = True) -> None:
    parser.add_argument("--out", required=required, metavar=metavar, help="the folder to write")
    parser.add_argument("--force", action="store_true", help="replace what an earlier run wrote there")


def _pairs(parser: Any, required: bool = True) -> None:
    parser.add_argument("--trees", required=required, metavar="FILE", help="Penn brackets, CoNLL-U or PropBank columns")
    parser.add_argument(
        "--target", required=required, metavar="FILE", help="the translations, one a line; tokenised for --trees"
    )


def _raw_text(parser: _Parser, *, tunes: bool = True) -> None:
    usual, group = parser.group(USUAL), parser.group(_DATA)
    usual.add_argument(
        "--corpus",
        nargs="+",
        action="extend",
        metavar="PATH",
        help="your pairs, as raw text in TSV, CSV, JSONL, TMX, PO or XLIFF files, or in folders of the last two",
    )
    group.add_argument("--source", metavar="FILE", help="raw source text, one a line, beside --target")
    usual.add_argument("--languages", metavar="SRC,TGT", help="the two languages' codes, such as en,de")
    group.add_argument("--columns", metavar="SRC,TGT", help="the corpus's columns, by name or by number from 1")
    if tunes:
        usual.add_argument(
            "--dev-corpus", nargs="+", action="extend", metavar="PATH", help="tune on these pairs, and hold out none"
        )
        group.add_argument("--dev-source", metavar="FILE", help="tune on this text, beside --dev-target")


def _checkpoints(parser: _Parser) -> None:
    group = parser.group(_RUNNING)
    group.add_argument(
        "--checkpoint", metavar="DIR", help="keep EM's checkpoint here (default: beside --out, until done)"
    )
    group.add_argument("--resume", action="store_true", help="go on from the work that a stopped run finished")


def _roles(parser: Any, flag: str = "--roles") -> None:
    parser.add_argument(flag, metavar="FILE", help=_about("roles"))


def _given_links(parser: _Parser) -> None:
    group = parser.group(_READY_MADE)
    group.add_argument(
        "--align", action="append", metavar="FILE", help="i-j links or a GIZA++ A3 file; may be repeated"
    )
    group.add_argument("--reverse-links", action="store_true", help="the links are target-source")


def _scratch(parser: _Parser, default: str) -> None:
    group = parser.group(_RUNNING)
    group.add_argument("--memory", metavar="SIZE", help="a budget such as 4G (default: half of the machine's)")
    group.add_argument("--scratch", metavar="DIR", help=f"keep the work in progress here (default: {default})")


def _learning(parser: _Parser) -> None:
    _given_links(parser)
    ready_made = parser.group(_READY_MADE)
    ready_made.add_argument("--lm", action="append", metavar="ARPA", help="a language model; may be repeated")
    ready_made.add_argument("--phrase-table", metavar="FILE", help="Moses phrase pairs to use as templates")
    ready_made.add_argument("--labeller", metavar="DIR", help="a role labeller, from `roles train`")
    _roles(ready_made)
    about = f"a named set of the options below, which `tts-torch recipes` shows: {', '.join(RECIPES)}"
    parser.group(USUAL).add_argument("--recipe", default="default", choices=tuple(RECIPES), metavar="NAME", help=about)
    parser.group(_RUNNING).add_argument("--seed", type=_SEED, default=0, metavar="N", help="for alignment and tuning")
    _running(parser)
    _recipe_options(parser, RECIPE_OPTIONS)


def _in_groups(parser: _Parser, kind: type, options: Iterable[Field[Any]]) -> Iterator[tuple[Any, Field[Any]]]:
    """Give each of these options with the group of its subject."""
    wanted = set(options)
    for subject, members in by_subject(kind).items():
        yield from ((parser.group(subject), option) for option in members if option in wanted)


def _recipe_options(parser: _Parser, options: Iterable[Field[Any]]) -> None:
    for group, option in _in_groups(parser, Recipe, options):
        flag, kind = _flag(option), type(option.default)
        about, choices = option.metadata["about"], option.metadata["choices"]
        if kind is bool:
            group.add_argument(flag, action=BooleanOptionalAction, default=SUPPRESS, help=about)
        elif option.name == "protect":
            group.add_argument(flag, action="append", default=SUPPRESS, metavar=option.metadata["metavar"], help=about)
        elif kind is tuple:
            about += f"; any of {', '.join(choices)}" if choices else ""
            group.add_argument(flag, default=SUPPRESS, metavar="A,B", help=about)
        else:
            metavar = None if choices else option.metadata["metavar"] or {int: "N", float: "X", str: "NAME"}[kind]
            group.add_argument(flag, type=kind, choices=choices, default=SUPPRESS, metavar=metavar, help=about)


def _searching(parser: _Parser) -> None:
    parser.usage = "%(prog)s MODEL [TREES] [options]"
    parser.add_argument("model", metavar="MODEL", help="the folder that `train` wrote")
    parser.add_argument(
        "trees",
        nargs="?",
        default="-",
        metavar="TREES",
        help="the file to translate, of raw text or trees (default: standard input)",
    )
    parser.add_argument(
        "--nbest", type=_POSITIVE, default=1, metavar="K", help="give this many different translations of each input"
    )
    _decoding_options(parser, DECODING_OPTIONS)


def _decoding_options(parser: _Parser, options: Iterable[Field[Any]]) -> None:
    for group, option in _in_groups(parser, DecodingOptions, options):
        flag, about, choices = _flag(option), option.metadata["about"], option.metadata["choices"]
        if option.name in _SHARED_FLAGS + _PYTHON_ONLY:
            continue
        if choices:
            group.add_argument(flag, default=option.default, choices=choices, help=f"{about} (default: %(default)s)")
        elif option.type is bool:
            group.add_argument(flag, action="store_true", help=about)
        elif option.type == bool | None:
            group.add_argument(flag, action=BooleanOptionalAction, help=about)
        else:
            kind = _POSITIVE if option.type == int | None else str
            action = "append" if option.name == "protect" else "store"
            group.add_argument(flag, action=action, type=kind, metavar=option.metadata["metavar"], help=about)
    _running(parser)


def _printing(parser: _Parser) -> None:
    parser.add_argument("--format", default="text", choices=("text", "json"))


def _scoring(parser: _Parser) -> None:
    parser.add_argument("--metric", default="bleu", choices=METRICS)
    parser.add_argument(
        "--tokenize",
        default="auto",
        choices=TOKENIZERS,
        help="auto is none for tokenised text, 13a for raw text, and char for text with no spaces",
    )
    parser.add_argument("--language", metavar="CODE", help="of raw text: auto is then sacrebleu's choice for it")
    parser.add_argument("--order", type=_number(int, 1, 30), metavar="N", help="the longest n-gram (BLEU: 4)")
    parser.add_argument("--lowercase", action="store_true", help="ignore case")
    _printing(parser)


def _command(commands: Any, name: str, handler: str, about: str, reads: bool = True) -> _Parser:
    """Add a command. `handler` is a module of this package and a function in it."""
    parser = commands.add_parser(name, help=about, description=about[0].upper() + about[1:] + ".", allow_abbrev=False)
    parser.set_defaults(handler=handler)
    parser.group(USUAL)  # It comes first, and does not show if it stays empty.
    parser.add_argument("-q", "--quiet", action="store_true", help="log only warnings and errors")
    if reads:
        parser.add_argument("--encoding", metavar="NAME", help=_about("encoding"))
    return parser


def _add_training(commands: Any) -> None:
    train = _command(commands, "train", "training.train", "learn a model from parallel text, raw or parsed")
    train.usage = "%(prog)s --corpus PATH --languages SRC,TGT --out MODEL [options]\n"
    train.usage += "       %(prog)s --trees FILE --target FILE --out MODEL [options]"
    _raw_text(train)
    _destination(train.group(USUAL), "MODEL")
    _pairs(data := train.group(_DATA), required=False)
    _learning(train)
    train.group("tuning").add_argument(
        "--tune", action=BooleanOptionalAction, default=True, help="tune, on held-out pairs if there is no dev set"
    )
    train.group(_READY_MADE).add_argument(
        "--templates", metavar="FILE", help="use the table that `em` wrote, and extract no templates"
    )
    data.add_argument("--dev-trees", metavar="FILE", help="tune on these trees")
    data.add_argument("--dev-target", action="append", metavar="FILE", help="their references; may be repeated")
    _roles(data, "--dev-roles")
    train.group("word alignment").add_argument(
        "--write-links", metavar="FILE", help="write the word alignment: EM's, if the recipe has EM"
    )
    train.group("what a translation must keep").add_argument(
        "--remember", action="store_true", help="keep the pairs in the model, to look their sources up"
    )
    _scratch(train, "beside --out")
    _checkpoints(train)

    tune = _command(commands, "tune", "training.tune", "tune a model's weights, in place unless --out is given")
    tune.add_argument("model", metavar="MODEL")
    tune.add_argument("--trees", "--source", required=True, metavar="FILE", help="the development trees, or raw text")
    tune.add_argument("--target", required=True, action="append", metavar="FILE", help="references; may be repeated")
    tune.add_argument("--tuner", choices=TUNERS, help="default: the model's")
    tune.add_argument("--metric", choices=TUNING_METRICS, help="default: the model's")
    tune.add_argument("--rounds", type=_POSITIVE, metavar="N", help="rounds of decoding")
    tune.add_argument("--seed", type=_SEED, default=0, metavar="N")
    _roles(tune)
    for option in (option for option in RECIPE_OPTIONS if option.name.startswith("pretrained")):
        tune.add_argument(_flag(option), metavar=option.metadata["metavar"] or "NAME", help=option.metadata["about"])
    _destination(tune, "MODEL", required=False)
    _running(tune)

    em = _command(commands, "em", "training.em", "run EM on a rule table in Travatar's format")
    em.add_argument("--templates", required=True, metavar="FILE")
    em.add_argument(
        "--start",
        "--start-feature",  # torchrun takes --start for an abbreviation of its own --start-method.
        metavar="FEATURE",
        help="the feature that holds the starting weights (default: uniform); under torchrun, write --start-feature",
    )
    _pairs(em)
    em.add_argument("--normalize", default="root", choices=NORMALIZATIONS)
    em.add_argument("--iterations", type=_number(int, 0, 10_000), default=5, metavar="N")
    em.add_argument("--extras", action="store_true", help="add Liu and Gildea's extra templates after the table's own")
    em.add_argument("--prior", default="flat", choices=PRIORS, help="on the extra templates; flat is the paper's")
    em.add_argument("--leave-one-out", action="store_true", help="weigh templates in each pair by the others' counts")
    em.add_argument(
        "--tolerance",
        type=_number(float, 0, 1_000_000),
        default=TOLERANCE,
        metavar="X",
        help="leave-one-out stops on gaining less log-likelihood a pair; 0 for never",
    )
    em.add_argument("--binarize", default="none", choices=("none", "left", "right"))
    em.add_argument("--out", required=True, metavar="FILE", help="the same table with the feature `prob`")
    _checkpoints(em)
    _running(em)

    lm = _command(commands, "lm", "training.lm", "estimate a modified Kneser-Ney language model")
    lm.add_argument("text", metavar="TEXT")
    lm.add_argument("--order", type=_number(int, 1, 12), default=3, metavar="N")
    lm.add_argument("--out", default="-", metavar="ARPA", help="default: standard output")


def _add_corrections(commands: Any) -> None:
    learn = _command(commands, "learn", "learning.learn", "have a model learn pairs at once, with no training")
    learn.add_argument("model", metavar="MODEL")
    _raw_text(learn, tunes=False)
    _pairs(learn, required=False)
    learn.add_argument("--align", metavar="FILE", help="i-j links or a GIZA++ A3 file, beside --trees")
    learn.add_argument("--reverse-links", action="store_true", help="the links are target-source")
    _printing(learn)

    learned = _command(commands, "learned", "learning.learned", "list or export a model's learned pairs", False)
    learned.add_argument("model", metavar="MODEL")
    learned.add_argument("--out", metavar="FILE", help="JSONL, as `train --corpus` reads it; default: standard output")
    learned.add_argument("--trees", metavar="FILE", help="for a model of trees, write the trees here instead")
    learned.add_argument("--target", metavar="FILE", help="and their translations here")

    forget = _command(commands, "forget", "learning.forget", "erase learned pairs from a model", False)
    forget.add_argument("model", metavar="MODEL")
    forget.add_argument("source", nargs="?", metavar="SOURCE", help="the text or the tree whose pairs go")
    forget.add_argument("target", nargs="?", metavar="TARGET", help="only the pair with this translation")
    forget.add_argument("--all", action="store_true", help="forget every learned pair")


def _add_alignment(commands: Any) -> None:
    align = _command(commands, "align", "aligning.align", "link the words of parallel text, or score such links")
    _pairs(align.group(USUAL))
    _given_links(align)
    align.add_argument("--gold", metavar="FILE", help="gold links of the first pairs: print precision, recall and AER")
    align.add_argument("--out", metavar="FILE", help="default: standard output, or nowhere with --gold")
    _printing(align)
    recipes = [name for name, recipe in RECIPES.items() if not recipe.uses_roles]
    align.add_argument("--recipe", default="default", choices=recipes, metavar="NAME", help=", ".join(recipes))
    align.add_argument("--seed", type=_SEED, default=0, metavar="N")
    _scratch(align, "a temporary folder")
    _running(align)
    _recipe_options(align, (option for option in RECIPE_OPTIONS if option.name in _ALIGNING))


def _port(parser: ArgumentParser) -> None:
    parser.add_argument("--port", type=_number(int, 0, 65535), default=5000, help="0 for any free one (default: 5000)")


def _add_serving(commands: Any) -> None:
    serve = _command(commands, "serve", "serving.serve", "serve models to translators' tools, with a page", False)
    serve.add_argument("models", nargs="+", metavar="MODEL", help="of raw text, one for each language pair")
    serve.add_argument("--host", default="127.0.0.1", help="the address to listen on (default: only this machine)")
    _port(serve)
    serve.add_argument("--learn", action="store_true", help="learn corrections, and keep them in the models' folders")
    serve.add_argument("--key-file", metavar="FILE", help="holds the key that clients must send; or set TTS_TORCH_KEY")
    serve.add_argument(
        "--allow-host",
        action="append",
        default=[],
        metavar="NAME",
        help="answer to this host name too; may be repeated",
    )
    _running(serve)


def _add_evaluation(commands: Any) -> None:
    score = _command(commands, "score", "evaluating.score", "score translations, with a 95%% interval")
    score.description = "Score translations, with a 95% bootstrap interval."
    score.add_argument("hypotheses", metavar="HYP")
    score.add_argument("references", nargs="+", metavar="REF")
    _scoring(score)

    compare = _command(commands, "compare", "evaluating.compare", "test whether two systems differ")
    compare.add_argument("baseline", metavar="BASELINE")
    compare.add_argument("system", metavar="SYSTEM")
    compare.add_argument("references", nargs="+", metavar="REF")
    _scoring(compare)

    crossval = _command(commands, "crossval", "evaluating.crossval", "cross-validate a recipe")
    crossval.add_argument("--folds", type=_number(int, 2, 1000), default=5, metavar="N")
    crossval.add_argument("--tune", action=BooleanOptionalAction, default=True, help="tune each fold")
    _scoring(crossval)
    _pairs(crossval.group(USUAL))
    _learning(crossval)


def _add_roles(commands: Any) -> None:
    about = "train, run and measure a semantic role labeller"
    actions = commands.add_parser("roles", help=about, description=about).add_subparsers(
        required=True, metavar="ACTION"
    )
    train = _command(actions, "train", "roles.train", "train a labeller on trees with roles, in CoNLL columns")
    train.add_argument("file", metavar="FILE")
    train.add_argument("--frames", metavar="PATH", help="PropBank's frame files, for thematic roles")
    _destination(train, "DIR")

    label = _command(actions, "label", "roles.label", "find the verbs in trees and label their roles")
    label.add_argument("labeller", metavar="DIR")
    label.add_argument("trees", nargs="?", default="-", metavar="TREES", help="default: standard input")
    label.add_argument("--format", default="conll", choices=("conll", "jsonl", "refined", "general"))
    label.add_argument("--thematic", action="store_true", help="map numbered arguments to thematic roles")

    evaluate = _command(actions, "eval", "roles.evaluate", "measure a labeller on the roles of verbal predicates")
    evaluate.add_argument("labeller", metavar="DIR")
    evaluate.add_argument("file", metavar="FILE")
    _printing(evaluate)
    for parser in (label, evaluate):
        parser.add_argument("--threshold", type=_SHARE, default=0.0, metavar="P", help="drop less likely roles")

    analyze = _command(actions, "analyze", "roles.analyze", "show how roles change a refined model's templates")
    analyze.add_argument("model", metavar="MODEL")
    _printing(analyze)


def make_parser() -> ArgumentParser:
    parser = _Parser(
        prog="tts-torch", description="Tree-to-string statistical machine translation.", allow_abbrev=False
    )
    parser.add_argument("--version", action="version", version=f"tts-torch {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    demo = _command(commands, "demo", "demo.demo", "train on a bundled toy corpus, and show what the model does", False)
    demo.add_argument("--raw", action="store_true", help="use the corpus as raw text, and not as trees")
    demo.add_argument("--write-corpus", metavar="DIR", help="only write the corpus there as raw text, for the tutorial")
    demo.add_argument("--serve", action="store_true", help="train on the raw text, and then serve a page to try it on")
    _port(demo)
    _destination(demo, "MODEL", required=False)
    _running(demo)
    _add_training(commands)
    _add_alignment(commands)

    translate = _command(commands, "translate", "translating.translate", "translate raw text or trees")
    _searching(translate)
    records = translate.group("what is printed")
    records.add_argument(
        "--format", choices=("text", "jsonl", "moses", "mert"), help="default: text, or moses with --nbest"
    )
    records.add_argument("--derivation", action="store_true", help="add each template used to the jsonl records")
    records.add_argument("--links", action="store_true", help="add the source, and word links by character offset")
    records.add_argument("--confidence", action="store_true", help="add the sentence's confidence, and each word's")
    fill = _command(commands, "translate-file", "catalogues.translate_file", "fill a PO or XLIFF file with drafts")
    fill.add_argument("model", metavar="MODEL")
    fill.add_argument("path", metavar="IN", help="a catalogue, or a folder of them")
    fill.group(USUAL).add_argument("--out", required=True, metavar="OUT", help="the file to write, or the folder")
    fill.add_argument("--languages", metavar="SRC,TGT", help="fill the entries in these (default: the model's)")
    fill.add_argument("--force", action="store_true", help="replace files that exist, even the input")
    _decoding_options(fill, (option for option in DECODING_OPTIONS if option.name != "roles"))
    _printing(fill)
    explain = _command(commands, "explain", "translating.explain", "show the templates that make each translation")
    _searching(explain)
    explain.group(USUAL).add_argument(
        "--full",
        action=BooleanOptionalAction,
        help="list every template and feature, in place of the small tree (default: only when the output is piped)",
    )
    explain.group(USUAL).add_argument(
        "--html", metavar="FILE", help="also draw the derivations on one self-contained page"
    )

    _add_corrections(commands)
    _add_serving(commands)
    _add_evaluation(commands)
    _add_roles(commands)
    info = _command(commands, "info", "models.info", "describe a model", False)
    info.add_argument("model", metavar="MODEL")
    info.add_argument("--verify", action="store_true", help="read every file whole, and check it for damage")
    _printing(info)
    recipes = _command(commands, "recipes", "models.recipes", "print the recipes' options as JSON", False)
    recipes.add_argument("name", nargs="?", choices=tuple(RECIPES), metavar="NAME")
    bring = _command(commands, "import", "models.import_model", "convert a Travatar model")
    bring.add_argument("ini", metavar="INI")
    _destination(bring, "MODEL")
    export = _command(commands, "export", "models.export_model", "write a model for Travatar", False)
    export.add_argument("model", metavar="MODEL")
    _destination(export, "DIR")
    doctor = _command(commands, "doctor", "doctor.doctor", "check and time every device and back end here", False)
    doctor.add_argument(
        "--benchmark",
        nargs="*",
        metavar="MODEL TREES",
        help="time larger jobs and print a table to send us; a model and its trees replace the toy ones",
    )
    doctor.add_argument(
        "--check-indices", action="store_true", help="build the GPU's kernels to stop at an index out of bounds; slower"
    )
    _printing(doctor)
    completion = _command(commands, "completion", "completion.completion", "print a shell's completion script", False)
    completion.add_argument("shell", choices=("bash", "zsh", "tcsh"), metavar="SHELL", help="bash, zsh or tcsh")
    return parser
