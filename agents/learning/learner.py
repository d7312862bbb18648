"""A learner as an agent: training, validation, checkpoints and saves. torch loads only if it is needed."""

import copy
import dataclasses
import functools
import math
import time
import warnings
from abc import abstractmethod
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from ...channels.shipped import split_part
from ...common.dtypes import Float32Array, FloatArray
from ...common.errors import InputError
from ...common.options import build, checked
from ...envs import BaseProblem, Config, FairBeamVectorEnv
from ..base import Agent, Seeds, base_env
from ..training import Training, Watcher
from .settings import tuned

if TYPE_CHECKING:
    from .trainers.base import Trainer

TRAINING = 1
VALIDATION = 2
"""Streams of a seed. Evaluation has another."""

_BLOCK_ROWS = 1000
"""Users whose features stay in the processor's cache."""

Actor = Callable[[Any, Float32Array], FloatArray]
"""Gives the actions for a problem and its observations."""


def _split_options(config: Config) -> tuple[dict[str, Any], dict[str, Any]]:
    """Options for training and for validation. A set of channels is divided between the two."""
    options = config.options()
    if not config.stored:
        return options, options
    training, validation = split_part(config.channel_part)
    return options | {"channel_part": training}, options | {"channel_part": validation}


class Learner(Agent):
    """A network maps features of the observation to the action."""

    policy_hyperparams: ClassVar[tuple[str, ...]] = ()
    """Hyperparameters that change what the weights mean."""
    keeps_best: ClassVar[bool] = True
    """Whether it acts with its best checkpoint on validation channels, or with its last."""
    table: ClassVar[str]
    """Its section of `hyperparams.yaml`."""
    training: Training

    @classmethod
    def default_hyperparams(cls, task: str) -> dict[str, Any]:
        return tuned(cls.table, task)

    @classmethod
    def tuned_like(cls, problem: BaseProblem) -> str:
        """The task whose hyperparameters suit a problem."""
        return problem.task

    def __init__(self, env: Any, seed: int = 0, **hyperparams: Any) -> None:
        given = checked(self.Settings, hyperparams, "hyperparameter")
        env = base_env(env)
        super().__init__(env, seed, **self.default_hyperparams(self.tuned_like(env.problem)) | given)
        self._config = env.config
        self._stored = env.episodes.stored
        self._state: dict[str, NDArray[Any]] = {}
        self.training = Training()
        if self.settings.device != "cpu":
            self._trainer = self.make_trainer()  # A device that is missing shows at once.

    @property
    @abstractmethod
    def evaluations_per_decision(self) -> int:
        """Rate evaluations that a decision spends."""

    @property
    def fits_any_users(self) -> bool:
        """Whether its weights serve another number of users too."""
        return bool(self.hyperparams.get("policy", "mlp") != "mlp")

    @abstractmethod
    def make_trainer(self) -> "Trainer":
        """Its untrained network, with the means to train it."""

    def make_actor(self, weights: Mapping[str, NDArray[Any]]) -> Actor:
        """What acts with these weights."""
        return self._trainer.loaded(weights).act

    @functools.cached_property
    def _trainer(self) -> "Trainer":
        return self.make_trainer()

    @functools.cached_property
    def _weights(self) -> dict[str, NDArray[Any]]:
        """The acting ones. They are drawn only if none were loaded."""
        return self._trainer.weights()

    @functools.cached_property
    def _actor(self) -> Actor:
        return self.make_actor(self._weights)

    def _act_with(self, weights: dict[str, NDArray[Any]]) -> None:
        self._actor = self.make_actor(weights)
        self._weights = weights

    def act(self, rows: Float32Array, seeds: Seeds) -> FloatArray:
        self.evaluations += self._evaluating(rows) * self.evaluations_per_decision
        size = max(1, _BLOCK_ROWS // math.prod(rows.shape[1:-1]))
        blocks = [rows[start : start + size] for start in range(0, len(rows), size)]
        return np.concatenate([self._actor(self.problem, block) for block in blocks])

    def _evaluating(self, rows: Float32Array) -> int:
        """How many of these decisions evaluate rates."""
        return len(rows)

    def learn(self, total_timesteps: int, watcher: Watcher | None = None) -> Self:
        """Train for this many more steps."""
        if not 0 <= total_timesteps < math.inf:
            raise InputError(f"total_timesteps must be a number from 0, not {total_timesteps}")
        if total_timesteps < 1:
            return self
        from .trainers.base import TrainingRun

        following = watcher or Watcher()
        following.started(self.validate)
        training = self.training
        steps = range(training.steps, training.steps + int(total_timesteps))
        rng = np.random.default_rng([self.seed, TRAINING, steps.start])
        options = self._training_options()
        training.channels += self._training_channels()
        training.planned_steps = steps.stop
        self._best = -math.inf
        self._clock = time.perf_counter()

        def updated(reached: int) -> None:
            following.advanced(reached)
            if reached - training.steps >= min(self.settings.checkpoint_steps, max(len(steps) / 8, 1)):
                self._checkpoint(reached, following)

        self._checkpoint(steps.start, following)
        run = TrainingRun(
            task=self.problem.task,
            options=options,
            steps=steps,
            rng=rng,
            weights=self._weights,
            state=self._state,
            updated=updated,
            log=following.logged,
        )
        self._trainer.train(run)
        self._checkpoint(self._trainer.steps, following)
        self._trainer.model = None
        return self

    def learn_watched(self, total_timesteps: int, watcher: Watcher) -> None:
        self.learn(total_timesteps, watcher)

    def check_training(self) -> None:
        self.validation_envs()

    def validation_envs(self) -> list[tuple[FairBeamVectorEnv, int]]:
        """Environments of validation channels, each with the seed to reset it with."""
        rng = np.random.default_rng([self.seed, VALIDATION])
        options = self._validation_options(rng)
        count = -(-self.settings.validation_episodes // len(options))
        task: dict[str, Any] = {"task": self.problem.task}
        return [(FairBeamVectorEnv(count, **task | each), int(rng.integers(2**62))) for each in options]

    def validate(
        self,
        agent_for: Callable[[FairBeamVectorEnv], Agent],
        task_options: Callable[[str, Config], dict[str, Any]] = lambda task, config: {},
    ) -> dict[str, float]:
        """An agent's mean `info`, reward and total evaluations on this learner's validation channels."""
        results = []
        spent = 0
        for env, seed in self.validation_envs():
            if changes := task_options(env.problem.task, env.config):
                env = FairBeamVectorEnv(env.num_envs, env.problem.task, **env.config.options() | changes)
            agent = agent_for(env)
            observation, _ = env.reset(seed=seed)
            total = 0.0
            for _ in range(env.problem.horizon):
                observation, reward, _, _, info = env.step(agent.predict(observation)[0])
                total += reward.mean()
            spent += agent.evaluations + env.num_envs * env.problem.horizon
            results.append({key: info[key].mean() for key in info if key[0] != "_"} | {"reward": total})
        means = {key: float(np.mean([each[key] for each in results])) for key in results[0]}
        return means | {"evaluations": spent}

    def _checkpoint(self, reached: int, watcher: Watcher) -> None:
        """Validate the latest weights, and act with them if they are the best so far."""
        training = self.training
        trainer = self._trainer
        latest = trainer.weights() if reached > training.steps else self._weights
        if not all(np.isfinite(each).all() for each in latest.values()):
            raise InputError("training diverged: lower learning_rate")
        actor = self.make_actor(latest)

        def agent_for(env: FairBeamVectorEnv) -> Agent:
            agent = copy.copy(self)
            agent.problem = env.problem
            agent._actor = actor
            agent.evaluations = 0
            return agent

        info = self.validate(agent_for)
        chosen = info["fair_rate"] > self._best or not self.keeps_best
        if reached > training.steps:
            self._state = trainer.state()
            training.best_steps = reached if chosen else training.best_steps
        if chosen:
            self._best = info["fair_rate"]
            self._act_with(latest)
        training.evaluations += int(
            (reached - training.steps) * trainer.evaluations_per_step + info["evaluations"]
        )
        training.seconds += time.perf_counter() - self._clock
        training.steps = reached
        watcher.checkpoint(info)
        self._clock = time.perf_counter()

    def description(self) -> dict[str, Any]:
        return super().description() | {"training": vars(self.training)}

    def arrays(self) -> dict[str, NDArray[Any]]:
        return self._weights | self._state

    def restore(self, description: Mapping[str, Any], arrays: Mapping[str, NDArray[Any]]) -> None:
        saved = self._saved_problem(description)
        if not self.fits_any_users and saved.users != self.problem.users:
            raise InputError(f"its mlp policy is for {saved.users} users, not {self.problem.users}")
        self._act_with({name: value for name, value in arrays.items() if name.startswith("actor/")})
        self._state = {name: value for name, value in arrays.items() if not name.startswith("actor/")}
        self.training = build(Training, copy.deepcopy(description.get("training", {})), "field")
        changed = [
            f"{key} {self.hyperparams[key]}"
            for key in self.policy_hyperparams
            if self.hyperparams[key]
            != description["hyperparams"].get(key, self.hyperparams_of_old_saves.get(key))
        ]
        if difference := ", ".join(filter(None, [self._not_trained_for(saved), *changed])):
            warnings.warn(f"{self.name} was not trained for {difference}, and may do badly", stacklevel=3)

    def _saved_problem(self, description: Mapping[str, Any]) -> BaseProblem:
        """This problem with the saved constants. A field that only a user's subclass has makes no difference."""
        constants = description["problem"]
        own = dataclasses.asdict(self.problem)
        if "forms" in description:
            alike = description["forms"] == [each.name for each in self.problem.forms]
        else:  # The fields tell the form of a save from before version 0.4.
            declaring = next(base for base in type(self.problem).__mro__ if "forms" in vars(base))
            alike = constants.keys() in (own.keys(), {each.name for each in dataclasses.fields(declaring)})
        if not alike or "task" not in constants:
            raise InputError(
                f"it was trained on {constants.get('task')}, whose actions are not those of {self.problem.task}"
            )
        return build(
            type(self.problem), own | {key: constants[key] for key in own if key in constants}, "field"
        )

    def _training_channels(self) -> list[tuple[str, float, float]]:
        return [(self._stored.channels.digest, *self._config.channel_part)] if self._stored else []

    def _training_options(self) -> dict[str, Any]:
        return _split_options(self._config)[0]

    def _validation_options(self, rng: np.random.Generator) -> list[dict[str, Any]]:
        return [_split_options(self._config)[1]]

    def _not_trained_for(self, saved: BaseProblem) -> str:
        names = [name for name in saved.conditions if getattr(saved, name) != getattr(self.problem, name)]
        return ", ".join(f"{name} {getattr(self.problem, name):g}" for name in names)
