"""Checks a search space against an agent's hyperparameters: their names, types and limits."""

import dataclasses
from typing import Any

from ...common.errors import InputError
from ...common.keywords import is_recordable, recordable
from ...common.options import build, plain
from ..planning.job import Job
from .space import Dimension, Range, Space, read_dimension


class Hyperparams:
    """What is known of an agent's hyperparameters."""

    def __init__(self, job: Job) -> None:
        self._spec = spec = job.spec
        if spec.ready:
            raise InputError("an agent that is made already can't be tuned. Give its class, or a function")
        self._settings = {each.name for each in dataclasses.fields(spec.kind.Settings)}
        steps = {"n_timesteps": job.n_timesteps} if job.traits.learns else {}
        self.defaults: dict[str, Any] = plain(recordable(spec.keywords) | steps | job.hyperparams)
        """Those that it has when no trial sets them."""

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
        return self._spec.keyword(key)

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
        if name not in self._spec.declared:
            # A default of 1 may stand for a real number too, so the range's own spelling decides.
            return False if isinstance(default, float) else None
        if not isinstance(default, int | float) or isinstance(default, bool):
            return None
        return isinstance(self._typed(name, default), int)

    def _typed(self, name: str, value: Any) -> Any:
        value = plain(self._spec.typed({name: value})[name])
        if not is_recordable(value):
            raise InputError(
                f"a choice must be a number, text, true, false or a list of those, not {value!r}"
            )
        return value

    def _check_limits(self, name: str, space: Space) -> None:
        """One limit may depend on another hyperparameter, so a value passes if it fits some of the others."""
        if name not in self._settings:
            return
        ends = [{key: _extremes(each)[end] for key, each in space.items()} for end in (0, -1)]
        for value in _extremes(space[name]):
            faults = [self._fault(others | {name: value}) for others in ({}, *ends)]
            if all(faults):
                raise InputError(str(faults[0]))

    def _fault(self, values: dict[str, Any]) -> InputError | None:
        own = {key: value for key, value in (self.defaults | values).items() if key in self._settings}
        try:
            build(self._spec.kind.Settings, own, "hyperparameter")
        except InputError as error:
            return error
        return None


def _extremes(dimension: Dimension) -> list[Any]:
    """The values that an agent must accept: every choice, or both ends of a range."""
    if isinstance(dimension, Range):
        return [dimension.rounded(dimension.low), dimension.rounded(dimension.high)]
    return dimension
