"""A call from Python, as its keywords and as the text that repeats it."""

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np

from ...agents import Agent
from ...common.options import plain


def given_keywords(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """A function's arguments that are not None, with those of its `**settings`."""
    merged = {**arguments, **arguments["settings"]}
    return {key: value for key, value in merged.items() if value is not None and key != "settings"}


def as_call(function: str, settings: Mapping[str, Any]) -> str:
    """What a run folder records in place of a command. The user's own objects stand there by name."""
    own: list[str] = []

    def named(name: str) -> str:
        own.append(name if name.isidentifier() else "agent")
        return own[-1]

    def keywords(values: Mapping[str, Any]) -> list[str]:
        return [f"{key}={source(value)}" for key, value in values.items()]

    def source(value: Any) -> str:
        if isinstance(value, Mapping):
            return "{" + ", ".join(f"{key!r}: {source(item)}" for key, item in value.items()) + "}"
        if isinstance(value, list | tuple):
            return f"[{', '.join(map(source, value))}]"
        if isinstance(value, functools.partial):
            parts = [*map(source, [value.func, *value.args]), *keywords(value.keywords)]
            return f"functools.partial({', '.join(parts)})"
        if isinstance(value, np.ndarray) and value.ndim > 1:
            return named("channels")
        if isinstance(value, Agent):
            return named("agent")
        return (
            named(getattr(value, "__name__", type(value).__name__)) if callable(value) else repr(plain(value))
        )

    call = f"fairbeam.experiments.{function}({', '.join(keywords(settings))})"
    return f"{call}  # with your own {', '.join(dict.fromkeys(own))}" if own else call
