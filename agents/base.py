"""The interface of every agent."""

import dataclasses
import functools
import math
import os
import warnings
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Self, TypeAlias, TypeVar

import gymnasium as gym
import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..common.dtypes import Float32Array, FloatArray, as_numpy
from ..common.errors import InputError
from ..common.keywords import recordable
from ..common.options import build
from ..envs import BaseProblem, Config, FairBeamEnv, FairBeamVectorEnv, Form, Guided
from . import storage
from .training import Training, Watcher

if TYPE_CHECKING:
    from stable_baselines3.common.vec_env import VecEnv

Seeds = NDArray[np.uint64]
Env = FairBeamEnv | FairBeamVectorEnv
AnyEnv: TypeAlias = "gym.Env[Any, Any] | gym.vector.VectorEnv[Any, Any, Any] | VecEnv"
T = TypeVar("T")
MAX_SEED = 2**32 - 1
_DECIDING_METHODS = ("__init__", "act", "predict", "learn")
_CHANGING = (
    Guided,
    gym.ActionWrapper,
    gym.ObservationWrapper,
    gym.vector.VectorActionWrapper,
    gym.vector.VectorObservationWrapper,
)


def base_env(env: Any) -> Env:
    """The FairBeam environment inside Gymnasium's or Stable-Baselines3's wrappers."""
    while not isinstance(env, Env):
        if isinstance(env, _CHANGING):
            warnings.warn(
                f"{type(env).__name__} changes observations or actions, and agents work with the environment's "
                "own. Step the environment without it",
                stacklevel=3,
            )
        inner = [vars(env)[name] for name in ("env", "venv", "envs") if name in getattr(env, "__dict__", ())]
        if not inner:
            raise InputError(f"expected a FairBeam environment, not {type(env).__name__}")
        env = inner[0][0] if isinstance(inner[0], list) else inner[0]
    return env


def for_form(table: Mapping[Form, T], problem: BaseProblem) -> T:
    """A table's entry for the most specific of a problem's forms that it has."""
    return next(table[form] for form in problem.forms if form in table)


@functools.cache
def _multipliers(count: int) -> Seeds:
    """Of a polynomial hash, modulo 2⁶⁴."""
    powers = np.cumprod(np.full(count, 0x100000001B3 * 2**20 + 0x9E377, np.uint64))
    return np.multiply(powers, 2**32 + 1, dtype=np.uint64)


@dataclass(frozen=True)
class NoSettings:
    """For an agent without hyperparameters."""


@dataclass(frozen=True)
class Traits:
    """What an agent's class declares to a study. Each default is the safe one."""

    forms: tuple[Form, ...] | None = None
    """The forms of problem that it is made for, with the one that it prefers first. None is any."""
    learns: bool = False
    """It trains for its hyperparameter `n_timesteps`, unless it is told otherwise."""
    seeded: bool = True
    """Making it may train it, or let the seed change how it behaves throughout.

    If not, a study makes it early to check its hyperparameters, and one seed is enough for an interval.
    """
    stateless: bool = False
    """An action depends only on the observation, the seed, the hyperparameters and what `arrays` returns.

    A study may then ask for a decision that isn't scored, and share the episodes among processes.
    """
    instant: bool = False
    """Its decisions take less time than starting a process."""
    usual: bool = False
    """`compare` includes it by default, wherever it applies."""
    local: bool = False
    """Among several cells, its own code keeps each cell's action to that cell's observation."""
    problems: tuple[type[BaseProblem], ...] | None = None
    """In place of `forms`: classes of problem. A subclass counts if it is `described` alike."""
    baseband: Literal["shares", "matrix"] = "shares"
    """Beside `problems`: how it gives B."""


stateless_traits = functools.partial(Traits, seeded=False, stateless=True)
"""The traits of a rule, a search, or a learner that trains only in `learn`."""


def overrides_since(kind: type, member: str, methods: Sequence[str]) -> bool:
    """Whether a class has one of these methods from a later subclass than it has this member from."""
    for each in kind.__mro__:
        if member in vars(each):
            break
        if any(name in vars(each) for name in methods):
            return True
    return False


class Agent(ABC):
    """A function from observation to action. A subclass writes `act`.

    It knows the task's constants, in `problem`, and never reads the environment's state.
    """

    problem: BaseProblem
    name: str = "agent"
    Settings: ClassVar[type] = NoSettings
    """A frozen dataclass of the hyperparameters."""
    traits: Traits = Traits()
    hyperparams_of_old_saves: ClassVar[dict[str, Any]] = {}
    """How it behaved before these hyperparameters existed."""
    milestones: Sequence[int] = ()
    """For a search: the evaluations spent on a decision by the end of the start, and of each iteration."""
    training: Training | None = None
    """For a learner: what its weights have cost."""
    given_hyperparams: Mapping[str, object] = {}
    """Those that it was made with, which include the keywords of a factory, or of a subclass's `__init__`."""

    def __init_subclass__(cls, **keywords: object) -> None:
        """What a class promises of its own code doesn't hold for a subclass that replaces that code."""
        super().__init_subclass__(**keywords)
        safe = dataclasses.replace(cls.traits, seeded=True, stateless=False, local=False)
        if cls.traits != safe and overrides_since(cls, "traits", _DECIDING_METHODS):
            if cls.traits.local and not isinstance(cls.local, bool):
                cls.local = True  # type: ignore[method-assign, assignment]
            cls.traits = safe

    def __init__(self, env: Any, seed: int = 0, **hyperparams: Any) -> None:
        if not isinstance(seed, int | np.integer) or not 0 <= seed <= MAX_SEED:
            raise InputError(f"seed must be a whole number from 0 to {MAX_SEED}, not {seed!r}")
        self.problem = env if isinstance(env, BaseProblem) else base_env(env).problem
        self.seed = int(seed)
        self.settings: Any = build(self.Settings, hyperparams, "hyperparameter")
        self.evaluations = 0
        """Rate evaluations spent on decisions so far."""
        self._rng = np.random.default_rng(self.seed)

    @functools.cached_property
    def local(self) -> bool:
        """Whether each cell acts on its own observation alone. With `local = True`, `act` gets one cell at a time."""
        return self.traits.local

    @classmethod
    def skip_reason(cls, problem: BaseProblem) -> str | None:
        """Why it doesn't apply to a problem, or None if it does. A study asks before it makes the agent."""
        forms, classes = cls.traits.forms, cls.traits.problems
        if forms is None and classes is None:
            return None
        alike = [
            each
            for each in classes or ()
            if isinstance(problem, each) and problem.described == each.described
        ]
        if alike or set(forms or ()) & set(problem.forms):
            return None
        names = [each.name for each in forms or ()] + [each.described for each in classes or ()]
        reason = "it is made for " + ", and for ".join(names)
        return f"{reason}. {problem.advice}" if problem.advice else reason

    @classmethod
    def task_options(cls, config: Config) -> dict[str, Any]:
        """The options that a study changes for this agent, so that the action is what it gives. The channels stay."""
        traits = cls.traits
        if config.cells is not None or not (traits.forms or traits.problems):
            return {}
        return {"baseband": traits.forms[0].baseband if traits.forms else traits.baseband}

    @classmethod
    def usual_on(cls, problem: BaseProblem) -> bool:
        """Whether `compare` includes this agent by default on this problem, if its traits have `usual`."""
        return True

    @classmethod
    def inner_agents(cls, hyperparams: Mapping[str, Any]) -> list[str]:
        """The agents that it calls on, by name. Their code decides its numbers too, and it learns only if they do."""
        return []

    @classmethod
    def default_hyperparams(cls, task: str) -> dict[str, Any]:
        """Its hyperparameters on a task, if none are given."""
        return dataclasses.asdict(cls.Settings())

    @abstractmethod
    def act(self, rows: Float32Array, seeds: Seeds) -> FloatArray:
        """(B, 2K) actions for (B, K, width) observations. Any randomness comes from the B seeds.

        With C cells and J users in all, `rows` is (B, C, J, width), and the actions are (B, C, K + J) or
        (B, C·(K + J)). A local agent may be given one cell at a time, so it reads C from `rows`.
        """

    def trace(self, rows: Float32Array, seeds: Seeds, milestones: Sequence[int]) -> FloatArray:
        """(len(milestones), B, 2K): the best action so far at each. Without milestones, (1, B, 2K)."""
        return self.act(rows, seeds)[None]

    def predict(
        self,
        observation: ArrayLike,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[Float32Array, Any]:
        """The action for one observation or a batch, as in Stable-Baselines3.

        With `deterministic`, the action depends on the seed and that observation alone. An agent with memory
        overrides this method and returns its state, which it is given back in the episode's next slot.
        """
        rows = self._rows(observation)
        shape = self.problem.action_shape(rows)
        if self.local is True and not type(self).traits.local and len(shape) > 2:
            before = self.evaluations
            actions = np.hstack(
                [self._actions(cell, deterministic) for cell in np.split(rows, shape[1], axis=1)]
            )
            self.evaluations = before + round((self.evaluations - before) / shape[1])  # One covers all cells.
        else:
            actions = self._actions(rows, deterministic)
        return actions.reshape(*np.shape(observation)[:-1], actions.shape[1]), None

    def _actions(self, rows: Float32Array, deterministic: bool) -> Float32Array:
        """A checked copy of what `act` gives, with a row for each observation."""
        if deterministic:
            seeds = self.seeds(rows)
        else:
            seeds = self._rng.integers(2**64, size=len(rows), dtype=np.uint64)
        shape = self.problem.action_shape(rows)
        size = math.prod(shape[1:])
        actions = np.array(as_numpy(self.act(rows, seeds)) if len(rows) else np.empty(shape), np.float32)
        if actions.size != len(rows) * size or actions.shape[-1] not in (size, shape[-1]):
            raise InputError(
                f"{type(self).__name__}.act gave shape {actions.shape} for rows of shape {rows.shape}, not {shape}"
            )
        return actions.reshape(len(rows), size)

    def _rows(self, observation: ArrayLike) -> Float32Array:
        """A local agent also takes one cell's observation, and gives that cell's action."""
        return self.problem.local_rows(observation) if self.local is True else self.problem.rows(observation)

    def seeds(self, rows: Float32Array) -> Seeds:
        """A seed for each observation, from the agent's seed and that observation alone."""
        levels = np.rint(self.problem.signature(rows)).astype(np.int64).view(np.uint64)
        size = math.prod(levels.shape[1:])
        result: Seeds = levels.reshape(len(rows), size) @ _multipliers(size) + np.uint64(self.seed)
        return result

    def learn(self, total_timesteps: int) -> Self:
        """Train for this many steps. An agent with nothing to learn returns at once."""
        return self

    def learn_watched(self, total_timesteps: int, watcher: Watcher) -> None:
        """`learn`, with reports to the watcher if the agent has any to give."""
        self.learn(total_timesteps)

    def _learning_model(self) -> object | None:
        """What `learn` trains, if anything: the agent itself, or a model inside it."""
        return None if type(self).learn is Agent.learn else self

    def check_training(self) -> None:  # noqa: B027
        """Raise now if `learn` would fail on this environment."""

    @property
    def hyperparams(self) -> dict[str, Any]:
        """Every hyperparameter, defaults included."""
        return {each.name: getattr(self.settings, each.name) for each in dataclasses.fields(self.settings)}

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Store the agent for `load_agent`, as plain arrays with JSON. A crash leaves the last save whole."""
        storage.write(Path(folder), self.description(), self.arrays())

    def description(self) -> dict[str, Any]:
        """What `agent.json` says."""
        return {
            "agent": self.name,
            "seed": self.seed,
            "hyperparams": recordable({**self.given_hyperparams, **self.hyperparams}),
            "forms": [each.name for each in self.problem.forms],
            "problem": dataclasses.asdict(self.problem),
        }

    def arrays(self) -> dict[str, NDArray[Any]]:
        """What the agent has learned."""
        return {}

    def restore(self, description: Mapping[str, Any], arrays: Mapping[str, NDArray[Any]]) -> None:  # noqa: B027
        """Take back what `description` and `arrays` gave."""
