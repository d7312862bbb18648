"""The training loop: Adam on the mean fair rate, over fresh batches of training channels."""

import copy
import time
from collections.abc import Callable, Mapping
from typing import Any, Self

import numpy as np
import torch
from numpy.typing import NDArray

from ....common.dtypes import Float32Array, FloatArray
from ....common.errors import InputError
from ....envs import BaseProblem, FairBeamVectorEnv
from ....mimo.fairness import fair_rate
from ..settings import GradientSettings
from ..trainers.base import (
    Arrays,
    Trainer,
    TrainingRun,
    from_arrays,
    isolated,
    load_moments,
    moments,
    to_arrays,
)
from .network import RateNetwork

_MAX_GRADIENT_NORM = 0.3
_UPDATES_BETWEEN_LOGS = 10


class BackpropTrainer(Trainer):
    """Trains the network of any kind of problem. The learning rate falls linearly to zero."""

    actor: RateNetwork

    def __init__(
        self, settings: GradientSettings, network: Callable[[], RateNetwork], seed: int, evaluations: int
    ) -> None:
        super().__init__(settings)
        self.evaluations_per_step = evaluations + 1
        with isolated(seed):
            self.actor = network().to(self.device)

    def act(self, problem: BaseProblem, rows: Float32Array) -> FloatArray:
        with torch.no_grad():
            return self.actor.actions(problem, rows).cpu().double().numpy()

    def loaded(self, weights: Mapping[str, NDArray[Any]]) -> Self:
        """It acts in double precision, so that the rounding of a phase doesn't depend on the rest of the batch."""
        other = super().loaded(weights)
        other.actor.eval()
        if self.device.type != "mps":  # It has only single precision.
            other.actor.double()
        return other

    def train(self, run: TrainingRun) -> None:
        env = FairBeamVectorEnv(self.settings.batch_size, run.task, **run.options)
        env.reset(seed=int(run.rng.integers(2**62)))
        with isolated(0):
            self._start(run)
            clock = time.perf_counter()
            losses = []
            while self._steps < run.steps.stop:
                run.updated(self._steps)
                learning_rate = self.settings.learning_rate * (1 - self._steps / run.steps.stop)
                losses.append(self._update(env, learning_rate))
                self._steps += env.num_envs
                if len(losses) == _UPDATES_BETWEEN_LOGS or self._steps >= run.steps.stop:
                    scalars = {
                        "train/loss": float(np.mean(losses)),
                        "train/learning_rate": learning_rate,
                        "time/fps": (self._steps - run.steps.start) / (time.perf_counter() - clock),
                    }
                    run.log(self._steps, scalars)
                    losses = []

    @property
    def steps(self) -> int:
        return self._steps

    def weights(self) -> Arrays:
        return to_arrays(self.model or self.actor, "actor/")

    def state(self) -> Arrays:
        return to_arrays(self.model, "latest/") | moments([self._optimizer])

    def _start(self, run: TrainingRun) -> None:
        self.model = copy.deepcopy(self.actor)
        self._optimizer = torch.optim.Adam(self.model.parameters(), foreach=True)
        self._steps = run.steps.start
        from_arrays(self.model, "actor/", run.weights)
        if run.state:
            from_arrays(self.model, "latest/", run.state)
            load_moments([self._optimizer], run.state)

    def _update(self, env: FairBeamVectorEnv, learning_rate: float) -> float:
        """One step on new channels. The fair rate stands for the utility, as its scale is the same at any α."""
        observation, _ = env.reset()
        loss = -fair_rate(self.model.episode_rates(env, observation), env.problem.alpha).mean()
        self._optimizer.zero_grad()
        loss.backward()
        if not torch.nn.utils.clip_grad_norm_(self.model.parameters(), _MAX_GRADIENT_NORM).isfinite():
            raise InputError("training diverged: lower learning_rate")
        self._optimizer.param_groups[0]["lr"] = learning_rate
        self._optimizer.step()
        return float(loss.detach())
