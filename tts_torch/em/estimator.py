"""What EM starts from, and how it estimates."""

from typing import NamedTuple

from tts_kernels.jit import Array
from tts_torch.options import TOLERANCE
from tts_torch.templates.normalize import groups, relative_frequency
from tts_torch.templates.template_table import TemplateTable


class Start(NamedTuple):
    table: TemplateTable
    weights: Array  # float64 [T], which EM normalises first
    prior: Array | None = None  # float64 [T], a fixed factor on every weight that an M-step gives
    lexical: Array | None = None  # float64 [T], how well a word's template translates it, extra or not; else 0

    @staticmethod
    def counted(table: TemplateTable, normalize: str) -> "Start":
        return Start(table, relative_frequency(table.count, groups(table, normalize)))


class Estimator(NamedTuple):
    normalize: str
    iterations: int  # at most
    leave_one_out: bool = False
    tolerance: float = TOLERANCE  # the least gain in held-out log-likelihood, for each pair, that is worth going on
