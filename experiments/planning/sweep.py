"""A sweep: the values of some options or hyperparameters, and the grid that they make."""

import itertools
import math
import os
import re
from collections.abc import Mapping
from decimal import Decimal
from typing import Any

import numpy as np

from ...common.errors import InputError
from ...common.options import plain

MAX_JOBS = 10_000

Sweep = dict[str, tuple[Any, ...]]
Point = dict[str, Any]
"""A value for each swept key, as tables show it: a number, a truth value or text."""

_NUMBER = r"[-+]?(?:\d+(?:\.\d+)?|\.\d+)(?:e[-+]?\d{1,3})?"
_RANGE = re.compile(rf"({_NUMBER})\s*\.\.\s*({_NUMBER})(?:\s*:\s*({_NUMBER}))?", re.IGNORECASE)


def read_sweep(given: Mapping[str, Any]) -> Sweep:
    """Each key's values, with ranges written out. Their types are checked later, against the key."""
    sweep: Sweep = {}
    for key, values in given.items():
        name = str(key).strip().lower().replace("-", "_")
        if name in sweep:
            raise InputError(f"{name!r} is swept twice")
        if isinstance(values, str):
            values = _split(values)
        listed = list(itertools.islice(values, MAX_JOBS + 1)) if np.iterable(values) else [values]
        sweep[name] = tuple(value for item in listed for value in _expanded(item))
        if not sweep[name] or values is None:
            raise InputError(f"the sweep of {name} has no values")
    return sweep


def check_size(sweep: Sweep, jobs_per_point: int) -> None:
    """Refuse a grid that is too large, before it is written out."""
    points = math.prod(map(len, sweep.values()))
    if points * jobs_per_point > MAX_JOBS:
        raise InputError(
            f"the sweep has {points:,} points, which with its agents, tasks and seeds make "
            f"{points * jobs_per_point:,} jobs. The limit is {MAX_JOBS:,}"
        )


def shown(value: Any) -> Any:
    """A checked value as tables show it. A pair becomes text, such as 8x8."""
    if isinstance(value, tuple | list):
        return "x".join(_text(item) for item in value)
    return value if isinstance(value, int | float | str) else str(plain(value))


def setting_name(task: str, point: Point) -> str:
    """What tables and folders call a task at a point."""
    return " ".join([task, *(f"{key}={_text(value)}" for key, value in point.items())])


def _text(value: Any) -> str:
    if isinstance(value, float) and float(f"{value:g}") == value:
        return f"{value:g}"
    return str(value)


def _split(text: str) -> list[str]:
    """Values between commas. Brackets keep a pair together, as in (8,8),(16,16)."""
    text = text.strip()
    if re.fullmatch(r"\[[^\[\]]*\]", text):
        text = text[1:-1]
    return [item.strip() for item in re.findall(r"\s*[(\[][^)\]]*[)\]]|[^,]+", text) if item.strip()]


def _expanded(item: Any) -> list[Any]:
    if isinstance(item, os.PathLike):
        return [os.fspath(item)]
    if not isinstance(item, str):
        return [item.item() if isinstance(item, np.generic) else item]
    if item.strip().lower() in ("none", "null"):
        return [None]
    if re.fullmatch(rf"{_NUMBER}(:{_NUMBER})+", item.strip()):
        raise InputError(f"write the range {item} as FIRST..LAST:STEP, such as 0..40:5")
    found = _RANGE.fullmatch(item.strip().replace("−", "-"))
    if not found:
        return [item]
    # Decimals, so that 0..1:0.1 has 0.3 and ends at 1.
    first, last, step = (Decimal(text or "1") for text in found.groups())
    if step == 0 or (last - first) / step < 0:
        raise InputError(f"the range {item} never reaches its end. Write FIRST..LAST:STEP, such as 0..40:5")
    count = int((last - first) / step) + 1
    if count > MAX_JOBS:
        raise InputError(f"the range {item} has more values than the limit of {MAX_JOBS:,} jobs")
    return [f"{(first + place * step).normalize():f}" for place in range(count)]
