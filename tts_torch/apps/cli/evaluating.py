"""score, compare and crossval."""

from argparse import Namespace
from typing import Any

from tts_torch.apps.cli.common import backend_for, pick, recipe_options, report
from tts_torch.tuning.evaluation import scores


def _metric(arguments: Namespace, texts: list[list[str]]) -> Any:
    return scores.make_metric(arguments.metric, texts, **pick(arguments, "tokenize order lowercase language"))


def score(arguments: Namespace) -> None:
    texts = scores.read_texts([arguments.hypotheses, *arguments.references], arguments.encoding)
    result = scores.corpus_score(_metric(arguments, texts), texts[0], texts[1:])
    report(arguments, result._asdict(), str(result))


def compare(arguments: Namespace) -> None:
    from tts_torch.tuning.evaluation.significance import paired_bootstrap, sign_test

    baseline, system, *references = texts = scores.read_texts(
        [arguments.baseline, arguments.system, *arguments.references], arguments.encoding
    )
    metric = _metric(arguments, texts)
    first, second = (scores.corpus_score(metric, lines, references) for lines in (baseline, system))
    p, signs = paired_bootstrap(metric, baseline, system, references), sign_test(metric, baseline, system, references)
    record = {"baseline": first._asdict(), "system": second._asdict(), "bootstrap_p": p, "sign_test": signs._asdict()}
    lines = [
        *(f"{role}: {str(result).splitlines()[0]}" for role, result in (("baseline", first), ("system", second))),
        f"difference: {second.score - first.score:+.2f}",
        f"paired bootstrap: p = {p:.4f}",
        f"sign test: {signs.better} better, {signs.worse} worse, {signs.same} the same, p = {signs.p:.4f}",
        first.signature,
    ]
    report(arguments, record, "\n".join(lines))


def crossval(arguments: Namespace) -> None:
    from tts_torch.formats.corpus import read_parallel
    from tts_torch.options import make_recipe
    from tts_torch.runtime.execution import Execution
    from tts_torch.training.crossval import cross_validate
    from tts_torch.training.inputs.corpus import Files
    from tts_torch.training.inputs.given_models import read_given
    from tts_torch.training.work.shards import settled_case
    from tts_torch.tuning.evaluation.significance import mean_interval

    recipe = make_recipe(arguments.recipe, recipe_options(arguments))
    execution = Execution(backend_for(arguments), arguments.threads)
    inputs = pick(arguments, "encoding reverse_links roles")
    parallel = read_parallel(arguments.trees, arguments.target, recipe, align=arguments.align or (), **inputs)
    recipe = settled_case(recipe, (tree.words for tree in parallel.parsed))
    files = Files(**pick(arguments, "lm phrase_table labeller encoding"))
    given = read_given(files, recipe).with_phrases(files, recipe)
    metric = _metric(arguments, [[" ".join(target) for target in parallel.targets]])
    folds = cross_validate(parallel, recipe, given, execution, **pick(arguments, "folds tune seed"))
    values = [metric.corpus_score(translations, [references]).score for translations, references in folds]
    mean, low, high = mean_interval(values)
    name, signature = scores.metric_name(metric), str(metric.get_signature())
    lines = [f"fold {fold}: {name} = {value:.2f}" for fold, value in enumerate(values, 1)]
    lines += [f"mean: {name} = {mean:.2f} (95%: {low:.2f} to {high:.2f})", signature]
    record = {"name": name, "folds": values, "mean": mean, "low": low, "high": high, "signature": signature}
    report(arguments, record, "\n".join(lines))
