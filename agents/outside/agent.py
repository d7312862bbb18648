"""Makes an agent of a user's model, which acts through the wrappers that it trained with."""

import contextlib
import copy
import dataclasses
import math
import os
import warnings
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ...common.dtypes import Float32Array, FloatArray, as_numpy
from ...common.errors import InputError, describe
from ...common.keywords import accepted
from ...envs import BaseProblem
from ..base import Agent, Seeds, overrides_since
from ..objective import has_curve
from ..training import training_channels
from .layers import from_library, inner_envs
from .unwrap import cell_count, find_wrappers
from .vec_normalize import check_statistics, save_normalizers

_ROUNDING = 1e-6


class ModelAgent(Agent):
    """Anything with SB3's `predict`, which is given a batch of observations.

    A model that trains through wrappers is scored through them, or refused.
    """

    inner: Any
    training_channels: Sequence[tuple[str, float, float]] = ()
    """The hash and the part of any set of channels that the model trained on."""

    def adopt(self, model: Any, env: Any = None) -> None:
        """Act with this model, through the wrappers of `env`, or else of the model's own environment."""
        with self._naming_refusals():
            self._wrappers = find_wrappers(model, self.problem, env)
        self.inner = model
        self._env = env if self._learning_model() is not None else None  # `learn` may change its wrappers.
        self.local = self._wrappers.local
        self.traits = dataclasses.replace(ModelAgent.traits, local=self.local)
        self._lowest_actions = self.problem.action_space().low
        self._keywords = accepted(model.predict, "state", "episode_start")
        self._warned: set[str] = set()
        self._checked = False

    def check_statistics(self) -> None:
        """Raise if the model's `VecNormalize` is empty, as it rightly is until the model has trained."""
        if not self._checked:
            with self._naming_refusals():
                check_statistics(self.inner, self._wrappers.normalizers)
            self._checked = True

    def act(self, rows: Float32Array, seeds: Seeds) -> FloatArray:
        return self.predict(rows.reshape(len(rows), -1))[0].astype(float)

    def predict(
        self,
        observation: ArrayLike,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[Float32Array, Any]:
        """The model's deterministic action, and its next state. A local model has a state for each cell."""
        self.check_statistics()
        rows = self._rows(observation)
        size = math.prod(self.problem.action_shape(rows)[1:])
        if not len(rows):
            return np.empty((0, size), np.float32), state
        # The wrappers take all cells, so copies of a lone cell stand in for the others.
        rows = np.repeat(rows, self.problem.action_size // size, axis=1)
        observations, to_task = self._wrappers.wrap(rows)
        starts = None if episode_start is None else np.broadcast_to(episode_start, len(rows)).copy()
        chosen, state = self._ask_cells(observations, state, starts)
        actions = np.asarray(to_task(chosen), np.float32)[:, :size]
        self.evaluations += len(rows) * self._wrappers.evaluations
        if (actions < self._lowest_actions[:size] - _ROUNDING).any():
            self._warn(
                "predict gave actions below the lower bound of the task's action space. If a model inside "
                "trained through a wrapper, return as_agent(model, wrapped_env)"
            )
        return actions.reshape(*np.shape(observation)[:-1], size), state

    def learn(self, total_timesteps: int) -> Self:
        """Call the model's own `learn`, if it has one."""
        if total_timesteps and self._learning_model() is not None:
            self.inner.learn(total_timesteps)
            self.adopt(self.inner, self._env)
        return self

    def _learning_model(self) -> object | None:
        if isinstance(self.inner, Agent):
            return self.inner._learning_model()
        return self.inner if hasattr(self.inner, "learn") else None

    @property
    def hyperparams(self) -> dict[str, Any]:
        own = self.inner.hyperparams if isinstance(self.inner, Agent) else {}
        return own | dict(self.given_hyperparams)

    def description(self) -> dict[str, Any]:
        name = self.name if ":" in self.name else f"{__package__}:{self.name}"  # Never a name in the registry
        own = {"agent": name, "training": {"channels": list(self.training_channels)}}
        inner = {"inner": self.inner.description()} if isinstance(self.inner, Agent) else {}
        return super().description() | own | inner

    def arrays(self) -> dict[str, NDArray[Any]]:
        return self.inner.arrays() if isinstance(self.inner, Agent) else {}

    def restore(self, description: Mapping[str, Any], arrays: Mapping[str, NDArray[Any]]) -> None:
        if isinstance(self.inner, Agent):
            self.inner.restore(description.get("inner", description), arrays)

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Store its settings and any `VecNormalize`. A model with a `save` is given the path `model` there."""
        super().save(folder)
        innermost = self._innermost
        try:
            if callable(getattr(innermost.inner, "save", None)):
                innermost.inner.save(str(Path(folder, "model")))
            save_normalizers(innermost._wrappers.normalizers, Path(folder))
        except Exception as error:  # Whatever it raises, the trained model can still be scored.
            warnings.warn(f"{self.name} was not saved: {describe(error)}", stacklevel=1)

    @property
    def _innermost(self) -> "ModelAgent":
        return self.inner._innermost if isinstance(self.inner, ModelAgent) else self

    def _ask_cells(self, observations: NDArray[Any], state: Any, starts: Any) -> tuple[FloatArray, Any]:
        """A local model is asked once for each cell, so that no batch holds two cells of one episode."""
        split_inside = isinstance(self.inner, ModelAgent) and self.inner.traits.local
        parts = cell_count(self.problem) if self.traits.local and not split_inside else 1
        size = self._wrappers.action_size // parts
        before = getattr(self.inner, "evaluations", 0)
        if parts == 1:
            actions, state = self._ask_model(observations, state, starts, size)
        else:
            cells = zip(np.split(observations, parts, axis=1), state or [None] * parts, strict=True)
            answers = [self._ask_model(seen.copy(), kept, starts, size) for seen, kept in cells]
            actions = np.hstack([each for each, _ in answers])
            state = None if answers[0][1] is None else [kept for _, kept in answers]
        spent = getattr(self.inner, "evaluations", 0) - before
        self.evaluations += spent if parts == 1 else round(spent / parts)  # One evaluation covers all cells.
        return actions, state

    def _ask_model(
        self, observations: NDArray[Any], state: Any, starts: Any, size: int
    ) -> tuple[FloatArray, Any]:
        memory = {"state": state, "episode_start": starts}
        given = {key: memory[key] for key in self._keywords}
        answer = self.inner.predict(observations, deterministic=True, **given)
        wanted = (len(observations), size)
        if getattr(answer, "shape", None) == wanted:
            raise InputError(f"{self.name}: predict must return (actions, None), and gave only the actions")
        actions = as_numpy(answer[0]).astype(float)  # A copy, as the model may fill the same array again
        if actions.shape != wanted:
            whose = ", as it acts for one cell" if size < self._wrappers.action_size else ""
            raise InputError(
                f"{self.name}: predict gave shape {actions.shape} for a batch, not {wanted}{whose}"
            )
        if np.isnan(actions).any():
            raise InputError(f"{self.name}: predict gave an action with NaN")
        state = answer[1] if len(answer) > 1 else None
        if state is not None and "state" not in self._keywords and self.problem.horizon > 1:
            self._warn("predict returns a state and has no parameter `state`, so it is scored without memory")
        return actions, state

    def _warn(self, message: str) -> None:
        if message not in self._warned:
            self._warned.add(message)
            warnings.warn(f"{self.name}: {message}", stacklevel=1)

    @contextlib.contextmanager
    def _naming_refusals(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise InputError(f"{self.name} can't be scored: {error}") from None


def as_agent(model: Any, env: Any) -> Agent:
    """An agent for the plain task, from a trained model and the wrapped environment that it trained on.

    The model needs `predict(observations, deterministic=True)`, which returns `(actions, state)` for a batch. If
    that takes `state` and `episode_start`, it is given them. With a PettingZoo environment, the model is a policy
    that the cells share, and is given one cell's observations at a time. SuperSuit's vector of one serves too, unless
    its `num_cpus` is above 1.

    A model that still has its `VecNormalize` is scored with that one. Whether a saved model needs statistics is told
    from the last observations in its file, which `load(path, env=env)` erases unless it has `force_reset=False`. If it
    can't be told, an on-policy model that trained through `VecNormalize` is refused, and an off-policy one gets a
    warning. For one that normalised only rewards, give a `VecNormalize` with `norm_obs=False`.
    """
    if not hasattr(model, "predict"):
        raise InputError(f"as_agent needs a model with a predict method, not a {type(model).__name__}")
    envs = inner_envs(env)
    agent = ModelAgent(envs[0].problem)
    sets = filter(None, (getattr(getattr(each, "episodes", None), "stored", None) for each in envs))
    agent.training_channels = sorted({(each.channels.digest, *each.config.channel_part) for each in sets})
    agent.name = type(model).__name__
    agent.adopt(model, env)
    if getattr(model, "num_timesteps", None) != 0:
        agent.check_statistics()
    return agent


def without_replay_buffer(agent: Agent) -> Agent:
    """For scoring alone. An off-policy model's buffer may take gigabytes, which a study would hash and copy."""
    if not isinstance(agent, ModelAgent):
        return agent
    if getattr(agent.inner, "replay_buffer", None) is None or not from_library(agent.inner.predict):
        return agent
    light = copy.copy(agent)
    light.inner = copy.copy(agent.inner)
    light.inner.replay_buffer = None
    return light


def adapted(
    made: object, name: str, problem: BaseProblem, seed: int, keywords: Mapping[str, object]
) -> Agent:
    """What a class or a factory made, as an agent. One that keeps the interface stays as it is."""
    if not hasattr(made, "predict"):
        raise InputError(f"{name} returned a {type(made).__name__}, which has no predict method")
    if isinstance(made, Agent):
        _check_problem(made, problem)
        if _keeps_the_interface(made):
            made.traits = dataclasses.replace(made.traits, local=made.local is True)
            if made.milestones and not has_curve(problem):
                made.milestones = made.milestones[-1:]
            return made
    agent = ModelAgent(problem, seed)
    agent.name = name
    agent.given_hyperparams = keywords
    agent.training_channels = training_channels(made.description()) if isinstance(made, Agent) else ()
    agent.adopt(made)
    return agent


def _keeps_the_interface(agent: Agent) -> bool:
    """Whether a study may use it without the adapter.

    A `save` of its own is given the path of a model. Milestones are scored by `trace`, which must be that of the
    present `act`. A `predict` of its own must take the state, and may not keep the cells of a local agent apart.
    """
    if type(agent).save not in (Agent.save, ModelAgent.save):
        return False
    if agent.milestones and overrides_since(type(agent), "trace", ("act", "predict")):
        return False
    if type(agent).predict is Agent.predict:
        return True
    takes_state = len(accepted(agent.predict, "state", "episode_start")) == 2
    return takes_state and (agent.local is True) == agent.traits.local


def _check_problem(agent: Agent, problem: BaseProblem) -> None:
    if agent.problem is problem:
        return
    if (agent.problem.described, agent.problem.forms) != (problem.described, problem.forms):
        raise InputError(
            f"{agent.name} was made for {agent.problem.task}, and {problem.task} is of another kind"
        )
    made_for = dataclasses.asdict(agent.problem)
    for key, value in dataclasses.asdict(problem).items():
        if key != "task" and made_for.get(key) != value:
            raise InputError(
                f"{agent.name} was made for {key} {made_for.get(key)}, and this task has {value}. Give the "
                "same task and options, or a function that makes the agent from an environment"
            )
