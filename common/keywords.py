"""The keywords of a user's function or class, which have defaults and no declared types."""

import contextlib
import inspect
import json
import os
import re
from collections.abc import Callable, Mapping

from .errors import InputError
from .options import convert, plain, split_items

_NAMED = (inspect.Parameter.POSITIONAL_OR_KEYWORD, inspect.Parameter.KEYWORD_ONLY)


def accepted(function: Callable[..., object], *keywords: str) -> list[str]:
    """Those of these keywords that a function takes after its first argument, which may itself have such a name."""
    found = []
    for key in keywords:
        with contextlib.suppress(TypeError, ValueError):  # A compiled function may have no signature.
            inspect.signature(function).bind_partial(None, **{key: None})
            found.append(key)
    return found


def keyword_defaults(function: Callable[..., object]) -> dict[str, object]:
    """Each named parameter after the first, with its default or None."""
    others = list(inspect.signature(function).parameters.values())[1:]
    return {
        each.name: None if each.default is each.empty else each.default
        for each in others
        if each.kind in _NAMED
    }


def is_recordable(value: object) -> bool:
    """Whether JSON can hold it."""
    try:
        json.dumps(plain(value))
    except TypeError:
        return False
    return True


def recordable(values: Mapping[str, object]) -> dict[str, object]:
    """Those that JSON can hold. A network among a user's settings counts as part of the code."""
    return {key: value for key, value in values.items() if is_recordable(value)}


def like_default(name: str, value: object, default: object) -> object:
    """A keyword's value, with text read by the type of its default. Without one, text is what it spells."""
    if isinstance(value, os.PathLike):  # A path object can't be unpickled on another kind of system.
        return os.fspath(value)
    if isinstance(default, list | tuple) and isinstance(value, str | list):
        items = split_items(value) if isinstance(value, str) else value
        typed = [like_default(name, item, next(iter(default), None)) for item in items]
        return tuple(typed) if isinstance(default, tuple) else typed
    if isinstance(value, list):
        return [like_default(name, item, default) for item in value]
    if not isinstance(value, str) or isinstance(default, str):
        return value
    if isinstance(default, bool):
        return convert(value, bool, name)
    if default is None and re.fullmatch(r"0\d+", value):
        return value
    # A default of 1 may stand for a real number too, so the spelling decides.
    whole = re.fullmatch(r"\s*[-+−]?\d+\s*", value) and not isinstance(default, float)
    try:
        return convert(value, int if whole else float, name)
    except InputError:
        if isinstance(default, int | float):
            with contextlib.suppress(InputError):  # A default of 0 or 1 may be a switch.
                return convert(value, bool, name)
            if not value.isidentifier():  # A word such as "auto" may stand in for a number.
                raise
    return {"true": True, "false": False}.get(value.lower(), value)
