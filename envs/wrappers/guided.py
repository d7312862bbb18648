"""`Guided`: the tasks in a form that an RL library learns with its default settings."""

from abc import ABC
from collections.abc import Mapping
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv, VectorWrapper
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike

from ...common.dtypes import Float32Array, FloatArray
from ...common.errors import InputError
from ..guide import Guide, checked_moves
from ..problem import BaseProblem
from ..single import FairBeamEnv
from ..tasks import DEFAULT_TASK, TASKS, task_arguments
from ..vector import FairBeamVectorEnv, Flags

_COPIES = (gym.vector.SyncVectorEnv, gym.vector.AsyncVectorEnv)


def guide_class(problem: BaseProblem) -> type[Guide]:
    """The guide of a task's kind."""
    guide = TASKS[problem.task].kind.Guide
    if guide is None:
        raise InputError(f"{problem.task} has no guided form")
    if not (problem.guided and isinstance(problem, guide.problem_class)):
        raise InputError(f"there is no guided form for {problem.described}")
    return guide


def make_guide(problem: BaseProblem, rows: Float32Array, couplings: bool = False) -> Guide:
    """The guide of a batch of observations."""
    return guide_class(problem)(problem, rows, couplings)


class Guided(gym.Wrapper[Any, Any, Any, Any], gym.utils.RecordConstructorArgs, ABC):
    """The learner corrects a first guess of β, and the powers follow by duality.

    **Action.** `Box(-1, 1, (K,))`: each number moves a user's β up or down, in decibels. Zero is the first guess.
    Over several slots it also decides which of the users late in the order are served.

    **Observation.** A flat `Box(-5, 5)` with a row of features for each user. The users are sorted, and the
    action follows their order. With `couplings=True` a row ends in the user's coupling to each other user.

    **Reward.** The log of the fair rate over the first guess's, cushioned so that it stays above −3.05. Over
    several slots, the rewards sum to a rising function of the fair rate of the users' average rates.

    **Info.** The task's own, in its own order of users, and the `evaluations` that the wrapper spent.

    On `Cells`, each cell corrects a first guess of its powers and its β by up to ±10 dB. On `Pilots`, the learner
    steers a sweep of beams, as `PilotsGuide` describes. On `Streaming`, it gives each user a priority and a weight,
    and power control finds the powers.

    Around a vector environment it is a vector wrapper.
    """

    def __new__(cls, env: Any = None, *args: Any, **kwargs: Any) -> Any:
        # Libraries tell the two kinds apart by class, so one class can't be both.
        if cls is Guided and isinstance(env, VectorEnv):
            return VectorGuided(env, *args, **kwargs)
        return super().__new__(cls)

    def __init__(self, env: Any, couplings: bool = False) -> None:
        self._problem = _plain_problem(env)
        gym.utils.RecordConstructorArgs.__init__(self, couplings=couplings)
        gym.Wrapper.__init__(self, env)
        self.couplings = bool(couplings)
        self.observation_space, self.action_space = guide_class(self._problem).spaces(
            self._problem, self.couplings
        )
        self._guide: Guide | None = None

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Float32Array, dict[str, Any]]:
        """Draw a channel."""
        observation, info = self.env.reset(seed=seed, options=options)
        self._guide = make_guide(self._problem, self._problem.rows(observation), self.couplings)
        return self._guide.observations[0].copy(), info

    def step(self, action: ArrayLike) -> tuple[Float32Array, float, bool, bool, dict[str, Any]]:
        """Send one slot."""
        guide = _started(self._guide)
        moves = checked_moves(action, self.action_space.shape or ())
        observation, _, terminated, truncated, info = self.env.step(guide.actions(moves[None])[0])
        reward = guide.rewards(info).item()
        if self._problem.horizon > 1:
            self._guide = guide = make_guide(self._problem, self._problem.rows(observation), self.couplings)
        return (
            guide.observations[0].copy(),
            reward,
            terminated,
            truncated,
            info | {"evaluations": guide.evaluations + guide.reward_evaluations},
        )


@Guided.register
class VectorGuided(VectorWrapper):
    """What `Guided` makes of a vector environment."""

    def __init__(self, env: VectorEnv[Any, Any, Any], couplings: bool = False) -> None:
        self._problem = _plain_problem(env)
        super().__init__(env)
        self.couplings = bool(couplings)
        self.single_observation_space, self.single_action_space = guide_class(self._problem).spaces(
            self._problem, self.couplings
        )
        self.observation_space = batch_space(self.single_observation_space, env.num_envs)
        self.action_space = batch_space(self.single_action_space, env.num_envs)
        self._guide: Guide | None = None
        self._ended = False

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[Float32Array, Any]:
        """Draw new channels."""
        if "reset_mask" in (options or {}):
            raise InputError("the episodes of a vector environment start together, so there is no reset_mask")
        observation, info = self.env.reset(seed=seed, options=options)
        self._ended = False
        return self._see(observation), info

    def step(self, actions: ArrayLike) -> tuple[Float32Array, FloatArray, Flags, Flags, dict[str, Any]]:
        """Send one slot in every environment."""
        guide = _started(self._guide)
        observation, rewards, terminated, truncated, info = self.env.step(guide.actions(actions))
        if self._ended:  # Under NEXT_STEP this step only resets.
            self._ended = False
            return self._see(observation), rewards, terminated, truncated, info
        restarted = "final_info" in info
        measures = info["final_info"] if restarted else info
        measures["evaluations"] = np.full(self.num_envs, guide.evaluations + guide.reward_evaluations)
        measures["_evaluations"] = np.ones(self.num_envs, bool)
        if self._problem.horizon == 1:
            last = guide.observations.copy()
        else:
            last = self._see(np.stack(info["final_obs"]) if restarted else observation)
        if restarted:
            info["final_obs"] = np.fromiter(last, object, self.num_envs)
            last = self._see(observation)
        mode = self.metadata.get("autoreset_mode", AutoresetMode.NEXT_STEP)
        self._ended = mode == AutoresetMode.NEXT_STEP and bool((terminated | truncated).all())
        return last, guide.rewards(measures), terminated, truncated, info

    def _see(self, observation: Float32Array) -> Float32Array:
        self._guide = make_guide(self._problem, self._problem.rows(observation), self.couplings)
        return self._guide.observations.copy()


def guided_env(task: str | Mapping[str, Any] = DEFAULT_TASK, **options: Any) -> Guided:
    """The entry point of `fairbeam/<Task>Guided-v0`."""
    name, render_mode, options = task_arguments(task, None, options)
    couplings = options.pop("couplings", False)
    return Guided(FairBeamEnv(name, render_mode, **options), couplings)


def guided_vector_env(num_envs: int = 1, couplings: bool = False, **options: Any) -> VectorGuided:
    """The same for `gym.make_vec`."""
    return VectorGuided(FairBeamVectorEnv(num_envs, **options), couplings)


def _started(guide: Guide | None) -> Guide:
    if guide is None:
        raise gym.error.ResetNeeded("call reset() first")
    return guide


def _plain_problem(env: Any) -> BaseProblem:
    """The constants of the task inside `env`, whose spaces must be the task's own."""
    inner = getattr(env, "unwrapped", None)
    problem = inner.get_attr("problem")[0] if isinstance(inner, _COPIES) else getattr(inner, "problem", None)
    if not isinstance(problem, BaseProblem):
        raise InputError(f"Guided wraps a FairBeam environment, not {type(inner or env).__name__}")
    prefix = "single_" if isinstance(env, VectorEnv) else ""
    given = (getattr(env, f"{prefix}observation_space"), getattr(env, f"{prefix}action_space"))
    if given != (problem.observation_space(), problem.action_space()):
        raise InputError(
            "Guided needs the task's own observations and actions. Put other wrappers outside it"
        )
    return problem
