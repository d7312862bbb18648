"""Search spaces: the values that trials may give each hyperparameter."""

import dataclasses
import math
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from ...common.errors import InputError, describe
from ...common.files import user_path
from ...common.options import checked, plain
from ..planning.config_files import read_mapping

_FORMS = "a list of choices such as [16, 32], or a range such as {low: 0.01, high: 1, log: true}"
_WHOLE = re.compile(r"[-+−]?\d+")
_DIGITS = 3


@dataclass(frozen=True)
class Range:
    """The numbers from `low` to `high`, both included."""

    low: float
    high: float
    log: bool = False
    step: float | None = None
    type: Literal["int", "float"] = "float"

    @property
    def spacing(self) -> float | None:
        """The distance between its values, unless it is continuous."""
        return self.step or (1 if self.type == "int" else None)

    def __contains__(self, value: Any) -> bool:
        if not isinstance(value, int | float) or not self.low <= value <= self.high:
            return False
        step = self.spacing
        return step is None or abs(math.remainder(value - self.low, step)) < 1e-9 * step

    @property
    def size(self) -> int:
        """How many values it has, if it has a spacing."""
        return math.floor((self.high - self.low) / (self.step or 1) + 1e-9) + 1

    def index(self, value: float) -> int:
        """The number of steps from `low` to a value."""
        return round((value - self.low) / (self.step or 1))

    def __getitem__(self, index: int) -> float:
        return self.rounded(self.low + index * (self.step or 1))

    def rounded(self, value: float) -> float:
        """A drawn value without the digits that can't matter, so that it is fit to quote."""
        if self.type == "int":
            return round(value)
        if self.step or value in (self.low, self.high):
            return float(f"{value:.15g}")
        size = min(self.high - self.low, value) if self.log else self.high - self.low
        return min(max(round(value, _DIGITS - 1 - math.floor(math.log10(size))), self.low), self.high)


Dimension = Range | list[Any]
"""A range, or choices in no order."""
Space = dict[str, Dimension]


def written_space(given: Any) -> dict[str, Any]:
    """A user's space, from a mapping or the path of a file."""
    if isinstance(given, str | os.PathLike):
        try:
            given = read_mapping(user_path(given))
        except OSError as error:
            raise InputError(error.strerror or describe(error)) from None
    if not isinstance(given, Mapping):
        raise InputError(f"expected a file, or a mapping from hyperparameters to their values, not {given!r}")
    if not given:
        raise InputError("it names no hyperparameter")
    return {str(key).strip(): value for key, value in given.items()}


def read_dimension(written: Any, whole: bool | None) -> Dimension:
    """One entry of a space. `whole` says whether the hyperparameter is a whole number, if that is known."""
    if isinstance(written, Mapping):
        return _range(written, whole)
    if not isinstance(written, list | tuple | range | np.ndarray):
        raise InputError(f"expected {_FORMS}, not {written!r}. One fixed value goes in --hyperparams")
    if len(written) == 0:
        raise InputError("the list of choices is empty")
    return [plain(choice) for choice in written]


def _range(written: Mapping[str, Any], whole: bool | None) -> Range:
    values = checked(Range, written, "key")
    if "low" not in values or "high" not in values:
        raise InputError(f"a range needs low and high. Expected {_FORMS}")
    if whole is None:
        numbers = [value for key, value in written.items() if key.strip().lower() in ("low", "high", "step")]
        whole = all(_WHOLE.fullmatch(str(number).strip()) for number in numbers)
    values.setdefault("type", "int" if whole else "float")
    found = Range(**values)
    sizes = (found.low, found.high, found.step or 1)
    if not all(map(math.isfinite, (*sizes, found.high - found.low))):
        raise InputError("low, high and step must be finite")
    if found.low >= found.high:
        raise InputError(f"low must be below high, but they are {found.low:g} and {found.high:g}")
    if found.log and found.low <= 0:
        raise InputError(f"a range with log needs low above 0, not {found.low:g}")
    if found.log and found.step is not None:
        raise InputError("a range takes log or step, not both")
    if found.step is not None and not 0 < found.step <= found.high - found.low:
        raise InputError(f"step must be above 0 and at most high − low, not {found.step:g}")
    if found.type == "int" and not all(float(size).is_integer() for size in sizes):
        raise InputError("it is a whole number, so low, high and step must be whole too")
    return found


def stored_space(space: Space) -> dict[str, Any]:
    """As a user would write it, with every default spelt out."""
    return {
        name: dataclasses.asdict(each) if isinstance(each, Range) else each for name, each in space.items()
    }
