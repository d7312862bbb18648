"""A user's own agent: a class or a function, or its name as "package.module:factory"."""

import dataclasses
import functools
import importlib
import inspect
import os
import sys
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from ..common.dtypes import Float32Array, FloatArray
from ..common.errors import InputError, describe
from ..common.pace import Gauge
from ..envs import Problem
from .base import Agent, Seeds, Traits
from .unwrap import Undoing, inner_problem, model_undoing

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


class ModelAgent(Agent):
    """Anything with SB3's `predict`, which is given a batch of observations.

    A model that trains through wrappers is scored through them, or refused.
    """

    traits = Traits(built_in=False, several_cells=True)
    inner: Any

    def adopt(self, model: Any, env: Any = None) -> None:
        """Act with this model, through the wrappers of `env`, or else of the model's own environment."""
        try:
            self._undoing: Undoing = model_undoing(model, self.problem, env)
        except InputError as error:
            raise InputError(f"{self.name} can't be scored: {error}") from None
        self.inner = model
        self._warned = False

    def act(self, rows: Float32Array, seeds: Seeds) -> FloatArray:
        before = getattr(self.inner, "evaluations", 0)
        actions = np.asarray(self._undoing.act(self._ask_model, rows.reshape(len(rows), -1)), float)
        self.evaluations += getattr(self.inner, "evaluations", 0) - before
        self.evaluations += len(rows) * self._undoing.evaluations
        if not self._warned and actions.min() < -_ROUNDING:
            self._warned = True
            warnings.warn(
                f"{self.name}: predict gave negative actions, which count as 0. The task's run from 0 to 1: if "
                "a model inside trained through a wrapper, return as_agent(model, wrapped_env)",
                stacklevel=1,
            )
        return actions

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Store its settings. If the model has a `save`, that is given the path `model` in the folder."""
        super().save(folder)
        model = self.inner
        while isinstance(model, ModelAgent):
            model = model.inner
        if callable(getattr(model, "save", None)):
            try:
                model.save(str(Path(folder, "model")))
            except Exception as error:  # Whatever it raises, the trained model can still be scored.
                warnings.warn(f"{self.name} was not saved: {describe(error)}", stacklevel=1)

    def _ask_model(self, observations: NDArray[Any]) -> FloatArray:
        actions = np.asarray(self.inner.predict(observations, deterministic=True)[0], float)
        wanted = (len(observations), self._undoing.action_size)
        if actions.shape != wanted:
            raise InputError(f"{self.name}: predict gave shape {actions.shape} for a batch, not {wanted}")
        if np.isnan(actions).any():
            raise InputError(f"{self.name}: predict gave an action with NaN")
        return actions


def as_agent(model: Any, env: Any) -> Agent:
    """An agent for the plain task, from a trained model and the wrapped environment that it trained on.

    The model needs `predict(observations, deterministic=True)`, which returns `(actions, None)` for a batch.
    """
    if not hasattr(model, "predict"):
        raise InputError(f"as_agent needs a model with a predict method, not a {type(model).__name__}")
    agent = ModelAgent(inner_problem(env))
    agent.name = type(model).__name__
    agent.adopt(model, env)
    return agent


class OutsideAgent(ModelAgent):
    """The model that a user's factory makes."""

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
        model = factory(env, **arguments)
        if not hasattr(model, "predict"):
            raise InputError(f"{name} returned a {type(model).__name__}, which has no predict method")
        if isinstance(model, Agent):
            _check_problem(model, self.problem)
        self.adopt(model)
        self._frozen = isinstance(factory, Ready)

    @property
    def hyperparams(self) -> dict[str, Any]:
        return dict(self._hyperparams)

    def learn(self, total_timesteps: int) -> Self:
        if total_timesteps and hasattr(self.inner, "learn") and not self._frozen:
            Gauge(lambda: getattr(self.inner, "num_timesteps", 0), total_timesteps)  # SB3's count
            self.inner.learn(total_timesteps)
            self.adopt(self.inner)
        return self


class Ready:
    """A factory of an agent that is made already. A study scores it as it is, and never trains it."""

    def __init__(self, agent: Agent) -> None:
        self.agent = agent
        self.__name__ = agent.name

    def __call__(self, env: Any) -> Agent:
        return self.agent


def _check_problem(agent: Agent, problem: Problem) -> None:
    made_for = dataclasses.asdict(agent.problem)
    for key, value in dataclasses.asdict(problem).items():
        if key != "task" and made_for.get(key) != value:
            raise InputError(
                f"{agent.name} was made for {key} {made_for.get(key)}, and this task has {value}. Give the "
                "same task and options, or a function that makes the agent from an environment"
            )
