"""The learners' hyperparameters. Their tuned values are in `hyperparams.yaml`."""

import functools
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

import yaml

from ...common.options import Between
from ...envs.wrappers.scales import Scale

Rate = Annotated[float, Between(0, 10)]
Noise = Annotated[float, Between(1e-5, 10)]
Batch = Annotated[int, Between(2, 65_536)]


@dataclass(frozen=True)
class LearnerSettings:
    """What PPO and SAC share. docs/reference/agents.md#learners explains each."""

    n_timesteps: Annotated[int, Between(0, 1e12)]
    policy: Literal["equivariant", "mlp"]
    scale: Scale
    powers: Literal["duality", "corrected", "free"]
    width: Annotated[int, Between(2, 4096)]
    layers: Annotated[int, Between(0, 64)]
    passes: Annotated[int, Between(1, 7)]
    couplings: Annotated[int, Between(1, 2)]
    leakage: Annotated[float, Between(0, 1000)]
    prior_slots: Annotated[float, Between(1e-6, 1e6)]
    sized: bool
    variety: Annotated[float, Between(0, 1)]
    gamma: Annotated[float, Between(0, 1)]
    n_envs: Batch
    batch_size: Batch
    learning_rate: Rate
    noise: tuple[Noise, Noise]
    validation_episodes: Annotated[int, Between(1, 100_000)]
    checkpoint_steps: Annotated[int, Between(1, 1e12)]
    device: str


@dataclass(frozen=True)
class PpoSettings(LearnerSettings):
    """PPO's own, under Stable-Baselines3's names."""

    n_steps: Annotated[int, Between(1, 4096)]
    n_epochs: Annotated[int, Between(1, 1000)]
    clip_range: Rate
    gae_lambda: Annotated[float, Between(0, 1)]


@dataclass(frozen=True)
class GeneralSettings(PpoSettings):
    """The generalist's."""

    hints: bool
    """Whether each pass also sees the users' rates and the slope of the utility at its β."""


@dataclass(frozen=True)
class SacSettings(LearnerSettings):
    """SAC's own, under Stable-Baselines3's names."""

    buffer_size: Annotated[int, Between(2, 1e7)]
    gradient_steps: Annotated[int, Between(1, 10_000)]


@dataclass(frozen=True)
class StockSettings:
    """For Stable-Baselines3's algorithms as they come."""

    n_timesteps: Annotated[int, Between(0, 1e12)]
    learning_rate: Rate
    gamma: Annotated[float, Between(0, 1)]
    validation_episodes: Annotated[int, Between(1, 100_000)]
    checkpoint_steps: Annotated[int, Between(1, 1e12)]
    device: str


@dataclass(frozen=True)
class Td3Settings(StockSettings):
    """TD3 doesn't explore by itself."""

    action_noise: Annotated[float, Between(0, 10)]


@dataclass(frozen=True)
class GradientSettings:
    """For training through the gradient of the rates. A step is one episode."""

    n_timesteps: Annotated[int, Between(0, 1e12)]
    width: Annotated[int, Between(2, 4096)]
    layers: Annotated[int, Between(0, 64)]
    passes: Annotated[int, Between(1, 64)]
    """Corrections of p̂ and β̂, and with pilots of the estimate too, each by a network of its own."""
    batch_size: Batch
    learning_rate: Rate
    validation_episodes: Annotated[int, Between(1, 100_000)]
    checkpoint_steps: Annotated[int, Between(1, 1e12)]
    device: str


@dataclass(frozen=True)
class BackpropSettings(GradientSettings):
    """With those that apply where `backprop` chooses the beams."""

    ascent_steps: Annotated[int, Between(1, 64)]
    """Of the unrolled ascent on the phases, where it is given the channel."""
    vertical_modes: Annotated[int, Between(1, 4096)]
    """With pilots: the vertical patterns that it learns to write channels in. They start near broadside."""
    turn: Annotated[float, Between(0, 2)]
    """With pilots: the spread of the horizontal direction cosine that training users are turned by."""
    other_slots: Annotated[float, Between(0, 1)]
    """With pilots: the share of batches whose number of slots is drawn, from one fewer to two more."""

    def training_slots(self, slots: int) -> range:
        """The numbers of pilot slots that it trains on, for a task with this many."""
        return range(max(slots - 1, 1), slots + 3) if self.other_slots else range(slots, slots + 1)


@functools.cache
def _tables() -> Any:
    return yaml.safe_load(Path(__file__).with_name("hyperparams.yaml").read_bytes())


def tuned(agent: str, task: str) -> dict[str, Any]:
    """An agent's defaults on a task: the shared ones, then the agent's, then the task's."""
    own = _tables()[agent]
    shared = _tables()[own.get("shares", "shared")]
    return {**shared["default"], **own["default"], **shared.get(task, {}), **own.get(task, {})}
