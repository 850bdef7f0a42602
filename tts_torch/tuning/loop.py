"""Tuning a whole system: the search with its compiled scorers, then with its slow ones too, and then theta."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from numpy.random import Generator, default_rng

from tts_torch.decoding.results.confidence import calibrate
from tts_torch.decoding.search.decoder import Decoder
from tts_torch.decoding.search.second_pass import (
    check_scorers_given,
    compiled_scorers,
    slow_scorers,
    with_user_scorers,
    without_user_scorers,
)
from tts_torch.formats.corpus import Parallel
from tts_torch.options import Recipe, ScoringFunction
from tts_torch.runtime.parallel import ALONE, Processes
from tts_torch.runtime.progress import log
from tts_torch.system.roles.interpolation import interpolated
from tts_torch.system.scorers.interface import Scorer
from tts_torch.tuning.development import Development, reweighted
from tts_torch.tuning.rounds import METRIC_NAMES, History, RiskRounds, Rounds
from tts_torch.tuning.shortlists import with_shortlists_tuned

_THETAS = (0.0, 0.1, 0.3, 1.0, 3.0, 10.0)
_SLOW_ROUNDS = 2


def _with_scorers(decoder: Decoder, scorers: Sequence[Scorer]) -> Decoder:
    return decoder.with_second_pass(replace(decoder.system, chosen_scorers=tuple(scorers)))


def _quick(decoder: Decoder) -> Decoder:
    """Drop the slow scorers. If there were any, more rounds will follow, so these need no widened search either."""
    system = decoder.system
    recipe = replace(system.recipe, search_width=1) if slow_scorers(system) else system.recipe
    return decoder.with_second_pass(replace(system, recipe=recipe, chosen_scorers=tuple(compiled_scorers(system))))


def _with_some_tuned(decoder: Decoder, tuned: Mapping[str, float]) -> Decoder:
    """Set the tuned weights, and scale the others to keep their share beside those."""
    before = decoder.system.weights
    scale = sum(map(abs, tuned.values())) / (sum(abs(before.get(name, 0.0)) for name in tuned) or 1)
    return decoder.reweighted({name: weight * scale for name, weight in before.items()} | dict(tuned))


def _tuned_quickly(
    decoder: Decoder, development: Development, tuner: str, rounds: int, random: Generator, history: History
) -> Decoder:
    quick = _quick(decoder)
    if tuner == "risk":
        found = RiskRounds(quick, development, random, history).by_risk(rounds)
    else:
        found = Rounds(quick, development, random, history).by_line_search(tuner, rounds)
    return _with_some_tuned(decoder, dict(zip(quick.system.feature_names, found.tolist())))


def _tuned_with_every_scorer(
    decoder: Decoder, development: Development, tuner: str, random: Generator, history: History
) -> Decoder:
    if tuner == "mert":
        found = Rounds(decoder, development, random, history).by_line_search(tuner, _SLOW_ROUNDS, explores=False)
    else:
        found = RiskRounds(decoder, development, random, history).by_risk_without_exploring(_SLOW_ROUNDS)
    return reweighted(decoder, found)


def _tuned_weights(
    decoder: Decoder, development: Development, tuner: str, rounds: int, seed: int, history: History
) -> Decoder:
    system, random = decoder.system, default_rng(seed)
    if tuner == "length-ratio":
        decoder = reweighted(decoder, Rounds(decoder, development, random, history).by_length_ratio(rounds))
        is_done = set(system.second_pass_features) <= {*system.lm_features, *system.templates.feature_names}
    else:
        decoder = _tuned_quickly(decoder, development, tuner, rounds, random, history)
        is_done = not slow_scorers(system)
    return decoder if is_done else _tuned_with_every_scorer(decoder, development, tuner, random, history)


def _with_best_theta(decoder: Decoder, development: Development) -> Decoder:
    system = decoder.system
    if (probabilities := system.role_probabilities) is None:
        return decoder

    def with_theta(theta: float) -> Decoder:
        trial = decoder.reweighted(system.weights, interpolated(system.templates, probabilities, theta))
        return trial.with_second_pass(replace(trial.system, recipe=replace(system.recipe, theta=theta)))

    trials = map(with_theta, dict.fromkeys((system.recipe.theta, *_THETAS)))
    return max(trials, key=lambda trial: development.score(trial, "fast"))


def with_functions(decoder: Decoder, functions: Sequence[ScoringFunction], development: Development) -> Decoder:
    """Join a user's scorers, if there are any, to the decoder's own."""
    if not functions:
        check_scorers_given(decoder.system)
        return decoder
    return decoder.with_second_pass(with_user_scorers(decoder.system, functions, {}, development.trees[0]))


def _best_weighted(
    decoder: Decoder, development: Development, tuner: str, rounds: int, seed: int
) -> tuple[Decoder, float]:
    before, metric = development.score(decoder), METRIC_NAMES[development.metric]
    history = History()
    found = _tuned_weights(decoder.only_for(development.trees), development, tuner, rounds, seed, history)
    tuned = _with_best_theta(decoder.reweighted(found.system.weights), development)
    if tuned.system.recipe.theta != decoder.system.recipe.theta:
        history.afterwards.append("theta was chosen after the rounds")
    after = development.score(tuned)
    if after < before:
        log.warning("tuning reached dev %s %.2f, so the weights that gave %.2f are kept", metric, after, before)
        return decoder, before
    log.info("tuned: dev %s %.2f, from %.2f%s", metric, after, before, history.account_of(after))
    return tuned, after


def tune(
    decoder: Decoder,
    versions: Sequence[Parallel],
    recipe: Recipe,
    *,
    seed: int,
    threads: int | None,
    processes: Processes = ALONE,
    functions: Sequence[ScoringFunction] = (),
) -> tuple[Decoder, float]:
    """Tune the weights as `recipe` says, and calibrate the confidences. Returns the new decoder and its score.

    It is never worse on the development set than the one given.
    """
    original = decoder.system
    development = Development(versions, original, recipe.tune_metric, threads, processes)
    decoder = with_functions(decoder, functions, development)
    scorers = [scorer if scorer.is_compiled else scorer.remembering() for scorer in decoder.system.scorers]
    decoder = _with_scorers(decoder, [scorer for scorer in scorers if not scorer.shortlist])
    decoder, score = _best_weighted(decoder, development, recipe.tuner, recipe.tune_rounds, seed)
    traced = [best._sentence for best in development.best_translations(decoder) if best._sentence]
    calibration = calibrate(original.templates, traced, development.references) or original.calibration
    if any(scorer.shortlist for scorer in scorers):
        decoder, score = with_shortlists_tuned(_with_scorers(decoder, scorers), development, score)
    tuned = replace(without_user_scorers(decoder.system, original), calibration=calibration)
    return decoder.with_second_pass(tuned), score
