"""Turns what users type into checked, frozen dataclasses."""

import dataclasses
import difflib
import functools
import math
import numbers
import os
import re
import types
import typing
from collections.abc import Iterable, Mapping
from typing import Annotated, Any, Literal, TypeVar

import numpy as np

from .errors import InputError

T = TypeVar("T")
_TRUTH_VALUES = dict.fromkeys(["true", "yes", "on", "1"], True) | dict.fromkeys(
    ["false", "no", "off", "0"], False
)
_NEAR = 0.65
"""Of difflib's ratio. Two swapped letters of three give 0.67."""


@dataclasses.dataclass(frozen=True)
class Between:
    """Inclusive limits of a number, for use in `Annotated`."""

    low: float
    high: float = math.inf


def choose(name: object, valid: Iterable[str], kind: str) -> str:
    """The valid name that `name` spells, in any letter case. Otherwise the error suggests one that is near."""
    known = {option.lower().replace("-", "_"): option for option in valid}
    spelt = str(name).strip().lower().replace("-", "_")
    if spelt in known:
        return known[spelt]
    if not known:
        raise InputError(f"unknown {kind} {name!r}: there are none to set")
    nearest = [option for option in known if spelt and option.startswith(spelt)]
    nearest += difflib.get_close_matches(spelt, known, n=1, cutoff=_NEAR)
    suggestion = f" Did you mean {known[nearest[0]]!r}?" if nearest else ""
    raise InputError(f"unknown {kind} {name!r}.{suggestion} Valid: {', '.join(known.values())}")


def checked(cls: type, options: Mapping[str, Any], kind: str) -> dict[str, Any]:
    """`options` under the names and types of the dataclass's fields."""
    hints = _hints(cls)
    result: dict[str, Any] = {}
    for key, value in options.items():
        name = key if key in hints else choose(key, hints, kind)
        if name in result:
            raise InputError(f"{kind} {name!r} is given twice")
        result[name] = convert(value, hints[name], name)
    return result


def build(cls: type[T], options: Mapping[str, Any], kind: str) -> T:
    """An instance of the dataclass from unchecked options."""
    values = checked(cls, options, kind)
    try:
        return cls(**values)
    except ValueError as error:
        raise InputError(str(error)) from None


def plain(value: Any) -> Any:
    """`value` as strict JSON can hold it. Infinity becomes "inf", which `checked` reads back."""
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, np.generic | np.ndarray):
        return plain(value.tolist())
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value


@functools.cache
def _hints(cls: type) -> dict[str, Any]:
    hints = typing.get_type_hints(cls, include_extras=True)
    return {field.name: hints[field.name] for field in dataclasses.fields(cls)}


def convert(value: Any, hint: Any, name: str) -> Any:
    """A value in the type of this annotation. `name` is for the error."""
    origin = typing.get_origin(hint)
    arguments = typing.get_args(hint)
    if origin in (typing.Union, types.UnionType):
        return None if value is None else convert(value, arguments[0], name)
    if origin is Annotated and callable(arguments[1]):
        return arguments[1](value)
    if origin is Annotated:
        number = convert(value, arguments[0], name)
        limits = arguments[1]
        if not limits.low <= number <= limits.high:
            upper = f" and at most {limits.high:,.10g}" if limits.high < math.inf else ""
            raise InputError(f"{name} must be at least {limits.low:g}{upper}, not {value}")
        return number
    if origin is Literal:
        return choose(value, arguments, name)
    if origin is tuple:
        return _sequence(value, arguments, name)
    if origin is dict:
        if not isinstance(value, Mapping | None):
            raise InputError(f"{name} must be a mapping of names to values, not {value!r}")
        return dict(value or {})
    if hint is bool:
        if str(value).strip().lower() not in _TRUTH_VALUES:
            raise InputError(f"{name} must be true or false, not {value!r}")
        return _TRUTH_VALUES[str(value).strip().lower()]
    if hint in (int, float):
        return _number(value, hint, name)
    if hint is str and isinstance(value, os.PathLike):
        value = os.fspath(value)
    if hint is str and (not isinstance(value, str) or "\0" in value):
        raise InputError(f"{name} must be text, not {value!r}")
    return value


def split_items(text: str) -> list[str]:
    """The items of a text such as "8,8", "(8, 8)" or "8x8"."""
    return [item for item in re.split(r"(?<=\d)\s*[x×]|[,\s]+", text.strip("()[] ")) if item]


def _sequence(value: Any, hints: tuple[Any, ...], name: str) -> tuple[Any, ...]:
    if isinstance(value, str):
        value = split_items(value)
    items = list(value) if np.iterable(value) else [value]
    if hints[-1] is Ellipsis:
        hints = hints[:1] * len(items)
    if len(items) != len(hints):
        raise InputError(f"{name} takes {len(hints)} values separated by a comma, not {value!r}")
    return tuple(convert(item, hint, name) for item, hint in zip(items, hints, strict=True))


def _number(value: Any, kind: type, name: str) -> float:
    number: Any = math.nan
    if isinstance(value, str):
        text = value.strip().lower().replace("−", "-").replace(".inf", "inf").replace("∞", "inf")
        try:
            number = int(text) if text.isdecimal() and len(text) < 300 else float(text)
        except ValueError:
            number = math.nan
    elif isinstance(value, numbers.Real) and not isinstance(value, bool):
        number = float(str(value)) if isinstance(value, int) and value.bit_length() > 1000 else value
    if number != number or (kind is int and (abs(number) == math.inf or number != int(number))):
        raise InputError(f"{name} must be a {'whole ' if kind is int else ''}number, not {value!r}")
    return int(number) if kind is int else float(number)
