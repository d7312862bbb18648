"""The agent `backprop`."""

import dataclasses
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from numpy.typing import NDArray

from ....common.dtypes import Float32Array
from ....common.errors import InputError
from ....envs import BaseProblem, PilotsProblem, Problem
from ....envs.hybrid.problem import HybridProblem
from ...base import Traits
from ...registry import read_shipped
from ..learner import Learner
from ..settings import BackpropSettings

if TYPE_CHECKING:
    from ..trainers.base import Trainer
    from .network import RateNetwork


def _array_of(problem: Mapping[str, Any]) -> tuple[tuple[int, ...], int]:
    return tuple(problem["shape"]), problem["chains"]


class Backprop(Learner):
    """A permutation-equivariant network, trained through the gradient of the rates, with no RL."""

    Settings = BackpropSettings
    traits = Traits(
        learns=True, usual=True, shipped="backprop-{task}", problems=(Problem, HybridProblem, PilotsProblem)
    )
    table = "backprop"

    @classmethod
    def skip_reason(cls, problem: BaseProblem) -> str | None:
        if isinstance(problem, PilotsProblem):
            return None
        if problem.horizon > 1:
            return "it is made for episodes of one slot"
        if getattr(problem, "baseband", "shares") != "shares":
            return 'it is made for baseband="shares"'
        return super().skip_reason(problem)

    @classmethod
    def usual_on(cls, problem: BaseProblem) -> bool:
        """Where it leads, and the shipped network is for this array."""
        if not isinstance(problem, PilotsProblem):
            return False
        return _array_of(read_shipped("backprop", "Pilots").description["problem"]) == _array_of(
            vars(problem)
        )

    @classmethod
    def tuned_like(cls, problem: BaseProblem) -> str:
        """The option `rf` decides which network it has, whatever the task is called."""
        if isinstance(problem, PilotsProblem):
            return "Pilots"
        if isinstance(problem, HybridProblem):
            return "Hybrid" if problem.connection == "full" else "Subarrays"
        return "Urban" if problem.task in ("Hybrid", "Subarrays") else problem.task

    @property
    def fits_any_users(self) -> bool:
        return True

    @property
    def evaluations_per_decision(self) -> int:
        ascent = self.settings.ascent_steps if isinstance(self.problem, HybridProblem) else 0
        return int(ascent + self.settings.passes)

    def make_trainer(self) -> "Trainer":
        from .trainer import BackpropTrainer

        return BackpropTrainer(self.settings, self._network, self.seed, self.evaluations_per_decision)

    def _network(self) -> "RateNetwork":
        from .beams import BeamsNetwork
        from .pilots import PilotsNetwork
        from .shares import SharesNetwork

        if isinstance(self.problem, PilotsProblem):
            return PilotsNetwork(self.settings, self.problem)
        return (BeamsNetwork if isinstance(self.problem, HybridProblem) else SharesNetwork)(self.settings)

    def restore(self, description: Mapping[str, Any], arrays: Mapping[str, NDArray[Any]]) -> None:
        problem, saved = self.problem, description["problem"]
        if isinstance(problem, PilotsProblem) and "pilot_slots" in saved:
            shape, chains = _array_of(saved)
            if (shape, chains) != (problem.shape, problem.chains):
                raise InputError(
                    f"its beams are for {shape} antennas and {chains} chains. Train one for this array"
                )
        super().restore(description, arrays)

    def _evaluating(self, rows: Float32Array) -> int:
        problem = self.problem
        if isinstance(problem, PilotsProblem):
            return int((problem.slots(rows) == problem.pilot_slots).sum())
        return len(rows)

    def _not_trained_for(self, saved: BaseProblem) -> str:
        if isinstance(saved, PilotsProblem) and isinstance(self.problem, PilotsProblem):
            slots = self.problem.pilot_slots
            if slots in self.settings.training_slots(saved.pilot_slots):
                saved = dataclasses.replace(saved, pilot_slots=slots)
        hardware = [
            f"{name} {getattr(self.problem, name)}"
            for name in ("connection", "phase_bits")
            if getattr(saved, name, None) != getattr(self.problem, name, None)
        ]
        return ", ".join(filter(None, [super()._not_trained_for(saved), *hardware]))
