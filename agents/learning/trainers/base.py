"""What a learner needs of its trainer: a seeded run, and its state as plain arrays."""

import contextlib
import copy
import random
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import torch
from numpy.typing import NDArray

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


def moments(optimizers: Sequence[torch.optim.Optimizer]) -> Arrays:
    """A copy of the optimisers' state."""
    arrays = {}
    for number, optimizer in enumerate(optimizers):
        for index, values in optimizer.state_dict()["state"].items():
            for name, value in values.items():
                arrays[f"adam/{number}/{index}/{name}"] = value.cpu().numpy().copy()
    return arrays


def load_moments(optimizers: Sequence[torch.optim.Optimizer], arrays: Arrays) -> None:
    """Load what `moments` gave."""
    saved: list[dict[int, dict[str, torch.Tensor]]] = [{} for _ in optimizers]
    for key in (key for key in arrays if key.startswith("adam/")):
        _, number, index, name = key.split("/")
        saved[int(number)].setdefault(int(index), {})[name] = torch.tensor(arrays[key])
    for optimizer, state in zip(optimizers, saved, strict=True):
        optimizer.load_state_dict(optimizer.state_dict() | {"state": state})


class Trainer(ABC):
    """A policy, with the means to train it."""

    actor: Any
    """The acting part of the policy, with its first weights."""
    model: Any = None
    """What is being trained, during a run."""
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
    def act(self, problem: Problem, rows: Float32Array) -> FloatArray:
        """The task's actions."""

    @abstractmethod
    def train(self, run: TrainingRun) -> None:
        """Make `model`, and train it."""

    @property
    @abstractmethod
    def steps(self) -> int:
        """Those that the model has trained for."""

    @abstractmethod
    def weights(self) -> Arrays:
        """Those of the acting part: the model's latest, or the first ones if there is no model."""

    @abstractmethod
    def state(self) -> Arrays:
        """All that a later run needs to go on from the model."""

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
