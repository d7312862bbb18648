"""A user's own agent: a class or a function, or its name as "package.module:factory"."""

import functools
import importlib
import inspect
import sys
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, Self

import numpy as np

from ..common.dtypes import Float32Array, FloatArray
from ..common.errors import InputError
from .base import Agent, Seeds, Traits
from .unwrap import Undoing, model_undoing

Factory = Callable[..., Any]
_ROUNDING = 1e-6


def is_outside(name: str) -> bool:
    """Whether a name is that of a user's factory, and not of the registry."""
    return ":" in name


def factory_name(factory: Factory) -> str:
    """As "package.module:factory"."""
    while isinstance(factory, functools.partial):
        factory = factory.func
    named = factory if hasattr(factory, "__name__") else type(factory)
    return f"{named.__module__}:{named.__name__}"


def find_factory(name: str) -> Factory:
    """Import the factory. The working folder is searched last, as `python train.py` users expect."""
    module, _, attribute = name.partition(":")
    if str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))
    try:
        factory: Factory = getattr(importlib.import_module(module), attribute)
    except (ImportError, AttributeError, ValueError, TypeError, SyntaxError) as error:
        raise InputError(f"can't import the agent {name!r} as package.module:factory: {error}") from None
    if not callable(factory):
        raise InputError(f"{name!r} is not a function or a class")
    return factory


class OutsideAgent(Agent):
    """Wraps anything with SB3's `predict`, which is given a batch of observations.

    A model that trains through wrappers is scored through them, or refused.
    """

    traits = Traits(built_in=False)

    def __init__(self, given: str | Factory, env: Any, seed: int, hyperparams: dict[str, Any]) -> None:
        super().__init__(env, seed)
        factory = find_factory(given) if isinstance(given, str) else given
        self.name = name = given if isinstance(given, str) else factory_name(given)
        self._hyperparams = hyperparams
        signature = inspect.signature(factory)
        seeded = any(
            each.name == "seed" or each.kind == each.VAR_KEYWORD for each in signature.parameters.values()
        )
        arguments = ({"seed": seed} if seeded else {}) | hyperparams
        try:
            signature.bind(env, **arguments)
        except TypeError as error:
            raise InputError(f"{name} must take (env, seed=..., **hyperparams): {error}") from None
        self.inner = factory(env, **arguments)
        if not hasattr(self.inner, "predict"):
            raise InputError(f"{name} returned a {type(self.inner).__name__}, which has no predict method")
        self._undoing = self._find_undoing()
        self._warned = False

    @property
    def hyperparams(self) -> dict[str, Any]:
        return dict(self._hyperparams)

    def learn(self, total_timesteps: int) -> Self:
        if total_timesteps and hasattr(self.inner, "learn"):
            self.inner.learn(total_timesteps)
            self._undoing = self._find_undoing()
        return self

    def act(self, rows: Float32Array, seeds: Seeds) -> FloatArray:
        before = getattr(self.inner, "evaluations", 0)
        observations = self._undoing.observation(rows.reshape(len(rows), -1))
        actions = np.asarray(self.inner.predict(observations, deterministic=True)[0], float)
        self.evaluations += getattr(self.inner, "evaluations", 0) - before
        if actions.shape != (wanted := (len(rows), 2 * self.problem.users)):
            raise InputError(f"{self.name}: predict gave shape {actions.shape} for a batch, not {wanted}")
        if np.isnan(actions).any():
            raise InputError(f"{self.name}: predict gave an action with NaN")
        actions = np.asarray(self._undoing.action(actions), float)
        if not self._warned and actions.min() < -_ROUNDING:
            self._warned = True
            warnings.warn(
                f"{self.name}: predict gave negative actions, which count as 0. The task's run from 0 to 1: if "
                "a model inside trained through ScaleAction, return that model, or apply the wrapper's `action`",
                stacklevel=1,
            )
        return actions

    def _find_undoing(self) -> Undoing:
        try:
            return model_undoing(self.inner, self.problem)
        except InputError as error:
            raise InputError(f"{self.name} can't be scored: {error}") from None
