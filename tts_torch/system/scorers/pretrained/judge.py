"""A pretrained model as a scoring function, such as a user could write, and as one of a model's scorers."""

import threading
from collections.abc import Mapping
from functools import cached_property
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

from tts_torch.options import Recipe
from tts_torch.runtime.errors import TtsError, spelt
from tts_torch.runtime.progress import log
from tts_torch.system.scorers.user import FunctionScorer

if TYPE_CHECKING:  # Opening a model waits neither for torch nor for transformers.
    from tts_torch.system.scorers.pretrained.loading import ModelFiles
    from tts_torch.system.scorers.pretrained.network import Network
    from tts_torch.system.scorers.pretrained.prompts import Prompter

LIKELIHOOD, LENGTH = "pretrained", "pretrained_length"
WEIGHTS = {LIKELIHOOD: 0.3, LENGTH: 0.3}  # before tuning
_TRIAL = "It is one of two.", ["One of two, it is.", "One of three, it is.", "One of two is it.", "Two."]
_MOST_UNKNOWN, _ENOUGH_SUBWORDS = 0.25, 200


class Choice(NamedTuple):
    """Which pretrained model, and how it is prompted."""

    name: str
    revision: str
    prompt: str
    languages: tuple[str, str] | None

    @staticmethod
    def of(recipe: Recipe, languages: tuple[str, str] | None) -> "Choice":
        return Choice(recipe.pretrained, recipe.pretrained_revision, recipe.pretrained_prompt, languages)


class Judge:
    """Gives each candidate its log-probability and its number of subwords."""

    finished_text = True
    shortlist = 16
    reach: ClassVar[Mapping[str, float]] = {LIKELIHOOD: 12.0}

    def __init__(self, choice: Choice) -> None:
        self.choice, self._networks = choice, dict[str, "Network"]()
        self._lock, self._has_warned = threading.Lock(), False

    @cached_property
    def files(self) -> "ModelFiles":
        if find_spec("transformers") is None:
            advice = 'install the extra hf, as with pip install ".[hf]" in the clone'
            raise TtsError(f"the pretrained model {self.choice.name} needs the package transformers: {advice}")
        from tts_torch.system.scorers.pretrained.loading import ModelFiles

        return ModelFiles(self.choice.name, self.choice.revision)

    @cached_property
    def prompter(self) -> "Prompter":
        files, choice = self.files, self.choice
        from tts_torch.system.scorers.pretrained.prompts import Prompter

        return Prompter(choice.name, files.config, files.tokenizer(), choice.languages, choice.prompt)

    def network(self, device: str) -> "Network":
        if device not in self._networks:
            trial = self.prompter.case(*_TRIAL)
            from tts_torch.system.scorers.pretrained.network import Network

            self._networks[device] = Network(self.files.model(device), trial)
        return self._networks[device]

    def __call__(self, sources: list[str], candidates: list[list[str]], device: str = "cpu") -> dict[str, Any]:
        """Score each source's candidates. If any is too long for the network, all get 0, and so keep their order."""
        with self._lock:  # Neither a tokeniser nor a network that reads tries can serve two threads.
            network, cases = self.network(device), list(map(self.prompter.case, sources, candidates))
            can_read = list(map(network.can_read, cases))
            found = iter(network.log_probabilities([case for case, is_read in zip(cases, can_read) if is_read]))
        self._warn_if_unknown([subword for case in cases for subword in case.candidates[0]])
        return {
            LIKELIHOOD: [next(found) if is_read else [0.0] * len(row) for row, is_read in zip(candidates, can_read)],
            LENGTH: [[len(one) * is_read for one in case.candidates] for case, is_read in zip(cases, can_read)],
        }

    def _warn_if_unknown(self, subwords: list[int]) -> None:
        share = subwords.count(self.prompter.unknown) / max(len(subwords), _ENOUGH_SUBWORDS)
        if share > _MOST_UNKNOWN and not self._has_warned:
            self._has_warned = True
            log.warning("%s cannot spell much of the translations, so it may lack their language", self.choice.name)


class PretrainedScorer(FunctionScorer):
    def __init__(self, judge: Judge) -> None:
        super().__init__(judge, WEIGHTS)
        self.judge = judge

    def _call(self, sources: list[str], lists: list[list[str]], device: str) -> Mapping[str, Any]:
        try:
            return self.judge(sources, lists, device)
        except TtsError as error:
            raise TtsError(f"{error}; {spelt('without_pretrained', True)} translates without it") from None
