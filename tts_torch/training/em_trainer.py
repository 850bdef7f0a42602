"""EM for training scripts: a trainer that yields after each iteration."""

from collections.abc import Iterator
from typing import Any

from torch import Tensor

from tts_torch.em.checkpoint import PAIRS, data_checksums
from tts_torch.em.iteration import EMStep, Estimator, Iterations
from tts_torch.em.pairs import PairBatch, checked_weights, script_threads
from tts_torch.em.start import Start
from tts_torch.options import TOLERANCE, check_normalization
from tts_torch.runtime.api import public
from tts_torch.runtime.argument_types import PathLike
from tts_torch.runtime.devices import choose_backend
from tts_torch.runtime.errors import TtsError
from tts_torch.runtime.execution import Execution
from tts_torch.runtime.parallel import Processes
from tts_torch.training.em_templates import Templates


def _share(pairs: PairBatch, start: Start, estimator: Estimator, execution: Execution) -> PairBatch:
    """This rank's pairs. Every rank refuses the job if they differ in anything else."""
    processes, job = execution.processes, data_checksums(pairs, start, Execution(execution.backend))
    job |= estimator._asdict() | {"checkpoint": execution.checkpoint is None, "resume": execution.resume}
    jobs = processes.gather(job)
    differing = [name for name in job if any(other[name] != job[name] for other in jobs)]
    if refused := [name for name in differing if name != PAIRS]:
        raise TtsError(f"the ranks of the group differ in {', '.join(refused)}")
    return pairs if differing else pairs[processes.rank :: processes.size]


class EMTrainer:
    """Runs EM as you iterate over it, and yields an `EMStep` after each iteration.

    Args:
        templates: The templates.
        pairs: What `templates.compile` made of the corpus.
        weights: The weights to start from, in place of `templates.weights`, and not their logarithms: [T].
            `templates.prior` multiplies them, so EM goes on from a step's weights as if it had never stopped.
        normalize: The groups in which weights sum to one: `root`, `tree` or `cfg`.
        iterations: The most iterations to run.
        leave_one_out: Whether to weigh templates in each pair by the other pairs' counts. The log-likelihood is then a
            held-out one from the second iteration on.
        tolerance: Leave-one-out stops once it gains less log-likelihood than this for each pair. With 0 it never does.
        checkpoint: A folder that gets a checkpoint after each iteration.
        resume: Whether to go on from that checkpoint.
        device: `cpu`, `cuda`, `cuda:N`, a `torch.device`, or `auto` for a GPU if there is one that works.
        backend: `numba`, `warp`, `torch`, or `auto` for `numba` on a CPU and `warp` on a GPU.
        threads: How many threads to use. The default follows `torch.get_num_threads`.
        group: A `torch.distributed` process group, whose ranks all make this call and then get the same steps. If they
            all give the same pairs, they share them out. Otherwise each rank's pairs are its share of the corpus.

    Raises:
        TtsError: If an option is bad, the checkpoint is from other data, the ranks differ in templates, weights or
            options, or no pair has a derivation.
    """

    @public
    def __init__(
        self,
        templates: Templates,
        pairs: PairBatch,
        *,
        weights: Tensor | None = None,
        normalize: str = "root",
        iterations: int = 5,
        leave_one_out: bool = False,
        tolerance: float = TOLERANCE,
        checkpoint: PathLike | None = None,
        resume: bool = False,
        device: Any = "auto",
        backend: str = "auto",
        threads: int | None = None,
        group: Any = None,
    ) -> None:
        if not (isinstance(templates, Templates) and isinstance(pairs, PairBatch)):
            raise TtsError("EMTrainer takes Templates, and then the PairBatch that their `compile` gives")
        if pairs._templates != len(templates):
            raise TtsError("the pairs were compiled against other templates")
        for name, value in (("iterations", iterations), ("tolerance", tolerance)):
            if not (isinstance(value, int | float) and value >= 0):
                raise TtsError(f"{name} takes a number that is not negative, not {value!r}")
        if resume and checkpoint is None:
            raise TtsError("resume=True needs checkpoint=, the folder to go on from")
        check_normalization(normalize)
        start, estimator = templates._start, Estimator(normalize, iterations, leave_one_out, tolerance)
        if weights is not None:
            start = start._replace(weights=checked_weights(weights, len(templates)))
            estimator = estimator._replace(from_learned=True)
        chosen = choose_backend(device, backend)
        processes = Processes.of(group, chosen.device)
        execution = Execution(chosen, script_threads(threads), processes, checkpoint, resume)
        with processes.together():
            if processes.size > 1:
                pairs = _share(pairs, start, estimator, execution)
            if not (len(templates) and any(processes.gather(len(pairs)))):
                raise TtsError(f"there are no {'pairs' if len(templates) else 'templates'} to run EM on")
            self._iterations, self._processes = Iterations(pairs, start, estimator, execution), processes
        self._execution = execution

    def __iter__(self) -> Iterator[EMStep]:
        steps = iter(self._iterations)
        while True:
            with self._processes.together():
                step = self._execution.surviving(lambda: next(steps, None), can_repeat=False)
            if step is None:
                return
            yield step

    @property
    def weights(self) -> Tensor:
        """The latest weights: float64 [templates]."""
        return self._iterations.weights
