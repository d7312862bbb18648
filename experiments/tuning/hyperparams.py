"""Checks a search space against an agent's hyperparameters: their names, types and limits."""

import dataclasses
import inspect
import json
import re
from typing import Any

from ...agents import Agent
from ...agents.outside import Factory, Ready, find_factory
from ...agents.registry import agent_class
from ...common.errors import InputError
from ...common.options import build, checked, choose, plain
from ..planning.job import Job
from .space import Dimension, Range, Space, read_dimension

_WORDS = {"true": True, "false": False}


def _factory(job: Job) -> Factory | None:
    """The class or function behind a user's own agent."""
    if job.factory:
        return job.factory.function
    return None if job.traits.built_in else find_factory(job.agent)


class Hyperparams:
    """What is known of an agent's hyperparameters."""

    def __init__(self, job: Job) -> None:
        self._settings: type | None = None
        self._takes_any_keyword = False
        self._names: list[str] = []
        self._declared: dict[str, Any] = {}
        factory = _factory(job)
        if factory is None:
            self._settings = agent_class(job.agent).Settings
            self._declared = {"n_timesteps": job.n_timesteps} if job.traits.learns else {}
        elif isinstance(factory, Ready):
            raise InputError("an agent that is made already can't be tuned. Give its class, or a function")
        elif (
            isinstance(factory, type) and issubclass(factory, Agent) and dataclasses.fields(factory.Settings)
        ):
            self._settings = factory.Settings
            fields = dataclasses.fields(factory.Settings)
            self._declared = {each.name: each.default for each in fields if _is_plain(each.default)}
        else:
            self._read_signature(factory)
        self.defaults: dict[str, Any] = plain(self._declared | job.hyperparams)
        """Those that it has when no trial sets them."""

    def _read_signature(self, factory: Factory) -> None:
        parameters = list(inspect.signature(factory).parameters.values())
        self._takes_any_keyword = any(each.kind == each.VAR_KEYWORD for each in parameters)
        named = [each for each in parameters[1:] if each.kind not in (each.VAR_KEYWORD, each.VAR_POSITIONAL)]
        self._names = [each.name for each in named if each.name != "seed"]
        self._declared = {each.name: each.default for each in named if _is_plain(each.default)}

    def check_space(self, written: dict[str, Any]) -> Space:
        """The space under the agent's own names and types."""
        space: Space = {}
        for key, entry in written.items():
            name = self._name(key)
            if name in space:
                raise InputError(f"{name!r} is given twice")
            try:
                space[name] = self._dimension(name, entry)
            except InputError as error:
                raise InputError(f"{name}: {error}") from None
        for name in space:
            self._check_limits(name, space)
        return space

    def _name(self, key: str) -> str:
        if key == "seed":
            raise InputError("the seed is no hyperparameter")
        if self._settings:
            return choose(key, [each.name for each in dataclasses.fields(self._settings)], "hyperparameter")
        return key if self._takes_any_keyword else choose(key, self._names, "hyperparameter")

    def _dimension(self, name: str, written: Any) -> Dimension:
        dimension = read_dimension(written, self._is_whole(name))
        if isinstance(dimension, Range):
            return dimension
        values: list[Any] = []
        for value in dimension:
            typed = self._typed(name, value)
            if typed not in values:
                values.append(typed)
        return values

    def _is_whole(self, name: str) -> bool | None:
        default = self.defaults.get(name)
        if self._settings is None:
            # A default of 1 may stand for a real number too, so the range's own spelling decides.
            return False if isinstance(default, float) else None
        if not isinstance(default, int | float) or isinstance(default, bool):
            return None
        return isinstance(self._typed(name, default), int)

    def _typed(self, name: str, value: Any) -> Any:
        if self._settings:
            value = plain(checked(self._settings, {name: value}, "hyperparameter")[name])
        elif not isinstance(self.defaults.get(name), str):
            value = _as_spelt(value)
        if not _is_plain(value):
            raise InputError(
                f"a choice must be a number, text, true, false or a list of those, not {value!r}"
            )
        return value

    def _check_limits(self, name: str, space: Space) -> None:
        """One limit may depend on another hyperparameter, so a value passes if it fits some of the others."""
        if self._settings is None:
            return
        ends = [{key: _extremes(each)[end] for key, each in space.items()} for end in (0, -1)]
        for value in _extremes(space[name]):
            faults = [self._fault(self._settings, others | {name: value}) for others in ({}, *ends)]
            if all(faults):
                raise InputError(str(faults[0]))

    def _fault(self, settings: type, values: dict[str, Any]) -> InputError | None:
        try:
            build(settings, self.defaults | values, "hyperparameter")
        except InputError as error:
            return error
        return None


def _extremes(dimension: Dimension) -> list[Any]:
    """The values that an agent must accept: every choice, or both ends of a range."""
    if isinstance(dimension, Range):
        return [dimension.rounded(dimension.low), dimension.rounded(dimension.high)]
    return dimension


def _is_plain(value: Any) -> bool:
    """Whether a run folder can record it."""
    try:
        json.dumps(plain(value))
    except TypeError:
        return False
    return True


def _as_spelt(value: Any) -> Any:
    """A file's text as the number or truth value that it spells."""
    if isinstance(value, list):
        return [_as_spelt(item) for item in value]
    if not isinstance(value, str):
        return value
    if value.lower() in _WORDS:
        return _WORDS[value.lower()]
    text = value.replace("−", "-")
    try:
        return int(text) if re.fullmatch(r"[-+]?\d+", text) else float(text)
    except ValueError:
        return value
