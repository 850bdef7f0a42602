"""A trained model: translating with it, tuning it and saving it."""

import copy
import os
import threading
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, replace
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, Unpack

from tts_kernels.backend import Backend
from tts_torch.decoding.learning.changes import after_forgetting, after_learning, is_pair_of
from tts_torch.decoding.learning.reading import GivenPairs, LearningReport, read_pairs
from tts_torch.decoding.results.translation import Translation
from tts_torch.decoding.search.decoder import Decoder
from tts_torch.decoding.search.plan import MOST_CANDIDATES
from tts_torch.decoding.translating import translate
from tts_torch.keywords import DecodingKeywords
from tts_torch.options import DECODING_OPTIONS, DecodingOptions, ScoringFunction
from tts_torch.runtime.api import check_options, check_seed, public, with_options
from tts_torch.runtime.argument_types import PathLike, Source
from tts_torch.runtime.devices import choose_backend
from tts_torch.runtime.errors import TtsError
from tts_torch.runtime.progress import log
from tts_torch.system.memory.memory import MEMORY_FEATURES
from tts_torch.system.pretrained import with_pretrained
from tts_torch.system.scorers.user import scoring_functions
from tts_torch.system.storage import as_folder, from_folder, load_system, save_system
from tts_torch.system.system import System
from tts_torch.system.weights import checked_weights
from tts_torch.tuning.development import Development, read_development_set
from tts_torch.tuning.development_checks import fit_for_tuning
from tts_torch.tuning.loop import tune, with_functions

if TYPE_CHECKING:  # Translating does not wait for torch.
    from tts_torch.decoding.catalogue_filling import FileSummary
    from tts_torch.decoding.results.nbest_batch import NBestBatch


class Model:
    """A translation model on a device. Get one from `tts_torch.train` or `tts_torch.load`."""

    def __init__(self, system: System, backend: Backend) -> None:
        self._system, self._backend = system, backend
        self._made: Decoder | None = None  # when it is first needed
        self._changing = threading.RLock()  # Held while the system is replaced. Translating only reads which it is.

    def __repr__(self) -> str:
        system, backend = self._system, self._backend
        return f"<Model {system.recipe.name}: {len(system.templates):,} templates, {backend.name} on {backend.device}>"

    def __copy__(self) -> "Model":
        """Share the tables, which never change. Other weights or tuning then affect only one of the two."""
        return Model(self._system, self._backend)

    def __deepcopy__(self, _: Any) -> "Model":
        return self.__copy__()

    def __getstate__(self) -> dict[str, Any]:
        """Pickle the arrays that `save` would write, so that the copy outlives the model's folder."""
        system, backend = self._system, self._backend
        return {
            "folder": as_folder(system),
            "learned": system.learned_pairs,
            "device": backend.device,
            "backend": backend.name,
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        system = from_folder(state["folder"]).with_learned(state.get("learned", {}), None)
        Model.__init__(self, system, choose_backend(state["device"], state["backend"]))

    @property
    def _decoder(self) -> Decoder:
        if self._made is None:
            with self._changing:
                self._made = self._made or Decoder(self._system, self._backend)
        return self._made

    def _adopt(self, decoder: Decoder) -> None:
        self._made, self._system = decoder, decoder.system

    def _adopt_pairs(self, system: System) -> None:
        """Take on a system that differs only in its learned pairs."""
        self._made, self._system = self._made and self._made.with_second_pass(system), system

    @property
    def recipe(self) -> dict[str, Any]:
        """The options that the model was trained with."""
        return asdict(self._system.recipe)

    @property
    def languages(self) -> tuple[str, str] | None:
        """The source's and the target's code if the model translates raw text, and None if it translates trees."""
        return self._system.languages

    @property
    def weights(self) -> Mapping[str, float]:
        """Each feature's weight. To change some, assign a mapping of those."""
        return MappingProxyType(dict(self._system.weights))

    @weights.setter
    def weights(self, weights: Mapping[str, float]) -> None:
        system, changed = self._system, checked_weights(weights)
        for name in changed.keys() - {*system.feature_names, *system.weights}:
            raise TtsError(f"the model has no feature {name!r}: it has {', '.join(system.feature_names)}")
        with self._changing:
            self._adopt(self._decoder.reweighted({**self._system.weights, **changed}))
        for name in (name for name in MEMORY_FEATURES if name in changed and changed[name] != self.weights[name]):
            log.warning("the weight of %s is not set: it follows the language model's", name)

    @public
    @with_options(DECODING_OPTIONS)
    def translate(self, trees: Source, **options: Unpack[DecodingKeywords]) -> list[Translation]:
        """Find the best translation of each line or tree.

        Args:
            trees: For a model of raw text, a path, a text or a list of texts. For any other model, a path, a tree in
                brackets, an nltk tree, or a list of trees. It may be a list of sentences if there is a parser.
            **options: Any of the following.

        Returns:
            One translation for each input, in order. That of a failed parse has an empty text.

        Raises:
            TtsError: If the input or an option is bad.
        """
        if "nbest" in options:
            raise TtsError("translate gives one translation of each tree: for lists, call model.nbest(trees, k)")
        return [best for best, *_ in self.stream(trees, **options)]

    @public
    @with_options(DECODING_OPTIONS)
    def nbest(self, trees: Source, k: int, **options: Unpack[DecodingKeywords]) -> list[list[Translation]]:
        """Find the k best distinct translations of each line or tree.

        Args:
            trees: The input, as `translate` takes it.
            k: The greatest length of a list.
            **options: Any of the following.

        Returns:
            One list for each input, in order, with the best translation first.

        Raises:
            TtsError: If the input or an option is bad.
        """
        if "nbest" in options or not 1 <= k <= MOST_CANDIDATES:
            raise TtsError(f"k gives the length of the lists, alone, and must be from 1 to {MOST_CANDIDATES:,}")
        return list(self.stream(trees, nbest=k, **options))

    @public
    @with_options(DECODING_OPTIONS)
    def nbest_batch(self, trees: Source, k: int, **options: Unpack[DecodingKeywords]) -> "NBestBatch":
        """Find the lists that `nbest` finds, and give their features and scores as padded tensors.

        Args:
            trees: The input, as `translate` takes it.
            k: The greatest length of a list.
            **options: Any of the following.

        Returns:
            The lists, with tensors on the model's device.

        Raises:
            TtsError: If the input or an option is bad.
        """
        from tts_torch.decoding.results.nbest_batch import as_batch

        snapshot = copy.copy(self)  # Another thread may learn meanwhile, which can add features.
        snapshot._adopt(self._decoder)
        lists, system = snapshot.nbest(trees, k, **options), snapshot._system
        weights = {**system.weights, **checked_weights(options.get("scorer_weights") or {})}
        return as_batch(lists, system.feature_names, weights, self._backend.device)

    @public
    @with_options(DECODING_OPTIONS)
    def stream(
        self, trees: Source, *, nbest: int = 1, **options: Unpack[DecodingKeywords]
    ) -> Iterator[list[Translation]]:
        """Translate an input of any size, holding only a few batches in memory.

        Args:
            trees: The input, as `translate` takes it.
            nbest: The greatest length of a list.
            **options: Any of the following.

        Returns:
            An iterator with one list for each input, in order, with the best translation first.

        Raises:
            TtsError: If an option is bad, or when the iterator comes to a bad input.
        """
        check_options(Model.stream, options)
        return translate(self._decoder, trees, DecodingOptions(nbest=nbest, **options))

    @public
    @with_options(DECODING_OPTIONS)
    def translate_file(
        self,
        path: PathLike,
        out: PathLike,
        *,
        languages: str | Sequence[str] | None = None,
        force: bool = False,
        **options: Unpack[DecodingKeywords],
    ) -> "FileSummary":
        """Fill the untranslated entries of a PO or XLIFF file with drafts, and leave all else as it was.

        Args:
            path: The catalogue, or a folder of them.
            out: The file to write, or the folder.
            languages: The languages of the entries to fill, as `"en,pt-PT"`, if they are not the model's.
            force: Whether to replace files that exist, even the input.
            **options: Any of the following.

        Returns:
            What was filled, skipped and doubtful, and the faults of any files in a folder that could not be done.

        Raises:
            TtsError: If the model is not one of raw text, or an option is bad. Also if a file that is given by itself
                is malformed, is in other languages, or cannot be written.
        """
        from tts_torch.decoding.catalogue_filling import fill_files

        check_options(Model.translate_file, options)
        return fill_files(self._decoder, path, out, DecodingOptions(**options), languages=languages, force=force)

    @public
    def tune(
        self,
        trees: Source,
        target: Source | Sequence[os.PathLike[str]],
        *,
        tuner: str | None = None,
        rounds: int | None = None,
        seed: int = 0,
        roles: Source | None = None,
        encoding: str | None = None,
        threads: int | None = None,
        metric: str | None = None,
        scorer: ScoringFunction | Sequence[ScoringFunction] | None = None,
        pretrained: PathLike | None = None,
        pretrained_prompt: str | None = None,
        pretrained_revision: str | None = None,
    ) -> float:
        """Tune the weights, and calibrate the confidences, on a development set. The model changes in place.

        Learned and remembered pairs take no part.
        If the set is not parallel, or does not match the model, there is a warning and nothing changes.

        Args:
            trees: The set's trees, or its raw text if the model was trained on that, as a path or a list of lines.
            target: Its references, as a path or a list of lines. Give several sets as a list of paths.
            tuner: `risk`, `mert`, `grid` or `length-ratio`. The default is the recipe's.
            rounds: How many times to decode and optimise. The default is the recipe's.
            seed: The seed of the tuner's random choices.
            roles: The trees' semantic roles, in CoNLL-2005 or 2012 columns.
            encoding: The encoding of input files that are not Unicode.
            threads: How many threads to use. The default is one for each core.
            metric: `bleu`, `char-bleu`, `chrf` or `bleu-chrf`. The default is the recipe's.
            scorer: A scorer of your own, as `translate` takes it, whose weights are tuned with the rest.
            pretrained: A Hugging Face model's name or folder, to rerank by from now on. `""` drops the model's.
            pretrained_prompt: Its prompt, with `{source}` in it, or its two language codes.
            pretrained_revision: Its branch, tag or commit. The default is the latest.

        Returns:
            The set's score in the metric, from 0 to 100, under the weights that the model now has.

        Raises:
            TtsError: If an input or an option is bad, or the scorer fails.
        """
        check_seed(seed)
        recipe, functions = self._system.recipe, scoring_functions(scorer)
        recipe = replace(
            recipe,
            tuner=tuner or recipe.tuner,
            tune_rounds=recipe.tune_rounds if rounds is None else rounds,
            tune_metric=metric or recipe.tune_metric,
        )
        name = None if pretrained is None else os.fspath(pretrained)
        system = with_pretrained(self._system, name, pretrained_prompt, pretrained_revision)
        development = read_development_set(self._system, trees, target, encoding=encoding, roles=roles)
        trained = self._decoder.with_second_pass(replace(self._system, memory=None, remembered=None))
        if not (sound := fit_for_tuning(trained, development, threads)):
            as_given = Development(development.versions, trained.system, recipe.tune_metric, threads)
            return as_given.score(with_functions(trained, functions, as_given))
        decoder = trained.with_second_pass(replace(system, memory=None, remembered=None))
        decoder, score = tune(decoder, sound, recipe, seed=seed, threads=threads, functions=functions)
        with self._changing:
            kept: dict[str, Any] = {name: getattr(self._system, name) for name in ("memory", "remembered", "journal")}
            self._adopt(decoder.with_second_pass(replace(decoder.system, **kept)))
        return score

    @property
    def learned(self) -> list[tuple[str, str]]:
        """The source and the target of each learned pair, oldest first. `train` takes them as its `corpus`."""
        return [(pair.source, pair.target) for pair in self._system.learned_pairs.values()]

    @public
    def learn(
        self,
        corpus: Source | None = None,
        *,
        source: Source | None = None,
        trees: Source | None = None,
        target: Source | None = None,
        align: Source | None = None,
        languages: str | Sequence[str] | None = None,
        columns: str | Sequence[str | int] | None = None,
        reverse_links: bool = False,
        encoding: str | None = None,
        durable: bool = False,
    ) -> LearningReport:
        """Learn pairs at once: each source gets its target, and its wording carries over to other sentences.

        The model changes in memory, until `save`. Other threads may translate meanwhile.

        Args:
            corpus: A list of pairs, or for a model of raw text, anything that `train` takes as its `corpus`.
            source: Raw source text, beside `target`, in the place of `corpus`.
            trees: The same for a model of trees.
            target: The translations of `source` or of `trees`, one a line.
            align: Word links for `trees`. Without it, the words are aligned.
            languages: The codes that the corpus has for the two languages. The default is the model's.
            columns: The names, or the numbers from 1, of the corpus's source and target columns.
            reverse_links: Whether the links in `align` are target-source.
            encoding: The encoding of input files that are not Unicode.
            durable: Whether to write the pairs to the model's folder too, before they take effect.

        Returns:
            How many pairs were learned, and why any others were refused. A refusal is also logged as a warning.

        Raises:
            TtsError: If an input cannot be read, or the folder cannot be written. Nothing is learned then.
        """
        given = GivenPairs(corpus, source, trees, target, align, languages, columns, encoding, reverse_links)
        added, refused = read_pairs(self._decoder, given)
        with self._changing:
            self._adopt_pairs(after_learning(self._system, added, durable))
        for message in refused:
            log.warning("not learned: %s", message)
        return LearningReport(len(added), refused)

    @public
    def forget(self, source: str, target: str | None = None, *, durable: bool = False) -> int:
        """Forget learned pairs, which leaves the model as if it had never had them.

        Args:
            source: The source of the pairs. For a model of trees, it is a tree or its words.
            target: The target of the one pair to forget. Without it, every pair with that source goes.
            durable: Whether to erase them from the model's folder too.

        Returns:
            How many pairs were forgotten.

        Raises:
            TtsError: If the folder cannot be written. Nothing is forgotten then.
        """
        with self._changing:
            system, count = after_forgetting(self._system, is_pair_of(self._system, source, target), durable)
            self._adopt_pairs(system)
        return count

    @public
    def save(self, path: PathLike, *, force: bool = False) -> None:
        """Write the model to a folder. A kill or a full disk leaves any earlier model there whole.

        Args:
            path: The folder, which is made if it does not exist.
            force: Whether to replace a model that is already there.

        Raises:
            TtsError: If the folder cannot be written, holds something else, or holds a model and `force` is not set.
        """
        with self._changing:
            self._adopt_pairs(save_system(self._system, path, force))


@public
def load(path: PathLike, device: Any = "auto", *, backend: str = "auto") -> Model:
    """Open a saved model.

    Args:
        path: The model's folder.
        device: `cpu`, `cuda`, `cuda:N`, a `torch.device`, or `auto` for a GPU if there is one that works.
        backend: `numba`, `warp`, `torch`, or `auto` for `numba` on a CPU and `warp` on a GPU.

    Returns:
        The model, whose arrays are mapped from its file.

    Raises:
        TtsError: If the folder is no model, is damaged or is from a later release, or the device cannot be used.
    """
    chosen = choose_backend(device, backend)
    return Model(load_system(path), chosen)
