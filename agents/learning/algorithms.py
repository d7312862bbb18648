"""Sets up Stable-Baselines3's PPO and SAC, and moves their state to and from plain arrays."""

import contextlib
import copy
import math
import random
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import KVWriter, Logger
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.vec_env import VecMonitor
from stable_baselines3.sac.policies import SACPolicy

from ...common.dtypes import Float32Array
from ...common.errors import InputError
from ..vec_env import SB3VecEnv
from .policies import EquivariantPpoPolicy, EquivariantSacPolicy, Flat
from .practice import Practice, policy_spaces

Arrays = dict[str, NDArray[Any]]
Log = Callable[[int, dict[str, float]], None]
_LOG_EVERY = 20
_WARM_UP = 0.02


@contextlib.contextmanager
def isolated(seed: int) -> Iterator[None]:
    """One torch thread, and a loan of the global generators that SB3 draws from."""
    states, threads = (random.getstate(), np.random.get_state()), torch.get_num_threads()  # noqa: NPY002
    try:
        with torch.random.fork_rng():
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
    found = {name.removeprefix(prefix): value for name, value in arrays.items() if name.startswith(prefix)}
    wanted = {name: tuple(value.shape) for name, value in module.state_dict().items()}
    if {name: value.shape for name, value in found.items()} != wanted:
        raise InputError(
            "its weights don't fit this network: policy, powers, width and layers must be as saved"
        )
    if not all(np.isfinite(value).all() for value in found.values()):
        raise InputError("its weights have NaN or infinite entries")
    module.load_state_dict({name: torch.as_tensor(value) for name, value in found.items()})


class _Writer(KVWriter):
    def __init__(self, log: Log) -> None:
        self._log = log

    def write(self, key_values: dict[str, Any], key_excluded: dict[str, Any], step: int = 0) -> None:
        shown = {key: value for key, value in key_values.items() if "tensorboard" not in key_excluded[key]}
        self._log(step, {key: float(value) for key, value in shown.items() if math.isfinite(value)})


class _Hooks(BaseCallback):
    def __init__(self, algorithm: "Algorithm", practice: Practice, updated: Callable[[int], None]) -> None:
        super().__init__()
        self._algorithm = algorithm
        self._practice = practice
        self._updated = updated

    def _on_rollout_start(self) -> None:
        first, last = self._algorithm.settings.noise
        progress = self.model.num_timesteps / self.locals["total_timesteps"]
        self._algorithm.set_noise(first * (last / first) ** progress)
        self._updated(self.model.num_timesteps)

    def _on_step(self) -> bool:
        # The monitor has seen the environment's reward by now. The update gets the learner's.
        self.locals["rewards"][:] = self._practice.merits
        return True


class Algorithm(ABC):
    """A policy that acts, and an SB3 model that trains a copy of it."""

    stock: Any
    equivariant: Any
    actions_per_step = 1

    def __init__(self, settings: Any, users: int, seed: int) -> None:
        try:
            self.device = torch.device(
                settings.device.replace("auto", "cuda" if torch.cuda.is_available() else "cpu")
            )
            torch.zeros(1, device=self.device).cpu()
        except (RuntimeError, AssertionError, ImportError) as error:
            cause = str(error).splitlines()[0][:120]
            raise InputError(f"device {settings.device!r} can't be used here: {cause}") from None
        self.settings = settings
        self._class = self.stock if settings.policy == "mlp" else self.equivariant
        self._options = (
            {"features_extractor_class": Flat} if settings.policy == "mlp" else {"settings": settings}
        )
        with isolated(seed):
            policy = self._class(*policy_spaces(users, settings), lambda _: 0.0, **self._options)
        self.actor: Any = self.actor_of(policy).to(self.device)
        self.model: Any = None

    @abstractmethod
    def actor_of(self, policy: Any) -> torch.nn.Module:
        """The part of a policy that acting needs."""

    @abstractmethod
    def mean(self, rows: torch.Tensor) -> torch.Tensor:
        """The deterministic output."""

    @abstractmethod
    def make_model(self, env: VecMonitor, practice: Practice, **shared: Any) -> Any:
        """SB3's algorithm."""

    @abstractmethod
    def optimizers(self) -> list[torch.optim.Optimizer]:
        """Those of the model."""

    @abstractmethod
    def set_noise(self, sigma: float) -> None:
        """Explore with about this standard deviation."""

    def output(self, features: Float32Array) -> Float32Array:
        """(B, K, outputs) of the acting policy."""
        with torch.inference_mode():
            output: Float32Array = self.mean(torch.from_numpy(features).to(self.device)).cpu().numpy()
        return output.reshape(*features.shape[:2], -1)

    def train(
        self,
        practice: Practice,
        state: Arrays,
        steps: range,
        seed: int,
        updated: Callable[[int], None],
        log: Log,
    ) -> None:
        """Train from `state`, or from the acting weights if it is empty. Calls `updated` between updates."""

        def learning_rate(remaining: float) -> float:
            since_start = ((1 - remaining) * steps.stop - steps.start) / len(steps)
            return float(self.settings.learning_rate * max(0, min(remaining, since_start / _WARM_UP)))

        with isolated(seed):
            # An action never changes a later channel, and the reward credits its effect on later slots.
            self.model = self.make_model(
                VecMonitor(SB3VecEnv(practice)),
                practice,
                learning_rate=learning_rate,
                gamma=0.0,
                batch_size=self.settings.batch_size,
                seed=seed,
                device=self.device,
                policy_kwargs=self._options,
            )
            self.model.set_logger(Logger(None, [_Writer(log)]))
            self.model.num_timesteps = steps.start
            self.actor_of(self.model.policy).load_state_dict(self.actor.state_dict())
            if state:
                self._restore(state)
            practice.policy = self._acting_with(self.actor_of(self.model.policy)).output
            hooks = _Hooks(self, practice, updated)
            try:
                self.model.learn(len(steps), hooks, self.log_interval(practice), reset_num_timesteps=False)
            except ValueError:
                if all(weights.isfinite().all() for weights in self.model.policy.parameters()):
                    raise
                raise InputError("training diverged: lower learning_rate") from None
            self.model.dump_logs()

    def snapshot(self) -> "Algorithm":
        """A copy that acts with the model's latest weights."""
        other = self._acting_with(copy.deepcopy(self.actor))
        other.actor.load_state_dict(self.actor_of(self.model.policy).state_dict())
        return other

    def _acting_with(self, actor: torch.nn.Module) -> "Algorithm":
        other = copy.copy(self)
        other.actor = actor
        return other

    def log_interval(self, practice: Practice) -> int:
        """In SB3's unit for this algorithm."""
        return _LOG_EVERY

    def state(self) -> Arrays:
        """The model's weights and Adam's moments."""
        arrays = to_arrays(self.model.policy, "latest/")
        for number, optimizer in enumerate(self.optimizers()):
            for index, moments in optimizer.state_dict()["state"].items():
                for name, value in moments.items():
                    arrays[f"adam/{number}/{index}/{name}"] = value.cpu().numpy().copy()
        return arrays

    def _restore(self, state: Arrays) -> None:
        from_arrays(self.model.policy, "latest/", state)
        saved: list[dict[int, dict[str, torch.Tensor]]] = [{} for _ in self.optimizers()]
        for key in (key for key in state if key.startswith("adam/")):
            _, number, index, name = key.split("/")
            saved[int(number)].setdefault(int(index), {})[name] = torch.tensor(state[key])
        for optimizer, moments in zip(self.optimizers(), saved, strict=True):
            optimizer.load_state_dict(optimizer.state_dict() | {"state": moments})


class PpoAlgorithm(Algorithm):
    """PPO, rewarded with half the difference between an action's merit and its mirror image's."""

    stock = ActorCriticPolicy
    equivariant = EquivariantPpoPolicy
    actions_per_step = 2

    def actor_of(self, policy: Any) -> torch.nn.Module:
        return torch.nn.ModuleList([policy.features_extractor, policy.mlp_extractor, policy.action_net])

    def mean(self, rows: torch.Tensor) -> torch.Tensor:
        extractor, body, head = self.actor
        mean: torch.Tensor = head(body.forward_actor(extractor(rows)))
        return mean

    def make_model(self, env: VecMonitor, practice: Practice, **shared: Any) -> PPO:
        settings = self.settings
        model = PPO(
            self._class,
            env,
            n_steps=settings.n_steps,
            n_epochs=settings.n_epochs,
            clip_range=settings.clip_range,
            **shared,
        )
        model.policy.log_std.requires_grad_(False)  # It follows the `noise` schedule.
        gaussian: Any = model.policy.action_dist
        practice.mean = lambda: gaussian.distribution.mean.cpu().numpy()
        return model

    def optimizers(self) -> list[torch.optim.Optimizer]:
        return [self.model.policy.optimizer]

    def set_noise(self, sigma: float) -> None:
        self.model.policy.log_std.fill_(math.log(sigma))


class SacAlgorithm(Algorithm):
    """SAC, whose target entropy follows the `noise` schedule."""

    stock = SACPolicy
    equivariant = EquivariantSacPolicy

    def actor_of(self, policy: Any) -> torch.nn.Module:
        actor: torch.nn.Module = policy.actor
        return actor

    def mean(self, rows: torch.Tensor) -> torch.Tensor:
        return torch.tanh(self.actor.get_action_dist_params(rows)[0])

    def make_model(self, env: VecMonitor, practice: Practice, **shared: Any) -> SAC:
        settings = self.settings
        return SAC(
            self._class,
            env,
            buffer_size=settings.buffer_size,
            gradient_steps=settings.gradient_steps,
            learning_starts=0,
            ent_coef="auto_0.001",
            **shared,
        )

    def optimizers(self) -> list[torch.optim.Optimizer]:
        return [self.model.actor.optimizer, self.model.critic.optimizer, self.model.ent_coef_optimizer]

    def set_noise(self, sigma: float) -> None:
        self.model.target_entropy = self.model.action_space.shape[0] * math.log(
            sigma * math.sqrt(math.tau * math.e)
        )

    def log_interval(self, practice: Practice) -> int:
        return _LOG_EVERY * practice.num_envs  # Episodes

    def state(self) -> Arrays:
        return super().state() | {"log_ent_coef": self.model.log_ent_coef.detach().cpu().numpy().copy()}

    def _restore(self, state: Arrays) -> None:
        super()._restore(state)
        self.model.log_ent_coef.data[:] = torch.tensor(state["log_ent_coef"])


ALGORITHMS: dict[str, type[Algorithm]] = {"ppo": PpoAlgorithm, "sac": SacAlgorithm}
