"""Studies from Python. They return data and print nothing, and a mistake raises `InputError`."""

from ..common.errors import InputError
from .reports.formats import Table
from .reports.results import Result, Results
from .study import compare, load_results, train
from .tuning.result import Tuning
from .tuning.storage import load_trials
from .tuning.tune import tune

__all__ = [
    "InputError",
    "Result",
    "Results",
    "Table",
    "Tuning",
    "compare",
    "load_results",
    "load_trials",
    "train",
    "tune",
]
