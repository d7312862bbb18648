"""What all learners need of Stable-Baselines3: a seeded run, its log, and its state as plain arrays."""

import contextlib
import copy
import math
import random
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import torch
from numpy.typing import NDArray
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import KVWriter, Logger

from ....common.dtypes import Float32Array, FloatArray
from ....common.errors import InputError
from ....envs import Problem
from ..acting.actors import weights_under

Arrays = dict[str, NDArray[Any]]
Log = Callable[[int, dict[str, float]], None]


@dataclass(frozen=True, kw_only=True)
class TrainingRun:
    """One call of `learn`."""

    task: str
    options: dict[str, Any]
    """Of the training environment."""
    steps: range
    rng: np.random.Generator
    weights: Arrays
    """The acting ones."""
    state: Arrays
    """To go on from. If it is empty, training starts from the acting weights."""
    updated: Callable[[int], None]
    """Called between updates, with the steps so far."""
    log: Log


@contextlib.contextmanager
def isolated(seed: int) -> Iterator[None]:
    """One torch thread, gradients, and a loan of the global generators that SB3 draws from."""
    states, threads = (random.getstate(), np.random.get_state()), torch.get_num_threads()  # noqa: NPY002
    try:
        # The second also restores the mode that Ctrl-C inside a `no_grad` or an `inference_mode` can leave on.
        with torch.random.fork_rng(), torch.inference_mode(False):
            torch.set_num_threads(1)
            torch.manual_seed(seed)
            yield
    finally:
        random.setstate(states[0])
        np.random.set_state(states[1])  # noqa: NPY002
        torch.set_num_threads(threads)


def to_arrays(module: torch.nn.Module, prefix: str) -> Arrays:
    """A copy of a module's weights."""
    return {prefix + name: value.detach().cpu().numpy().copy() for name, value in module.state_dict().items()}


def from_arrays(module: torch.nn.Module, prefix: str, arrays: Mapping[str, NDArray[Any]]) -> None:
    """Load what `to_arrays` gave."""
    shapes = {name: tuple(value.shape) for name, value in module.state_dict().items()}
    found = weights_under(prefix, arrays, shapes)
    module.load_state_dict({name: torch.as_tensor(value) for name, value in found.items()})


class _Writer(KVWriter):
    def __init__(self, log: Log) -> None:
        self._log = log

    def write(self, key_values: dict[str, Any], key_excluded: dict[str, Any], step: int = 0) -> None:
        shown = {key: value for key, value in key_values.items() if "tensorboard" not in key_excluded[key]}
        self._log(step, {key: float(value) for key, value in shown.items() if math.isfinite(value)})


class ProgressCallback(BaseCallback):
    """Reports how far training has come, between updates."""

    def __init__(self, run: TrainingRun) -> None:
        super().__init__()
        self._run = run

    def _on_rollout_start(self) -> None:
        self._run.updated(self.model.num_timesteps)

    def _on_step(self) -> bool:
        return True


class Trainer(ABC):
    """An SB3 model that trains a policy."""

    actor: Any
    """The acting part of the policy, with its first weights."""
    model: Any = None
    evaluations_per_step: float
    """In training."""

    def __init__(self, settings: Any) -> None:
        try:
            self.device = torch.device(
                settings.device.replace("auto", "cuda" if torch.cuda.is_available() else "cpu")
            )
            torch.zeros(1, device=self.device).cpu()
        except (RuntimeError, AssertionError, ImportError) as error:
            cause = str(error).splitlines()[0][:120]
            raise InputError(f"device {settings.device!r} can't be used here: {cause}") from None
        self.settings = settings

    @abstractmethod
    def actor_of(self, policy: Any) -> torch.nn.Module:
        """The part of a policy that acting needs."""

    @abstractmethod
    def act(self, problem: Problem, rows: Float32Array) -> FloatArray:
        """The task's actions."""

    @abstractmethod
    def train(self, run: TrainingRun) -> None:
        """Make `model`, and `fit` it."""

    def fit(self, run: TrainingRun, callback: BaseCallback, log_interval: int) -> None:
        """Train the model that was just made."""
        self.model.set_logger(Logger(None, [_Writer(run.log)]))
        self.model.num_timesteps = run.steps.start
        from_arrays(self.actor_of(self.model.policy), "actor/", run.weights)
        if hasattr(self.model.policy, "actor_target"):
            from_arrays(self.model.policy.actor_target, "actor/", run.weights)
        if run.state:
            self._restore(run.state)
        try:
            self.model.learn(len(run.steps), callback, log_interval, reset_num_timesteps=False)
        except ValueError:
            if all(weights.isfinite().all() for weights in self.model.policy.parameters()):
                raise
            raise InputError("training diverged: lower learning_rate") from None
        self.model.dump_logs()

    def weights(self) -> Arrays:
        """Those of the acting part: the model's latest, or the first ones if there is no model."""
        return to_arrays(self.actor_of(self.model.policy) if self.model else self.actor, "actor/")

    def loaded(self, weights: Mapping[str, NDArray[Any]]) -> Self:
        """A copy that acts with these weights."""
        other = self.acting_with(copy.deepcopy(self.actor))
        from_arrays(other.actor, "actor/", weights)
        return other

    def acting_with(self, actor: torch.nn.Module) -> Self:
        """A copy with another actor."""
        other = copy.copy(self)
        other.actor = actor
        other.model = None
        return other

    def state(self) -> Arrays:
        """The model's weights, its optimisers' moments, and SAC's temperature."""
        arrays = to_arrays(self.model.policy, "latest/")
        for number, optimizer in enumerate(self._optimizers()):
            for index, moments in optimizer.state_dict()["state"].items():
                for name, value in moments.items():
                    arrays[f"adam/{number}/{index}/{name}"] = value.cpu().numpy().copy()
        if hasattr(self.model, "log_ent_coef"):
            arrays["log_ent_coef"] = self.model.log_ent_coef.detach().cpu().numpy().copy()
        return arrays

    def _restore(self, state: Arrays) -> None:
        from_arrays(self.model.policy, "latest/", state)
        saved: list[dict[int, dict[str, torch.Tensor]]] = [{} for _ in self._optimizers()]
        for key in (key for key in state if key.startswith("adam/")):
            _, number, index, name = key.split("/")
            saved[int(number)].setdefault(int(index), {})[name] = torch.tensor(state[key])
        for optimizer, moments in zip(self._optimizers(), saved, strict=True):
            optimizer.load_state_dict(optimizer.state_dict() | {"state": moments})
        if "log_ent_coef" in state:
            self.model.log_ent_coef.data[:] = torch.tensor(state["log_ent_coef"])

    def _optimizers(self) -> list[torch.optim.Optimizer]:
        model = self.model
        if not hasattr(model, "critic"):
            return [model.policy.optimizer]
        temperature = [model.ent_coef_optimizer] if hasattr(model, "log_ent_coef") else []
        return [model.actor.optimizer, model.critic.optimizer, *temperature]
