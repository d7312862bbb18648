"""What the RL learners need of Stable-Baselines3: a run's log, and its state as plain arrays."""

import math
from abc import abstractmethod
from typing import Any

import torch
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import KVWriter, Logger

from ....common.errors import InputError
from .base import Arrays, Log, Trainer, TrainingRun, from_arrays, load_moments, moments, to_arrays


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


class Sb3Trainer(Trainer):
    """An SB3 model that trains a policy."""

    @abstractmethod
    def actor_of(self, policy: Any) -> torch.nn.Module:
        """The part of a policy that acting needs."""

    @property
    def steps(self) -> int:
        return int(self.model.num_timesteps)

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
        return to_arrays(self.actor_of(self.model.policy) if self.model else self.actor, "actor/")

    def state(self) -> Arrays:
        """The model's weights, its optimisers' moments, and SAC's temperature."""
        arrays = to_arrays(self.model.policy, "latest/") | moments(self._optimizers())
        if hasattr(self.model, "log_ent_coef"):
            arrays["log_ent_coef"] = self.model.log_ent_coef.detach().cpu().numpy().copy()
        return arrays

    def _restore(self, state: Arrays) -> None:
        from_arrays(self.model.policy, "latest/", state)
        load_moments(self._optimizers(), state)
        if "log_ent_coef" in state:
            self.model.log_ent_coef.data[:] = torch.tensor(state["log_ent_coef"])

    def _optimizers(self) -> list[torch.optim.Optimizer]:
        model = self.model
        if not hasattr(model, "critic"):
            return [model.policy.optimizer]
        temperature = [model.ent_coef_optimizer] if hasattr(model, "log_ent_coef") else []
        return [model.actor.optimizer, model.critic.optimizer, *temperature]
