"""From observations to actions, with the weights of an equivariant policy."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ....common.dtypes import Float32Array, FloatArray
from ....common.errors import InputError
from ....envs.cells import guide as local
from ....envs.one_cell import columns
from ....envs.streaming import guide as frames
from ....mimo.link import is_crowded
from ..settings import LearnerSettings, SacSettings
from .decision import CENTRE, decide, is_usual
from .network import Network, Shape
from .state import PolicyState, outputs_per_user

REACH_DB = 30.0
"""Among several cells: how far an output of ±1 moves a power or a β."""


def weights_under(
    prefix: str, arrays: Mapping[str, NDArray[Any]], shapes: Mapping[str, tuple[int, ...]]
) -> dict[str, NDArray[Any]]:
    """The arrays whose names have this prefix, without it. They must be finite, and of these shapes."""
    found = {name.removeprefix(prefix): value for name, value in arrays.items() if name.startswith(prefix)}
    if {name: value.shape for name, value in found.items()} != shapes:
        raise InputError(
            "its weights don't fit this network: policy, powers, width and layers must be as saved"
        )
    if not all(np.isfinite(value).all() for value in found.values()):
        raise InputError("its weights have NaN or infinite entries")
    return found


def local_view(settings: LearnerSettings) -> type[local.LocalView]:
    """What a policy with these settings starts from and sees, among several cells."""
    return local.SizedView if settings.sized else local.LocalView


class CompiledActor(ABC):
    """Acts as the torch policy with these saved weights would."""

    def __init__(
        self,
        settings: LearnerSettings,
        arrays: Mapping[str, NDArray[Any]],
        *,
        ppo_values: int = 0,
        **sizes: int,
    ) -> None:
        self._settings = settings
        self._sac = isinstance(settings, SacSettings)
        self._outputs = sizes.pop("outputs")
        shape = Shape(
            # The means come first, and then SAC's spreads or any values of PPO's.
            outputs=self._outputs + (self._outputs if self._sac else ppo_values),
            width=settings.width,
            layers=settings.layers,
            **sizes,
        )
        prefix = "actor/network." if self._sac else "actor/1.actor."
        self._network = Network(shape, weights_under(prefix, arrays, shape.of_weights()))

    @staticmethod
    @abstractmethod
    def evaluations(settings: LearnerSettings) -> int:
        """Rate evaluations that a decision spends."""

    @abstractmethod
    def __call__(self, problem: Any, rows: Float32Array) -> FloatArray:
        """The task's actions."""

    def _means(self, rows: Float32Array) -> Float32Array:
        return self._network(rows)[..., : self._outputs]

    def _squashed(self, means: Float32Array) -> Float32Array:
        return np.tanh(means) if self._sac else means


class OneCellActor(CompiledActor):
    """For the paper's system."""

    def __init__(self, settings: LearnerSettings, arrays: Mapping[str, NDArray[Any]]) -> None:
        outputs = outputs_per_user(settings)
        super().__init__(
            settings, arrays, features=columns.FEATURES, outputs=outputs, couplings=settings.couplings
        )
        self._usual = is_usual(settings)

    @staticmethod
    def evaluations(settings: LearnerSettings) -> int:
        """The probes, one for each further pass, and one to take p from β."""
        return columns.PROBES + settings.passes - 1 + (settings.powers != "free")

    def output(self, rows: Float32Array) -> Float32Array:
        """(B, K, outputs) for the policy's features."""
        means = self._means(rows)
        if self._settings.scale == "decibel":
            means = means + (CENTRE - means.sum(1, keepdims=True) / rows.shape[1])
        return self._squashed(means)

    def __call__(self, problem: Any, rows: Float32Array) -> FloatArray:
        still = problem.horizon == 1 and problem.correlation == 1
        if not (self._usual and still) or is_crowded(problem.users, problem.chains):
            return self.step_by_step(problem, rows)
        observed = np.ascontiguousarray(rows)
        actions, imprecise = decide(observed, float(problem.alpha), self._network.weights, self._sac)
        if np.count_nonzero(imprecise):
            actions[imprecise] = self.step_by_step(problem, rows[imprecise])
        return actions

    def step_by_step(self, problem: Any, rows: Float32Array) -> FloatArray:
        """The actions for any settings and any channel, with Python between the compiled steps."""
        state = PolicyState(problem, rows, self._settings)
        return state.action(self.output(state.features()), self.output)


class LocalActor(CompiledActor):
    """For each of several cells."""

    def __init__(self, settings: LearnerSettings, arrays: Mapping[str, NDArray[Any]]) -> None:
        super().__init__(settings, arrays, features=local_view(settings).columns, outputs=2, couplings=2)

    @staticmethod
    def evaluations(settings: LearnerSettings) -> int:
        """The one at the first guess."""
        return 1

    def output(self, rows: Float32Array) -> Float32Array:
        """(n, J, 2) for n cells' features: the move of each user's β, and of an own user's power."""
        return self._squashed(self._means(rows))

    def __call__(self, problem: Any, rows: Float32Array) -> FloatArray:
        view = local_view(self._settings)(problem, rows)
        output = self.output(view.features(couplings=True)).clip(-1, 1)
        return local_actions(view.beta, output, problem.users).reshape(len(rows), -1)


class StreamingActor(CompiledActor):
    """For video frames. It makes the moves of the guided form."""

    def __init__(self, settings: LearnerSettings, arrays: Mapping[str, NDArray[Any]]) -> None:
        sizes = {"features": frames.COLUMNS, "outputs": frames.MOVES, "couplings": settings.couplings}
        super().__init__(settings, arrays, ppo_values=1, **sizes)

    @staticmethod
    def evaluations(settings: LearnerSettings) -> int:
        """Those of the guided form."""
        return frames.StreamingGuide.evaluations

    def output(self, rows: Float32Array) -> Float32Array:
        """(B, K, 2) for the policy's features: each user's priority and weight."""
        return self._squashed(self._means(rows)).clip(-1, 1)

    def __call__(self, problem: Any, rows: Float32Array) -> FloatArray:
        guide = frames.StreamingGuide(problem, rows, self._settings.couplings == 2)
        moves = self.output(guide.rows(self._settings.couplings))
        return guide.decided(moves.astype(np.float64))


def local_actions(beta: FloatArray, output: Float32Array, users: int) -> FloatArray:
    """(n, K + J) actions of n cells, from their first β and their policy's (n, J, 2) output."""
    moves = np.hstack([output[:, :users, 1], output[..., 0]], dtype=np.float64)
    return local.moved_action(beta, REACH_DB * moves)
